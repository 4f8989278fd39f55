/** What a queue lets in: its size, marks and sampling. */
import type { Message } from "../message/message.js";
import type { OutletAccount } from "../stats/ledger.js";
import { MAX_TIMER_MS, monotonicMs } from "../support/timing.js";
import { type MemoryShare, MIB, NEARLY } from "../system/memory-budget.js";
import { MessageBuffer } from "./buffer.js";
import type { Store } from "./store.js";

/** Sources that can wait do so while this much waits for the disk. */
const WRITE_BUFFER_BYTES = 2 * MIB;
/** Past the light delay mark, sources that can wait do so for this long after each batch, as in rsyslog. */
const LIGHT_DELAY_MS = 1000;
/** Bounds the time for which one refill holds the thread. */
const MAX_REFILL_MESSAGES = 8192;

export class Admission {
  /**
   * Where rsyslog blocks a sender at a full queue for `queue.timeoutEnqueue`, its messages wait here instead. They
   * stay for as long as the queue keeps making room, and are dropped once it has made none for that time.
   */
  readonly overflow: MessageBuffer;
  private overflowTimer: NodeJS.Timeout | undefined = undefined;
  private lightDelayEndsMs = 0;
  /** Counts all messages, so that sampling can keep every nth. */
  private seen = 0;

  constructor(
    private readonly store: () => Store,
    private readonly share: MemoryShare,
    private readonly account: OutletAccount,
    private readonly action: OutletAccount | undefined,
    private readonly changed: () => void,
  ) {
    this.overflow = new MessageBuffer(share);
  }

  get congested(): boolean {
    const store = this.store();
    const { limits } = store;
    const level = this.level(store);
    if (level >= limits.fullDelayMark || this.overflow.count > 0 || this.share.isFull(NEARLY)) return true;
    if (diskIsFull(store)) return true;
    if (store.isSpooling && store.memory.bytes >= WRITE_BUFFER_BYTES) return true;
    return level >= limits.lightDelayMark && monotonicMs() < this.lightDelayEndsMs;
  }

  push(messages: readonly Message[], sourceWaits: boolean): void {
    const { overflow, share } = this;
    const store = this.store();
    const { samplingInterval, discardMark, enqueueWaitMs } = store.limits;
    let [sampled, refused, overflowed] = [0, 0, 0];
    this.account.accepted += messages.length;
    for (const message of messages) {
      if (samplingInterval > 1 && ++this.seen % samplingInterval !== 0) {
        sampled++;
        message.receipt?.release();
      } else if (Number.isFinite(discardMark) && this.discards(message, this.level(store) + overflow.count + 1)) {
        message.receipt?.release();
      } else if (sourceWaits || (overflow.count === 0 && !share.refusesMore() && this.room(store) > 0)) {
        this.admit(store, message);
      } else if (enqueueWaitMs > 0 && !share.refusesMore()) {
        overflowed++;
        overflow.add(message);
      } else {
        refused++;
        message.receipt?.release(false);
      }
    }
    if (sampled > 0) for (const account of [this.account, this.action]) account?.dropQuietly("sampled", sampled);
    if (refused + overflowed > 0) this.account.count("full");
    if (refused > 0) this.countFull(refused);
    if (overflowed > 0)
      this.overflowTimer ??= setTimeout(() => this.expire(), Math.min(enqueueWaitMs, MAX_TIMER_MS)).unref();
    if (sourceWaits && monotonicMs() >= this.lightDelayEndsMs) this.lightDelayEndsMs = monotonicMs() + LIGHT_DELAY_MS;
    this.spoolIfNeeded();
  }

  /** Moves messages from the overflow into the room that the queue has made. */
  refill(): void {
    const { overflow } = this;
    const store = this.store();
    const room = overflow.count > 0 ? this.room(store) : 0;
    if (room <= 0) return;
    for (const message of overflow.take(Math.min(room, MAX_REFILL_MESSAGES))) this.admit(store, message);
    if (overflow.count > 0) this.overflowTimer?.refresh();
    else this.stopTimer();
    this.spoolIfNeeded();
    this.changed();
  }

  spoolIfNeeded(): void {
    const store = this.store();
    this.share.limit = store.limits.maxBytes;
    store.spoolIfNeeded(this.share.isFull(1 / 2));
  }

  /** Whether the discard mark drops the message that is next to be handed out. If so, the drop is counted. */
  discardsOldest(message: Message): boolean {
    const store = this.store();
    return Number.isFinite(store.limits.discardMark) && this.discards(message, this.level(store));
  }

  close(overflowTo: MessageBuffer): void {
    this.stopTimer();
    overflowTo.takeAllOf(this.overflow);
  }

  countDrop(reason: string, count: number, detail: string): void {
    if (count === 0) return;
    this.account.drop(reason, count, detail);
    this.action?.dropQuietly(reason, count);
  }

  /** The count that the size and the marks are compared with. */
  private level(store: Store): number {
    const { limits, memory } = store;
    if (limits.storage !== "assisted") return store.count;
    // What is past the watermark is on its way to the disk.
    return store.canSpool ? Math.min(memory.count, limits.highWatermark - 1) : memory.count;
  }

  private room(store: Store): number {
    const { limits } = store;
    if (diskIsFull(store)) return 0;
    return limits.storage === "assisted" && store.canSpool ? Number.POSITIVE_INFINITY : limits.size - this.level(store);
  }

  private admit(store: Store, message: Message): void {
    const { receipt } = message;
    const isSafe = receipt?.level === "held" && !store.limits.confirmsFromDisk;
    if (isSafe) message.receipt = undefined;
    store.memory.add(message);
    if (isSafe) receipt.release();
  }

  private discards({ severity }: Message, level: number): boolean {
    const { discardMark, discardSeverity } = this.store().limits;
    if (level <= discardMark || severity < discardSeverity) return false;
    this.countDrop("discard-mark", 1, "the queue is past queue.discardMark");
    return true;
  }

  private expire(): void {
    const { count } = this.overflow;
    this.stopTimer();
    this.countFull(count);
    this.overflow.drop(count, false);
    this.changed();
  }

  private stopTimer(): void {
    clearTimeout(this.overflowTimer);
    this.overflowTimer = undefined;
  }

  private countFull(count: number): void {
    const { count: held, memory, spool } = this.store();
    const onDisk = spool ? `, ${spool.bytes} on disk` : "";
    this.countDrop("queue-full", count, `it holds ${held} messages, ${memory.bytes} bytes in memory${onDisk}`);
  }
}

/** A Disk queue counts what it is about to write too. */
function diskIsFull({ limits, spool, memory, count }: Store): boolean {
  return limits.storage === "disk" && count > 0 && (spool?.bytes ?? 0) + memory.bytes >= limits.maxDiskBytes;
}
