/** Delays that double up to a limit. Jitter keeps a fleet from retrying in step. */
export class Backoff {
  private delayMs: number;

  constructor(
    private readonly firstMs: number,
    private readonly maxMs: number,
  ) {
    this.delayMs = firstMs;
  }

  /** The next delay: between 80 and 100% of the current step. */
  next(): number {
    const step = Math.min(this.delayMs, this.maxMs);
    this.delayMs = step * 2;
    return step * (0.8 + 0.2 * Math.random());
  }

  reset(): void {
    this.delayMs = this.firstMs;
  }
}
