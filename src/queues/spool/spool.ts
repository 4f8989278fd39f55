/**
 * The part of a queue that is on disk: records numbered without gaps from `head` up to `end`, in segments.
 *
 * - The segments describe themselves. The cursor only saves repeats, and is saved before a segment is removed.
 * - `append` resolves once the kernel has the records, or with `sync` once the disk has.
 * - One `append` may run beside one `read` or `release`.
 */
import { constants } from "node:fs";
import { decodeUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { Lock } from "../../support/lock.js";
import { STALL_MS, settlesWithin } from "../../support/timing.js";
import { reserveDescriptors } from "../../system/descriptors.js";
import * as fs from "../../system/file-calls.js";
import { lockFile } from "../../system/locks.js";
import { encodeCursor } from "./cursor.js";
import { findSpools, noFiles, pathOf, type SpoolFiles } from "./folder.js";
import { SpoolReader } from "./reader.js";
import { HEADER_BYTES, type Segment } from "./segment.js";
import { type Survey, survey } from "./survey.js";
import { FILE_MODE, ignore, SegmentWriter } from "./writer.js";

/** Beyond this, damage is still counted but no longer kept. */
const MAX_DAMAGE_FILE_BYTES = 16 * 2 ** 20;
/** The lock, the cursor, a segment to read, one to write, and the folder or the damage file. */
const DESCRIPTORS = 5;
const OPEN_IN_PLACE = constants.O_WRONLY | constants.O_CREAT | constants.O_NOFOLLOW;

export interface SpoolOptions {
  readonly sync: boolean;
  readonly segmentBytes: number;
  readonly account: Account;
}

export class Spool {
  head: number;
  end: number;
  bytes: number;
  readonly segments: Segment[];
  readonly damagePath: string;
  private readonly writer: SegmentWriter;
  private readonly reader = new SpoolReader(this);
  private readonly endReservation = reserveDescriptors(DESCRIPTORS);
  private appending = false;
  private readonly cursorLock = new Lock();
  private isNotingEnd = false;
  private savedHead = -1;
  private removing: Promise<unknown> = Promise.resolve();

  private constructor(
    /** The files as they were at the start. */
    readonly found: SpoolFiles,
    state: Survey,
    private readonly lockFd: number,
    private readonly cursorFd: number,
    private readonly options: SpoolOptions,
  ) {
    this.head = state.head;
    this.end = state.end;
    this.segments = state.segments;
    this.bytes = state.segments.reduce((sum, segment) => sum + segment.size, 0);
    this.damagePath = decodeUtf8(pathOf(found, "damaged"));
    this.writer = new SegmentWriter(found, options.segmentBytes, options.sync);
  }

  static async open(directory: string, name: string, options: SpoolOptions): Promise<Spool> {
    const none = noFiles(directory, name);
    const { lane } = none;
    const lockFd = await lockFile(lane, decodeUtf8(pathOf(none, "lock")), FILE_MODE, false);
    try {
      const [files = none] = await findSpools(directory, name);
      const state = await survey(files);
      if (state.cursorDamaged) {
        options.account.log.warn(
          `${decodeUtf8(pathOf(files, "cursor"))} is damaged, so some messages may be delivered again`,
        );
      }
      // A crash can leave a segment without records, whose number the next one will take.
      for (let last = state.segments.at(-1); last && last.size <= HEADER_BYTES; last = state.segments.at(-1)) {
        await lane.callInTime(fs.remove, last.path);
        state.segments.pop();
      }
      const cursorFd = await lane.callInTime(fs.open, pathOf(files, "cursor"), OPEN_IN_PLACE, FILE_MODE);
      const spool = new Spool(files, state, lockFd, cursorFd, options);
      await settlesWithin(spool.release(0, false), STALL_MS);
      return spool;
    } catch (error) {
      await lane.callInTime(fs.close, lockFd).catch(ignore);
      throw error;
    }
  }

  get count(): number {
    return this.end - this.head;
  }

  /** Writes up to `maxCount` packed records, stopping once it has passed `maxBytes`. Returns how many, or throws. */
  async append(packed: readonly Buffer[], maxCount: number, maxBytes: number): Promise<number> {
    this.appending = true;
    try {
      const { segment, count, bytes } = await this.writer.append(packed, this.end, maxCount, maxBytes);
      if (segment.size === 0) this.segments.push(segment);
      segment.size += bytes;
      this.bytes += bytes;
      this.end += count;
      this.noteEnd();
      return count;
    } finally {
      this.appending = false;
      // After a failure, the delivered records of the last segment may be all that fills the disk.
      if (this.savedHead === this.head) this.removeDelivered();
    }
  }

  /** Gives at most `max` messages from a sequence number on, or else the number of records that are lost there. */
  read(from: number, max: number): Promise<Message[] | number> {
    return this.reader.read(from, max);
  }

  /** Marks the oldest records as delivered. `keepsSegment` saves making a new file if this empties the spool. */
  async release(count: number, keepsSegment: boolean): Promise<void> {
    this.head += count;
    const { head } = this;
    await this.cursorLock.run(() => this.saveCursor(this.options.sync));
    this.savedHead = head;
    if (this.count === 0 && !keepsSegment && !this.appending) this.writer.seal();
    this.removeDelivered();
  }

  async keepDamage(bytes: Buffer): Promise<void> {
    try {
      const { lane } = this.found;
      const fd = await lane.callInTime(
        fs.open,
        pathOf(this.found, "damaged"),
        OPEN_IN_PLACE | constants.O_APPEND,
        FILE_MODE,
      );
      await lane
        .callInTime(fs.fstat, fd)
        .then(({ size }) => (size < MAX_DAMAGE_FILE_BYTES ? fs.writeAll(lane, fd, bytes) : undefined))
        .finally(() => fs.closeQuietly(lane, fd));
    } catch (error) {
      this.complain("keep the damaged bytes", error);
    }
  }

  /**
   * An empty spool leaves no files. One with records keeps its cursor and lock file, as a full disk might not let them
   * be made again.
   */
  async close(): Promise<void> {
    this.reader.closeFile();
    this.writer.seal();
    await this.release(0, false);
    await this.removing;
    const { lane } = this.found;
    fs.closeQuietly(lane, this.cursorFd);
    for (const kind of this.count === 0 ? (["cursor", "lock"] as const) : []) {
      await lane.call(fs.remove, pathOf(this.found, kind)).catch(ignore);
    }
    await lane.call(fs.close, this.lockFd).catch(ignore);
    this.endReservation();
  }

  /** Saves the new end in the cursor file, in the background, so that a loss of the last records can be counted. */
  private noteEnd(): void {
    if (this.isNotingEnd) return;
    this.isNotingEnd = true;
    void this.cursorLock.run(() => {
      this.isNotingEnd = false;
      return this.saveCursor(false);
    });
  }

  private async saveCursor(sync: boolean): Promise<void> {
    const { lane } = this.found;
    try {
      await lane.call(fs.writeAt, this.cursorFd, 0, encodeCursor(this));
      if (sync) await lane.call(fs.sync, this.cursorFd);
    } catch (error) {
      if (this.segments.length > 0) this.complain("save the spool's cursor, so a crash would repeat messages", error);
    }
  }

  /** Removes the segments that are wholly delivered, in the background. */
  private removeDelivered(): void {
    const { segments } = this;
    for (let [oldest] = segments; oldest; [oldest] = segments) {
      const mayGrow = oldest === this.writer.segment || (this.appending && segments.length === 1);
      if (mayGrow || (segments[1]?.first ?? this.end) > this.head) return;
      const { path, size } = oldest;
      segments.shift();
      this.bytes -= size;
      this.reader.closeFile(oldest);
      this.removing = this.removing
        .then(() => this.found.lane.call(fs.remove, path).catch(fs.unlessMissing))
        .catch((error) => this.complain("remove a delivered segment", error));
    }
  }

  private complain(task: string, error: unknown): void {
    this.options.account.notice(task, `cannot ${task}: ${describeError(error)}`);
  }
}
