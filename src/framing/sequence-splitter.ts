/**
 * Cuts a stream into records at byte sequences. It decides byte by byte and never looks ahead, so the result cannot
 * depend on how the stream was split into reads.
 *
 * - The first sequence to be complete ends the record at once. If more bytes then turn it into a longer sequence
 *   (CR, then CR LF), they are part of the ending too.
 * - NULs, form feeds, XON and XOFF before a record, and after one that silence ended, are padding.
 * - With start sequences, what lies outside a frame is cut into lines, and lines of nothing but filler are padding.
 */
import { asBytes, type Bytes, bytesOf } from "../message/bytes.js";
import { type Ending, fittingLength, type RecordSink } from "./record.js";

export const LINE_ENDS: readonly Bytes[] = ["\r", "\n"].map(asBytes);

/** NUL, white space, XON, XOFF, SYN and DEL. */
const FILLER = /^[\0\t-\r \x11\x13\x16\x7f]*$/;
const FIRST_CAPACITY = 256;

function isPadding(byte: number | undefined): boolean {
  return byte === 0 || byte === 0x0c || byte === 0x11 || byte === 0x13;
}

function longestFirst(sequences: readonly Bytes[]): readonly Bytes[] {
  return sequences.toSorted((a, b) => b.length - a.length);
}

export class SequenceSplitter<Time> {
  /** Bytes that came outside any frame, padding included. */
  unframedBytes = 0;
  private readonly starts: readonly Bytes[];
  private readonly ends: readonly Bytes[];
  private readonly endsOutside: readonly Bytes[];
  private readonly longest: number;
  /** 1 for each byte that is the last of a sequence. */
  private readonly mayEnd = new Uint8Array(256);

  private held = Buffer.allocUnsafe(FIRST_CAPACITY);
  private length = 0;
  /** Where the record begins in `held`; -1 while there is only padding, which is kept as it may open a sequence. */
  private begin = -1;
  /** The time of each read that has bytes in `held`, with the offset of its first. */
  private arrivals: { offset: number; time: Time }[] = [];
  private outside: boolean;
  /** The record's first part has gone out because of its size. */
  private continued = false;
  /** The sequence that ended the last record, while it may still grow into a longer one. */
  private lastEnd: Bytes | undefined = undefined;

  constructor(
    starts: readonly Bytes[],
    ends: readonly Bytes[],
    public maxBytes: number,
    private readonly emit: RecordSink<Time>,
  ) {
    this.outside = starts.length > 0;
    this.starts = longestFirst(starts);
    this.ends = longestFirst(ends);
    this.endsOutside = this.outside ? longestFirst([...ends, ...LINE_ENDS]) : [];
    const all = [...starts, ...ends, ...this.endsOutside];
    this.longest = Math.max(1, ...all.map((sequence) => sequence.length));
    for (const sequence of all) this.mayEnd[sequence.charCodeAt(sequence.length - 1)] = 1;
  }

  get pending(): boolean {
    return this.begin >= 0;
  }

  push(chunk: Uint8Array, time: Time): void {
    let noted = false;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] as number;
      if (!noted || this.length === 0) this.arrivals.push({ offset: this.length, time });
      noted = true;
      this.append(byte);
      if (this.lastEnd !== undefined && this.extendsLastEnd(this.lastEnd)) continue;
      if (this.mayEnd[byte] === 1 && this.takeSequence()) continue;
      if (this.begin < 0) {
        if (this.length >= this.longest) this.discard(1);
      } else if (this.length - this.begin >= this.maxBytes + this.longest) {
        // Even if an ending has begun, what precedes it is over the limit.
        this.emitPart();
      }
    }
  }

  flush(ended: Ending): void {
    if (!this.pending) return;
    let end = this.length;
    while (end > this.begin + 1 && isPadding(this.held[end - 1])) end--;
    this.finish(this.length - end, ended);
    this.outside = this.starts.length > 0;
  }

  private append(byte: number): void {
    if (this.length === this.held.length) this.held = Buffer.concat([this.held], this.length * 2);
    if (this.begin < 0 && !isPadding(byte)) this.begin = this.length;
    this.held[this.length++] = byte;
    if (this.outside) this.unframedBytes++;
  }

  private extendsLastEnd(lastEnd: Bytes): boolean {
    const grown = asBytes(lastEnd + bytesOf(this.held, 0, this.length));
    if (!this.ends.includes(grown)) {
      if (!this.mayGrow(grown)) this.lastEnd = undefined;
      return false;
    }
    if (this.outside) this.unframedBytes -= this.length;
    this.clear();
    this.lastEnd = this.mayGrow(grown) ? grown : undefined;
    return true;
  }

  private mayGrow(sequence: Bytes): boolean {
    return this.ends.some((end) => end.length > sequence.length && end.startsWith(sequence));
  }

  /** Where one sequence both starts and ends frames, it does whichever is due. */
  private takeSequence(): boolean {
    const start = this.heldEndsWith(this.starts);
    const end = this.heldEndsWith(this.outside ? this.endsOutside : this.ends);
    if (start !== undefined && (end === undefined || this.outside)) {
      if (this.outside) this.unframedBytes -= start.length;
      this.finish(start.length, "sequence");
      this.outside = false;
    } else if (end !== undefined) {
      this.finish(end.length, "sequence");
      this.outside = this.starts.length > 0;
      if (this.mayGrow(end)) this.lastEnd = end;
    }
    return start !== undefined || end !== undefined;
  }

  private heldEndsWith(sequences: readonly Bytes[]): Bytes | undefined {
    for (const sequence of sequences) {
      const from = this.length - sequence.length;
      let same = 0;
      while (from >= 0 && same < sequence.length && this.held[from + same] === sequence.charCodeAt(same)) same++;
      if (same === sequence.length) return sequence;
    }
    return undefined;
  }

  /** Emits what is held but for its last bytes, which are no part of the record. */
  private finish(trailingBytes: number, ended: Ending): void {
    if (this.pending) {
      while (this.length - trailingBytes - this.begin > this.maxBytes) this.emitPart();
      const text = bytesOf(this.held, this.begin, this.length - trailingBytes);
      const isFiller = this.outside && !this.continued && FILLER.test(text);
      if (text !== "" && !isFiller) this.emit(text, this.timeOfBegin(), ended);
    }
    this.clear();
  }

  private emitPart(): void {
    const text = bytesOf(this.held, this.begin, this.length);
    const length = fittingLength(text, this.maxBytes);
    this.continued ||= !(this.outside && FILLER.test(text.slice(0, length)));
    if (this.continued) this.emit(text.slice(0, length), this.timeOfBegin(), "size");
    this.discard(this.begin + length);
    this.begin = 0;
  }

  private timeOfBegin(): Time {
    let index = 0;
    while ((this.arrivals[index + 1]?.offset ?? Infinity) <= this.begin) index++;
    return (this.arrivals[index] as { time: Time }).time;
  }

  private discard(count: number): void {
    this.held.copyWithin(0, count, this.length);
    this.length -= count;
    for (const arrival of this.arrivals) arrival.offset -= count;
    const stillHeld = this.arrivals.findLastIndex((arrival) => arrival.offset <= 0);
    this.arrivals = this.length === 0 ? [] : this.arrivals.slice(stillHeld);
  }

  private clear(): void {
    this.length = 0;
    this.begin = -1;
    this.arrivals = [];
    this.continued = false;
    this.lastEnd = undefined;
  }
}
