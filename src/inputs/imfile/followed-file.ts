import { crc32 } from "node:zlib";
import { FileRecords, type RecordOptions } from "../../framing/file-records.js";
import { bytesOf } from "../../message/bytes.js";
import { monotonicMs } from "../../support/timing.js";
import { Checkpoint } from "../shared/checkpoint.js";
import type { Intake } from "./intake.js";
import type { OpenedFile } from "./opened-file.js";
import { HEAD_BYTES, type Position } from "./state.js";

/** Each read starts this far back. If those bytes differ, the file was truncated, even if it has since grown again. */
const OVERLAP_BYTES = 256;

export type ReadResult = "more" | "end" | "truncated";

/** One file that is being read, whatever its name is by now. */
export class FollowedFile {
  /** Whether there may be something to read. */
  due = true;
  /** Its name no longer matches, so it is closed once it has been quiet for a while. */
  rotated = false;
  finished = false;
  /** The file that had this name before, whose lines come first. */
  predecessor: FollowedFile | undefined = undefined;
  grewAtMs = monotonicMs();
  /** When, on the wall clock, a read last found the file as it had left it. */
  intactAtMs = Date.now();
  /** Whether the last batch found something downstream full. */
  congested = false;
  readonly checkpoint: Checkpoint<number>;
  private readonly records: FileRecords;
  private head: Buffer;
  /** The bytes before `offset`. Undefined until the first read. */
  private tail: Buffer | undefined = undefined;

  constructor(
    private name: string,
    public file: OpenedFile,
    private offset: number,
    options: RecordOptions,
    private readonly intake: Intake,
    onAdvance: () => void,
  ) {
    this.head = file.head;
    this.checkpoint = new Checkpoint(offset, onAdvance);
    this.records = new FileRecords(options, offset, intake.add);
  }

  get path(): string {
    return this.name;
  }

  set path(path: string) {
    this.name = path;
    this.intake.rename(path);
  }

  get holdsRecord(): boolean {
    return this.records.holdsRecord;
  }

  /** With `read`, how far it was read rather than how far it is safe. */
  position(read = false): Position {
    const { path, file, head } = this;
    return {
      path,
      inode: file.inode,
      offset: read ? this.offset : this.checkpoint.position,
      headLength: head.length,
      headCrc32: crc32(head),
    };
  }

  /** Reads once, and submits the records that this completes. */
  async read(buffer: Buffer): Promise<ReadResult> {
    const overlap = Math.min(OVERLAP_BYTES, this.offset);
    const startedAtMs = Date.now();
    const { bytesRead } = await this.file.handle.read(buffer, 0, buffer.length, this.offset - overlap);
    if (bytesRead < overlap || this.tail?.equals(buffer.subarray(0, overlap)) === false) return "truncated";
    this.intactAtMs = startedAtMs;
    this.tail = Buffer.from(buffer.subarray(Math.max(0, bytesRead - OVERLAP_BYTES), bytesRead));
    if (bytesRead === overlap) return "end";
    // From offset 0, the text read is the authority: the file may have been rewritten since it was opened.
    if (this.offset < HEAD_BYTES && this.offset <= this.head.length) {
      const fresh = buffer.subarray(overlap, Math.min(bytesRead, overlap + HEAD_BYTES - this.offset));
      this.head = Buffer.concat([this.head.subarray(0, this.offset), fresh]);
    }
    this.offset += bytesRead - overlap;
    this.grewAtMs = monotonicMs();
    this.records.push(bytesOf(buffer, overlap, bytesRead));
    this.submit();
    return bytesRead === buffer.length ? "more" : "end";
  }

  endRecord(): void {
    this.records.endRecord();
    this.submit();
  }

  /** Delivers an unfinished last line too, as nothing will be added to it. */
  async finish(): Promise<void> {
    this.records.finish();
    this.finished = true;
    this.due = false;
    this.predecessor = undefined;
    this.submit();
    await this.file.handle.close();
  }

  private submit(): void {
    this.congested = !this.intake.submit(this.checkpoint.expect(this.records.resumeOffset));
  }
}
