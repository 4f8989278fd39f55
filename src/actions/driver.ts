/**
 * Moves an action's messages from their buffers to one output: attempts, the deadline for progress, and failover.
 *
 * - Each destination has a buffer and a state of its own (destination.ts), so a sick one waits by itself.
 * - A message leaves when it is delivered, rejected, or taken by a fallback or the error file. It is counted, and its
 *   receipt released, in that same step.
 */

import { type Bytes, detached } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import type { Receipt } from "../message/receipt.js";
import type { Failure, Outcome, Output, StreamOutput, Writer } from "../module/output.js";
import { MessageBuffer } from "../queues/buffer.js";
import { PLACEHOLDER } from "../queues/placeholder.js";
import { Pump } from "../support/pump.js";
import { STALL_MS } from "../support/timing.js";
import { Attempt, Destination } from "./destination.js";
import { divert, mayDivert } from "./diversion.js";
import { canFailOver, isLent } from "./failover.js";
import { Health } from "./health.js";
import type { ActionPlan } from "./plan.js";
import { retryPauseMs } from "./retry-schedule.js";
import type { Tally } from "./tally.js";

/** Progress is looked for this often. Counting looks, not time, forgives a daemon that was itself held up. */
const WATCH_MS = 250;
/** An output whose own call times out can name the cause, so it gets a second more in which to say so. */
const ATTEMPT_STALL_MS = STALL_MS + 1000;
/** With less than this on its way, an action is not busy enough for placeholders to matter. */
const BUSY_BYTES = 16 * 1024;
const DEFAULT_BATCH_SIZE = 128;

export class Driver {
  readonly health: Health;
  /** Whether it gives messages to the output. Before that, and after it, they only wait. */
  private state: "waiting" | "running" | "stopping" = "waiting";
  private readonly output: Output | StreamOutput;
  private readonly stream: StreamOutput | undefined;
  readonly batchSize: number;
  /** How many batches the output may have at a time. A stalled one does not count. */
  private readonly maxAttempts: number;
  private readonly destinations = new Map<string, Destination>();
  private last: Destination | undefined = undefined;
  /** The destinations that may have something to do, and those whose messages the output has. */
  private readonly due = new Set<Destination>();
  private readonly sending = new Set<Destination>();
  private readonly pump = new Pump(() => this.step());
  private readonly abandon = new AbortController();
  private watcher: NodeJS.Timeout | undefined = undefined;

  constructor(
    readonly plan: ActionPlan,
    private readonly tally: Tally,
    /** Called when messages have left, or a destination's state has changed. */
    private readonly changed: () => void,
  ) {
    const { output, settings, queue, reportsRetries } = plan;
    this.output = output;
    this.stream = "openWriter" in output ? output : undefined;
    const batchSize = queue?.["queue.dequeueBatchSize"] ?? output.batchSize ?? DEFAULT_BATCH_SIZE;
    this.batchSize = Math.min(batchSize, output.maxBatchSize ?? batchSize);
    const workers = "deliver" in output && output.concurrent ? queue?.["queue.workerThreads"] : undefined;
    this.maxAttempts = this.stream ? Number.POSITIVE_INFINITY : (workers ?? 1);
    const pauseMs = (failures: number): number => retryPauseMs(failures, settings, output.maxRetrySeconds);
    this.health = new Health(
      tally,
      { pauseMs, reportsRetries, noun: this.stream ? "files" : "destinations" },
      (destination) => this.review(destination),
    );
  }

  get size(): number {
    let size = 0;
    for (const destination of this.destinations.values()) size += destination.size;
    return size;
  }

  /** Whether something is under way that may still deliver a message. */
  get isWorking(): boolean {
    for (const { state } of this.sending) if (state !== "stalled") return true;
    for (const { diversion } of this.health.sick) if (diversion) return true;
    return this.state === "running" && this.due.size > 0 && this.sending.size === 0;
  }

