/**
 * The answers that a confirmed link owes. They carry no number, so they go out in order, and never two for one record:
 * the sender would take the second for the answer to its next record.
 */
import { type Bytes, detached } from "../../message/bytes.js";
import { monotonicMs, STALL_MS } from "../../support/timing.js";

/**
 * No sender repeats a record sooner than this. The same text within this time is a new record, from a sender that does
 * not wait for answers.
 */
const MIN_REPEAT_MS = 100;

/** A record that waits to be stored, or lately did. */
export class OfferedRecord {
  readonly atMs = monotonicMs();
  readonly text: Bytes;
  state: "storing" | "stored" | "lost" = "storing";
  /** The sender may not know that it was confirmed. */
  isInDoubt = false;
  readonly waiting = new Set<() => void>();

  constructor(text: Bytes) {
    this.text = detached(text);
  }

  settle(safe: boolean): void {
    this.state = safe ? "stored" : "lost";
    for (const wake of this.waiting) wake();
    this.waiting.clear();
  }
}

export class Answers {
  /**
   * Oldest first. A record is answered once it is stored or lost. `true` is an ACK and `false` a NAK that wait only for
   * the answers before them.
   */
  private readonly owed: (OfferedRecord | boolean)[] = [];
  private holds = 0;
  private readonly caughtUp: (() => void)[] = [];

  constructor(
    /**
     * The device's history outlasts the link, so that a record which is repeated after a reconnection is recognised.
     */
    private readonly history: { lastRecord: OfferedRecord | undefined },
    private readonly send: (isPositive: boolean) => void,
  ) {}

  get length(): number {
    return this.owed.length;
  }

  /**
   * Answers an ENQ. If a record's answer is overdue, the sender has timed out: that answer also serves as the ENQ's,
   * and the record is expected again.
   */
  enquiry(): void {
    const last = this.owed.at(-1);
    if (last instanceof OfferedRecord && monotonicMs() - last.atMs >= MIN_REPEAT_MS) last.isInDoubt = true;
    else if (last !== true) this.owe(true);
  }

  refuse(): void {
    this.owe(false);
  }

  /** Returns the record that must be stored and settled, or undefined for a repeat, which needs only its answer. */
  offer(text: Bytes, dropsRepeats: boolean): OfferedRecord | undefined {
    const last = this.history.lastRecord;
    if (last?.text === text && last.state !== "lost") {
      const isOwed = this.owed.at(-1) === last;
      if (isOwed && monotonicMs() - last.atMs >= MIN_REPEAT_MS) return undefined;
      if (last.isInDoubt || dropsRepeats) {
        last.isInDoubt = false;
        this.owe(last);
        return undefined;
      }
    }
    return this.offerNew(text);
  }

  offerNew(text: Bytes): OfferedRecord {
    const record = new OfferedRecord(text);
    this.history.lastRecord = record;
    this.owe(record);
    return record;
  }

  /** Resolves when no answer is owed any more. */
  whenCaughtUp(): Promise<void> {
    return new Promise((resolve) => {
      this.caughtUp.push(resolve);
      this.flush();
    });
  }

  /** Keeps all answers back, which makes the sender wait. */
  holdUntil(clear: Promise<void>): void {
    this.holds++;
    void clear.then(() => {
      this.holds--;
      this.flush();
    });
  }

  /** An answer that was sent shortly before the link was lost may have been lost with it. */
  linkLost(): void {
    const last = this.history.lastRecord;
    if (last && (this.owed.includes(last) || monotonicMs() - last.atMs < STALL_MS)) last.isInDoubt = true;
    this.owed.length = 0;
  }

  private owe(answer: OfferedRecord | boolean): void {
    this.owed.push(answer);
    this.flush();
  }

  private readonly flush = (): void => {
    while (this.holds === 0) {
      const [next] = this.owed;
      if (next === undefined) {
        for (const resolve of this.caughtUp.splice(0)) resolve();
        return;
      }
      if (next instanceof OfferedRecord && next.state === "storing") {
        next.waiting.add(this.flush);
        return;
      }
      this.owed.shift();
      this.send(next instanceof OfferedRecord ? next.state === "stored" : next);
    }
  };
}
