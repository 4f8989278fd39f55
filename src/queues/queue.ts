/**
 * A queue that the config asks for, in front of an action or a ruleset: a buffer, and perhaps a spool behind it.
 * It never blocks its caller, and keeps each message until its consumer has released that message's receipt.
 * At every await, accepted = delivered + size + dropped.
 */

import type { Message } from "../message/message.js";
import { type Lender, Receipt, type ReceiptLevel } from "../message/receipt.js";
import type { Globals } from "../module/globals.js";
import type { Limiter } from "../ratelimit/limiter.js";
import { type Ledger, OutletAccount } from "../stats/ledger.js";
import { type Logger, prefixed } from "../support/logger.js";
import { Pump } from "../support/pump.js";
import { MAX_TIMER_MS, monotonicMs, STALL_MS, settlesWithin } from "../support/timing.js";
import { Waiters } from "../support/waiters.js";
import { MemoryShare } from "../system/memory-budget.js";
import { Admission } from "./admission.js";
import { MessageBuffer } from "./buffer.js";
import { type Limits, limitsOf } from "./limits.js";
import { openSpool, spoolIdentityOf, spoolPathOf } from "./open.js";
import { Pacer } from "./pacer.js";
import type { QueueRole, QueueSettings } from "./parameters.js";
import type { SpoolClaims } from "./spool-claims.js";
import { type Run, Store } from "./store.js";

/** A consumer with several parts gets the next batch after this long, though one part still has the last. */
const OVERLAP_MS = 100;
/** But the queue goes no further than this past its oldest message, as a restart repeats all from there. */
const MAX_OVERLAP_MESSAGES = 65_536;
/** Messages that are stuck move to the end of the spool once so many behind them are finished, and more than they are. */
const MOVE_AFTER_MESSAGES = 4096;

export interface Consumer {
  /** That of the receipts which its messages get. Without one, they leave the queue at once, with their source's. */
  readonly receiptLevel: ReceiptLevel | undefined;
  /** What it makes of `queue.dequeueBatchSize`. */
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

/** What all queues of a daemon have in common. */
export interface QueueHost {
  readonly ledger: Ledger;
  readonly log: Logger;
  readonly spools: SpoolClaims;
}

export class Queue implements Lender {
  readonly account: OutletAccount;
  /** The messages that the consumer has, and has not finished. */
  lent = 0;
  isHeldUp = false;
  private store: Store;
  private readonly admission: Admission;
  private pacer: Pacer;
  private consumer: Consumer | undefined = undefined;
  private spoolIdentity: string | undefined = undefined;
  private endClaim: () => void = () => undefined;
  private readonly pump = new Pump(() => this.step());
  /** Call it when the consumer has room again. */
  readonly wake = this.pump.wake;
  private readonly waiters = new Waiters();
  private timer: NodeJS.Timeout | undefined = undefined;
  private handedOutMs = 0;
  private largestSize = 0;

  /** It takes messages at once, and hands out none before `resume`. */
  constructor(
    private readonly host: QueueHost,
    private readonly role: QueueRole,
    settings: QueueSettings,
    globals: Globals,
    /** Called when it may have more room. */
    private readonly changed: () => void,
    /** The account of the action that it feeds, which also counts what the queue finds on disk or drops. */
    private readonly action?: OutletAccount,
  ) {
    const account: OutletAccount = new OutletAccount(
      "",
      "queue",
      prefixed(host.log, () => account.name),
    );
    this.account = account;
    const limits = limitsOf(settings, role, true, globals);
    const share = new MemoryShare(limits.maxBytes);
    this.store = new Store(limits, new MessageBuffer(share), undefined, account, this.wake);
    this.admission = new Admission(() => this.store, share, account, action, this.wake);
    this.pacer = new Pacer(limits.pace);
    account.waiting = () => this.size;
    account.gauge("size.max", () => Math.max(this.largestSize, this.size));
    account.gauge("memory.bytes", () => share.bytes);
  }

