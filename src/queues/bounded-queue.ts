/**
 * The queue behind every type. This file decides what gets in and how the queue ends; the store says where messages
 * are, and the dispatcher when they leave. At every await, accepted = delivered + size + dropped.
 */
import type { Message } from "../message/message.js";
import type { Receipt, Terms } from "../message/receipt.js";
import type { OutletAccount } from "../stats/ledger.js";
import { monotonicMs, settlesWithin, sleep } from "../support/timing.js";
import type { Allowance } from "./allowance.js";
import { Dispatcher } from "./dispatcher.js";
import { weigh } from "./footprint.js";
import { Gate, type Pressure } from "./gate.js";
import { HeadStart } from "./head-start.js";
import { type Limits, MIB } from "./limits.js";
import type { Consumer, Parcel, Queue } from "./queue.js";
import type { Spool } from "./spool/spool.js";
import { Store } from "./store.js";
import { WaitingRoom } from "./waiting-room.js";

/** Sources that can wait do so when this much waits for the disk. */
const WRITE_BUFFER_BYTES = 4 * MIB;
/** They also leave the last of the memory to the sources that cannot. */
const DELAY_SHARE = 0.9;
/** A batch that is abandoned may be repeated, so a reload is more patient than a shutdown. */
const DETACH_MS = 3000;
/** At shutdown: the longest drain, the longest wait for one batch, and how often to look. */
const DRAIN_MS = 5000;
const STALL_MS = 2000;
const DRAIN_CHECK_MS = 5;
/** A queue that loses nothing by stopping does not begin to drain more messages than this. */
const SMALL_BACKLOG = 20_000;
/** A disk that hangs must not hang the shutdown. */
const SAVE_MS = 20_000;

export interface QueueParts {
  readonly limits: Limits;
  readonly allowance: Allowance;
  readonly spool: Spool | undefined;
  readonly account: OutletAccount;
  onDrop(reason: string, count: number): void;
}

export class BoundedQueue implements Queue {
  readonly account: OutletAccount;
  private readonly limits: Limits;
  private readonly store: Store;
  private readonly room: WaitingRoom;
  private readonly dispatcher: Dispatcher;
  private readonly gate = new Gate(() => this.pressure());
  private readonly headStart = new HeadStart(() => this.gate.check());
  /** Messages since the last one that sampling kept. */
  private skipped = 0;
  private largestSize = 0;
  private ending: Promise<Parcel[]> | undefined = undefined;
  /** Once it has ended: the messages that it left in the spool. */
  private leftOnDisk: number | undefined = undefined;

  constructor(private readonly parts: QueueParts) {
    const { limits, account, spool } = parts;
    this.account = account;
    this.limits = limits;
    this.store = new Store(limits, spool, account, () => this.moved());
    this.room = new WaitingRoom(limits.enqueueWaitMs, ({ messages, terms }) => {
      if (terms.canWait) this.admit(messages, 0, terms.receipt, true);
      else this.dropForFullness(messages.length);
      terms.receipt?.release(terms.canWait === true);
      this.moved();
    });
    this.dispatcher = new Dispatcher(this.store, limits.pace, account, {
      screen: (messages) => this.discardOldest(messages),
      damaged: (count) => this.drop("spool-damaged", count, `what is left of them is in ${spool?.damagePath}`),
      retired: () => this.moved(),
    });
    account.accepted += this.store.count;
    account.waiting = () => this.size;
    account.gauge("size.max", () => Math.max(this.largestSize, this.size));
    account.gauge("memory.bytes", () => this.store.memoryBytes + this.room.bytes);
    if (!spool) return;
    account.gauge("disk.bytes", () => spool.bytes);
    account.gauge("disk.messages", () => spool.count);
  }

  get size(): number {
    return this.leftOnDisk ?? this.dispatcher.size + this.room.count;
  }

  get durable(): boolean {
    return this.limits.storage === "disk";
  }

  get congested(): boolean {
    return this.gate.closed;
  }

  whenClear(): Promise<void> {
    return this.gate.whenOpen();
  }

  push(messages: readonly Message[], terms: Terms): void {
    const { canWait = false, receipt } = terms;
    this.account.accepted += messages.length;
    if (this.leftOnDisk !== undefined) {
      this.drop("shutdown", messages.length);
      receipt?.hold().release(false);
      return;
    }
    const wanted = this.discardNewest(this.sample(messages));
    const admitted = this.room.count === 0 ? this.admit(wanted, 0, receipt, canWait) : 0;
    if (admitted < wanted.length) this.overflow(wanted.slice(admitted), terms);
    if (canWait) this.gate.passed();
    this.weighBacklog();
    this.largestSize = Math.max(this.largestSize, this.size);
    this.dispatcher.wake();
  }

