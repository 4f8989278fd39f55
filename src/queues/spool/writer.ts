import { randomBytes } from "node:crypto";
import { constants } from "node:fs";
import { encodeUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import * as fs from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";
import { Encoder } from "../encoding.js";
import { type SpoolFiles, segmentName } from "./folder.js";
import { encodeHeader, FRAME_BYTES, frameRecords, HEADER_BYTES, KEY_BYTES, type Segment } from "./segment.js";

/** Bounds the time that one group takes to encode, and the buffer that is kept for the next. */
const GROUP_BYTES = 2 * 2 ** 20;
/** Records are joined up to this length, and then copied. A much longer string would be a large object to V8. */
const TEXT_BYTES = 64 * 1024;
const EMPTY_FRAME = Buffer.alloc(FRAME_BYTES).toString("latin1");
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
  /** Its own, so that reading need not wait for a sync. */
  private readonly lane: Lane;
  private readonly encoder = new Encoder();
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

  /** Writes the first of the messages, at least one, or throws and leaves none. The caller adds to the segment's size. */
  async append(messages: readonly Message[], first: number, maxBytes: number): Promise<Appended> {
    this.active ??= await this.create(first);
    const { segment, fd } = this.active;
    const room = Math.min(maxBytes, GROUP_BYTES, this.segmentBytes - segment.size);
    const ends = this.encode(messages, first, segment, room);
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

  /** Returns the offset at which each record ends. */
  private encode(messages: readonly Message[], first: number, segment: Segment, room: number): number[] {
    if (this.buffer.length > 2 * GROUP_BYTES) this.buffer = Buffer.allocUnsafeSlow(0);
    const start = segment.size === 0 ? HEADER_BYTES : 0;
    const ends: number[] = [];
    let length = start;
    let text = "";
    for (const message of messages) {
      text += EMPTY_FRAME + this.encoder.body(message);
      ends.push(length + text.length);
      if (text.length >= TEXT_BYTES) {
        length = this.copy(text, length);
        text = "";
      }
      if (length + text.length >= room) break;
    }
    this.copy(text, length);
    if (start > 0) encodeHeader(this.buffer);
    frameRecords(this.buffer, start, ends, first, segment.key);
    return ends;
  }

  /** Returns the offset after the text. */
  private copy(text: string, at: number): number {
    const end = at + text.length;
    if (end > this.buffer.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(this.buffer.length * 2, end));
      this.buffer.copy(larger, 0, 0, at);
      this.buffer = larger;
    }
    this.buffer.write(text, at, "latin1");
    return end;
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
