/** What a queue hands out, and when. A message that is handed out is only lent: the store keeps it until it is finished. */
import type { Message } from "../message/message.js";
import { type Lender, Receipt, type ReceiptLevel } from "../message/receipt.js";
import type { Limiter } from "../ratelimit/limiter.js";
import type { OutletAccount } from "../stats/ledger.js";
import { MAX_TIMER_MS, monotonicMs } from "../support/timing.js";
import { MemoryShare } from "../system/memory-budget.js";
import type { Admission } from "./admission.js";
import { MessageBuffer } from "./buffer.js";
import { Pacer } from "./pacer.js";
import type { Run, Store } from "./store.js";

/** A consumer with several parts gets the next batch after this long, though one part still has the last. */
const OVERLAP_MS = 100;
/** The queue hands out no more than this past its oldest unfinished message, as a restart repeats all from there. */
const MAX_OVERLAP_MESSAGES = 65_536;
/** Stuck messages move to the end of the spool once this many later ones are finished, and those outnumber them. */
const MOVE_AFTER_MESSAGES = 4096;

export interface Consumer {
  /**
   * The level of the receipts that its messages get. If it is undefined, a message leaves the queue when it is handed
   * out, and keeps the receipt of its source.
   */
  readonly receiptLevel: ReceiptLevel | undefined;
  /** The size of a batch: `queue.dequeueBatchSize`, or what suits the consumer. */
  readonly batchSize: number;
  /** Whether it takes several batches at a time, as `queue.workerThreads` asks. */
  readonly concurrent: boolean;
  /** Whether it has parts, such as files or actions, that can go on while one of them is down. */
  readonly hasParts: boolean;
  /** Says how many messages it may get, and when. */
  readonly limiter?: Limiter | undefined;
  isFull(): boolean;
  /** The message stays the queue's, so the consumer keeps a copy. The hold on the receipt is the consumer's. */
  take(message: Message, receipt: Receipt | undefined): void;
  endBatch(): void;
  /** Gives back, with their receipts, the messages of its parts that are down. */
  takeSuspended?(into: MessageBuffer): void;
}

export class Dispatch implements Lender {
  /** How many messages the consumer has, and has not finished. */
  lent = 0;
  isHeldUp = false;
  pacer: Pacer;
  private consumer: Consumer | undefined = undefined;
  /** Whether the config names a spool for the queue. Only then do its receipts name their lender. */
  private namesSpool = false;
  private timer: NodeJS.Timeout | undefined = undefined;
  private handedOutMs = 0;

  constructor(
    private readonly store: () => Store,
    private readonly admission: Admission,
    private readonly account: OutletAccount,
    /** Has the queue call `handOut` again soon. */
    private readonly wake: () => void,
  ) {
    this.pacer = new Pacer(store().limits.pace);
  }

  get isRunning(): boolean {
    return this.consumer !== undefined;
  }

  resume(consumer: Consumer, namesSpool: boolean): void {
    this.consumer = consumer;
    this.namesSpool = namesSpool;
  }

  pause(): void {
    this.consumer = undefined;
    clearTimeout(this.timer);
  }

  /**
   * Writes lent messages to the end of the spool again, so that the cursor can pass all that was finished behind them.
   * Their receipts are released when that is done. If nothing behind them is finished, or the spool fails, they stay in
   * `lent`.
   */
  moveToEnd(lent: MessageBuffer): void {
    const store = this.store();
    if (store.finishedEarly === 0 || !store.spoolWorks) return;
    this.account.accepted += lent.count;
    store.requeue(lent);
  }

  /** Hands out the next batch, if one may go now. */
  handOut(): void {
    const { consumer, pacer } = this;
    if (!consumer) return;
    const store = this.store();
    const { pace } = store.limits;
    if (this.lent === 0) {
      store.next = store.head;
      pacer.batchFinished();
    }
    this.getPastStuck(consumer);
    const { available } = store;
    if (available === 0) return;
    const { batchSize, limiter } = consumer;
    const wanted = Math.ceil(store.count / (pace.messagesPerWorker ?? batchSize));
    const workers = consumer.concurrent ? Math.min(pace.workers, wanted) : 1;
    let delayMs = consumer.isFull() ? OVERLAP_MS : pacer.delayMs(available, available >= batchSize);
    if (this.lent > (workers - 1) * batchSize) {
      if (!consumer.hasParts || store.next - store.head >= MAX_OVERLAP_MESSAGES) return;
      delayMs = Math.max(delayMs, this.handedOutMs + OVERLAP_MS - monotonicMs());
    }
    const allowance = limiter?.allowance ?? batchSize;
    if (limiter && allowance === 0) delayMs = Math.max(delayMs, limiter.waitMs);
    if (delayMs > 0) return void this.wakeIn(delayMs);
    const run = store.take(Math.min(batchSize, allowance));
    if (!run) return;
    limiter?.handedOut(store.next - run.start);
    pacer.batchTaken();
    this.handedOutMs = monotonicMs();
    this.lend(run, consumer);
    consumer.endBatch();
    this.wake();
  }

  /**
   * A few messages that the consumer cannot finish must not keep all the finished ones behind them in the spool. They
   * move to its end if they can. Otherwise `isHeldUp` tells the action that has them.
   */
  private getPastStuck(consumer: Consumer): void {
    const store = this.store();
    this.isHeldUp = false;
    if (store.finishedEarly === 0 || store.finishedEarly < this.lent) return;
    const isFull = store.available === 0 && !store.isBusy && this.admission.congested;
    const isBlocked = isFull || store.next - store.head >= MAX_OVERLAP_MESSAGES;
    if (!consumer.takeSuspended || !store.spoolWorks) this.isHeldUp = isBlocked;
    else if (isBlocked || (store.canSpool && store.finishedEarly >= MOVE_AFTER_MESSAGES)) {
      const stuck = new MessageBuffer(new MemoryShare(0));
      consumer.takeSuspended(stuck);
      if (stuck.count > 0) this.moveToEnd(stuck);
      // A part that is in the middle of a retry gives nothing back, and does not tell the queue when that has failed.
      else if (isBlocked) this.wakeIn(OVERLAP_MS);
    }
  }

  private wakeIn(ms: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(this.wake, Math.min(Math.ceil(ms), MAX_TIMER_MS)).unref();
  }

  private lend({ start, messages }: Run, consumer: Consumer): void {
    const level = consumer.receiptLevel;
    const { account, admission } = this;
    const store = this.store();
    if (typeof messages === "number") {
      const before = store.count;
      for (let position = start; position < start + messages; position++) {
        if (!store.isFinished(position)) store.finish(position);
      }
      admission.countDrop(
        "spool-damaged",
        before - store.count,
        `what is left of them is in ${store.spool?.damagePath}`,
      );
      return;
    }
    const settled = (safe: boolean, position: number): void => {
      if (store !== this.store()) return;
      this.lent--;
      this.wake();
      if (!safe) return;
      store.finish(position);
      account.delivered++;
    };
    const lender = this.namesSpool ? this : undefined;
    let position = start - 1;
    for (const message of messages) {
      if (store.isFinished(++position)) continue;
      if (admission.discardsOldest(message)) {
        store.finish(position);
        continue;
      }
      this.lent++;
      consumer.take(message, level ? new Receipt(level, settled, position, lender) : message.receipt?.hold());
      if (!level) settled(true, position);
    }
  }
}
