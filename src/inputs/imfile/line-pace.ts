import { monotonicMs } from "../../support/timing.js";

const LINE_FEED = 10;
/** Shorter delays are added up, as a timer and a read for each would cost more than they last. */
const MIN_PAUSE_MS = 10;

/** `delay.message`: a read gives only a few lines, and the next read waits. */
export class LinePace {
  private resumeAtMs = 0;

  constructor(private readonly delayMs: number) {}

  get waitMs(): number {
    return this.resumeAtMs - monotonicMs();
  }

  /** How much of the data may be taken now. What lies before `start` was taken earlier. */
  allow(data: Buffer, start: number): number {
    const maxLines = Math.ceil(MIN_PAUSE_MS / this.delayMs);
    let [end, lines] = [start, 0];
    for (; lines < maxLines && data.includes(LINE_FEED, end); lines++) end = data.indexOf(LINE_FEED, end) + 1;
    this.resumeAtMs = monotonicMs() + lines * this.delayMs;
    return lines < maxLines ? data.length : end;
  }
}
