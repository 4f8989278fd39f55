/** Zstandard streams, through libzstd. The calls only compute, and each does a bounded amount of work. */
import { describeError } from "../support/errors.js";
import { requireAddon } from "./addon.js";

const OUTPUT_BYTES = 64 * 1024;
const [FLUSH, END] = [1, 2];
const FRAME_MAGIC = 0xfd2fb528;

interface Stream {
  step(input: Buffer, output: Buffer, directive?: number): [read: number, written: number, isComplete: boolean];
  close(): void;
}

/** It unpacks unless it is given a level. */
function openStream(level?: number): Stream {
  return new (requireAddon<{ ZstdStream: new (level?: number) => Stream }>("zstd").ZstdStream)(level);
}

/** Why zstd cannot be used here, if it cannot. */
export function problemWithZstd(): string | undefined {
  try {
    openStream().close();
    return undefined;
  } catch (error) {
    return `zstd needs libzstd, from Debian's package libzstd1: ${describeError(error)}`;
  }
}

let scratch: Buffer | undefined;

/** Gives a copy of what the step wrote. */
function step(stream: Stream, input: Buffer, directive?: number): [rest: Buffer, output: Buffer, isComplete: boolean] {
  scratch ??= Buffer.allocUnsafeSlow(OUTPUT_BYTES);
  const [read, written, isComplete] = stream.step(input, scratch, directive);
  return [input.subarray(read), Buffer.from(scratch.subarray(0, written)), isComplete];
}

export class ZstdPacker {
  private readonly stream: Stream;

  constructor(level: number) {
    this.stream = openStream(level);
  }

  /** Gives bytes from which the target can unpack all of the text. */
  pack(text: string): Buffer {
    return this.run(Buffer.from(text, "latin1"), FLUSH);
  }

  /** Gives the end of the stream. */
  async finish(): Promise<Buffer> {
    const last = this.run(Buffer.alloc(0), END);
    this.discard();
    return last;
  }

  discard(): void {
    this.stream.close();
  }

  private run(input: Buffer, directive: number): Buffer {
    const parts: Buffer[] = [];
    for (let rest = input, isComplete = false, part: Buffer; !isComplete; parts.push(part)) {
      [rest, part, isComplete] = step(this.stream, rest, directive);
    }
    return Buffer.concat(parts);
  }
}

/** The memory that a frame asks of its reader (RFC 8878, section 3.1.1.1). Undefined while its header is not whole. */
function windowBytesOf(frame: Buffer): number | undefined {
  const [descriptor = 0, window] = frame.subarray(4, 6);
  if (window === undefined) return undefined;
  // The library skips or refuses what is no ordinary frame.
  if (frame.readUInt32LE(0) !== FRAME_MAGIC) return 0;
  const isSingleSegment = (descriptor & 0x20) !== 0;
  if (!isSingleSegment) return 2 ** (10 + (window >> 3)) * (1 + (window & 7) / 8);
  const [start, length] = [5 + ((1 << (descriptor & 3)) >> 1), 1 << (descriptor >> 6)];
  if (frame.length < start + length) return undefined;
  return length === 8
    ? Number(frame.readBigUInt64LE(start))
    : frame.readUIntLE(start, length) + (length === 2 ? 256 : 0);
}

/** `reserve` hears of each frame's window before the memory is taken, and may throw. */
export async function* unpackZstd(
  source: AsyncIterable<Buffer>,
  reserve: (windowBytes: number) => void,
): AsyncGenerator<Buffer> {
  const stream = openStream();
  let rest: Buffer = Buffer.alloc(0);
  let isBetweenFrames = true;
  try {
    for await (const chunk of source) {
      rest = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
      for (let mayHaveMore = false; rest.length > 0 || mayHaveMore; ) {
        if (isBetweenFrames) {
          const windowBytes = windowBytesOf(rest);
          if (windowBytes === undefined) break;
          reserve(windowBytes);
        }
        let output: Buffer;
        [rest, output, isBetweenFrames] = step(stream, rest);
        mayHaveMore = output.length === OUTPUT_BYTES;
        if (output.length > 0) yield output;
      }
    }
  } finally {
    stream.close();
  }
}
