import { now } from "../message/time.js";
import { monotonicMs } from "../support/timing.js";
import type { Pace } from "./limits.js";

/** The wall clock can be set, so a closed window is looked at again this often. */
const WINDOW_CHECK_MS = 10_000;

/** Says when the next batch may go: the time window, the slow-down and the wait for a minimum batch. */
export class Pacer {
  private resumeMs = 0;
  /** Slow-down that was too short for a timer, and is made up for later. */
  private owedMs = 0;
  private gatheringSinceMs: number | undefined = undefined;
  private ignoresWindow = false;
  private isDraining = false;
  private hasBatchOut = false;

  constructor(private readonly pace: Pace) {}

  get neverDelays(): boolean {
    const { window, slowDownMs, minBatchSize } = this.pace;
    return window === undefined && slowDownMs === 0 && minBatchSize <= 1;
  }

  get windowIsOpen(): boolean {
    if (!this.pace.window || this.ignoresWindow) return true;
    const { beginHour, endHour } = this.pace.window;
    const { hour } = now().wall;
    return beginHour < endHour ? hour >= beginHour && hour < endHour : hour >= beginHour || hour < endHour;
  }

  /** How long to wait before a batch of that many messages goes. `complete` says that it will not grow. */
  delayMs(count: number, complete: boolean): number {
    if (this.neverDelays) return 0;
    if (!this.windowIsOpen) return WINDOW_CHECK_MS;
    const nowMs = monotonicMs();
    this.gatheringSinceMs ??= nowMs;
    const gathered = complete || this.isDraining || count >= this.pace.minBatchSize;
    return Math.max(0, this.resumeMs - nowMs, gathered ? 0 : this.gatheringSinceMs + this.pace.minBatchWaitMs - nowMs);
  }

  /** No more messages will come. The window is ignored for those that would be lost by waiting. */
  drain(ignoresWindow: boolean): void {
    this.isDraining = true;
    this.ignoresWindow = ignoresWindow;
  }

  batchTaken(): void {
    this.gatheringSinceMs = undefined;
    this.hasBatchOut = true;
  }

  batchFinished(): void {
    if (!this.hasBatchOut) return;
    this.hasBatchOut = false;
    this.owedMs += this.pace.slowDownMs;
    if (this.owedMs < 1) return;
    this.resumeMs = monotonicMs() + this.owedMs;
    this.owedMs = 0;
  }
}
