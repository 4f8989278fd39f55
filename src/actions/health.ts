/** Which destinations of an action are sick, what that makes of the action, and when they are tried again. */
import type { Failure } from "../module/output.js";
import { describeError } from "../support/errors.js";
import { MAX_TIMER_MS } from "../support/timing.js";
import type { Destination } from "./destination.js";
import type { Tally } from "./tally.js";

/** At most this many destinations are retried in one round. If one of them works, the next round begins at once. */
const RETRIES_AT_A_TIME = 64;

export interface RetryPolicy {
  pauseMs(failures: number): number;
  readonly reportsRetries: boolean;
  /** What the log calls the destinations. */
  readonly noun: string;
}

export class Health {
  /** The destinations that are not up. */
  readonly sick = new Set<Destination>();
  /** The sick ones that no source and no confirmation waits for any longer. See early-release.ts. */
  readonly setAside = new Set<Destination>();
  /** Those that wait for a retry, the longest waiting first. */
  private readonly suspended = new Set<Destination>();
  /** Those whose fault is not a local one, so that the whole action is down. */
  private readonly faulty = new Set<Destination>();
  private rounds = 0;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly tally: Tally,
    private readonly policy: RetryPolicy,
    private readonly retry: (destination: Destination) => void,
  ) {}

  progressed(destination: Destination): void {
    destination.quietMs = destination.sickMs = destination.failures = 0;
    if (destination.state !== "up") {
      destination.state = "up";
      this.forget(destination);
      this.retrySome(RETRIES_AT_A_TIME);
    }
    if (this.faulty.size > 0 || !this.tally.isFailing) return;
    this.tally.isFailing = false;
    this.tally.account.up();
  }

  /** Call it when an attempt has finished some messages, even if it failed after that. The pauses start short again. */
  restartCount(destination: Destination): void {
    destination.failures = this.rounds = 0;
  }

  failed(destination: Destination, state: "stalled" | "suspended", { cause, isLocal = false }: Failure): void {
    const { account } = this.tally;
    // Batches that were in flight together fail together, and count as one failure.
    if (destination.state === "suspended") return;
    const wasStalled = destination.state === "stalled";
    Object.assign(destination, { state, hasLocalFault: isLocal, quietMs: 0, failures: destination.failures + 1 });
    this.sick.add(destination);
    if (state === "suspended") this.suspended.add(destination);
    account.count("failed-attempts");
    const pauseMs = this.planRetry();
    if (isLocal) {
      this.faulty.delete(destination);
      account.lastError = describeError(cause);
      account.notice("bad-name", `cannot write one of its ${this.policy.noun}, will retry: ${account.lastError}`);
      return;
    }
    const wasDown = account.state === "down";
    this.faulty.add(destination);
    this.setAside.delete(destination);
    this.tally.isFailing = true;
    // The stall was logged without a cause, and now the cause is known.
    if (wasStalled && state === "suspended" && describeError(cause) !== account.lastError) {
      account.notice("stalled", `the stalled attempt has failed: ${describeError(cause)}`);
    }
    account.down(cause);
    if (wasDown && this.policy.reportsRetries && pauseMs !== undefined) {
      account.log.warn(`still suspended, next retry in ${(pauseMs / 1000).toFixed(1)} s: ${account.lastError}`);
    }
  }

  /** As after SIGHUP and at shutdown. */
  retryAll(): void {
    this.retrySome(this.suspended.size);
  }

  forget(destination: Destination): void {
    for (const set of [this.sick, this.setAside, this.suspended, this.faulty]) set.delete(destination);
    if (this.sick.size === 0) this.rounds = 0;
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  /** Starts the timer for the next round of retries, unless it runs. Returns the pause if it started one. */
  private planRetry(): number | undefined {
    if (this.timer !== undefined || this.suspended.size === 0) return undefined;
    const pauseMs = this.policy.pauseMs(++this.rounds);
    this.timer = setTimeout(() => this.retrySome(RETRIES_AT_A_TIME), Math.min(pauseMs, MAX_TIMER_MS));
    return pauseMs;
  }

  private retrySome(count: number): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    let left = count;
    for (const destination of this.suspended) {
      if (left-- === 0) break;
      this.suspended.delete(destination);
      destination.state = "retrying";
      this.retry(destination);
    }
    this.planRetry();
  }
}
