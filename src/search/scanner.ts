/**
 * Picks the wanted lines of one file, a block at a time. Only lines that hold the words are parsed. A line without a
 * time continues the message before it, and gets that message's time and fields.
 */
import { asBytes, type Bytes, bytesOf, detached, EMPTY } from "../message/bytes.js";
import { severitiesOf } from "./files.js";
import type { Filter, MissingField } from "./filter.js";
import { jsonStartOf } from "./json-format.js";
import { Line } from "./line.js";
import type { Sample, Source } from "./source.js";

/** So many of a block's last lines tell how far the file has come. */
const SAMPLE_LINES = 5;
const END_BYTES = 1024;

/** The start of the line that ends just before `at`. */
function lineBefore(text: Bytes, at: number): number {
  return at < 2 ? 0 : text.lastIndexOf("\n", at - 2) + 1;
}

export class Scanner {
  /** The lines that were left out, as they do not tell what the query asks about. */
  readonly missingFields = new Map<MissingField, number>();
  hasGiven = false;
  /** The last lines of the last block. */
  private sample: Sample;
  /** The longest step back in time that any sample of this file has shown. */
  disorder: number;
  private readonly severities: readonly number[];
  /** The last line that had a time, and that time. */
  private opening: Bytes | undefined = undefined;
  private time = Number.NaN;
  /** Up to this offset in the block, no line after `opening` has a time. */
  private openingUpTo = 0;
  /** The last lines before this block that were not given, as context for a match at its start. */
  private before = EMPTY;
  private hasGap = true;
  private contextLeft = 0;

  /** `fromStart` is false if the first block can begin in the middle of a message. */
  constructor(
    private source: Source,
    private readonly filter: Filter,
    fromStart: boolean,
  ) {
    this.sample = source.head;
    this.disorder = source.head.disorder;
    this.severities = [...severitiesOf(source.file.priorities)];
    if (!fromStart) this.time = Number.NEGATIVE_INFINITY;
  }

  /** The time before which this file has nothing more to give, but for lines that are out of order. */
  get reached(): number {
    const { before, sample, source, time } = this;
    const context = before === "" ? Number.NaN : source.reader.timeOf(before.slice(0, before.indexOf("\n")));
    const here = sample.median !== undefined ? sample.earliest : Number.isNaN(time) ? this.timeOfFile : time;
    return Number.isNaN(context) ? here : Math.min(context, here);
  }

  private get timeOfFile(): number {
    return this.source.head.median ?? this.source.tail?.median ?? this.source.writtenAt;
  }

  /** Goes on in the same file, opened anew. */
  resume(source: Source): this {
    this.source = source;
    this.missingFields.clear();
    return this;
  }

  scan(whole: Buffer): Line[] {
    const block = this.partThatMatters(whole);
    const { filter } = this;
    const { findCandidate } = filter;
    const { context } = filter.query;
    const shift = this.before.length;
    const text = asBytes(this.before + bytesOf(block));
    const found: Line[] = [];
    let deliveredUpTo = 0;
    let candidate = -1;
    this.openingUpTo = shift;
    for (let start = shift; start < text.length; ) {
      if (findCandidate !== undefined && candidate < start) {
        const place = findCandidate(block, start - shift);
        candidate = place < 0 ? text.length : place + shift;
      }
      if (candidate > start && this.contextLeft === 0) {
        if (candidate === text.length) break;
        start = text.lastIndexOf("\n", candidate) + 1;
      }
      const feed = text.indexOf("\n", start);
      const end = feed < 0 ? text.length : feed;
      const match = candidate < end || !findCandidate ? this.matchAt(text, start, end) : undefined;
      if (match !== undefined) {
        if (context > 0) this.addContextBefore(match, text, deliveredUpTo, start, found);
        else found.push(match);
        this.contextLeft = context;
        deliveredUpTo = end + 1;
      } else if (this.contextLeft > 0) {
        found.push(this.lineAt(text, start, end, false));
        this.contextLeft--;
        deliveredUpTo = end + 1;
      }
      start = end + 1;
    }
    this.endBlock(text, deliveredUpTo);
    this.hasGiven ||= found.length > 0;
    // A few lines must not keep the whole block alive.
    if (found.length * 1024 < text.length) for (const line of found) line.text = detached(line.text);
    return found;
  }