  get hasAttempts(): boolean {
    return [...this.sending].some(({ attempts }) => attempts.length > 0);
  }

  destinationOf(message: Message): Destination {
    const name = this.output.destinationOf?.(message) ?? "";
    if (name !== this.last?.name) this.last = this.destinations.get(name) ?? this.newDestination(name);
    return this.last;
  }

  /** Keeps a copy of the message, with that hold on a receipt, and returns it. Undefined if it needs none. */
  add(destination: Destination, message: Message, receipt: Receipt | undefined): Message | undefined {
    const { plan } = this;
    const isNext = destination.withWriter === destination.buffer.count && destination.state === "up";
    const isWritten = isNext && this.state === "running" && !plan.checkState && this.write(destination, message);
    const isBusy = destination.hasWorked && this.tally.healthy.bytes > BUSY_BYTES;
    if (isWritten && isBusy && receipt === undefined && !plan.failsOver && !plan.errorFile) {
      destination.hasPlaceholders = true;
      destination.buffer.add(PLACEHOLDER, message.raw.length);
      return undefined;
    }
    const copy = message.copy();
    copy.receipt = receipt;
    destination.buffer.add(copy);
    if (!isWritten) {
      destination.mayHoldReceipts = true;
      this.wake(destination);
    }
    return copy;
  }

  /** Has files write what was added at once, because a source or a queue waits for it. */
  flush(): void {
    this.stream?.flush();
  }

  /** Begins, with what an earlier driver left ahead of what it was given meanwhile. */
  start(older: MessageBuffer): void {
    const sorted = new Map<Destination, MessageBuffer>();
    if (!this.output.destinationOf && older.count > 0)
      sorted.set(this.destinationOf(older.peek(0, 1)[0] as Message), older);
    while (this.output.destinationOf && older.count > 0) {
      for (const message of older.take(this.batchSize)) {
        const destination = this.destinationOf(message);
        const buffer = sorted.get(destination) ?? new MessageBuffer(this.tally.healthy);
        sorted.set(destination, buffer);
        buffer.add(message);
      }
    }
    for (const [destination, buffer] of sorted) destination.buffer.takeAllOf(buffer, "front");
    this.state = "running";
    for (const destination of this.destinations.values()) this.wake(destination);
  }

  /** Gives up the messages of the destinations that are suspended. */
  takeSuspended(into: MessageBuffer): void {
    for (const { state, buffer } of this.health.sick) if (state === "suspended") into.takeAllOf(buffer);
  }

  /** Begins nothing new. What is under way may still end. */
  beginStopping(): void {
    this.state = "stopping";
    this.health.stop();
    this.flush();
  }

  /** Tells the output that the daemon will wait no longer. */
  abort(): void {
    this.abandon.abort(new Error("the action is being closed"));
  }

  /** Ends it, and gives up all that is not delivered. */
  surrender(into: MessageBuffer): void {
    this.health.stop();
    clearInterval(this.watcher);
    for (const destination of this.destinations.values()) {
      destination.reclaim(() => true);
      destination.buffer.unshift(destination.diversion?.reclaim(() => true) ?? []);
      into.takeAllOf(destination.buffer);
    }
    this.destinations.clear();
  }

  private newDestination(name: string): Destination {
    const destination = new Destination(detached(name as Bytes), new MessageBuffer(this.tally.healthy));
    this.destinations.set(destination.name, destination);
    return destination;
  }

  private wake(destination: Destination): void {
    this.due.add(destination);
    this.pump.wake();
  }

  private step(): void {
    if (this.state !== "running") return;
    let free = this.maxAttempts;
    for (const { state, attempts } of this.stream ? [] : this.sending) if (state !== "stalled") free -= attempts.length;
    for (const destination of [...this.due]) {
      // One that is served goes to the end of the line, so that a long backlog does not keep the others waiting.
      if (free > 0 || !this.wantsAttempt(destination)) this.due.delete(destination);
      if (free > 0 && this.wantsAttempt(destination)) {
        free--;
        void this.attempt(destination);
        if (this.wantsAttempt(destination)) this.wake(destination);
      }
      if (destination.state !== "up") void this.divert(destination);
    }
    this.changed();
  }