  get limits(): Limits {
    return this.store.limits;
  }

  get size(): number {
    return this.store.count + this.admission.overflow.count;
  }

  /** It runs in memory, as its spool would not open. The next `configure` tries again. */
  get lacksSpool(): boolean {
    return this.spoolIdentity !== undefined && this.store.spool === undefined;
  }

  /** Whether it will save its messages at the end. */
  get losesNothing(): boolean {
    return this.limits.savesOnShutdown && this.store.canSpool;
  }

  /** Whether sources that can wait should. */
  get congested(): boolean {
    return this.admission.congested;
  }

  /** Whether a message that is pushed would only be handed out again at once. */
  get isTransparent(): boolean {
    const { storage, samplingInterval } = this.limits;
    return storage !== "disk" && samplingInterval === 1 && this.pacer.neverDelays && this.consumer !== undefined;
  }

  get deliversNow(): boolean {
    return this.pacer.windowIsOpen;
  }

  /** The messages are the queue's from now on. If their source waits, a full queue takes them anyway. */
  push(messages: readonly Message[], sourceWaits: boolean): void {
    this.admission.push(messages, sourceWaits);
    this.largestSize = Math.max(this.largestSize, this.size);
    this.wake();
  }

  /** Takes messages that waited elsewhere, and are older than its own. Nothing may be lent. */
  adopt(older: MessageBuffer): void {
    if (older.count === 0) return;
    this.account.accepted += older.count;
    if (this.store.spool) this.store.memory.takeAllOf(older);
    else this.rebuild(undefined, older);
    this.admission.spoolIfNeeded();
  }

  /**
   * Writes messages that it has lent to the end of its spool again, so that the cursor can pass all that was finished
   * behind them. Their receipts are released when that is done. It leaves them where there is nothing to gain.
   */
  moveToEnd(lent: MessageBuffer): void {
    const { store } = this;
    if (store.finishedEarly === 0 || !store.spoolWorks) return;
    this.account.accepted += lent.count;
    store.requeue(lent);
  }

  resume(consumer: Consumer): void {
    this.consumer = consumer;
    this.wake();
  }

  /** The consumer gives back what it has by releasing the receipts as not safe. */
  pause(): void {
    this.consumer = undefined;
    clearTimeout(this.timer);
  }

  /** No more messages will come, so a short batch need not wait, nor must what the time window would lose. */
  drain(): void {
    this.pacer.drain(!this.losesNothing);
    this.wake();
  }

  reopensFor(settings: QueueSettings, globals: Globals): boolean {
    return this.lacksSpool || spoolIdentityOf(settings, this.role, globals) !== this.spoolIdentity;
  }

  /** While it is paused: takes new settings, and opens their spool. Rejects only under abortOnFailedQueueStartup. */
  async configure(settings: QueueSettings, globals: Globals): Promise<void> {
    const { host, role, account } = this;
    host.ledger.queues.add(account);
    if (this.reopensFor(settings, globals)) {
      await this.closeSpool();
      this.spoolIdentity = spoolIdentityOf(settings, role, globals);
      if (this.spoolIdentity) this.endClaim = await host.spools.claim(spoolPathOf(settings, globals));
      const spool = await openSpool(settings, role, globals, account);
      this.rebuild(spool);
    }
    this.store.limits = limitsOf(settings, role, this.store.spool !== undefined, globals);
    this.pacer = new Pacer(this.limits.pace);
    this.admission.spoolIfNeeded();
  }

  /** While it is paused: ends it, and gives up what it has in memory only. Its spool stays on disk. */
  async dissolve(into: MessageBuffer): Promise<void> {
    await this.closeSpool();
    this.account.accepted -= this.size;
    into.takeAllOf(this.store.memory);
    this.admission.close(into);
    this.unlist();
  }

