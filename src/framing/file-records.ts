/** Cuts the text of a log file into records of one or more lines. The result never depends on how it was read. */
import { asBytes, type Bytes, detached, EMPTY } from "../message/bytes.js";

/** Where records begin and end. Each test sees at most the first `maxBytes` of a line. */
export interface RecordRule {
  startsRecord(line: Bytes): boolean;
  endsRecord(line: Bytes): boolean;
  /** Whether an empty line inside a record is part of its text. */
  readonly keepsEmptyLines: boolean;
}

export const LINES: RecordRule = { startsRecord: () => true, endsRecord: () => true, keepsEmptyLines: false };
export const PARAGRAPHS: RecordRule = {
  startsRecord: () => false,
  endsRecord: (line) => line === "",
  keepsEmptyLines: false,
};
export const INDENTED: RecordRule = {
  startsRecord: (line) => line[0] !== " " && line[0] !== "\t",
  endsRecord: () => false,
  keepsEmptyLines: false,
};

export interface RecordOptions {
  readonly rule: RecordRule;
  /** What stands for the line breaks inside a record. */
  readonly lineBreak: Bytes;
  readonly maxBytes: number;
  /** Whether the rest of a longer record follows as further records. */
  readonly split: boolean;
}

/** `offset` is that of the record's first byte. `cut` marks the first part of a record that was too long. */
export type RecordSink = (text: Bytes, offset: number, cut: boolean) => void;

export class FileRecords {
  /** The unfinished line, or its latest piece if it is longer than a record may be. */
  private line = EMPTY;
  private lineOffset: number;
  /** The first piece of the unfinished line, once that has gone into the record. */
  private lineHead: Bytes | undefined = undefined;
  private record = EMPTY;
  /** Undefined between records. */
  private recordOffset: number | undefined = undefined;
  private cut = false;

  constructor(
    private readonly options: RecordOptions,
    /** The offset of the next byte. */
    private offset: number,
    private readonly sink: RecordSink,
  ) {
    this.lineOffset = offset;
  }

  /** Where to read from again in order to lose nothing: the start of what is still held. */
  get resumeOffset(): number {
    return this.recordOffset ?? this.lineOffset;
  }

  get holdsRecord(): boolean {
    return this.recordOffset !== undefined;
  }

  push(text: Bytes): void {
    const { maxBytes, rule } = this.options;
    let start = 0;
    for (let end = text.indexOf("\n"); end >= 0; start = end + 1, end = text.indexOf("\n", start)) {
      if (rule === LINES && this.lineOffset === this.offset + start && end - start <= maxBytes) {
        if (end > start) this.sink(text.slice(start, end), this.lineOffset, false);
      } else {
        this.extendLine(text.slice(start, end));
        this.endLine();
      }
      this.lineOffset = this.offset + end + 1;
    }
    this.extendLine(text.slice(start));
    this.offset += text.length;
    // What is held may wait for hours, and must not keep the whole read alive.
    [this.line, this.record] = [detached(this.line), detached(this.record)];
  }

  /** Ends the record, as after a silence. An unfinished line stays. */
  endRecord(): void {
    if (this.lineHead === undefined) this.emit();
  }

  /** Delivers everything, as at the end of a rotated file. */
  finish(): void {
    if (this.lineOffset < this.offset) this.endLine();
    this.lineOffset = this.offset;
    this.emit();
  }

  private extendLine(text: Bytes): void {
    const { maxBytes } = this.options;
    this.line = asBytes(this.line + text);
    for (; this.line.length > maxBytes; this.line = this.line.slice(maxBytes)) this.take(this.line.slice(0, maxBytes));
  }

  private endLine(): void {
    this.take(this.line);
    const head = this.lineHead as Bytes;
    [this.line, this.lineHead] = [EMPTY, undefined];
    if (this.options.rule.endsRecord(head)) this.emit();
  }

  private take(piece: Bytes): void {
    const { rule, lineBreak } = this.options;
    if (this.lineHead === undefined) {
      this.lineHead = piece;
      if (rule.startsRecord(piece)) this.emit();
      if (piece === "" && !(rule.keepsEmptyLines && this.holdsRecord)) return;
      if (this.holdsRecord) this.append(lineBreak);
      this.recordOffset ??= this.lineOffset;
    }
    this.append(piece);
  }

  private append(text: Bytes): void {
    const { maxBytes, split } = this.options;
    if (this.cut && !split) return;
    this.record = asBytes(this.record + text);
    while (this.record.length > maxBytes) {
      this.sink(this.record.slice(0, maxBytes), this.resumeOffset, !this.cut);
      this.record = split ? this.record.slice(maxBytes) : EMPTY;
      this.cut = true;
    }
  }

  private emit(): void {
    if (this.record !== "") this.sink(this.record, this.resumeOffset, false);
    [this.record, this.recordOffset, this.cut] = [EMPTY, undefined, false];
  }
}
