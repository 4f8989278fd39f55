/**
 * Finds the part of each file that can hold a range of time. It judges by samples, so it can miss a line that is more
 * than SLACK out of order, unless the samples around it have lines that are as far off.
 */
import { groupBy } from "../support/group-by.js";
import { rankOf } from "./archive-names.js";
import { type Stretch, WHOLE } from "./blocks.js";
import { type Query, SLACK } from "./model.js";
import type { Sample, Source } from "./source.js";

/** Less than this is read rather than halved. */
const MIN_STRETCH_BYTES = 1 << 19;
/** A file is halved this often whatever its ends say, which shows a clock that was set back or a sender in another zone. */
const MIN_HALVINGS = 5;
const BYTES_PER_CONTEXT_LINE = 8192;

interface Bounds {
  readonly from: number;
  readonly to: number;
}

interface Edge {
  readonly position: number;
  readonly sample: Sample;
}

export function boundsOf({ since = Number.NEGATIVE_INFINITY, until = Number.POSITIVE_INFINITY }: Query): Bounds {
  return { from: since - SLACK, to: until + SLACK };
}

/** From the first to the last part between two edges that can hold wanted lines. */
function narrow(source: Source, bounds: Bounds, left: Edge, right: Edge, halvings: number): Stretch | undefined {
  const earliest = Math.min(left.sample.earliest, right.sample.earliest);
  const latest = Math.max(left.sample.latest, right.sample.latest);
  const isSmall = right.position - left.position <= MIN_STRETCH_BYTES;
  if ((latest < bounds.from || earliest > bounds.to) && (isSmall || halvings >= MIN_HALVINGS)) return undefined;
  const isTimeless = left.sample.median === undefined && right.sample.median === undefined && halvings >= MIN_HALVINGS;
  const isInside = earliest >= bounds.from && latest <= bounds.to;
  if (isSmall || isInside || isTimeless) return { start: left.sample.position, end: right.position };
  const position = Math.floor((left.position + right.position) / 2);
  const middle = { position, sample: source.sampleAt(position) };
  const first = narrow(source, bounds, left, middle, halvings + 1);
  const second = narrow(source, bounds, middle, right, halvings + 1);
  return first && second ? { start: first.start, end: second.end } : (first ?? second);
}

/** The latest time that each compressed file can hold: when it was last written, or where the next of its family begins. */
export function endsOfArchives(sources: readonly Source[]): Map<Source, number> {
  const ends = new Map<Source, number>();
  for (const family of groupBy(sources, ({ file }) => file.family).values()) {
    const ranked = family
      .map((source) => ({ source, rank: rankOf(source.file.path, source.file.family) ?? Number.NaN }))
      .filter(({ rank }) => !Number.isNaN(rank))
      .sort((one, other) => one.rank - other.rank);
    const nextOf = new Map(ranked.map(({ source }, index) => [source, ranked[index + 1]]));
    for (const [source, rank] of family.map((one) => [one, rankOf(one.file.path, one.file.family) ?? 0] as const)) {
      const next = nextOf.get(source);
      // Numbered and dated archives of one file are not in one order.
      const follows = next !== undefined && (next.rank === Number.POSITIVE_INFINITY || next.rank > 0 === rank > 0);
      const claims = [source.writtenAt, follows ? next.source.head.latest : Number.POSITIVE_INFINITY];
      // An end that lies before the file's own first lines comes from a wrong clock, and is ignored.
      ends.set(source, Math.min(...claims.filter((time) => time >= source.head.latest)));
    }
  }
  return ends;
}

/** Undefined if the whole file lies outside the range. */
export function stretchOf(source: Source, query: Query, endOfArchive: number): Stretch | undefined {
  const bounds = boundsOf(query);
  const { head, tail, size } = source;
  if (tail === undefined)
    return head.earliest > bounds.to || endOfArchive + head.disorder < bounds.from ? undefined : WHOLE;
  const found = narrow(source, bounds, { position: 0, sample: head }, { position: size, sample: tail }, 0);
  if (found === undefined || query.context === 0) return found;
  const margin = query.context * BYTES_PER_CONTEXT_LINE;
  return { start: source.sampleAt(Math.max(0, found.start - margin)).position, end: found.end + margin };
}