  private wantsAttempt({ state, buffer, withWriter, attempts, isSending, diversion }: Destination): boolean {
    if (buffer.count === withWriter || diversion) return false;
    if (state === "retrying") return !isSending;
    return state === "up" && (!this.stream || (withWriter < this.batchSize && attempts.length === 0));
  }

  private async attempt(destination: Destination): Promise<void> {
    const { output, abandon } = this;
    const batch = "deliver" in output ? destination.buffer.take(this.batchSize) : [];
    const attempt = new Attempt(batch);
    destination.attempts.push(attempt);
    this.watch(destination);
    let outcome: Outcome;
    try {
      if (this.plan.checkState) await this.plan.checkState();
      const progress = (): void => {
        if (destination.state === "stalled") this.progressed(destination);
        destination.quietMs = 0;
      };
      if ("deliver" in output) outcome = (await output.deliver(batch, abandon.signal, progress)) ?? {};
      else outcome = this.writeBacklog(destination);
    } catch (cause) {
      outcome = { retry: { indexes: [...batch.keys()], cause } };
    }
    const { rejected = [], retry } = outcome;
    const rejections = rejected.map(({ index, reason }) => ({ message: batch[index] as Message, reason }));
    if (rejections.length > 0) await this.plan.errorFile?.save("rejected", rejections);

    destination.attempts.splice(destination.attempts.indexOf(attempt), 1);
    const again = new Set(retry?.indexes.map((index) => batch[index] as Message));
    const finished = attempt.own(again.size === 0 ? batch : batch.filter((message) => !again.has(message)));
    const { length: refused } = attempt.own(rejections.map(({ message }) => message));
    if (again.size > 0) destination.buffer.unshift(attempt.own([...again]));
    this.tally.account.drop("rejected", refused, rejections[0]?.reason);
    this.tally.left(finished.length, finished.length - refused);
    if (again.size < batch.length) this.health.restartCount(destination);
    if (retry && (again.size > 0 || this.stream)) this.failed(destination, "suspended", retry);
    else if (!this.stream) this.progressed(destination);
    for (const { receipt } of finished) receipt?.release();
    this.review(destination);
  }

  /** Gives a file the messages that waited in its buffer. The writer reports their outcome later, through its listener. */
  private writeBacklog(destination: Destination): Outcome {
    if (this.state !== "running") return {};
    for (const message of destination.buffer.peek(destination.withWriter, this.batchSize)) {
      if (!this.write(destination, message)) break;
    }
    this.flush();
    return {};
  }

  private write(destination: Destination, message: Message): boolean {
    if (!this.stream) return false;
    destination.writer ??= this.openWriter(destination, this.stream);
    if (!destination.writer.write(message)) return false;
    if (destination.withWriter++ === 0) this.watch(destination);
    return true;
  }

  private openWriter(destination: Destination, output: StreamOutput): Writer {
    return output.openWriter(destination.name, {
      delivered: (count) => {
        destination.withWriter -= count;
        destination.hasWorked = true;
        this.tally.left(count, count);
        this.progressed(destination);
        destination.buffer.drop(count);
        this.review(destination);
      },
      failed: (failure) => {
        this.failed(destination, "suspended", failure);
        this.review(destination);
      },
      closed: () => {
        destination.writer = undefined;
        this.review(destination);
      },
    });
  }

  private progressed(destination: Destination): void {
    if (this.abandon.signal.aborted) return;
    if (destination.state !== "up") destination.buffer.countAgainst(this.tally.healthy);
    this.health.progressed(destination);
  }

