import { localOffsetMinutes } from "../message/time.js";
import { monotonicMs } from "../support/timing.js";
import { isWithin, type Period } from "../support/weekly-hours.js";

/** A longer gap between two ticks means that the daemon itself stood still, and messages may be waiting unread. */
const MAX_STEP_MS = 2000;

/**
 * The time that counts as silence. It is monotonic: the wall clock only says whether the window is open. It stands
 * still outside the window, and while the daemon is not reading the input.
 */
export class SilenceClock {
  private countedMs = 0;
  private tickedAtMs = 0;
  private isOpen = false;
  private holds = 0;

  read(nowMs: number): number {
    const runs = this.isOpen && this.holds === 0;
    return this.countedMs + (runs ? Math.min(nowMs - this.tickedAtMs, MAX_STEP_MS) : 0);
  }

  /** For a call at least every second. No window means all hours, and an empty one stops the clock. */
  tick(window: readonly Period[] | undefined): number {
    const seconds = Math.floor(Date.now() / 1000);
    this.advance();
    this.isOpen = window === undefined || isWithin(window, seconds + localOffsetMinutes(seconds) * 60);
    return this.countedMs;
  }

  async holdDuring(wait: Promise<void>): Promise<void> {
    this.advance();
    this.holds++;
    try {
      await wait;
    } finally {
      this.advance();
      this.holds--;
    }
  }

  private advance(): void {
    const nowMs = monotonicMs();
    this.countedMs = this.read(nowMs);
    this.tickedAtMs = nowMs;
  }
}
