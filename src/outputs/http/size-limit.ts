import { monotonicMs } from "../../support/timing.js";

/** One failure is an everyday event, and says nothing about sizes. */
const FAILURES_TO_SHRINK = 2;
/** Each failure costs a pause of the action, so a few must be enough. */
const SHRINK_FACTOR = 4;
/** Added when the limit grows, as twice the size of one record may be too little for two. */
const GROWTH_MARGIN_BYTES = 256;
/** How long requests keep to a size that works, after a larger one has failed again. */
const HOLD_MS = 60_000;

/**
 * The most bytes in a request. Not every server says 413 to one that is too large: Loki says 429 or 500, and a proxy
 * may hang up. As an outage looks the same, requests shrink while they fail, and grow again while they succeed.
 */
export class SizeLimit {
  /** Lowered only by a server that calls a request too large. */
  private known: number;
  private guessed = Number.POSITIVE_INFINITY;
  /** The largest request that has succeeded while the guess grew. */
  private proven: number | undefined = undefined;
  private failures = 0;
  private failedBytes = 0;
  private growsAtMs = 0;

  constructor(configured: number) {
    this.known = configured;
  }

  get bytes(): number {
    return Math.min(this.known, this.guessed);
  }

  tooLarge(bytes: number): void {
    this.known = Math.min(this.known, Math.ceil(bytes / 2));
  }

  failed(bytes: number): void {
    const { proven } = this;
    this.proven = undefined;
    this.failedBytes = bytes;
    if (proven !== undefined && bytes > proven) {
      this.guessed = Math.max(proven, Math.ceil(bytes / SHRINK_FACTOR));
      this.growsAtMs = monotonicMs() + HOLD_MS;
    } else if (++this.failures >= FAILURES_TO_SHRINK) {
      this.guessed = Math.min(this.guessed, Math.ceil(bytes / SHRINK_FACTOR));
    }
  }

  succeeded(bytes: number): void {
    // Only a request as long as the failed one resets the count, as short ones to other destinations say nothing about
    // it.
    if (bytes >= this.failedBytes) this.failures = 0;
    if (this.guessed >= this.known) this.proven = undefined;
    if (this.guessed >= this.known || monotonicMs() < this.growsAtMs) return;
    this.proven = Math.max(this.proven ?? 0, bytes);
    this.guessed = Math.max(this.guessed, 2 * bytes + GROWTH_MARGIN_BYTES);
  }
}
