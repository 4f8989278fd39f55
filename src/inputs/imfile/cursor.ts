/**
 * How far a file is read and how far its lines are safely stored, with the checksums that identify its text after a
 * rotation. It does no I/O.
 */
import { crc32 } from "node:zlib";
import { FileRecords } from "../../framing/file-records.js";
import { bytesOf } from "../../message/bytes.js";
import type { Inspection } from "../../system/inspect.js";
import { Checkpoint } from "../shared/checkpoint.js";
import { Intake } from "./intake.js";
import type { Scope } from "./scope.js";
import { beginsAs, type Fingerprint, HEAD_BYTES, leadsUpTo, type Mark, type Position, TAIL_BYTES } from "./state.js";

export class Cursor {
  readonly checkpoint: Checkpoint<Mark>;
  readonly intake: Intake;
  fingerprint: Fingerprint;
  /** The end of what was read. */
  read: Mark;
  /** The end of what was submitted. An unfinished record lies between the two. */
  submitted: Mark;
  private records: FileRecords;

  constructor(
    private readonly scope: Scope,
    { path, inode, birth, headLength, headCrc32, offset, tailCrc32, reading }: Position,
    onAdvance: () => void,
  ) {
    this.fingerprint = { inode, birth, headLength, headCrc32 };
    this.read = this.submitted = reading?.mark ?? { offset, tailCrc32 };
    this.checkpoint = reading?.checkpoint ?? new Checkpoint(this.read, onAdvance);
    this.checkpoint.onAdvance = onAdvance;
    this.intake = new Intake(path, scope.values, scope.context);
    this.records = new FileRecords(scope.recordOptions, this.read.offset, this.intake.add);
  }

  /** Each read starts a little way back. If those bytes differ, the file was truncated, even if it has grown again. */
  get nextReadAt(): number {
    return Math.max(0, this.read.offset - TAIL_BYTES);
  }

  get holdsRecord(): boolean {
    return this.records.holdsRecord;
  }

  get holdsText(): boolean {
    return this.submitted.offset < this.read.offset;
  }

  /** Whether a file that was inspected at the mark has the text that was read up to there. */
  continuesIn(file: Inspection, mark: Mark): boolean {
    return beginsAs(file, this.fingerprint) && leadsUpTo(file.tail, mark);
  }

  /** Takes what was read at `nextReadAt`, up to `end`, and submits the records that it completes. */
  take(whole: Buffer, end = whole.length): "grown" | "hole" | "same" | "truncated" {
    const [from, { offset }] = [this.nextReadAt, this.read];
    const data = whole.subarray(0, end);
    let start = offset - from;
    if (!leadsUpTo(data.subarray(0, start), this.read)) return "truncated";
    if (offset === 0 && !beginsAs({ head: whole }, this.fingerprint)) return "truncated";
    const markAt = (at: number): Mark => {
      const tailStart = Math.max(0, at - TAIL_BYTES) - from;
      return { offset: at, tailCrc32: tailStart < 0 ? undefined : crc32(data.subarray(tailStart, at - from)) };
    };
    this.read = markAt(from + data.length);
    if (data.length === start) return "same";
    this.extendHead(data, from);
    // A writer that keeps its offset over a truncation leaves a hole, which reads as NULs and is no text.
    if (data[0] === 0 && this.submitted.offset === offset) {
      let zeros = 0;
      while (data[zeros] === 0) zeros++;
      if (zeros > start) this.skipTo(markAt(from + zeros));
      if (zeros === data.length) return "hole";
      start = Math.max(start, zeros);
    }
    this.records.push(bytesOf(data, start));
    this.submit(markAt);
    return "grown";
  }

  /** Passes over a hole. */
  skipTo(mark: Mark): void {
    this.submitted = mark;
    if (mark.offset > this.read.offset) this.read = mark;
    this.records = new FileRecords(this.scope.recordOptions, mark.offset, this.intake.add);
  }

  /** Submits the unfinished record, and with `all` an unfinished last line too. */
  flush(all: boolean): void {
    if (all) this.records.finish();
    else this.records.endRecord();
    this.submit((offset) => (offset === this.read.offset ? this.read : { offset }));
  }

  private extendHead(data: Buffer, from: number): void {
    const known = this.fingerprint;
    const headLength = Math.min(HEAD_BYTES, from + data.length);
    if (known.headLength >= headLength || known.headLength < from) return;
    const headCrc32 = crc32(data.subarray(known.headLength - from, headLength - from), known.headCrc32);
    this.fingerprint = { ...this.fingerprint, headLength, headCrc32 };
  }

  private submit(markAt: (offset: number) => Mark): void {
    const { resumeOffset } = this.records;
    if (resumeOffset !== this.submitted.offset) this.submitted = markAt(resumeOffset);
    if (!this.intake.submit(this.checkpoint.expect(this.submitted))) this.scope.congested();
  }
}
