/**
 * The books of an action that writes inline: what waits, what failed, and whether sources should wait.
 * They belong to the account, so that the records of an output that a reload has replaced stay on them.
 */
import type { Receipt } from "../../message/receipt.js";
import type { OutletAccount } from "../../stats/ledger.js";
import type { Author, Fault, FileSettings, Target } from "./model.js";

/** Sources that can wait do so above the first, and go on below the second. */
const CONGESTED_BYTES = 4 << 20;
const CLEAR_BYTES = 2 << 20;
/** Beyond this many dynamic files that cannot be opened, the one that has waited longest is given up. */
const MAX_BAD_NAMES = 256;

export class Books {
  private static readonly byAccount = new WeakMap<OutletAccount, Books>();
  waiting = 0;
  bytes = 0;
  /** Whether the last batch came from a source that would rather wait for a full disk than lose anything. */
  sourceInsists = false;
  /** The outputs that share these books, the oldest first. */
  readonly outputs: object[] = [];
  /** The failing files that suspend the action, and those that fail alone. */
  private readonly suspending = new Set<Target>();
  private readonly badNames = new Set<Target>();
  private reviewing: NodeJS.Immediate | undefined = undefined;
  private waiters: (() => void)[] = [];

  private constructor(readonly account: OutletAccount) {}

  static of(account: OutletAccount): Books {
    const books = Books.byAccount.get(account) ?? new Books(account);
    Books.byAccount.set(account, books);
    return books;
  }

  get congested(): boolean {
    return this.exceeds(CONGESTED_BYTES);
  }

  /** Resolves when `congested` has ended by some margin. */
  whenClear(): Promise<void> {
    return this.exceeds(CLEAR_BYTES) ? new Promise((resolve) => this.waiters.push(resolve)) : Promise.resolve();
  }

  /** Notes that records have left, one way or the other. */
  settle(count: number, bytes: number): void {
    this.waiting -= count;
    this.bytes -= bytes;
    // A file clears its fault just after it has told of the records.
    if (this.suspending.size > 0) this.reviewing ??= setImmediate(() => this.review());
    this.wake();
  }

  block(file: Target, fault: Fault, alone: boolean): void {
    if (alone) this.noteBadName(file, fault);
    else {
      this.suspending.add(file);
      this.account.down(fault);
    }
    this.wake();
  }

  /** Gives up all that is not being written at this moment. */
  abandon(file: Target, reason: string): void {
    const { waiting } = this;
    file.withdraw((author) => author instanceof Ticket && author.books === this);
    this.account.drop(reason, waiting - this.waiting, file.fault?.message);
  }

  /** At the very end, counts what is still inside a write that hangs. */
  writeOff(): void {
    this.account.drop("shutdown", this.waiting, "the write did not return");
    this.waiting = this.bytes = 0;
    for (const resolve of this.waiters.splice(0)) resolve();
  }

  private review(): void {
    this.reviewing = undefined;
    for (const file of this.suspending) if (file.fault === undefined) this.suspending.delete(file);
    if (this.suspending.size === 0 && this.outputs.length > 0) this.account.up();
  }

  private noteBadName(file: Target, fault: Fault): void {
    const { badNames, account } = this;
    if (badNames.has(file)) return;
    for (const other of badNames) if (other.fault === undefined) badNames.delete(other);
    badNames.add(file);
    account.lastError = fault.message;
    account.notice("bad-name", `cannot write one of its files, will retry: ${fault.message}`);
    const [oldest] = badNames;
    if (oldest === undefined || badNames.size <= MAX_BAD_NAMES) return;
    badNames.delete(oldest);
    this.abandon(oldest, "cannot-open");
  }

  /** What waits for a failed file holds nobody up, unless the source insists. */
  private exceeds(limit: number): boolean {
    let { bytes } = this;
    if (bytes <= limit) return false;
    for (const file of this.sourceInsists ? this.badNames : new Set([...this.badNames, ...this.suspending])) {
      if (file.fault) bytes -= file.waitingBytes;
    }
    return bytes > limit;
  }

  private wake(): void {
    if (this.waiters.length > 0 && !this.exceeds(CLEAR_BYTES)) for (const resolve of this.waiters.splice(0)) resolve();
  }
}

/** The author of one batch's records. It holds the batch's receipt until the last of them is written. */
export class Ticket implements Author {
  readonly patient = true;
  outstanding = 0;
  /** False once a record was given up that its sender could offer again with more luck. */
  safe = true;
  private receipt: Receipt | undefined = undefined;
  private hasBadName = false;

  constructor(
    readonly books: Books,
    readonly settings: FileSettings,
    /** Whether a file with a fault of its own leaves the action running. */
    private readonly isolates: boolean,
  ) {}

  hold(receipt: Receipt): void {
    this.receipt = receipt.hold();
    this.releaseIfDone();
  }

  written(count: number, bytes: number): void {
    if (this.books.outputs.length === 0) return;
    this.books.account.delivered += count;
    this.settle(count, bytes);
  }

  /** `Books.abandon` counts the drop, once for all tickets. */
  withdrawn(count: number, bytes: number): void {
    this.safe = false;
    this.settle(count, bytes);
  }

  blocked(file: Target, fault: Fault): void {
    const alone = this.isolates && fault.isLocal;
    this.books.block(file, fault, alone);
    // One name that may never work must not hold up the acknowledgements of a whole sender.
    this.hasBadName ||= alone;
    this.releaseIfDone();
  }

  private settle(count: number, bytes: number): void {
    this.outstanding -= count;
    this.books.settle(count, bytes);
    this.releaseIfDone();
  }

  private releaseIfDone(): void {
    const { receipt } = this;
    if (receipt === undefined || (this.outstanding > 0 && !this.hasBadName)) return;
    this.receipt = undefined;
    // The source may answer with its next batch, which must not arrive in the middle of a file's bookkeeping.
    queueMicrotask(() => receipt.release(this.safe));
  }
}
