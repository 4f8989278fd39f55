/**
 * Where a queue's messages are. Each has a position, in order of arrival:
 *
 *     head            next                             tail
 *      | handed out    | waiting                        |
 *      | in the spool              | in memory only     |
 *                                written
 *
 * The spool always holds the oldest ones, with those in flight, so the order holds between disk and memory and after
 * a crash. A message that is being written is not handed out, and `retire` saves the spool's cursor before it
 * resolves, so a crash repeats only what was in flight.
 */
import type { Message } from "../message/message.js";
import { Receipt } from "../message/receipt.js";
import type { Account } from "../stats/account.js";
import { describeError } from "../support/errors.js";
import { Deque } from "./deque.js";
import { type Limits, MIB } from "./limits.js";
import { Memory } from "./memory.js";
import type { Parcel } from "./queue.js";
import type { Spool } from "./spool/spool.js";

/** A Disk queue keeps this much of what it wrote, so a consumer that keeps up never has to read it back. */
const CACHE_BYTES = 8 * MIB;
/** With a small `queue.maxBytes`, it keeps no more than this share of that. */
const CACHE_SHARE = 1 / 8;
const MAX_GROUP_MESSAGES = 32_768;
const WRITE_RETRY_MS = 1000;

/** The messages from one position to another. If there are none, damage to the spool has cost them all. */
export interface Run {
  readonly start: number;
  readonly end: number;
  readonly messages: readonly Message[];
}

interface HeldReceipt {
  readonly start: number;
  readonly end: number;
  readonly receipt: Receipt;
}

export class Store {
  head = 0;
  private next = 0;
  private written: number;
  private readonly memory: Memory;
  private readonly receipts = new Deque<HeldReceipt>();
  /** Everything before this position should be in the spool. */
  private spoolUpTo = 0;
  private maxDiskBytes: number;
  private writing: Promise<void> | undefined = undefined;
  private failing = false;
  private retryTimer: NodeJS.Timeout | undefined = undefined;
  private closed = false;

  constructor(
    private readonly limits: Limits,
    private readonly spool: Spool | undefined,
    private readonly account: Account,
    /** Called when a write has ended. */
    private readonly changed: () => void,
  ) {
    this.written = spool?.count ?? 0;
    this.memory = new Memory(this.written);
    // A Disk queue keeps to its limit by admitting no more, and writes all that it has admitted.
    this.maxDiskBytes = limits.storage === "disk" ? Number.POSITIVE_INFINITY : limits.maxDiskBytes;
  }

  get tail(): number {
    return this.memory.end;
  }

  get count(): number {
    return this.tail - this.head;
  }

  /** The messages that a crash would lose. */
  get unwritten(): number {
    return this.tail - this.firstUnwritten;
  }

  get unwrittenBytes(): number {
    return this.memory.bytesFrom(this.firstUnwritten);
  }

  /** The weight of the messages that wait for the disk. */
  get pendingBytes(): number {
    return this.spoolUpTo > this.firstUnwritten ? this.unwrittenBytes - this.memory.bytesFrom(this.spoolUpTo) : 0;
  }

  get memoryBytes(): number {
    return this.memory.bytes;
  }

  get diskBytes(): number {
    return this.spool?.bytes ?? 0;
  }

  /** Whether the next messages to hand out are in memory. */
  get servesFromMemory(): boolean {
    return this.next >= this.memory.start;
  }

  /** Whether the spool takes more. */
  get canSpool(): boolean {
    return this.spool !== undefined && !this.failing && this.spool.bytes < this.maxDiskBytes;
  }

  /** How many messages `take` could give. */
  get available(): number {
    return Math.max(0, (this.writing ? this.written : this.tail) - this.next);
  }

  private get firstUnwritten(): number {
    return Math.max(this.head, this.written);
  }

  add(message: Message, weight: number): void {
    this.memory.add(message, weight);
  }

  /** Ends the additions since a position. The receipt is held until they are written or retired. */
  endPush(start: number, receipt: Receipt | undefined): void {
    const { tail, limits } = this;
    if (tail === start) return;
    if (receipt) this.receipts.push({ start, end: tail, receipt: receipt.hold() });
    this.memory.endPush(start);
    if (!this.spool) return;
    if (limits.storage === "disk" || this.unwrittenBytes >= limits.maxBytes / 2) this.spoolUpTo = tail;
    else if (this.unwritten >= limits.highWatermark)
      this.spoolUpTo = Math.max(this.spoolUpTo, tail - limits.lowWatermark);
    this.startWriting();
  }

  /** Hands out the next messages, at least one of which must be available. One call at a time. */
  async take(max: number): Promise<Run> {
    const start = this.next;
    const count = Math.min(max, this.available);
    const found =
      this.spool && start < this.memory.start
        ? await this.spool.read(this.spool.head + start - this.head, Math.min(count, this.memory.start - start))
        : this.memory.slice(start, start + count);
    this.next += typeof found === "number" ? found : found.length;
    return { start, end: this.next, messages: typeof found === "number" ? [] : found };
  }