  /** Of a block without the words, only the last messages are needed: they tell how far the file has come. */
  private partThatMatters(block: Buffer): Buffer {
    const { findCandidate, query } = this.filter;
    if (query.context > 0 || block.length <= END_BYTES || findCandidate?.(block, 0) !== -1) return block;
    const end = block.subarray(block.lastIndexOf("\n", -END_BYTES) + 1);
    const first = bytesOf(end, 0, Math.max(0, end.indexOf("\n")));
    return Number.isNaN(this.source.reader.timeOf(first)) ? block : end;
  }

  private matchAt(text: Bytes, start: number, end: number): Line | undefined {
    const { filter } = this;
    if (!filter.passesText(text.slice(start, end))) return undefined;
    const line = this.lineAt(text, start, end, true);
    if (line.hasTime && !filter.passesTime(line.time)) return undefined;
    let verdict = !filter.asksFields || filter.judge(line.fields, this.severities);
    if (verdict !== false && filter.hasRange && !line.hasTime) verdict = "time";
    if (typeof verdict === "string") this.missingFields.set(verdict, (this.missingFields.get(verdict) ?? 0) + 1);
    return verdict === true ? line : undefined;
  }

  private lineAt(text: Bytes, start: number, end: number, isMatch: boolean): Line {
    const line = text.slice(start, end);
    const time = this.source.reader.timeOf(line);
    if (!Number.isNaN(time)) {
      this.opening = line;
      this.time = time;
      this.openingUpTo = end;
      return new Line(this.source, line, time, true, isMatch, undefined);
    }
    this.findOpening(text, start);
    this.openingUpTo = end;
    const { source, opening } = this;
    if (Number.isNaN(this.time)) return new Line(source, line, this.timeOfFile, false, isMatch, opening);
    // Among JSON lines, each object is a message of its own.
    const goesOn = opening === undefined || jsonStartOf(opening) === undefined || jsonStartOf(line) === undefined;
    return new Line(source, line, this.time, goesOn, isMatch, goesOn ? opening : undefined);
  }

  /** Looks back from the start of a line for the last one that has a time. */
  private findOpening(text: Bytes, from: number): void {
    if (!this.source.hasTimes && this.opening === undefined) return;
    for (let end = from; end > this.openingUpTo + 1; ) {
      const start = lineBefore(text, end);
      const line = text.slice(start, end - 1);
      const time = this.source.reader.timeOf(line);
      if (!Number.isNaN(time)) {
        this.opening = line;
        this.time = time;
        return;
      }
      end = start;
    }
  }

  private addContextBefore(match: Line, text: Bytes, deliveredUpTo: number, matchStart: number, found: Line[]): void {
    const run = [match];
    let at = matchStart;
    while (at > deliveredUpTo && run.length <= this.filter.query.context) {
      const start = lineBefore(text, at);
      const line = text.slice(start, at - 1);
      const time = this.source.reader.timeOf(line);
      const hasTime = !Number.isNaN(time);
      run.push(new Line(this.source, line, hasTime ? time : (run.at(-1) as Line).time, hasTime, false, undefined));
      at = start;
    }
    (run.at(-1) as Line).startsRun = at > deliveredUpTo || this.hasGap;
    this.hasGap = false;
    for (const line of run.reverse()) found.push(line);
  }

  private endBlock(text: Bytes, deliveredUpTo: number): void {
    this.findOpening(text, text.length);
    const last: Bytes[] = [];
    for (let at = text.length; at > 0 && last.length < SAMPLE_LINES; at = lineBefore(text, at)) {
      last.push(text.slice(lineBefore(text, at), at - 1));
    }
    this.sample = this.source.sampleOf(0, last.reverse());
    this.disorder = Math.max(this.disorder, this.sample.disorder);
    this.opening &&= detached(this.opening);
    let kept = text.length;
    for (let count = this.filter.query.context; count > 0 && kept > deliveredUpTo; count--)
      kept = lineBefore(text, kept);
    this.hasGap ||= kept > deliveredUpTo;
    this.before = text.endsWith("\n") ? text.slice(kept) : EMPTY;
  }
}
