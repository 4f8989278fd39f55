/** The pause after the nth failure in a row: it doubles up to a limit, less up to a fifth so that a fleet spreads out. */
export function backoffMs(failures: number, firstMs: number, maxMs: number): number {
  return Math.min(firstMs * 2 ** (failures - 1), maxMs) * (0.8 + 0.2 * Math.random());
}

/** Gives the pauses of `backoffMs`, and counts the failures itself. */
export class Backoff {
  private failures = 0;

  constructor(
    private readonly firstMs: number,
    private readonly maxMs: number,
  ) {}

  next(): number {
    return backoffMs(++this.failures, this.firstMs, this.maxMs);
  }

  reset(): void {
    this.failures = 0;
  }
}
