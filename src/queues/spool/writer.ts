import { randomBytes } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import type { Message } from "../../message/message.js";
import { Encoder } from "./encoding.js";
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
  private active: { readonly segment: Segment; readonly file: FileHandle } | undefined = undefined;
  private readonly encoder = new Encoder();
  private buffer = Buffer.allocUnsafeSlow(0);

  constructor(
    private readonly files: SpoolFiles,
    private readonly segmentBytes: number,
    private readonly sync: boolean,
  ) {}

  get segment(): Segment | undefined {
    return this.active?.segment;
  }

  /** Writes the first of the messages, at least one, or throws and leaves none. The caller adds to the segment's size. */
  async append(messages: readonly Message[], first: number, maxBytes: number): Promise<Appended> {
    this.active ??= await this.create(first);
    const { segment, file } = this.active;
    const room = Math.min(maxBytes, GROUP_BYTES, this.segmentBytes - segment.size);
    const ends = this.encode(messages, first, segment, room);
    try {
      const count = await this.write(file, segment.size, ends);
      if (this.sync) await file.datasync();
      const bytes = ends[count - 1] as number;
      if (segment.size + bytes >= this.segmentBytes) this.seal();
      return { segment, count, bytes };
    } catch (error) {
      await file.truncate(segment.size).catch(ignore);
      this.seal();
      if (segment.size === 0) await unlink(segment.path).catch(ignore);
      throw error;
    }
  }

  /** The next record begins a new segment. */
  seal(): void {
    this.active?.file.close().catch(ignore);
    this.active = undefined;
  }

  private async create(first: number): Promise<{ segment: Segment; file: FileHandle }> {
    const { directory, name } = this.files;
    const segment = { ...segmentName(directory, name, first, randomBytes(KEY_BYTES)), size: 0 };
    const file = await open(segment.path, "wx", FILE_MODE);
    try {
      if (this.sync) await syncFolder(directory);
      return { segment, file };
    } catch (error) {
      await Promise.allSettled([file.close(), unlink(segment.path)]);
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
  private async write(file: FileHandle, position: number, ends: readonly number[]): Promise<number> {
    const { buffer } = this;
    const length = ends.at(-1) as number;
    let done = 0;
    try {
      while (done < length) done += (await file.write(buffer, done, length - done, position + done)).bytesWritten;
      return ends.length;
    } catch (error) {
      const whole = ends.findLastIndex((end) => end <= done) + 1;
      if (whole === 0) throw error;
      await file.truncate(position + (ends[whole - 1] as number));
      return whole;
    }
  }
}

/** A new file survives a power loss only once its folder is synced. */
async function syncFolder(directory: string): Promise<void> {
  const folder = await open(directory);
  await folder.sync().finally(() => folder.close());
}
