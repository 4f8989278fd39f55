import { covers, EVERYTHING, type Filter } from "./layout.js";
import { type Marks, regexesOf } from "./marks.js";
import { Matcher } from "./matcher.js";
import type { Row, Store } from "./store.js";

const ROWS_PER_STEP = 2000;
/** A screen keeps so many of its lines even after others have pushed them out of the store. */
const OWN_LINES = 2000;

export interface Line {
  readonly row: Row;
  /** In the source, the tag and the text. */
  readonly marks: Marks;
}

/** A pause for scrolling or for the details ends with them. Only the user ends a "user" pause. */
export type PauseCause = "user" | "scroll" | "details";

export function labelOf({ tag, stream }: Row): string {
  return tag.startsWith(stream) ? tag.replace(/:$/, "") : stream;
}

/** The rows of the store that one screen shows. */
export class Selection {
  /** Replaced, never changed. While paused, it is left alone unless the filter changes. */
  lines: readonly Line[] = [];
  pause: { readonly cause: PauseCause; readonly atKey: number } | undefined = undefined;
  /** The lines that have come since the pause began. */
  fresh = 0;
  error: string | undefined = undefined;
  /** When the filter was last set. */
  changedAtMs = 0;
  readonly listeners = new Set<() => void>();
  private filter = EVERYTHING;
  private matching: Line[] = [];
  private cursor = 0;
  private clearedKey = 0;
  /** The filter has changed, and the old lines stay until the new are complete. */
  private rebuilding = false;
  private working = false;
  private readonly matcher = new Matcher();

  constructor(private readonly store: Store) {}

  /** Returns the function that ends it. */
  follow(): () => void {
    const update = (): void => void this.work();
    this.store.listeners.add(update);
    return () => {
      this.store.listeners.delete(update);
      this.matcher.stop();
    };
  }

  setFilter(filter: Filter): void {
    this.filter = { ...filter };
    this.changedAtMs = performance.now();
    this.matching = [];
    this.cursor = this.clearedKey;
    this.fresh = 0;
    this.error = undefined;
    this.rebuilding = true;
    void this.work();
  }

  clear(): void {
    this.clearedKey = this.store.lastKey;
    this.pause = undefined;
    this.lines = [];
    this.setFilter(this.filter);
  }

  /** `shown` is what is on the screen, which may be a moment behind. */
  hold(cause: PauseCause, shown: readonly Line[]): void {
    if (this.pause !== undefined) return;
    const shownKey = shown.at(-1)?.row.key ?? 0;
    const unseen = this.matching.filter(({ row }) => row.key > shownKey);
    this.pause = { cause, atKey: unseen[0] ? unseen[0].row.key - 1 : Math.max(shownKey, this.cursor) };
    this.lines = shown;
    this.fresh = unseen.length;
    this.publish();
  }

  resume(): void {
    this.pause = undefined;
    this.fresh = 0;
    this.publish();
  }

  private async work(): Promise<void> {
    if (this.working) return;
    this.working = true;
    while (this.error === undefined) {
      const { filter } = this;
      try {
        const regexes = regexesOf(filter.pattern, filter.regex);
        const rows = this.store.rowsAfter(this.cursor, ROWS_PER_STEP);
        if (rows.length === 0) break;
        const lines = await this.select(rows, filter, regexes);
        if (filter === this.filter) this.append(lines, rows.at(-1) as Row);
      } catch (error) {
        if (filter === this.filter) this.error = (error as Error).message;
      }
    }
    this.working = false;
    const { pause, matching } = this;
    if (this.rebuilding && pause && !this.error) this.lines = matching.filter(({ row }) => row.key <= pause.atKey);
    this.rebuilding &&= this.error !== undefined;
    this.publish();
  }

  private async select(all: readonly Row[], filter: Filter, regexes: readonly RegExp[]): Promise<Line[]> {
    const { bindings, level, mode } = filter;
    const rows = all.filter(
      (row) => (row.pri & 7) <= level && (bindings.length === 0 || bindings.some((binding) => covers(binding, row))),
    );
    if (regexes.length === 0 || rows.length === 0) return rows.map((row) => ({ row, marks: null }));
    const marks = await this.matcher.search({ regexes, rows: rows.map((row) => [row.source, labelOf(row), row.text]) });
    const lines = rows.map((row, index) => ({ row, marks: marks[index] ?? null }));
    return mode === "mark" ? lines : lines.filter((line) => (line.marks === null) === (mode === "hide"));
  }

  private append(lines: readonly Line[], last: Row): void {
    this.cursor = last.key;
    const { pause, matching } = this;
    if (pause) this.fresh += lines.filter(({ row }) => row.key > pause.atKey).length;
    if (lines.length === 0) return;
    const oldestKey = this.store.rows[0]?.key ?? 0;
    const firstKept = matching.findIndex(
      ({ row }, index) => row.key >= oldestKey || matching.length - index <= OWN_LINES,
    );
    this.matching = [...matching.slice(Math.max(0, firstKept)), ...lines];
  }

  private publish(): void {
    if (this.pause === undefined && !this.rebuilding) this.lines = this.matching;
    for (const listener of this.listeners) listener();
  }
}
