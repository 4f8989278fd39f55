import type { Account } from "../../stats/account.js";
import { MAX_TIMER_MS, monotonicMs } from "../../support/timing.js";

/** About 2 MB of windows. A full table forgets its oldest senders, which then start afresh. */
export const MAX_SENDERS = 16_384;
/** Forgetting many at once keeps a stream of new senders from paying for a walk of the table each. */
const FORGET_AT_ONCE = MAX_SENDERS / 8;
const MIN_SWEEP_MS = 1000;

export interface RateLimit {
  /** Above 0: an input without an interval makes no limiter. */
  readonly intervalSeconds: number;
  readonly burst: number;
}

interface Window {
  readonly endsAtMs: number;
  passed: number;
  lost: number;
  /** Named at the first drop, while the sender is most likely still there. */
  sender: string;
}

/**
 * Lets each sender pass `burst` messages in a window that opens with its first one. It counts the others as dropped,
 * says when it begins to drop, and says how many were lost when the window ends, even if the sender went quiet.
 */
export class RateLimiter<Key> {
  /** In the order in which they end. */
  private readonly windows = new Map<Key, Window>();
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly limit: RateLimit,
    private readonly account: Account,
    /** Completes "messages from ...". */
    private readonly describe: (key: Key) => string,
  ) {}

  /** The senders being tracked. */
  get size(): number {
    return this.windows.size;
  }

  /** Whether the message may pass. Take `nowMs` from monotonicMs, once a batch. A text key must not be a slice. */
  admit(key: Key, nowMs: number): boolean {
    let window = this.windows.get(key);
    if (window === undefined || nowMs >= window.endsAtMs) {
      if (window !== undefined) this.close(key, window);
      window = this.open(key, nowMs);
    }
    if (window.passed < this.limit.burst) {
      window.passed++;
      return true;
    }
    this.account.dropQuietly("rate-limit");
    if (window.lost++ === 0) {
      window.sender = this.describe(key);
      this.account.log.warn(`began to drop messages from ${window.sender} ${this.cause()}`);
    }
    return false;
  }

  /** Reports the losses of the windows that are still open. */
  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const [key, window] of this.windows) this.close(key, window);
  }

  private open(key: Key, nowMs: number): Window {
    if (this.windows.size >= MAX_SENDERS) this.closeWhile(() => this.windows.size > MAX_SENDERS - FORGET_AT_ONCE);
    const window = { endsAtMs: nowMs + this.limit.intervalSeconds * 1000, passed: 0, lost: 0, sender: "" };
    this.windows.set(key, window);
    if (this.timer === undefined) this.sweepAt(window.endsAtMs);
    return window;
  }

  private close(key: Key, { lost, sender }: Window): void {
    this.windows.delete(key);
    if (lost > 0) this.account.log.warn(`lost ${lost} message${lost === 1 ? "" : "s"} from ${sender} ${this.cause()}`);
  }

  /** Closes windows from the oldest on, and returns the first that stays. */
  private closeWhile(due: (window: Window) => boolean): Window | undefined {
    for (const [key, window] of this.windows) {
      if (!due(window)) return window;
      this.close(key, window);
    }
    return undefined;
  }

  private sweepAt(atMs: number): void {
    const sweep = (): void => {
      const nowMs = monotonicMs();
      const next = this.closeWhile((window) => window.endsAtMs <= nowMs);
      this.timer = undefined;
      if (next !== undefined) this.sweepAt(next.endsAtMs);
    };
    const waitMs = Math.ceil(atMs - monotonicMs()) + 1;
    this.timer = setTimeout(sweep, Math.min(Math.max(waitMs, MIN_SWEEP_MS), MAX_TIMER_MS)).unref();
  }

  private cause(): string {
    return `due to rate-limiting (${this.limit.burst} allowed within ${this.limit.intervalSeconds} seconds)`;
  }
}