  private failed(destination: Destination, state: "stalled" | "suspended", failure: Failure): void {
    if (state === "suspended") destination.reclaim(() => false);
    if (this.abandon.signal.aborted) return;
    destination.buffer.countAgainst(this.tally.sick);
    destination.mayHoldReceipts = true;
    this.health.failed(destination, state, failure);
    this.watch(destination);
  }

  /** After something has happened to a destination: wakes it, or forgets one of many that has nothing left. */
  private review(destination: Destination): void {
    const { isSending, buffer, withWriter, diversion, writer, state } = destination;
    if (!isSending) this.sending.delete(destination);
    if (buffer.count > withWriter) this.wake(destination);
    else if (this.due.size > 0) this.pump.wake();
    const isIdle = !isSending && buffer.count === 0 && !diversion && !writer && state !== "suspended";
    if (isIdle && this.output.destinationOf && this.state === "running") {
      this.destinations.delete(destination.name);
      this.health.forget(destination);
      if (this.last === destination) this.last = undefined;
    }
    this.changed();
  }

  private watch(destination: Destination): void {
    if (destination.isSending) this.sending.add(destination);
    this.watcher ??= setInterval(() => this.look(), WATCH_MS);
  }

  private look(): void {
    const { health, plan } = this;
    for (const destination of this.sending) {
      destination.quietMs += WATCH_MS;
      const { quietMs, writer, withWriter } = destination;
      const noAnswer = quietMs > ATTEMPT_STALL_MS ? `no progress for ${ATTEMPT_STALL_MS / 1000} s` : undefined;
      const cause = writer && withWriter > 0 ? writer.whyStalled(quietMs - WATCH_MS) : noAnswer;
      if (cause !== undefined) this.failed(destination, "stalled", { cause });
    }
    for (const destination of health.sick) {
      destination.sickMs += WATCH_MS;
      this.releaseReceiptsIfDue(destination);
      if ((plan.failsOver || plan.errorFile) && destination.size > 0) this.due.add(destination);
    }
    if (this.due.size > 0) this.pump.wake();
    this.changed();
    if (this.sending.size > 0 || health.sick.size > 0) return;
    clearInterval(this.watcher);
    this.watcher = undefined;
  }

  /**
   * One bad name must not stop a sender or a queue for good. So once its fault has lasted, its messages count as queued,
   * and wait in memory. Those of a spool stay on disk, unless they hold it up and `takeSuspended` cannot put them at its end.
   */
  private releaseReceiptsIfDue(destination: Destination): void {
    const isDue = destination.hasLocalFault && destination.sickMs >= STALL_MS;
    if (isDue && this.plan.queue?.["queue.filename"] === undefined) this.health.setAside.add(destination);
    const isSetAside = this.health.setAside.has(destination);
    if (!destination.mayHoldReceipts || !(isDue || isSetAside || this.output.bestEffort)) return;
    destination.mayHoldReceipts = false;
    destination.buffer.releaseReceipts((message) => {
      const lender = message.receipt?.lender;
      if (canFailOver(message)) return false;
      if (!lender) return isSetAside || (this.output.bestEffort === true && !isLent(message));
      destination.mayHoldReceipts = true;
      return isDue && lender.isHeldUp;
    });
  }

  private async divert(destination: Destination): Promise<void> {
    const { state, buffer, quietMs } = destination;
    // A retry that answers at once must not be overtaken.
    if (state === "retrying" && (quietMs <= WATCH_MS || this.stream)) return;
    if (!mayDivert(destination, this.plan)) return;
    if (state === "stalled" && !this.stream) destination.reclaim(canFailOver);
    else if (state === "stalled") {
      // A writer gives back all or nothing, so its attempt ends here, if any message has somewhere else to go.
      if (!buffer.has(canFailOver)) return;
      this.failed(destination, "suspended", { cause: this.tally.account.lastError });
      this.sending.delete(destination);
    }
    if (await divert(destination, this.plan, this.tally, this.batchSize)) this.review(destination);
  }
}
