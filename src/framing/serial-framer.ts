import { asBytes, type Bytes } from "../message/bytes.js";
import { ConsoleCleaner } from "./console-line.js";
import { RowWatch } from "./console-rows.js";
import { LineJoiner } from "./line-joiner.js";
import type { Ending, RecordSink } from "./record.js";
import { LINE_ENDS, SequenceSplitter } from "./sequence-splitter.js";

const DEFAULT_MAX_BYTES = 8096;
/** On a console, CR returns the cursor and ends nothing. */
const CONSOLE_ENDS = [asBytes("\n")];

/** Sequences and records are byte strings: one character, 0 to 255, for each byte. */
export interface SerialFraming {
  /** Each ends a record. By default CR and LF do. */
  readonly messageEnd?: readonly string[] | undefined;
  /** Each opens a record. */
  readonly messageStart?: readonly string[] | undefined;
  /** A longer record continues in the next one. */
  readonly maxBytes?: number | undefined;
  /** Clears bit 8 of each byte, before anything else. */
  readonly stripHighBit?: boolean | undefined;
  /** Converts the stream to UTF-8 before it is cut. A StringDecoder or one of iconv-lite's fits. */
  readonly decoder?: { write(chunk: Buffer): string; end(): string | undefined } | undefined;
  /** Gives each line as a terminal would show it. */
  readonly console?: boolean | undefined;
  /** Joins lines into records, each from a line that passes this test. */
  readonly startsRecord?: ((line: Bytes) => boolean) | undefined;
  /** With `startsRecord`, a line that passes this test is the last of its record. */
  readonly endsRecord?: ((line: Bytes) => boolean) | undefined;
}

function checkedLimit(maxBytes: number): number {
  if (!(Number.isInteger(maxBytes) && maxBytes > 0)) throw new RangeError("maxBytes must be a positive integer");
  return maxBytes;
}

/**
 * Cuts the bytes of a serial line into records, with the same result however they are split into chunks.
 * It has no clock: the caller passes a time of any type with each chunk, and calls `flush` after a silence.
 */
export class SerialFramer<Time> {
  private readonly splitter: SequenceSplitter<Time>;
  private readonly joiner: LineJoiner<Time> | undefined;
  private readonly cleaner: ConsoleCleaner | undefined;
  private readonly rows: RowWatch | undefined;
  private lastTime: Time | undefined = undefined;
  private lastLineEnded: Ending = "sequence";

  constructor(
    private readonly framing: SerialFraming,
    private readonly emit: RecordSink<Time>,
    /** Gets each line that has to wait for the rest of its record. */
    private readonly onHeldLine?: (line: Bytes, time: Time) => void,
  ) {
    const { messageStart = [], maxBytes = DEFAULT_MAX_BYTES, startsRecord } = framing;
    const messageEnd = framing.messageEnd ?? (framing.console ? CONSOLE_ENDS : LINE_ENDS);
    checkedLimit(maxBytes);
    if ([...messageStart, ...messageEnd].some((sequence) => !/^[\0-\xff]+$/.test(sequence))) {
      throw new RangeError("a start or end sequence must be one or more bytes");
    }
    this.cleaner = framing.console ? new ConsoleCleaner() : undefined;
    this.rows = framing.console ? new RowWatch() : undefined;
    this.joiner = startsRecord && new LineJoiner(startsRecord, maxBytes, emit, framing.endsRecord);
    const take: RecordSink<Time> = (text, time, ended) => this.takeLine(text, time, ended);
    this.splitter = new SequenceSplitter(messageStart.map(asBytes), messageEnd.map(asBytes), maxBytes, take);
  }

  /** Whether a record is unfinished. */
  get pending(): boolean {
    return this.splitter.pending || this.joiner?.pending === true;
  }

  /** Whether the stream closed in the middle of its last line. */
  get isLastLineCut(): boolean {
    return this.lastLineEnded === "close";
  }

  /** How many bytes came outside any frame. Always 0 without `messageStart`. */
  get unframedBytes(): number {
    return this.splitter.unframedBytes;
  }

  /** Changes `maxBytes`, for the unfinished record too. */
  limitTo(maxBytes: number): void {
    this.splitter.maxBytes = checkedLimit(maxBytes);
    if (this.joiner) this.joiner.maxBytes = maxBytes;
  }

  /** The chunk is neither changed nor kept. */
  push(chunk: Uint8Array, time: Time): void {
    const { stripHighBit, decoder } = this.framing;
    const bytes = stripHighBit ? Uint8Array.from(chunk, (byte) => byte & 0x7f) : chunk;
    this.lastTime = time;
    const text = decoder ? Buffer.from(decoder.write(Buffer.from(bytes))) : bytes;
    if (this.rows) this.pushRows(text, time, this.rows);
    else this.splitter.push(text, time);
  }

  /** Ends the unfinished record, if there is one. */
  flush(ended: Exclude<Ending, "size">): void {
    const rest = ended === "close" ? this.framing.decoder?.end() : undefined;
    if (rest) this.splitter.push(Buffer.from(rest), this.lastTime as Time);
    this.splitter.flush(ended);
    this.joiner?.flush(ended);
  }

  private pushRows(text: Uint8Array, time: Time, rows: RowWatch): void {
    let from = 0;
    for (let at = 0; at < text.length; at++) {
      const column = rows.take(text[at] as number);
      if (column === undefined) continue;
      this.splitter.push(text.subarray(from, at + 1), time);
      this.splitter.flush("sequence");
      this.cleaner?.startAt(column);
      from = at + 1;
    }
    this.splitter.push(text.subarray(from), time);
  }

  private takeLine(raw: Bytes, time: Time, ended: Ending): void {
    const line = this.cleaner ? this.cleaner.clean(raw, ended) : raw;
    if (line === "") return;
    this.lastLineEnded = ended;
    if (this.joiner) this.joiner.add(line, time, ended === "size");
    else this.emit(line, time, ended);
    if (this.joiner?.pending && ended !== "close") this.onHeldLine?.(line, time);
  }
}
