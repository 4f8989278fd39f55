import { randomBytes } from "node:crypto";
import { constants } from "node:fs";
import { encodeUtf8 } from "../../message/bytes.js";
import { FRAME_BYTES, LENGTH_AT } from "../../message/packing.js";
import * as fs from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";
import { type SpoolFiles, segmentName } from "./folder.js";
import { encodeHeader, frameRecords, HEADER_BYTES, KEY_BYTES, type Segment } from "./segment.js";

/** A buffer that one huge message has made larger than this is not used again. */
const MAX_KEPT_BYTES = 4 * 2 ** 20;
/** Log text is for the daemon's user alone. */
export const FILE_MODE = 0o600;

export function ignore(): void {}

export interface Appended {
  readonly segment: Segment;
  readonly count: number;
  readonly bytes: number;
}

/** Appends records. It never writes to a segment of an earlier run, or after a write that it could not undo. */
export class SegmentWriter {
  private active: { readonly segment: Segment; readonly fd: number } | undefined = undefined;
  /** The writer has a lane of its own, so that reading the spool need not wait for a sync. */
  private readonly lane: Lane;
  private buffer = Buffer.allocUnsafeSlow(0);

  constructor(
    private readonly files: SpoolFiles,
    private readonly segmentBytes: number,
    private readonly sync: boolean,
  ) {
    this.lane = Lane.of(`spool writer ${files.directory} ${files.name}`);
  }

  get segment(): Segment | undefined {
    return this.active?.segment;
  }

  /** Writes the first of the packed records, at least one, or throws and leaves none. The caller adds to the segment's size. */
  async append(packed: readonly Buffer[], first: number, maxCount: number, maxBytes: number): Promise<Appended> {
    const length = this.copy(packed, this.active ? 0 : HEADER_BYTES);
    this.active ??= await this.create(first);
    const { segment, fd } = this.active;
    const room = Math.min(maxBytes, this.segmentBytes - segment.size);
    const ends = this.frame(length, first, segment, maxCount, room);
    try {
      const count = await this.write(fd, segment.size, ends);
      if (this.sync) await this.lane.call(fs.sync, fd);
      const bytes = ends[count - 1] as number;
      if (segment.size + bytes >= this.segmentBytes) this.seal();
      return { segment, count, bytes };
    } catch (error) {
      await this.lane.call(fs.truncate, fd, segment.size).catch(ignore);
      this.seal();
      if (segment.size === 0) await this.lane.call(fs.remove, segment.path).catch(ignore);
      throw error;
    }
  }

  /** The next record begins a new segment. */
  seal(): void {
    if (this.active) fs.closeQuietly(this.lane, this.active.fd);
    this.active = undefined;
  }

  private async create(first: number): Promise<{ segment: Segment; fd: number }> {
    const { lane, files } = this;
    const segment = { ...segmentName(files, first, randomBytes(KEY_BYTES)), size: 0 };
    const fd = await lane.call(
      fs.open,
      segment.path,
      constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL,
      FILE_MODE,
    );
    try {
      if (this.sync) await fs.syncFolder(lane, encodeUtf8(files.directory));
      return { segment, fd };
    } catch (error) {
      await Promise.allSettled([lane.call(fs.close, fd), lane.call(fs.remove, segment.path)]);
      throw error;
    }
  }

  /** Returns the offset after the last record. */
  private copy(packed: readonly Buffer[], start: number): number {
    const length = packed.reduce((sum, part) => sum + part.length, start);
    if (length > this.buffer.length || this.buffer.length > MAX_KEPT_BYTES)
      this.buffer = Buffer.allocUnsafeSlow(length + (length >> 1));
    return packed.reduce((at, part) => at + part.copy(this.buffer, at), start);
  }

  /** Returns the offset at which each record ends. */
  private frame(length: number, first: number, segment: Segment, maxCount: number, room: number): number[] {
    const { buffer } = this;
    const start = segment.size === 0 ? HEADER_BYTES : 0;
    const ends: number[] = [];
    let end = start;
    do {
      end += FRAME_BYTES + buffer.readUInt32LE(end + LENGTH_AT);
      ends.push(end);
    } while (end < Math.min(length, room) && ends.length < maxCount);
    if (start > 0) encodeHeader(buffer);
    frameRecords(buffer, start, ends, first, segment.key);
    return ends;
  }

  /** Returns the number of records written. When the disk fills up, it keeps those that are whole. */
  private async write(fd: number, position: number, ends: readonly number[]): Promise<number> {
    const { buffer } = this;
    const length = ends.at(-1) as number;
    let done = 0;
    try {
      while (done < length)
        done += await this.lane.call(fs.writeAt, fd, position + done, buffer.subarray(done, length));
      return ends.length;
    } catch (error) {
      const whole = ends.findLastIndex((end) => end <= done) + 1;
      if (whole === 0) throw error;
      await this.lane.call(fs.truncate, fd, position + (ends[whole - 1] as number));
      return whole;
    }
  }
}
