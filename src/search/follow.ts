/**
 * Goes on from a search with the lines that are written later. It looks at all files again and again, and knows each
 * by its family and its first bytes. So it does not matter whether a rotation renames, copies or compresses a file.
 */
import type { Bytes } from "../message/bytes.js";
import { monotonicMs, sleep } from "../support/timing.js";
import { withoutCompression } from "./archive-names.js";
import { Copies } from "./copies.js";
import { Filter } from "./filter.js";
import type { Line } from "./line.js";
import { Merge, type Reading } from "./merge.js";
import type { LogFile, Query, Reporter } from "./model.js";
import { type FileFinder, openSource } from "./open.js";
import { Scanner } from "./scanner.js";
import { reportMissingFields, type Search } from "./search.js";
import type { Source } from "./source.js";
import { stateOf, statusOf } from "./stored-file.js";

const PAUSE_MS = 200;
/** With many files, it pauses for this many times as long as looking at them took. */
const PAUSE_FACTOR = 10;
const FORGET_AFTER_LOOKS = 300;

/** The text of one file, under whatever name. */
interface Known {
  start: Bytes;
  /** Where its next line will begin. Infinite for an archive that the search had no need to read. */
  end: number;
  scanner: Scanner | undefined;
  /** The path that had it last, and the number of that look. */
  path: Bytes;
  seenAt: number;
}

function stateAt(path: Bytes): string | undefined {
  const status = statusOf(path);
  return status && stateOf(status);
}

/** Says each kind of thing once, whatever its counts. */
export function withoutRepeats(reporter: Reporter): Reporter {
  const said = new Set<string>();
  const once = (say: (text: string) => void) => (text: string) => {
    const kind = text.replace(/\d+ lines?, which \w+/, "");
    if (!said.has(kind)) say(text);
    said.add(kind);
  };
  return { ...reporter, fault: once(reporter.fault), note: once(reporter.note) };
}

export class Follower {
  private readonly byFamily = new Map<Bytes, Known[]>();
  private states = new Map<Bytes, string | undefined>();
  private readonly copies = new Copies();
  private readonly filter: Filter;
  private looks = 0;

  /** Following begins where these searches ended. It closes them. */
  constructor(
    searches: readonly Search[],
    query: Query,
    private readonly findFiles: FileFinder,
    private readonly reporter: Reporter,
  ) {
    this.filter = new Filter(query);
    for (const search of searches) {
      const ends = new Map(search.readings.map(({ source, end }) => [source, end]));
      for (const source of search.sources) {
        const unread = source.isArchive ? Number.POSITIVE_INFINITY : 0;
        this.add(source).end = source.isCompressed ? (ends.get(source) ?? unread) : source.endOfLines;
        this.states.set(source.file.path, source.state);
      }
      search.close();
    }
  }

  async *lines(): AsyncGenerator<Line[]> {
    for (;;) {
      const startedMs = monotonicMs();
      const changed = this.changedFiles();
      const lookMs = monotonicMs() - startedMs;
      yield* this.read(changed);
      await sleep(Math.max(PAUSE_MS, lookMs * PAUSE_FACTOR));
    }
  }

  private changedFiles(): LogFile[] {
    const all = this.findFiles(this.reporter);
    const paths = new Set(all.map(({ path }) => path));
    // A file that is being compressed is whole only in its plain form.
    const files = all.filter(({ path }) => withoutCompression(path) === path || !paths.has(withoutCompression(path)));
    const before = this.states;
    this.states = new Map(files.map(({ path }) => [path, stateAt(path)]));
    this.looks++;
    return files.filter(({ path }) => this.states.get(path) !== before.get(path));
  }

  private async *read(files: readonly LogFile[]): AsyncGenerator<Line[]> {
    const readings = new Map<Known, Reading>();
    const sources: Source[] = [];
    for (const file of files) {
      // A file that is gone since the listing was rotated, and the next look finds it.
      const source = await openSource(file, {
        ...this.reporter,
        fault: (text) => stateAt(file.path) && this.reporter.fault(text),
      });
      if (source) sources.push(source);
    }
    try {
      for (const source of sources.filter(({ start }) => start !== "")) {
        const known = this.recognise(source) ?? this.add(source);
        if (readings.has(known)) continue;
        Object.assign(known, { path: source.file.path, seenAt: this.looks });
        if (source.start.length > known.start.length) known.start = source.start;
        if (known.end >= (source.isCompressed ? Number.POSITIVE_INFINITY : source.size)) continue;
        known.scanner = known.scanner?.resume(source) ?? new Scanner(source, this.filter, true);
        const stretch = { start: known.end, end: Number.POSITIVE_INFINITY };
        readings.set(known, {
          source,
          scanner: known.scanner,
          stretch,
          stopAfter: stretch.end,
          leavesUnfinished: true,
        });
      }
      yield* new Merge([...readings.values()], { ...this.reporter, progress: undefined }, this.copies).lines();
      reportMissingFields([...readings.values()], this.filter, this.reporter);
      for (const [known, { end }] of readings) known.end = end ?? known.end;
    } finally {
      for (const source of sources) source.close();
    }
    this.forgetGone();
  }

  /**
   * Finds the known text that a file holds. Several can fit if files begin with the same header; then the longest
   * matching start wins.
   */
  private recognise({ file, start, size, isCompressed, isArchive }: Source): Known | undefined {
    // An archive may be a copy that is still being made. A live file that has shrunk was begun anew.
    const fits = (known: Known): boolean =>
      start.startsWith(known.start)
        ? isArchive || isCompressed || known.end <= size
        : isArchive && known.start.startsWith(start);
    const fitting = (this.byFamily.get(file.family) ?? []).filter((known) => known.start !== "" && fits(known));
    return fitting.sort((one, other) => other.start.length - one.start.length)[0];
  }

  private add({ file, start }: Source): Known {
    const known = { start, end: 0, scanner: undefined, path: file.path, seenAt: this.looks };
    this.byFamily.set(file.family, [...(this.byFamily.get(file.family) ?? []), known]);
    return known;
  }

  /**
   * Forgets a text whose path has vanished or holds another text by now. It is kept for a while first, as a rotation
   * may be about to give it a new name.
   */
  private forgetGone(): void {
    if (this.looks % FORGET_AFTER_LOOKS !== 0) return;
    for (const [family, texts] of this.byFamily) {
      const newest = new Map(
        texts.toSorted((one, other) => one.seenAt - other.seenAt).map((known) => [known.path, known]),
      );
      for (const known of newest.values()) if (this.states.has(known.path)) known.seenAt = this.looks;
      const kept = texts.filter(({ seenAt }) => seenAt >= this.looks - 2 * FORGET_AFTER_LOOKS);
      if (kept.length > 0) this.byFamily.set(family, kept);
      else this.byFamily.delete(family);
    }
  }
}
