/**
 * Where a queue's messages are. Each has a position, in order of arrival:
 *
 *     head            next                             tail
 *      | handed out    | waiting                        |
 *      | in the spool              | in memory only     |
 *                                written
 *
 * The spool always holds the oldest ones, with those that are handed out, so the order holds between disk and memory
 * and after a crash. While the spool works, a message that is being written is not handed out, and none is handed out
 * while the cursor is being saved, so a crash repeats only what was handed out. While the spool fails or hangs,
 * messages wait in memory and are handed out from there.
 */
import type { Message } from "../message/message.js";
import type { Account } from "../stats/account.js";
import { describeError } from "../support/errors.js";
import { STALL_MS } from "../support/timing.js";
import type { MessageBuffer } from "./buffer.js";
import type { Limits } from "./limits.js";
import type { Spool } from "./spool/spool.js";

/** Bounds the time for which one write holds the thread. */
const GROUP_BYTES = 2 ** 20;
const RETRY_MS = 1000;

/** What the spool does, in the words of its error messages. One task of each kind may run at a time. */
type Task = "read" | "write to" | "save the cursor of";

/** Messages from a position on, or the number of those that damage to the spool has cost there. */
export interface Run {
  readonly start: number;
  readonly messages: readonly Message[] | number;
}

export class Store {
  head = 0;
  next = 0;
  /** The positions beyond `head` that are finished, and wait for an older one. */
  private readonly finished = new Set<number>();
  private written: number;
  private spoolStart = 0;
  private memoryStart: number;
  /** Everything before this position should be in the spool. */
  private spoolUpTo = 0;
  private requeuedUpTo = 0;
  /** "flushing" writes all that is in memory, "closing" begins no further write, and "closed" leaves the spool alone. */
  private state: "open" | "flushing" | "closing" | "closed" = "open";
  private readonly tasks = new Map<Task, "running" | "hung" | "failed">();
  private readonly failing = new Set<Task>();
  private run: Run | undefined = undefined;

  /** What the buffer holds comes after what the spool holds. `changed` is called when a task of the spool has ended. */
  constructor(
    public limits: Limits,
    readonly memory: MessageBuffer,
    readonly spool: Spool | undefined,
    private readonly account: Account,
    private readonly changed: () => void,
  ) {
    this.written = this.memoryStart = spool?.count ?? 0;
  }

  get count(): number {
    return this.tail - this.head - this.finished.size;
  }

  /** How many messages are finished, and wait for an older one. */
  get finishedEarly(): number {
    return this.finished.size;
  }

  get spoolWorks(): boolean {
    return this.spool !== undefined && !this.isClosed && !this.failing.has("write to");
  }

  /** Whether the spool takes more. */
  get canSpool(): boolean {
    return this.spoolWorks && (this.spool as Spool).bytes < this.maxDiskBytes;
  }

  /** Whether messages are on their way to the disk. */
  get isSpooling(): boolean {
    return this.canSpool && this.spoolUpTo > this.memoryStart;
  }

  /** Whether the spool is at work on something that will end. */
  get isBusy(): boolean {
    return [...this.tasks.values()].includes("running");
  }

  /** How many messages `take` could give. */
  get available(): number {
    if (this.tasks.get("save the cursor of") === "running") return 0;
    return Math.max(0, (this.tasks.get("write to") === "running" ? this.written : this.tail) - this.next);
  }

  private get isClosed(): boolean {
    return this.state === "closed";
  }

  private get tail(): number {
    return this.memoryStart + this.memory.count;
  }

  /**
   * The spool may pass its limit to save what is in memory at a shutdown, and to take stuck messages that move to its
   * end.
   */
  private get maxDiskBytes(): number {
    const { maxDiskBytes, maxBytes } = this.limits;
    return maxDiskBytes + (this.state === "flushing" || this.requeuedUpTo > this.written ? maxBytes : 0);
  }

  /** Call it after adding to `memory`. `isCrowded` says that half of the memory that it may use is used. */
  spoolIfNeeded(isCrowded: boolean): void {
    const { tail, limits } = this;
    if (limits.storage === "disk" || isCrowded) this.spoolUpTo = tail;
    else if (this.memory.count >= limits.highWatermark) {
      this.spoolUpTo = Math.max(this.spoolUpTo, tail - limits.lowWatermark);
    }
    this.memory.packsEarly = this.spoolUpTo === tail && this.canSpool;
    this.write();
  }

  /** Adds messages that were handed out once more, at the end. */
  requeue(messages: MessageBuffer): void {
    this.memory.takeAllOf(messages);
    this.requeuedUpTo = this.tail;
    this.spoolIfNeeded(true);
  }

