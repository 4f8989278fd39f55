/**
 * A segment is a header and then records, and is only ever appended to. All numbers are little-endian.
 *
 *     header   "LWSPOOL\n", version (4), CRC-32 of these (4)
 *     record   marker (4), CRC-32 (4), length of the body (4), sequence number (6), body
 *
 * A record's checksum covers all that follows it, the length too. After damage, the reader looks for the next marker.
 * The marker and the checksum's seed are random for each segment, and stand in its file name, where damage to the
 * contents cannot reach them and no sender can see them: no message text can pass for a record.
 */
import { constants } from "node:fs";
import { crc32 } from "node:zlib";
import { type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { FRAME_BYTES, LENGTH_AT } from "../../message/packing.js";
import { checksumsOf } from "../../system/checksums.js";
import * as fs from "../../system/file-calls.js";
import type { SegmentName } from "./folder.js";

const VERSION = 1;
const MAGIC = "LWSPOOL\n";
export const HEADER_BYTES = 16;
export const KEY_BYTES = 8;
export const MARKER_BYTES = 4;
const CHECKED_FROM = 8;
/** As a string, a larger window would be a large object to V8, with pages of its own. */
const WINDOW_BYTES = 120 * 1024;

export interface Segment extends SegmentName {
  size: number;
}

export function encodeHeader(buffer: Buffer): void {
  buffer.write(MAGIC, 0, "latin1");
  buffer.writeUInt32LE(VERSION, 8);
  buffer.writeUInt32LE(crc32(buffer.subarray(0, 12)), 12);
}

/** Whether the header is whole. Throws if it is, and names a format that this program does not know. */
function checkHeader(buffer: Buffer, path: Bytes): boolean {
  if (buffer.length < HEADER_BYTES || buffer.readUInt32LE(12) !== crc32(buffer.subarray(0, 12))) return false;
  const version = buffer.readUInt32LE(8);
  if (version !== VERSION)
    throw new Error(`${decodeUtf8(path)} has format version ${version}, and this logweir reads ${VERSION}`);
  return true;
}

function checksums(buffer: Buffer, start: number, ends: readonly number[], key: Buffer): number[] {
  return checksumsOf(buffer, start, ends, CHECKED_FROM, key.readUInt32LE(MARKER_BYTES));
}

/** Fills in the frames of records whose bodies and lengths are in place. The first begins at `start`. */
export function frameRecords(buffer: Buffer, start: number, ends: readonly number[], first: number, key: Buffer): void {
  const view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
  const marker = key.readInt32LE(0);
  const startOf = (index: number): number => (index === 0 ? start : (ends[index - 1] as number));
  for (let index = 0; index < ends.length; index++) {
    view.setInt32(startOf(index), marker, true);
    view.setUint32(startOf(index) + 12, first + index, true);
    view.setUint16(startOf(index) + 16, (first + index) / 2 ** 32, true);
  }
  checksums(buffer, start, ends, key).forEach((sum, index) => void view.setUint32(startOf(index) + 4, sum, true));
}

export interface Visitor {
  /** A whole record, whose body begins at `start`. All records of one call of `scan` are in the same buffer. */
  record(sequence: number, buffer: Buffer, start: number): void;
  /** Bytes that are no record. One stretch of damage may come in several pieces. They are valid during the call. */
  damage(bytes: Buffer, offset: number): void;
}

/** Reads a segment from its start, a window at a time. */
export class Scanner {
  private offset = 0;
  /** Where the file was found to end, if that is before its known size. */
  private cutAt = Number.POSITIVE_INFINITY;
  private window = Buffer.allocUnsafeSlow(0);
  private wantedBytes = WINDOW_BYTES;

  private constructor(
    readonly segment: Segment,
    private readonly fd: number,
  ) {}

  static async open(segment: Segment): Promise<Scanner> {
    return new Scanner(segment, await segment.lane.callInTime(fs.open, segment.path, constants.O_RDONLY, 0));
  }

  /** Reads all of a segment. `afterWindow` can hold the reading back. */
  static async scanAll(segment: Segment, visitor: Visitor, afterWindow?: () => Promise<void>): Promise<void> {
    const scanner = await Scanner.open(segment);
    try {
      while (!scanner.atEnd) {
        await scanner.scan(visitor);
        await afterWindow?.();
      }
    } finally {
      scanner.close();
    }
  }

  get atEnd(): boolean {
    return this.offset >= Math.min(this.segment.size, this.cutAt);
  }

  async scan(visitor: Visitor): Promise<void> {
    const { segment, offset } = this;
    const size = segment.size;
    const length = Math.min(this.wantedBytes, size - offset);
    if (this.window.length < length) this.window = Buffer.allocUnsafeSlow(length);
    const bytesRead = await segment.lane.callInTime(fs.readAt, this.fd, offset, this.window.subarray(0, length));
    if (bytesRead < length) this.cutAt = offset + bytesRead;
    const buffer = this.window.subarray(0, bytesRead);
    let start = 0;
    if (offset === 0) {
      start = Math.min(HEADER_BYTES, bytesRead);
      if (!checkHeader(buffer, segment.path)) visitor.damage(buffer.subarray(0, start), 0);
    }
    this.wantedBytes = WINDOW_BYTES;
    this.offset += this.visit(buffer, start, Math.min(size, this.cutAt) - offset, visitor);
  }

  close(): void {
    fs.closeQuietly(this.segment.lane, this.fd);
  }

  /** Returns how far it got. `left` is the bytes from the start of the buffer to the end of the file. */
  private visit(buffer: Buffer, start: number, left: number, visitor: Visitor): number {
    const { key } = this.segment;
    const marker = key.readInt32LE(0);
    const view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    const isLast = buffer.length === left;
    const isFramed = (at: number): boolean => at + FRAME_BYTES <= buffer.length;
    const endOf = (at: number): number =>
      isFramed(at) && view.getInt32(at, true) === marker ? at + FRAME_BYTES + view.getUint32(at + LENGTH_AT, true) : -1;
    let at = start;
    while (at < buffer.length) {
      const ends: number[] = [];
      for (let end = endOf(at); end > 0 && end <= buffer.length; end = endOf(end)) ends.push(end);
      const sums = checksums(buffer, at, ends, key);
      for (let index = 0; index < ends.length && view.getUint32(at + 4, true) === sums[index]; index++) {
        visitor.record(
          view.getUint32(at + 12, true) + view.getUint16(at + 16, true) * 2 ** 32,
          buffer,
          at + FRAME_BYTES,
        );
        at = ends[index] as number;
      }
      if (at === buffer.length || (!isFramed(at) && !isLast)) break;
      if (endOf(at) > buffer.length && endOf(at) <= left) {
        this.wantedBytes = Math.max(WINDOW_BYTES, endOf(at) - at);
        break;
      }
      const found = buffer.indexOf(key.subarray(0, MARKER_BYTES), at + 1);
      // The window may end in the middle of a marker.
      const resume = found >= 0 ? found : buffer.length - (isLast ? 0 : MARKER_BYTES - 1);
      visitor.damage(buffer.subarray(at, resume), this.offset + at);
      at = resume;
    }
    return at;
  }
}
