import type { StoredFile } from "./stored-file.js";
import type { Unpacker } from "./unpack.js";

const LINE_FEED = 10;
/** A larger block would become a string in V8's large-object space, which takes five times as long. */
export const BLOCK_BYTES = 1 << 16;
/** gzip can unpack this to a thousand times as much. */
const PACKED_CHUNK_BYTES = 1 << 14;
/** A longer line counts as several. */
const MAX_LINE_BYTES = 1 << 24;

/** Places in the unpacked text. The start is that of a line, and the line in which the end falls is read whole. */
export interface Stretch {
  readonly start: number;
  readonly end: number;
}

export const WHOLE: Stretch = { start: 0, end: Number.POSITIVE_INFINITY };

/** Reads a file a block of whole lines at a time. */
export class Blocks {
  /** Where the next block begins, in the unpacked text. */
  position: number;
  /** Roughly how far the file on the disk has been read. It differs from `position` in a compressed file. */
  storedPosition: number;
  private window: Buffer;
  private filled = 0;
  private given = 0;
  private readonly chunks: AsyncGenerator<Buffer> | undefined;
  private chunk: Buffer = Buffer.alloc(0);
  private toSkip = 0;
  private failure: unknown = undefined;

  constructor(
    private readonly file: StoredFile,
    unpack: Unpacker | undefined,
    private readonly stretch: Stretch,
    /** A last line without its line feed may still be written on. */
    private readonly leavesUnfinished: boolean,
    blockBytes = BLOCK_BYTES,
  ) {
    this.position = stretch.start;
    this.storedPosition = unpack ? 0 : stretch.start;
    this.toSkip = unpack ? stretch.start : 0;
    this.window = Buffer.allocUnsafeSlow(blockBytes);
    this.chunks = unpack?.(this.packedChunks());
  }

  /** The block is valid until the next call. Undefined at the end. Throws only after all that could be read. */
  async next(): Promise<Buffer | undefined> {
    if (this.position >= this.stretch.end) return undefined;
    this.window.copyWithin(0, this.given, this.filled);
    this.filled -= this.given;
    this.given = 0;
    while (this.given === 0) {
      if (this.filled === this.window.length) this.makeRoom();
      const from = this.filled;
      if (this.chunks) await this.unpackMore(this.chunks);
      else this.readMore();
      const count = this.filled - from;
      if (count === 0 && (this.filled === 0 || this.leavesUnfinished)) {
        if (this.failure !== undefined) throw this.failure;
        return undefined;
      }
      const end = count === 0 ? -1 : this.window.subarray(from, this.filled).lastIndexOf(LINE_FEED);
      if (end >= 0) this.given = from + end + 1;
      else if (count === 0 || this.filled >= MAX_LINE_BYTES) this.given = this.filled;
    }
    this.position += this.given;
    // A file that was truncated under a writer without O_APPEND begins with a hole.
    const block = this.window.subarray(0, this.given);
    return block[0] === 0 ? block.subarray(block.findIndex((byte) => byte !== 0) >>> 0) : block;
  }

  async close(): Promise<void> {
    await this.chunks?.return(undefined);
  }

  private makeRoom(): void {
    this.window = Buffer.concat([this.window], 2 * this.window.length);
  }

  private readMore(): void {
    const count = this.file.read(this.window.subarray(this.filled), this.storedPosition);
    this.storedPosition += count;
    this.filled += count;
  }

  /**
   * It fills the whole window, as the merge estimates a file's current time from a block's last lines, and a line or
   * two could mislead it.
   */
  private async unpackMore(chunks: AsyncGenerator<Buffer>): Promise<void> {
    for (;;) {
      const count = this.chunk.copy(this.window, this.filled);
      this.chunk = this.chunk.subarray(count);
      this.filled += count;
      if (this.filled === this.window.length) return;
      const next = await chunks.next().catch((error: unknown) => {
        this.failure = error;
      });
      if (!next || next.done) return;
      this.chunk = next.value.subarray(this.toSkip);
      this.toSkip = Math.max(0, this.toSkip - next.value.length);
    }
  }

  private *packedChunks(): Generator<Buffer> {
    for (;;) {
      const chunk = this.file.slice(this.storedPosition, PACKED_CHUNK_BYTES);
      if (chunk.length === 0) return;
      this.storedPosition += chunk.length;
      yield chunk;
    }
  }
}
