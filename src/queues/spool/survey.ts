import { sleep } from "../../support/timing.js";
import { stat, unlessMissing } from "../../system/file-calls.js";
import { type Cursor, readCursor } from "./cursor.js";
import { findSpools, type SpoolFiles } from "./folder.js";
import { HEADER_BYTES, MARKER_BYTES, Scanner, type Segment } from "./segment.js";

/** Time enough for a daemon to get on with a write that it has begun. */
const WRITE_MS = 500;

/** What a spool holds: the records from `head` up to `end`, if none is damaged. */
export interface Survey extends Cursor {
  readonly segments: Segment[];
  readonly cursorDamaged: boolean;
}

interface Tail {
  /** One past the last whole record. */
  end: number;
  /** The records begun after it. Each keeps its number, so that it gets counted as lost. */
  torn: number;
  /** Where the first of those begins. */
  offset: number;
}

async function tailOf(segment: Segment): Promise<Tail> {
  const tail: Tail = { end: segment.first, torn: 0, offset: 0 };
  await Scanner.scanAll(segment, {
    record(sequence) {
      tail.end = Math.max(tail.end, sequence + 1);
      tail.torn = 0;
    },
    damage(bytes, offset) {
      if (offset < HEADER_BYTES) return;
      if (tail.torn === 0) tail.offset = offset;
      if (tail.torn === 0 || bytes.subarray(0, MARKER_BYTES).equals(segment.key.subarray(0, MARKER_BYTES))) tail.torn++;
    },
  }).catch(unlessMissing);
  return tail;
}

/** Changes nothing, and reads only the cursor and the last segment, however large the backlog is. */
export async function survey(files: SpoolFiles): Promise<Survey> {
  const { segments, cursor, tail, cursorDamaged } = await look(files);
  return { head: cursor.head, end: Math.max(cursor.end, tail.end + tail.torn), segments, cursorDamaged };
}

/** The same for a spool that a daemon is using. An unfinished last record is left out if the daemon goes on with it. */
export async function surveyInUse(known: SpoolFiles): Promise<Survey> {
  // The cursor is read before the segments are listed, so that every record up to its end is in one of them.
  const before = await readCursor(known);
  const [files = known] = await findSpools(known.directory, known.name);
  const { segments, cursor, tail, cursorDamaged } = await look(files);
  const last = segments.at(-1);
  if (last && tail.torn > 0) {
    await sleep(WRITE_MS);
    const now = await files.lane.callInTime(stat, last.path).catch(unlessMissing);
    if (now?.size !== last.size) [last.size, tail.torn] = [tail.offset, 0];
  }
  const end = Math.max(cursor.head, typeof before === "string" ? 0 : before.end, tail.end + tail.torn);
  return { head: cursor.head, end, segments, cursorDamaged };
}

async function look(files: SpoolFiles): Promise<Omit<Survey, keyof Cursor> & { cursor: Cursor; tail: Tail }> {
  const segments: Segment[] = [];
  for (const name of files.segments) {
    // Beside a running daemon, a segment can go at any moment.
    const found = await files.lane.callInTime(stat, name.path).catch(unlessMissing);
    if (found) segments.push({ ...name, size: found.size });
  }
  const saved = await readCursor(files);
  const first = segments[0]?.first ?? 0;
  const last = segments.at(-1);
  return {
    segments,
    cursor: typeof saved === "string" ? { head: first, end: first } : saved,
    tail: last ? await tailOf(last) : { end: 0, torn: 0, offset: 0 },
    cursorDamaged: saved === "damaged",
  };
}
