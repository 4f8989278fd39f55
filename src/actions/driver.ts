/**
 * Moves an action's messages from their buffers to one output: it begins each attempt, and acts on its outcome.
 *
 * - Each destination has a buffer and a state of its own (destination.ts), so a sick one waits by itself.
 * - A message leaves when it is delivered, rejected, or taken by a fallback or the error file. It is counted, and its
 *   receipt released, in that same step.
 */

import type { Message } from "../message/message.js";
import type { Receipt } from "../message/receipt.js";
import type { Failure, Outcome, Output, StreamOutput, Writer } from "../module/output.js";
import type { MessageBuffer } from "../queues/buffer.js";
import { PLACEHOLDER } from "../queues/placeholder.js";
import { Pump } from "../support/pump.js";
import { Attempt, type Destination } from "./destination.js";
import { Destinations } from "./destinations.js";
import { divert, mayDivert } from "./diversion.js";
import { releaseReceiptsIfDue } from "./early-release.js";
import { canFailOver } from "./failover.js";
import { Health } from "./health.js";
import type { ActionPlan } from "./plan.js";
import { retryPauseMs } from "./retry-schedule.js";
import type { Tally } from "./tally.js";
import { WATCH_MS, Watchdog } from "./watchdog.js";

/** An action gains from placeholders (placeholder.ts) if it has more than this in its buffers, or a batch is large. */
const BUSY_BYTES = 16 * 1024;
const DEFAULT_BATCH_SIZE = 128;

export class Driver {
  readonly health: Health;
  readonly destinations: Destinations;
  /** Messages go to the output only while it is "running". In the other states they stay in their buffers. */
  private state: "waiting" | "running" | "stopping" = "waiting";
  private readonly output: Output | StreamOutput;
  private readonly stream: StreamOutput | undefined;
  readonly batchSize: number;
  /** How many batches the output may have at a time. A stalled one does not count. */
  private readonly maxAttempts: number;
  /** The destinations that may have something to do. */
  private readonly due = new Set<Destination>();
  /** The destinations whose messages the output has. */
  private readonly sending = new Set<Destination>();
  private readonly pump = new Pump(() => this.step());
  private readonly abandon = new AbortController();
  private readonly watchdog: Watchdog;

  constructor(
    readonly plan: ActionPlan,
    private readonly tally: Tally,
    /** Called when messages have left, or a destination's state has changed. */
    private readonly changed: () => void,
  ) {
    const { output, settings, queue, reportsRetries } = plan;
    this.output = output;
    this.destinations = new Destinations(output, tally.healthy);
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
    this.watchdog = new Watchdog(this.sending, this.health.sick, {
      stalled: (destination, cause) => this.failed(destination, "stalled", { cause }),
      checked: () => this.tendSick(),
    });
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

  /**
   * Keeps a copy of the message, which takes over the hold on the receipt, and returns that copy. Returns undefined if
   * a file has the text already and a placeholder will do.
   */
  add(
    destination: Destination,
    message: Message,
    receipt: Receipt | undefined,
    inLargeBatch = false,
  ): Message | undefined {
    const { plan } = this;
    const isNext = destination.withWriter === destination.buffer.count && destination.state === "up";
    const isWritten = isNext && this.state === "running" && !plan.checkState && this.write(destination, message);
    const isBusy = destination.hasWorked && (inLargeBatch || this.tally.healthy.bytes > BUSY_BYTES);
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

  /** Begins to deliver. The messages that an earlier driver left go before those that were added meanwhile. */
  start(older: MessageBuffer): void {
    this.destinations.putInFront(older);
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

  /** Stops for good, and moves all messages that are not delivered into that buffer. */
  end(into: MessageBuffer): void {
    this.health.stop();
    this.watchdog.stop();
    for (const destination of this.destinations.values()) {
      destination.reclaim(() => true);
      destination.buffer.unshift(destination.diversion?.reclaim(() => true) ?? []);
      into.takeAllOf(destination.buffer);
    }
    this.destinations.clear();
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
    this.watchdog.watch(destination);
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
    if (destination.withWriter++ === 0) this.watchdog.watch(destination);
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
    this.watchdog.watch(destination);
  }

  /** Call it after any change to a destination. It wakes one that has work, and forgets a dynamic one that is idle. */
  private review(destination: Destination): void {
    const { isSending, buffer, withWriter, diversion, writer, state } = destination;
    if (!isSending) this.sending.delete(destination);
    if (buffer.count > withWriter) this.wake(destination);
    else if (this.due.size > 0) this.pump.wake();
    const isIdle = !isSending && buffer.count === 0 && !diversion && !writer && state !== "suspended";
    if (isIdle && this.output.destinationOf && this.state === "running") {
      this.destinations.delete(destination);
      this.health.forget(destination);
    }
    this.changed();
  }

  /** The watchdog calls it a few times a second, so that a sick destination's messages do not wait for its next retry. */
  private tendSick(): void {
    const { health, plan } = this;
    for (const destination of health.sick) {
      releaseReceiptsIfDue(destination, plan, health.setAside);
      if ((plan.failsOver || plan.errorFile) && destination.size > 0) this.due.add(destination);
    }
    if (this.due.size > 0) this.pump.wake();
    this.changed();
  }

  private async divert(destination: Destination): Promise<void> {
    const { state, buffer, quietMs } = destination;
    // A retry gets a moment to succeed before later messages go to the fallback, and a file gets until it stalls.
    if (state === "retrying" && (quietMs <= WATCH_MS || this.stream)) return;
    if (!mayDivert(destination, this.plan)) return;
    if (state === "stalled" && !this.stream) destination.reclaim(canFailOver);
    else if (state === "stalled") {
      // A writer cannot give back only some messages. So if any can go to a fallback, its whole attempt ends here.
      if (!buffer.has(canFailOver)) return;
      this.failed(destination, "suspended", { cause: this.tally.account.lastError });
      this.sending.delete(destination);
    }
    if (await divert(destination, this.plan, this.tally, this.batchSize)) this.review(destination);
  }
}