  /** While it is paused: saves what it has if the settings say so, and drops the rest. */
  async close(receiptsAreSafe: boolean): Promise<void> {
    const { store, admission } = this;
    const { savesOnShutdown, storage } = this.limits;
    admission.close(store.memory);
    await this.closeSpool(savesOnShutdown);
    const { count } = store.memory;
    const remedy = `${storage === "memory" ? "queue.filename with " : ""}queue.saveOnShutdown would keep them`;
    admission.countDrop("shutdown", count, savesOnShutdown ? "the spool did not take them" : remedy);
    store.memory.drop(count, receiptsAreSafe);
    this.unlist();
  }

  private unlist(): void {
    this.account.flushNotices();
    this.host.ledger.queues.delete(this.account);
  }

  private async closeSpool(savesMemory = false): Promise<void> {
    const { store } = this;
    store.beginClosing(savesMemory);
    await this.waiters.until(() => !store.isBusy);
    this.rebuild(undefined);
    if (store.spool) await settlesWithin(store.spool.close(), STALL_MS);
    this.endClaim();
  }

  /** Goes on with another spool, or none. What lies in a spool is counted by the queue that has it open. */
  private rebuild(spool: Store["spool"], older?: MessageBuffer): void {
    const { store: old, account, action } = this;
    const before = old.count + (older?.count ?? 0);
    old.close();
    if (older) old.memory.takeAllOf(older, "front");
    this.store = new Store(old.limits, old.memory, spool, account, this.wake);
    this.lent = 0;
    account.accepted += this.store.count - before;
    if (action) action.accepted += this.store.count - before;
    for (const [name, read] of [
      ["disk.bytes", () => spool?.bytes],
      ["disk.messages", () => spool?.count],
    ] as const) {
      if (spool) account.gauge(name, () => read() ?? 0);
      else account.forget(name);
    }
  }

  private step(): void {
    const { store, consumer } = this;
    store.tidy();
    this.admission.refill();
    if (consumer) this.handOut(consumer);
    this.waiters.check();
    this.changed();
  }

  private handOut(consumer: Consumer): void {
    const { store, pacer } = this;
    const { pace } = this.limits;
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
    if (delayMs > 0) {
      clearTimeout(this.timer);
      this.timer = setTimeout(this.wake, Math.min(Math.ceil(delayMs), MAX_TIMER_MS)).unref();
      return;
    }
    const run = store.take(Math.min(batchSize, allowance));
    if (!run) return;
    limiter?.handedOut(store.next - run.start);
    pacer.batchTaken();
    this.handedOutMs = monotonicMs();
    this.lend(run, consumer);
    consumer.endBatch();
    this.wake();
  }

  /** A few stuck messages must not pin all that is finished behind them. If they cannot move, their holder is told. */
  private getPastStuck(consumer: Consumer): void {
    const { store } = this;
    this.isHeldUp = false;
    if (store.finishedEarly === 0 || store.finishedEarly < this.lent) return;
    const isFull = store.available === 0 && !store.isBusy && this.congested;
    const isBlocked = isFull || store.next - store.head >= MAX_OVERLAP_MESSAGES;
    if (!consumer.takeSuspended || !store.spoolWorks) this.isHeldUp = isBlocked;
    else if (isBlocked || (store.canSpool && store.finishedEarly >= MOVE_AFTER_MESSAGES)) {
      const stuck = new MessageBuffer(new MemoryShare(0));
      consumer.takeSuspended(stuck);
      if (stuck.count > 0) this.moveToEnd(stuck);
    }
  }

  private lend({ start, messages }: Run, consumer: Consumer): void {
    const level = consumer.receiptLevel;
    const { store, account, admission } = this;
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
      if (store !== this.store) return;
      this.lent--;
      this.wake();
      if (!safe) return;
      store.finish(position);
      account.delivered++;
    };
    const lender = this.spoolIdentity === undefined ? undefined : this;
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
