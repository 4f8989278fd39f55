/** Searches files that were opened together. Its calls wait for the disk, so it never runs in the daemon. */
import { reasonOf } from "../support/errors.js";
import { Filter, type MissingField } from "./filter.js";
import { LastMatches } from "./last-matches.js";
import type { Line } from "./line.js";
import { Merge, type Reading } from "./merge.js";
import { type Query, type Reporter, SECOND } from "./model.js";
import { type FileFinder, openSources } from "./open.js";
import { boundsOf, endsOfArchives, stretchOf } from "./range.js";
import { Scanner } from "./scanner.js";
import type { Source } from "./source.js";

const MAX_NAMES_IN_NOTE = 3;
/** The last lines are first sought in the last hour, then in sixteen times as much, and so on. */
const FIRST_SPAN = 3600 * SECOND;
const SPAN_FACTOR = 16;
/** Up to this, one pass over everything is as quick. */
const SMALL_BYTES = 4 << 20;

/** Says which lines were left out, and why. */
export function reportMissingFields(readings: readonly Reading[], filter: Filter, reporter: Reporter): void {
  for (const field of ["time", "host", "program", "severity"] satisfies MissingField[]) {
    const lacking = readings.filter(({ scanner }) => scanner.missingFields.has(field));
    const count = lacking.reduce((sum, { scanner }) => sum + (scanner.missingFields.get(field) ?? 0), 0);
    if (count === 0) continue;
    const names = lacking.slice(0, MAX_NAMES_IN_NOTE).map(({ source }) => source.name);
    const more = lacking.length > names.length ? ` and ${lacking.length - names.length} more files` : "";
    const lines = count === 1 ? "1 line, which is" : `${count} lines, which are`;
    reporter.note(`cannot tell the ${field} of ${lines} left out: it is not held in ${names.join(", ")}${more}`);
  }
  if (filter.givenUp > 0)
    reporter.note(`the regular expression took too long on ${filter.givenUp} lines, which are left out`);
}

export class Search {
  /** The readings of the last call of `all`, from whose ends a follower goes on. */
  readings: readonly Reading[] = [];
  private readonly ends: ReadonlyMap<Source, number>;

  private constructor(
    readonly sources: readonly Source[],
    private readonly reporter: Reporter,
    private readonly leavesUnfinished: boolean,
  ) {
    this.ends = endsOfArchives(sources);
  }

  /** `leavesUnfinished` leaves out a last line that has no line feed yet. */
  static async open(find: FileFinder, reporter: Reporter, leavesUnfinished = false): Promise<Search> {
    return new Search(await openSources(find, reporter), reporter, leavesUnfinished);
  }

  /** The earliest time that the files seem to hold. */
  get beginning(): number | undefined {
    const times = this.sources.flatMap(({ head }) => head.median ?? []);
    return times.length === 0 ? undefined : times.reduce((one, other) => Math.min(one, other));
  }

  /** The wanted lines, oldest first, in batches. */
  async *all(query: Query, reporter = this.reporter): AsyncGenerator<Line[]> {
    const filter = new Filter(query);
    const readings = this.sources.flatMap((source) => this.plan(source, filter, reporter) ?? []);
    this.readings = readings;
    yield* new Merge(readings, reporter).lines();
    reportMissingFields(readings, filter, reporter);
    const timeless = readings.filter(({ source }) => source.start !== "" && !source.hasTimes);
    if (filter.hasRange || timeless.length === 0 || readings.length === 1) return;
    for (const { source } of timeless.filter(({ scanner }) => scanner.hasGiven)) {
      reporter.note(`${source.name} holds no times, so its lines stand at the time of its last change`);
    }
  }

  /** The last matches with their context. It reads no further back than it must. */
  async last(query: Query, count: number): Promise<Line[]> {
    const { since = this.beginning ?? 0, until = Number.POSITIVE_INFINITY } = query;
    const bytes = this.sources.reduce((sum, { size }) => sum + size, 0);
    const newest = Math.min(
      until,
      this.sources.reduce((time, { tail, head }) => Math.max(time, (tail ?? head).median ?? 0), 0),
    );
    // Following needs to know where a live compressed file ends.
    const mustBeRead = ({ start, hasTimes, isCompressed, isArchive }: Source): boolean =>
      start !== "" && (!hasTimes || (isCompressed && !isArchive && this.leavesUnfinished));
    const canNarrow = bytes > SMALL_BYTES && !this.sources.some(mustBeRead);
    for (let span = FIRST_SPAN; ; span *= SPAN_FACTOR) {
      const isWhole = !canNarrow || newest - span * 2 <= since;
      const reports: [kind: "fault" | "note", text: string][] = [];
      const held: Reporter = {
        ...this.reporter,
        fault: (text) => reports.push(["fault", text]),
        note: (text) => reports.push(["note", text]),
      };
      const latest = new LastMatches(count, query.context);
      for await (const lines of this.all(isWhole ? query : { ...query, since: newest - span }, held)) latest.add(lines);
      if (!isWhole && !latest.isFull) continue;
      for (const [kind, text] of reports) this.reporter[kind](text);
      return latest.take();
    }
  }

  close(): void {
    for (const source of this.sources) source.close();
  }

  private plan(source: Source, filter: Filter, reporter: Reporter): Reading | undefined {
    try {
      const stretch = stretchOf(source, filter.query, this.ends.get(source) ?? Number.POSITIVE_INFINITY);
      if (stretch === undefined) return undefined;
      const scanner = new Scanner(source, filter, stretch.start === 0);
      return {
        source,
        scanner,
        stretch,
        stopAfter: boundsOf(filter.query).to,
        leavesUnfinished: this.leavesUnfinished,
      };
    } catch (error) {
      reporter.fault(`cannot read ${source.name}: ${reasonOf(error)}`);
      return undefined;
    }
  }
}
