import type { Line } from "./line.js";

/** Keeps the end of a result. */
export class LastMatches {
  private lines: Line[] = [];
  private matches = 0;

  constructor(
    private readonly count: number,
    private readonly context: number,
  ) {}

  get isFull(): boolean {
    return this.matches >= this.count;
  }

  add(lines: readonly Line[]): void {
    for (const line of lines) {
      this.lines.push(line);
      if (line.isMatch) this.matches++;
    }
    if (this.matches > 2 * this.count) this.take();
  }

  take(): Line[] {
    const { lines, count } = this;
    if (this.matches <= count) return lines;
    let start = lines.length;
    for (this.matches = 0; this.matches < count; ) if (lines[--start]?.isMatch) this.matches++;
    for (let left = count === 0 ? 0 : this.context; left > 0 && lines[start - 1]?.isMatch === false; left--) {
      if (!lines[start]?.startsRun) start--;
    }
    this.lines = lines.slice(start);
    return this.lines;
  }
}
