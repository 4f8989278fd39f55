/**
 * The cursor says which records are delivered. Without it a spool is still whole, and starts at its oldest segment.
 * The file is two equal copies within one sector, overwritten in place, so saving it needs no free space.
 */
import { crc32 } from "node:zlib";
import * as fs from "../../system/file-calls.js";
import { pathOf, type SpoolFiles } from "./folder.js";

const COPY_BYTES = 16;

export interface Cursor {
  /** The sequence number of the first record that is not delivered. */
  readonly head: number;
  /** One past the last record known to be written, so that the loss of a segment's end can be counted. */
  readonly end: number;
}

export function encodeCursor({ head, end }: Cursor): Buffer {
  const copy = Buffer.alloc(COPY_BYTES);
  copy.writeUIntLE(head, 0, 6);
  copy.writeUIntLE(end, 6, 6);
  copy.writeUInt32LE(crc32(copy.subarray(0, 12)), 12);
  return Buffer.concat([copy, copy]);
}

export async function readCursor(files: SpoolFiles): Promise<Cursor | "missing" | "damaged"> {
  const bytes = await files.lane
    .callInTime(fs.readFile, pathOf(files, "cursor"), 2 * COPY_BYTES)
    .catch(fs.unlessMissing);
  if (bytes === undefined) return "missing";
  for (const copy of [bytes.subarray(0, COPY_BYTES), bytes.subarray(COPY_BYTES, 2 * COPY_BYTES)]) {
    if (copy.length === COPY_BYTES && copy.readUInt32LE(12) === crc32(copy.subarray(0, 12))) {
      return { head: copy.readUIntLE(0, 6), end: copy.readUIntLE(6, 6) };
    }
  }
  return bytes.length === 0 ? "missing" : "damaged";
}
