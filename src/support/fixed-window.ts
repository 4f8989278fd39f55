import { monotonicMs } from "./timing.js";

/** Counts towards a rate limit. A window opens when it is first needed, and the count starts at 0 in each. */
export class FixedWindow {
  endsAtMs = 0;
  private count = 0;

  /** A new length applies from the next window on. */
  constructor(public lengthMs: number) {}

  /** The count so far. Opens a new window if the last one has ended. */
  used(nowMs = monotonicMs()): number {
    if (nowMs >= this.endsAtMs) {
      this.endsAtMs = nowMs + this.lengthMs;
      this.count = 0;
    }
    return this.count;
  }

  /** Counts in the window that was opened last. A negative amount gives back what was not needed. */
  add(amount: number): void {
    this.count += amount;
  }

  /** Counts the amount, and tells whether the count is still within the limit. */
  admits(amount: number, limit: number, nowMs = monotonicMs()): boolean {
    this.count = this.used(nowMs) + amount;
    return this.count <= limit;
  }
}
