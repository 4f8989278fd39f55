import { SEVERITY_NAMES } from "../../message/priority.js";
import { SECOND } from "../../search/model.js";
import { DAY_SECONDS } from "../../support/duration.js";
import type { Histogram } from "../protocol.js";

const MAX_BARS = 100;
const STEP_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200];

/** Counts lines by time and severity, in bars that begin at round times. */
export class HistogramCounter implements Histogram {
  readonly from: number;
  readonly step: number;
  readonly bars: number[][];

  constructor(since: number, until: number) {
    const least = (until - since) / SECOND / MAX_BARS;
    this.step = (STEP_SECONDS.find((step) => step >= least) ?? Math.ceil(least / DAY_SECONDS) * DAY_SECONDS) * SECOND;
    this.from = Math.floor(since / this.step) * this.step;
    const length = Math.max(1, Math.floor((until - this.from) / this.step) + 1);
    this.bars = Array.from({ length }, () => Array<number>(SEVERITY_NAMES.length + 1).fill(0));
  }

  /** A line with a wrong clock, outside an open range, counts in the first or the last bar. */
  add(time: number, severity = SEVERITY_NAMES.length): void {
    const index = Math.max(0, Math.min(this.bars.length - 1, Math.floor((time - this.from) / this.step)));
    const bar = this.bars[index] as number[];
    bar[severity] = (bar[severity] ?? 0) + 1;
  }
}
