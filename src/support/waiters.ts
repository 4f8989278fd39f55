import { monotonicMs } from "./timing.js";

/**
 * Conditions are also polled, as one can come true without a call of `check`: time passes, or another part frees
 * memory.
 */
const POLL_MS = 100;

/** Lets callers wait until a condition about one part of the daemon holds. */
export class Waiters {
  private readonly waiting = new Map<() => void, () => boolean>();
  private isDue = false;
  private poll: NodeJS.Timeout | undefined = undefined;

  /** Resolves when the condition holds, or the time is up. */
  until(condition: () => boolean, ms = Number.POSITIVE_INFINITY): Promise<void> {
    if (ms === 0 || condition()) return Promise.resolve();
    const endMs = monotonicMs() + ms;
    this.poll ??= setInterval(() => this.check(), POLL_MS);
    return new Promise((resolve) => this.waiting.set(resolve, () => condition() || monotonicMs() >= endMs));
  }

  /** Call it when the part has changed. Changes that come together are looked at once. */
  check(): void {
    if (this.poll === undefined || this.isDue) return;
    this.isDue = true;
    queueMicrotask(() => this.look());
  }

  private look(): void {
    this.isDue = false;
    for (const [resolve, condition] of this.waiting) {
      if (condition() && this.waiting.delete(resolve)) resolve();
    }
    if (this.waiting.size > 0) return;
    clearInterval(this.poll);
    this.poll = undefined;
  }
}