  /** One receipt that stands for all that are held for a run, if there are any. The caller releases it. */
  receiptFor({ start, end }: Run): Receipt | undefined {
    const covered: Receipt[] = [];
    for (let index = 0, held = this.receipts.at(0); held && held.start < end; held = this.receipts.at(++index)) {
      if (held.end > start) covered.push(held.receipt.hold());
    }
    if (covered.length === 0) return undefined;
    return new Receipt("durable", (safe) => {
      for (const receipt of covered) receipt.release(safe);
    });
  }

  /** Lets go of everything before a position, and calls back as the counts change. Not beside another call or `take`. */
  async retire(end: number, retired: () => void): Promise<void> {
    // The write in flight may hold these messages, and then the cursor has to pass them.
    while (this.writing && end > this.written) await this.writing;
    const spooled = Math.min(end, this.written) - this.head;
    this.head = end;
    const keepsSegment = this.limits.storage === "disk" && !this.failing;
    const saved = spooled > 0 ? this.spool?.release(spooled, keepsSegment) : undefined;
    retired();
    this.letGo();
    if (!saved) return;
    await saved;
    this.startWriting();
  }

  /** Writes all that is in memory only, even a little past the spool's limit, unless the disk refuses it. */
  async flush(): Promise<void> {
    this.spoolUpTo = this.tail;
    this.maxDiskBytes += this.limits.maxBytes;
    await this.settle();
    this.stopRetrying();
    this.startWriting();
    await this.settle();
  }

  async settle(): Promise<void> {
    while (this.writing) await this.writing;
  }

  /** Gives up what is in memory only, with its receipts, leaving out the messages that are already finished. */
  surrender(finished: ReadonlySet<Message>): Parcel[] {
    const parcels: Parcel[] = [];
    let position = this.firstUnwritten;
    const pack = (end: number, receipt?: Receipt): void => {
      if (end <= position) return;
      const messages = this.memory.slice(position, end).filter((message) => !finished.has(message));
      parcels.push({ messages, terms: { canWait: true, receipt } });
      position = end;
    };
    for (const { start, end, receipt } of this.receipts.slice(0, this.receipts.length)) {
      pack(start);
      pack(end, receipt);
    }
    pack(this.tail);
    this.receipts.drop(this.receipts.length);
    this.memory.forgetBefore(this.tail);
    return parcels;
  }

  async close(): Promise<void> {
    this.closed = true;
    this.stopRetrying();
    await this.spool?.close();
  }

  private letGo(): void {
    const { memory, firstUnwritten, limits } = this;
    const fits = memory.bytes - this.unwrittenBytes <= Math.min(CACHE_BYTES, limits.maxBytes * CACHE_SHARE);
    const caching = limits.storage === "disk" && this.servesFromMemory && fits;
    memory.forgetBefore(caching ? this.head : firstUnwritten);
    for (let held = this.receipts.at(0); held && held.end <= firstUnwritten; held = this.receipts.at(0)) {
      this.receipts.drop(1);
      held.receipt.release();
    }
  }

  private startWriting(): void {
    const { spool } = this;
    if (!spool || this.writing || this.retryTimer || this.closed) return;
    if (this.spoolUpTo <= this.firstUnwritten || spool.bytes >= this.maxDiskBytes) return;
    this.writing = this.writeGroup(spool).then(() => {
      this.writing = undefined;
      this.startWriting();
      this.changed();
    });
  }

  /** Whatever arrives during one write and its sync goes into the next, so all share the cost: group commit. */
  private async writeGroup(spool: Spool): Promise<void> {
    const from = this.firstUnwritten;
    const group = this.memory.slice(from, Math.min(this.spoolUpTo, from + MAX_GROUP_MESSAGES));
    try {
      this.written = from + (await spool.append(group, this.maxDiskBytes - spool.bytes));
      this.recover();
      this.letGo();
    } catch (error) {
      this.fail(error);
    }
  }

  private fail(error: unknown): void {
    this.failing = true;
    this.account.count("disk.write-errors");
    this.account.down(`cannot write to the spool, so messages wait in memory: ${describeError(error)}`);
    this.retryTimer = setTimeout(() => {
      this.retryTimer = undefined;
      if (this.limits.storage === "assisted" && this.spoolUpTo <= this.firstUnwritten) this.recover();
      this.startWriting();
    }, WRITE_RETRY_MS).unref();
  }

  private recover(): void {
    if (this.failing) this.account.up();
    this.failing = false;
  }

  private stopRetrying(): void {
    clearTimeout(this.retryTimer);
    this.retryTimer = undefined;
  }
}