  bypass(count: number): boolean {
    const { dispatcher, limits } = this;
    const direct = !this.durable && limits.samplingInterval === 1 && dispatcher.pacer.neverDelays;
    if (!direct || !dispatcher.consumer || this.size > 0) return false;
    this.account.accepted += count;
    this.account.delivered += count;
    return true;
  }

  attach(consumer: Consumer): void {
    this.dispatcher.attach(consumer);
  }

  detach(): Promise<void> {
    const { completionMs } = this.limits;
    const healthy = this.dispatcher.consumer?.suspended === false;
    return this.dispatcher.detach(healthy ? Math.max(completionMs, DETACH_MS) : completionMs);
  }

  async close(): Promise<void> {
    this.ending ??= this.drain()
      .then(() => this.dispatcher.detach(this.limits.completionMs))
      .then(() => this.end(this.limits.savesOnShutdown, (parcel) => this.dropAtShutdown(parcel)));
    await this.ending;
  }

  handOver(): Promise<Parcel[]> {
    if (this.ending) return this.ending.then(() => []);
    this.ending = this.detach().then(() =>
      this.end(this.durable, (parcel) => {
        this.account.accepted -= parcel.messages.length;
      }),
    );
    return this.ending;
  }

  /** The count that the size and the marks are compared with, after that many more messages. */
  private level(extra = 0): number {
    const { store, limits } = this;
    if (limits.storage !== "assisted") return store.count + extra;
    // What is past the watermark is on its way to the disk.
    return store.canSpool ? Math.min(store.unwritten + extra, limits.highWatermark - 1) : store.unwritten + extra;
  }

  private byteLimit(): number {
    return this.parts.allowance.limit(this.store.unwrittenBytes + this.room.bytes);
  }

  /** The weight that the store may still take. A record is lighter on disk than its message is in memory. */
  private freeBytes(): number {
    const { store, limits } = this;
    const onDisk = this.durable && store.count > 0 ? limits.maxDiskBytes - store.diskBytes : Number.POSITIVE_INFINITY;
    return Math.min(this.byteLimit(), onDisk) - store.unwrittenBytes;
  }

  private pressure(): Pressure {
    if (this.leftOnDisk !== undefined) return "none";
    const { store, limits } = this;
    const level = this.level();
    if (level >= limits.fullDelayMark || this.room.count > 0 || this.freeBytes() <= 0) return "full";
    if (store.unwrittenBytes >= this.byteLimit() * DELAY_SHARE) return "full";
    if ((this.durable || store.canSpool) && store.pendingBytes >= WRITE_BUFFER_BYTES) return "full";
    if (this.headStart.holds) return "full";
    return level >= limits.lightDelayMark ? "light" : "none";
  }

  private weighBacklog(): void {
    if (!this.durable) return;
    const { store, dispatcher } = this;
    const isMoving = dispatcher.consumer?.suspended === false && dispatcher.pacer.neverDelays;
    this.headStart.update(isMoving && store.servesFromMemory ? store.memoryBytes : undefined);
  }

  /** Moves messages into the store, from an index on, until it is full. Returns the index at which it stopped. */
  private admit(messages: readonly Message[], from: number, receipt: Receipt | undefined, anyway = false): number {
    const { store, limits } = this;
    const start = store.tail;
    const fits = anyway || this.level(messages.length - from) < limits.size;
    const end = fits ? messages.length : Math.min(messages.length, from + limits.size - this.level());
    let freeBytes = anyway ? Number.POSITIVE_INFINITY : this.freeBytes();
    let index = from;
    for (; index < end && freeBytes > 0; index++) {
      const message = messages[index] as Message;
      const weight = weigh(message);
      store.add(message, weight);
      freeBytes -= weight;
    }
    store.endPush(start, this.durable || receipt?.level === "durable" ? receipt : undefined);
    return index;
  }

  private overflow(messages: readonly Message[], terms: Terms): void {
    this.account.count("full");
    const freeBytes = this.byteLimit() - this.store.unwrittenBytes - this.room.bytes;
    const refused = messages.length - this.room.enter(messages, terms, freeBytes);
    if (refused === 0) return;
    this.dropForFullness(refused);
    terms.receipt?.hold().release(false);
  }

