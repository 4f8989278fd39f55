import { stat } from "node:fs/promises";
import { errorCode } from "../../support/errors.js";
import { type Cursor, readCursor } from "./cursor.js";
import { pathOf, type SpoolFiles } from "./folder.js";
import { HEADER_BYTES, Scanner, type Segment } from "./segment.js";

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

/** One past the last record that was begun in a segment. Each torn one keeps its number, so that it gets counted. */
async function endOf(segment: Segment): Promise<number> {
  let end = segment.first;
  let torn = 0;
  await Scanner.scanAll(segment, {
    record(sequence) {
      end = Math.max(end, sequence + 1);
      torn = 0;
    },
    damage(bytes, offset) {
      if (offset >= HEADER_BYTES && (torn === 0 || bytes.subarray(0, 4).equals(segment.key.subarray(0, 4)))) torn++;
    },
  }).catch(unlessMissing);
  return end + torn;
}

/** Changes nothing, and reads only the cursor and the last segment, however large the backlog is. */
export async function survey(files: SpoolFiles): Promise<Survey> {
  const segments: Segment[] = [];
  for (const name of files.segments) {
    const found = await stat(name.path).catch(unlessMissing);
    if (found) segments.push({ ...name, size: found.size });
  }
  const saved = await readCursor(pathOf(files, "cursor"));
  const first = segments[0]?.first ?? 0;
  const cursor = typeof saved === "string" ? { head: first, end: first } : saved;
  const last = segments.at(-1);
  const end = Math.max(cursor.end, last ? await endOf(last) : 0);
  return { head: cursor.head, end, segments, cursorDamaged: saved === "damaged" };
}
