import { stat } from "node:fs/promises";
import { errorCode } from "../../support/errors.js";
import { type Cursor, readCursor } from "./cursor.js";
import { pathOf, type SpoolFiles } from "./folder.js";
import { HEADER_BYTES, MARKER_BYTES, Scanner, type Segment } from "./segment.js";

/** What a spool holds: the records from `head` up to `end`, if none is damaged. */
export interface Survey extends Cursor {
  readonly segments: Segment[];
  readonly cursorDamaged: boolean;
}

/** Beside a running daemon, a segment can go at any moment. */
export function unlessMissing(error: unknown): undefined {
  if (errorCode(error) !== "ENOENT") throw error;
  return undefined;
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

/**
 * Changes nothing, and reads only the cursor and the last segment, however large the backlog is.
 * If a daemon is using the spool, an unfinished last record is one that it is writing, and is left out.
 */
export async function survey(files: SpoolFiles, inUse = false): Promise<Survey> {
  const segments: Segment[] = [];
  for (const name of files.segments) {
    const found = await stat(name.path).catch(unlessMissing);
    if (found) segments.push({ ...name, size: found.size });
  }
  const saved = await readCursor(pathOf(files, "cursor"));
  const first = segments[0]?.first ?? 0;
  const cursor = typeof saved === "string" ? { head: first, end: first } : saved;
  const last = segments.at(-1);
  const tail = last ? await tailOf(last) : { end: 0, torn: 0, offset: 0 };
  if (inUse && last && tail.torn > 0) last.size = tail.offset;
  const end = inUse ? Math.max(cursor.head, tail.end) : Math.max(cursor.end, tail.end + tail.torn);
  return { head: cursor.head, end, segments, cursorDamaged: saved === "damaged" };
}
