/**
 * Hands a store's messages to the consumer, a batch at a time, and retires them in order once they are finished.
 * A batch that comes back unfinished stays here, and goes first when a consumer is attached again.
 */
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Message } from "../message/message.js";
import type { OutletAccount } from "../stats/ledger.js";
import { describeError } from "../support/errors.js";
import { MAX_TIMER_MS, monotonicMs, settlesWithin } from "../support/timing.js";
import type { Pace } from "./limits.js";
import { Pacer } from "./pacer.js";
import type { Consumer } from "./queue.js";
import type { Run, Store } from "./store.js";

/** A consumer that never waits for I/O could keep the loop to itself for a whole backlog. */
const MAX_TURN_MS = 20;
const RETRY_MS = 1000;
/** For a consumer to answer once its attempt is abandoned, and for the disk to save the cursor. */
const ABANDON_MS = 1000;
const DISK_MS = 10_000;

interface Flight {
  readonly run: Run;
  unfinished: readonly Message[];
  /** Set while the consumer has the batch. */
  attempt: Promise<void> | undefined;
}

interface Session {
  readonly consumer: Consumer;
  readonly stopping: AbortController;
  readonly abandoned: AbortController;
}

export interface DispatchHooks {
  /** Returns those of the oldest messages that are still wanted, having counted the others. */
  screen(messages: readonly Message[]): readonly Message[];
  damaged(count: number): void;
  /** The store has more room. */
  retired(): void;
}

export class Dispatcher {
  /** No more messages will come, so a short batch need not wait. */
  draining = false;
  readonly pacer: Pacer;
  private session: Session | undefined = undefined;
  private readonly flights: Flight[] = [];
  private running: Promise<void> | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private retryAtMs = 0;
  private readFailed = false;
  private yieldedMs = 0;

  constructor(
    private readonly store: Store,
    private readonly pace: Pace,
    private readonly account: OutletAccount,
    private readonly hooks: DispatchHooks,
  ) {
    this.pacer = new Pacer(pace);
  }

  get consumer(): Consumer | undefined {
    return this.session?.consumer;
  }

  /** The store's messages, less those that are finished and wait for an older one. */
  get size(): number {
    let size = this.store.count;
    for (const { run, unfinished } of this.flights) size -= run.end - run.start - unfinished.length;
    return size;
  }

  attach(consumer: Consumer): void {
    this.session = { consumer, stopping: new AbortController(), abandoned: new AbortController() };
    this.wake();
  }

  /** Gives the batches in flight that long to end, and then takes them back. */
  async detach(patienceMs: number): Promise<void> {
    const { session } = this;
    this.session = undefined;
    clearTimeout(this.timer);
    const landed = Promise.all(this.flights.map((flight) => flight.attempt));
    session?.stopping.abort();
    if (!(await settlesWithin(landed, patienceMs))) {
      session?.abandoned.abort();
      await settlesWithin(landed, ABANDON_MS);
      for (const flight of this.flights) flight.attempt = undefined;
    }
    if (this.running) await settlesWithin(this.running, DISK_MS);
  }

  /** After the last `detach`: retires what is finished up to the first message that is not, and returns the rest. */
  async finish(): Promise<ReadonlySet<Message>> {
    const [first] = this.flights;
    const done = first?.run.messages.indexOf(first.unfinished[0] as Message) ?? 0;
    if (first && done > 0 && !this.running) {
      const run = { start: first.run.start + done, end: first.run.end, messages: first.run.messages.slice(done) };
      const shorten = (): void => void this.flights.splice(0, 1, { ...first, run });
      await settlesWithin(this.store.retire(run.start, shorten), DISK_MS);
    }
    const finished = new Set(this.flights.flatMap((flight) => flight.run.messages));
    for (const flight of this.flights) for (const message of flight.unfinished) finished.delete(message);
    return finished;
  }

  wake(): void {
    this.running ??= this.run();
  }

  private async run(): Promise<void> {
    // The caller may be in the middle of the very rules that the consumer runs.
    await undefined;
    for (let step = this.nextStep(); step; step = this.nextStep()) await step;
    this.running = undefined;
  }

  /** Starts what there is to do, if anything. */
  private nextStep(): Promise<unknown> | undefined {
    const { session, flights } = this;
    const [oldest] = flights;
    if (oldest?.unfinished.length === 0) return this.retire(oldest);
    if (!session) return undefined;
    const batchSize = this.pace.batchSize ?? session.consumer.batchSize ?? this.pace.defaultBatchSize;
    const wanted = Math.ceil(this.store.count / (this.pace.messagesPerWorker ?? batchSize));
    const workers = session.consumer.concurrent ? Math.min(this.pace.workers, wanted) : 1;

    const idle = flights.find((flight, index) => index < workers && !flight.attempt && flight.unfinished.length > 0);
    if (idle) return this.waits(this.pacer.windowIsOpen ? 0 : RETRY_MS) ? undefined : this.launch(idle, session);
    const { available } = this.store;
    if (flights.length >= workers || available === 0) return undefined;
    if (this.waits(this.pacer.delayMs(available, this.draining || available >= batchSize))) return undefined;
    if (monotonicMs() - this.yieldedMs > MAX_TURN_MS) return this.yieldToLoop();
    return this.take(batchSize);
  }

  /** Whether there is a delay to sit out; if so, a timer ends it. */
  private waits(delayMs: number): boolean {
    const ms = Math.max(delayMs, this.retryAtMs - monotonicMs());
    if (ms <= 0) return false;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.wake(), Math.min(Math.ceil(ms), MAX_TIMER_MS)).unref();
    return true;
  }

  private async yieldToLoop(): Promise<void> {
    await nextTurn();
    this.yieldedMs = monotonicMs();
  }

  private async take(batchSize: number): Promise<void> {
    let run: Run;
    try {
      run = await this.store.take(batchSize);
    } catch (error) {
      this.readFailed = true;
      this.retryAtMs = monotonicMs() + RETRY_MS;
      return this.account.down(`cannot read the spool: ${describeError(error)}`);
    }
    if (this.readFailed) this.account.up();
    this.readFailed = false;
    this.pacer.batchTaken();
    this.flights.push({ run, unfinished: this.hooks.screen(run.messages), attempt: undefined });
    if (run.messages.length === 0) this.hooks.damaged(run.end - run.start);
  }

  /** Resolves when the batch is on its way, not when it has landed. */
  private async launch(flight: Flight, session: Session): Promise<void> {
    const attempt: Promise<void> = this.offer(flight, session).then((unfinished) => {
      // A batch that was taken back is no longer this attempt's to finish.
      if (flight.attempt !== attempt) return;
      if (unfinished.length > 0 && this.session === session) this.retryAtMs = monotonicMs() + RETRY_MS;
      this.account.delivered += flight.unfinished.length - unfinished.length;
      flight.unfinished = unfinished;
      flight.attempt = undefined;
      this.pacer.batchFinished();
      this.wake();
    });
    flight.attempt = attempt;
  }

  private offer({ run, unfinished: batch }: Flight, session: Session): Promise<readonly Message[]> {
    const { consumer, stopping, abandoned } = session;
    const receipt = this.store.receiptFor(run);
    const consumed = consumer.consume(batch, stopping.signal, abandoned.signal, receipt);
    receipt?.release();
    return consumed.catch((error) => {
      this.account.notice("consumer", `will offer a batch again after an internal error: ${describeError(error)}`);
      return batch;
    });
  }

  private async retire(flight: Flight): Promise<void> {
    await this.store.retire(flight.run.end, () => this.flights.shift());
    this.hooks.retired();
  }
}