  /** Messages have left memory, for the consumer or for the disk. */
  private moved(): void {
    if (this.leftOnDisk !== undefined) return;
    this.room.offer((messages, from, receipt) => this.admit(messages, from, receipt));
    this.byteLimit();
    this.weighBacklog();
    this.gate.check();
    this.dispatcher.wake();
  }

  private sample(messages: readonly Message[]): readonly Message[] {
    const interval = this.limits.samplingInterval;
    if (interval === 1) return messages;
    const kept = messages.filter((_, index) => (this.skipped + index + 1) % interval === 0);
    this.skipped = (this.skipped + messages.length) % interval;
    if (kept.length < messages.length) {
      this.account.dropQuietly("sampled", messages.length - kept.length);
      this.parts.onDrop("sampled", messages.length - kept.length);
    }
    return kept;
  }

  private discardNewest(messages: readonly Message[]): readonly Message[] {
    const { discardMark } = this.limits;
    if (this.level(this.room.count + messages.length) < discardMark) return messages;
    return this.discard(messages, (kept) => this.level(this.room.count + kept) >= discardMark);
  }

  private discardOldest(messages: readonly Message[]): readonly Message[] {
    const excess = this.level() - this.limits.discardMark;
    return excess > 0 ? this.discard(messages, (_, discarded) => discarded < excess) : messages;
  }

  private discard(messages: readonly Message[], crowded: (kept: number, discarded: number) => boolean): Message[] {
    const kept: Message[] = [];
    for (const [index, message] of messages.entries()) {
      if (message.severity < this.limits.discardSeverity || !crowded(kept.length, index - kept.length))
        kept.push(message);
    }
    this.drop("discard-mark", messages.length - kept.length, "the queue is past queue.discardMark");
    return kept;
  }

  private drop(reason: string, count: number, detail?: string): void {
    if (count === 0) return;
    this.account.drop(reason, count, detail);
    this.parts.onDrop(reason, count);
  }

  private dropForFullness(count: number): void {
    const { store, limits } = this;
    const spool = limits.storage === "memory" ? "" : `, ${store.diskBytes} on disk`;
    this.drop("queue-full", count, `it holds ${store.count} messages, ${store.memoryBytes} bytes in memory${spool}`);
  }

  private dropAtShutdown({ messages, terms }: Parcel): void {
    const { savesOnShutdown, storage } = this.limits;
    const remedy = `${storage === "memory" ? "queue.filename with " : ""}queue.saveOnShutdown would keep them`;
    this.drop("shutdown", messages.length, savesOnShutdown ? "the spool had no room for them" : remedy);
    terms.receipt?.release(messages.length === 0);
  }

  /** Delivers for `queue.timeoutShutdown`, and beyond it for a while if a healthy consumer is getting somewhere. */
  private async drain(): Promise<void> {
    const { dispatcher, limits, account } = this;
    const losesNothing = limits.savesOnShutdown && this.store.canSpool;
    if (losesNothing && this.size > SMALL_BACKLOG) return;
    if (!losesNothing) dispatcher.pacer.openWindow();
    dispatcher.draining = true;
    dispatcher.wake();
    const startMs = monotonicMs();
    let [delivered, progressMs] = [account.delivered, startMs];
    while (this.size > 0 && dispatcher.consumer && dispatcher.pacer.windowIsOpen) {
      const nowMs = monotonicMs();
      if (account.delivered !== delivered) [delivered, progressMs] = [account.delivered, nowMs];
      const moving = !dispatcher.consumer.suspended && nowMs - progressMs < STALL_MS;
      if (nowMs - startMs >= Math.max(limits.shutdownMs, moving ? (losesNothing ? STALL_MS : DRAIN_MS) : 0)) return;
      await sleep(DRAIN_CHECK_MS);
    }
  }

  /** With the consumer gone: saves if asked to, and gives up the rest, which `giveUp` takes off the books. */
  private async end(saves: boolean, giveUp: (parcel: Parcel) => void): Promise<Parcel[]> {
    const { store, room } = this;
    const finished = await this.dispatcher.finish();
    if (saves) room.offer((messages, from, receipt) => this.admit(messages, from, receipt, !this.durable));
    await settlesWithin(saves ? store.flush() : store.settle(), SAVE_MS);
    await settlesWithin(store.close(), SAVE_MS);
    const { size } = this;
    const parcels = [...store.surrender(finished), ...room.surrender()];
    this.leftOnDisk = parcels.reduce((left, parcel) => left - parcel.messages.length, size);
    for (const parcel of parcels) giveUp(parcel);
    this.parts.allowance.limit(0);
    this.gate.check();
    return parcels;
  }
}