  /** Hands out the next messages, which the store keeps too. Undefined while they are read from the spool. */
  take(max: number): Run | undefined {
    const { next: start, spool, run } = this;
    const count = Math.min(max, this.available);
    this.run = undefined;
    if (run?.start !== start && spool && start < this.memoryStart) {
      void this.perform("read", async () => {
        const from = spool.head + start - this.spoolStart;
        this.run = { start, messages: await spool.read(from, Math.min(count, this.memoryStart - start)) };
      });
      return undefined;
    }
    const { messages } = run?.start === start ? run : { messages: this.memory.peek(start - this.memoryStart, count) };
    this.next += typeof messages === "number" ? messages : messages.length;
    return { start, messages };
  }

  isFinished(position: number): boolean {
    return position < this.head || (this.finished.size > 0 && this.finished.has(position));
  }

  finish(position: number): void {
    if (position !== this.head) return void this.finished.add(position);
    do this.head++;
    while (this.finished.size > 0 && this.finished.delete(this.head));
  }

  /** Frees what is finished or written, and saves the cursor. */
  tidy(): void {
    const { spool, memoryStart } = this;
    this.memoryStart = Math.max(this.head, this.written);
    this.memory.drop(this.memoryStart - memoryStart);
    this.next = Math.max(this.next, this.head);
    const delivered = Math.min(this.head, this.written) - this.spoolStart;
    if (spool && delivered > 0 && !this.tasks.has("save the cursor of")) {
      const keepsSegment = this.limits.storage === "disk" && this.failing.size === 0;
      void this.perform("save the cursor of", () => {
        this.spoolStart += delivered;
        return spool.release(delivered, keepsSegment);
      });
    }
    this.write();
  }

  /** Begins the last tasks. They are over when `isBusy` is false. */
  beginClosing(savesMemory: boolean): void {
    this.state = savesMemory ? "flushing" : "closing";
    this.spoolUpTo = this.tail;
    if (this.tasks.get("write to") === "failed") this.tasks.delete("write to");
    this.tidy();
  }

  /** Leaves in `memory` only what is neither finished nor in the spool. The store cannot be used any more. */
  close(): void {
    this.state = "closed";
    this.tidy();
    const { memory, memoryStart, finished } = this;
    const last = [...finished].reduce((highest, position) => Math.max(highest, position), -1);
    const messages = memory.take(Math.max(0, last + 1 - memoryStart));
    memory.unshift(messages.filter((_, index) => !finished.has(memoryStart + index)));
    for (const [index, { receipt }] of messages.entries()) if (finished.has(memoryStart + index)) receipt?.release();
  }

  /** Whatever arrives during one write and its sync goes into the next, so all share the cost: group commit. */
  private write(): void {
    const { spool, memoryStart: from } = this;
    if (!spool || this.spoolUpTo <= from || spool.bytes >= this.maxDiskBytes || this.tasks.has("write to")) return;
    if (this.state === "closing") return;
    // A spool's records are numbered without gaps. If messages were delivered from memory alone, it takes later ones
    // only once it is empty.
    if (from > this.written && this.spoolStart < this.written) return;
    void this.perform("write to", async () => {
      if (from > this.written) this.spoolStart = this.written = from;
      const group = this.memory.packOldest(GROUP_BYTES);
      const count = await spool.append(group, this.spoolUpTo - from, this.maxDiskBytes - spool.bytes);
      if (!this.isClosed) this.written = from + count;
    });
  }

  private async perform(task: Task, work: () => Promise<void>): Promise<void> {
    if (this.tasks.has(task) || this.isClosed) return;
    this.tasks.set(task, "running");
    const watch = setTimeout(() => this.fail(task, "hung", `no answer for ${STALL_MS / 1000} s`), STALL_MS);
    try {
      await work().finally(() => clearTimeout(watch));
      this.tasks.delete(task);
      if (this.failing.delete(task) && this.failing.size === 0 && !this.isClosed) this.account.up();
    } catch (error) {
      if (task === "write to") this.account.count("disk.write-errors");
      this.fail(task, "failed", describeError(error));
      setTimeout(() => this.retry(task), RETRY_MS).unref();
    }
    this.tidyAndTell();
  }

  private fail(task: Task, how: "hung" | "failed", reason: string): void {
    this.tasks.set(task, how);
    this.failing.add(task);
    const result = task === "write to" ? ", so messages wait in memory" : "";
    if (!this.isClosed) this.account.down(`cannot ${task} the spool${result}: ${reason}`);
    this.changed();
  }

  private retry(task: Task): void {
    if (this.tasks.get(task) !== "failed" || this.isClosed) return;
    this.tasks.delete(task);
    // An assisted queue that has emptied has nothing to write, so the disk counts as working until a write fails again.
    const isIdle = task === "write to" && this.limits.storage === "assisted" && this.spoolUpTo <= this.memoryStart;
    if (isIdle && this.failing.delete(task) && this.failing.size === 0) this.account.up();
    this.tidyAndTell();
  }

  private tidyAndTell(): void {
    if (!this.isClosed) this.tidy();
    this.changed();
  }
}
