/** A file that has been opened, and what samples of its lines tell about its format and its times. */
import { basename } from "node:path";
import { asBytes, type Bytes, bytesOf, decodeUtf8, detached } from "../message/bytes.js";
import { DAY_SECONDS } from "../support/duration.js";
import { dayInName, UNREADABLE } from "./archive-names.js";
import { Blocks, type Stretch, WHOLE } from "./blocks.js";
import { LineReader } from "./line-reader.js";
import { type LogFile, SECOND } from "./model.js";
import { identityOf, StoredFile, stateOf } from "./stored-file.js";
import { MAGIC_BYTES, type Unpacker, unpackerOf } from "./unpack.js";

const SAMPLE_BYTES = 1 << 13;
/** A sample that meets no whole line is taken again, up to this size. */
const MAX_SAMPLE_BYTES = 1 << 19;
const FORMAT_SAMPLE_LINES = 8;
const START_BYTES = 1024;
/** The day in an archive's name is local, and may be the one before the rotation. */
const NAME_MARGIN = 2 * DAY_SECONDS * SECOND;

/** The times of the lines at one place. A sample without times could be from any time. */
export interface Sample {
  /** Where its first line begins. */
  readonly position: number;
  readonly earliest: number;
  readonly latest: number;
  /** One wrong clock does not move it. */
  readonly median: number | undefined;
  /** The longest step back from one line to the next. It shows how far apart the senders' clocks are. */
  readonly disorder: number;
}

function linesOf(text: Bytes): Bytes[] {
  return text.split("\n").filter((line) => line !== "");
}

export class Source {
  readonly name: string;
  readonly reader: LineReader;
  /** The first bytes of its text. */
  readonly start: Bytes;
  readonly head: Sample;
  /** Undefined for a compressed file. */
  readonly tail: Sample | undefined;
  readonly writtenAt: number;

  private constructor(
    readonly file: LogFile,
    private readonly stored: StoredFile,
    private readonly unpack: Unpacker | undefined,
    start: Bytes,
  ) {
    this.name = decodeUtf8(file.path);
    this.start = detached(start.slice(0, START_BYTES));
    // Copying an archive changes its mtime, but a date in its name still tells when it was written.
    const named = (dayInName(file.path, file.family) ?? Number.POSITIVE_INFINITY) + NAME_MARGIN;
    this.writtenAt = Math.min(Math.round(stored.status.mtimeMs * 1000), named);
    const first = linesOf(start);
    const [position, last] = unpack ? [0, []] : this.linesNear(this.size);
    const shown = [...first.slice(0, FORMAT_SAMPLE_LINES), ...last.slice(-FORMAT_SAMPLE_LINES)];
    this.reader = new LineReader(file, shown, this.writtenAt);
    this.head = this.sampleOf(0, first);
    this.tail = unpack ? undefined : this.sampleOf(position, last);
  }

  /** Throws if the file cannot be read. */
  static async open(file: LogFile): Promise<Source> {
    if (file.path !== file.family && UNREADABLE.test(file.path))
      throw new Error("it is encrypted, or packed in an unknown way");
    const stored = new StoredFile(file.path, file.followsLink);
    let blocks: Blocks | undefined;
    try {
      const unpack = unpackerOf(stored.slice(0, MAGIC_BYTES));
      blocks = new Blocks(stored, unpack, WHOLE, false, SAMPLE_BYTES);
      let block = await blocks.next();
      while (block?.length === 0) block = await blocks.next();
      return new Source(file, stored, unpack, block ? bytesOf(block) : asBytes(""));
    } catch (error) {
      stored.close();
      throw error;
    } finally {
      await blocks?.close();
    }
  }

  /** On the disk. */
  get size(): number {
    return this.stored.status.size;
  }

  get identity(): string {
    return identityOf(this.stored.status);
  }

  get state(): string {
    return stateOf(this.stored.status);
  }

  get hasTimes(): boolean {
    return this.head.median !== undefined || this.tail?.median !== undefined;
  }

  /** Where the last whole line ends. Only for a file that is not compressed. */
  get endOfLines(): number {
    const from = Math.max(0, this.size - MAX_SAMPLE_BYTES);
    return from + this.stored.slice(from, this.size - from).lastIndexOf("\n") + 1;
  }

  get isArchive(): boolean {
    return basename(this.file.path) !== basename(this.file.family);
  }

  get isCompressed(): boolean {
    return this.unpack !== undefined;
  }

  blocks(stretch: Stretch, leavesUnfinished: boolean, blockBytes?: number): Blocks {
    return new Blocks(this.stored, this.unpack, stretch, leavesUnfinished && !this.isCompressed, blockBytes);
  }

  /** Only for a file that is not compressed. */
  sampleAt(position: number): Sample {
    return this.sampleOf(...this.linesNear(position));
  }

  sampleOf(position: number, lines: readonly Bytes[]): Sample {
    const times = lines.map((line) => this.reader.timeOf(line)).filter((time) => !Number.isNaN(time));
    const disorder = times.reduce((most, time, index) => Math.max(most, (times[index - 1] ?? time) - time), 0);
    times.sort((one, other) => one - other);
    return {
      position,
      disorder,
      earliest: times[0] ?? Number.NEGATIVE_INFINITY,
      latest: times.at(-1) ?? Number.POSITIVE_INFINITY,
      median: times[(times.length - 1) >> 1],
    };
  }

  close(): void {
    this.stored.close();
  }

  /** Some whole lines that begin before a place, and where the first of them begins. */
  private linesNear(position: number): [number, Bytes[]] {
    for (let length = SAMPLE_BYTES; length <= MAX_SAMPLE_BYTES; length *= 8) {
      const from = Math.max(0, position - length);
      const text = bytesOf(this.stored.slice(from, position - from));
      const start = from === 0 ? 0 : text.indexOf("\n") + 1;
      const lines = linesOf(text.slice(start, text.lastIndexOf("\n") + 1));
      if (lines.length > 0) return [from + start, lines];
      if (from === 0) break;
    }
    return [0, []];
  }
}
