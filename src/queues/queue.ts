/**
 * A queue that the config asks for, in front of an action or a ruleset: a buffer, and perhaps a spool behind it.
 * It never blocks its caller, and keeps each message until its consumer has released that message's receipt.
 * `Admission` decides what comes in, `Store` keeps it, and `Dispatch` hands it out.
 * At every await, accepted = delivered + size + dropped.
 */

import type { Message } from "../message/message.js";
import type { Globals } from "../module/globals.js";
import { type Ledger, OutletAccount } from "../stats/ledger.js";
import { type Logger, prefixed } from "../support/logger.js";
import { Pump } from "../support/pump.js";
import { STALL_MS, settlesWithin } from "../support/timing.js";
import { Waiters } from "../support/waiters.js";
import { MemoryShare } from "../system/memory-budget.js";
import { Admission } from "./admission.js";
import { MessageBuffer } from "./buffer.js";
import { type Consumer, Dispatch } from "./dispatch.js";
import { type Limits, limitsOf } from "./limits.js";
import { openSpool, spoolIdentityOf, spoolPathOf } from "./open.js";
import { Pacer } from "./pacer.js";
import type { QueueRole, QueueSettings } from "./parameters.js";
import type { SpoolClaims } from "./spool-claims.js";
import { Store } from "./store.js";

/** What all queues of a daemon have in common. */
export interface QueueHost {
  readonly ledger: Ledger;
  readonly log: Logger;
  readonly spools: SpoolClaims;
}

export class Queue {
  readonly account: OutletAccount;
  private store: Store;
  private readonly admission: Admission;
  private readonly dispatch: Dispatch;
  private spoolIdentity: string | undefined = undefined;
  private endClaim: () => void = () => undefined;
  private readonly pump = new Pump(() => this.step());
  /** Call it when the consumer has room again. */
  readonly wake = this.pump.wake;
  private readonly waiters = new Waiters();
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
    this.dispatch = new Dispatch(() => this.store, this.admission, account, this.wake);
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

  /** How many messages the consumer has, and has not finished. */
  get lent(): number {
    return this.dispatch.lent;
  }

  /** It runs in memory, as its spool would not open. The next `configure` tries again. */
  get lacksSpool(): boolean {
    return this.spoolIdentity !== undefined && this.store.spool === undefined;
  }

  /** Whether it will save its messages to the spool at a shutdown. */
  get losesNothing(): boolean {
    return this.limits.savesOnShutdown && this.store.canSpool;
  }

  /** Whether the sources that can wait should stop reading. */
  get congested(): boolean {
    return this.admission.congested;
  }

  /** Whether a message that is pushed would only be handed out again at once. */
  get isTransparent(): boolean {
    const { storage, samplingInterval } = this.limits;
    return storage !== "disk" && samplingInterval === 1 && this.dispatch.pacer.neverDelays && this.dispatch.isRunning;
  }

  get deliversNow(): boolean {
    return this.dispatch.pacer.windowIsOpen;
  }

  /** The messages are the queue's from now on. If their source waits, a full queue takes them anyway. */
  push(messages: readonly Message[], sourceWaits: boolean): void {
    this.admission.push(messages, sourceWaits);
    this.largestSize = Math.max(this.largestSize, this.size);
    this.wake();
  }

  /** Takes messages that waited elsewhere, and are older than its own. Call it only while no message is lent. */
  adopt(older: MessageBuffer): void {
    if (older.count === 0) return;
    this.account.accepted += older.count;
    if (this.store.spool) this.store.memory.takeAllOf(older);
    else this.rebuild(undefined, older);
    this.admission.spoolIfNeeded();
  }

  /** See `Dispatch.moveToEnd`. */
  moveToEnd(lent: MessageBuffer): void {
    this.dispatch.moveToEnd(lent);
  }

  resume(consumer: Consumer): void {
    this.dispatch.resume(consumer, this.spoolIdentity !== undefined);
    this.wake();
  }

  /** The consumer gives back what it has by releasing the receipts as not safe. */
  pause(): void {
    this.dispatch.pause();
  }

  /**
   * Call it when no more messages will come. A short batch then goes at once, and the time window is ignored if waiting
   * for it would lose messages.
   */
  drain(): void {
    this.dispatch.pacer.drain(!this.losesNothing);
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
    this.dispatch.pacer = new Pacer(this.limits.pace);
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

  /**
   * Replaces the store by one with another spool, or none. The records of a spool count as accepted only while the
   * queue has that spool open.
   */
  private rebuild(spool: Store["spool"], older?: MessageBuffer): void {
    const { store: old, account, action } = this;
    const before = old.count + (older?.count ?? 0);
    old.close();
    if (older) old.memory.takeAllOf(older, "front");
    this.store = new Store(old.limits, old.memory, spool, account, this.wake);
    this.dispatch.lent = 0;
    account.accepted += this.store.count - before;
    if (action) action.accepted += this.store.count - before;
    if (spool) {
      account.gauge("disk.bytes", () => spool.bytes);
      account.gauge("disk.messages", () => spool.count);
    } else {
      account.forget("disk.bytes");
      account.forget("disk.messages");
    }
  }

  private step(): void {
    this.store.tidy();
    this.admission.refill();
    this.dispatch.handOut();
    this.waiters.check();
    this.changed();
  }
}
