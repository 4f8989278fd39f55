/**
 * The part of a queue that is on disk: records numbered without gaps from `head` up to `end`, in segments.
 *
 * - The segments describe themselves. The cursor only saves repeats, and is saved before a segment is removed.
 * - `append` resolves once the kernel has the records, or with `sync` once the disk has.
 * - One `append` may run beside one `read` or `release`. All I/O but the lock's is off the event loop.
 */
import { closeSync, constants, openSync } from "node:fs";
import { appendFile, type FileHandle, open, stat, unlink } from "node:fs/promises";
import type { Message } from "../../message/message.js";
import type { Account } from "../../stats/account.js";
import { describeError, errorCode } from "../../support/errors.js";
import { LockedError, lockFile, tryLock } from "../../system/locks.js";
import { encodeCursor } from "./cursor.js";
import { findSpools, noFiles, pathOf, type SpoolFiles } from "./folder.js";
import { SpoolReader } from "./reader.js";
import { HEADER_BYTES, type Segment } from "./segment.js";
import { type Survey, survey, unlessMissing } from "./survey.js";
import { FILE_MODE, ignore, SegmentWriter } from "./writer.js";

/** Beyond this, damage is still counted but no longer kept. */
const MAX_DAMAGE_FILE_BYTES = 16 * 2 ** 20;
const OPEN_IN_PLACE = constants.O_WRONLY | constants.O_CREAT | constants.O_NOFOLLOW;

export interface SpoolOptions {
  readonly sync: boolean;
  readonly segmentBytes: number;
  readonly account: Account;
}

/** On a full disk there is no room for the pid, but an empty file can be locked too. */
function lock(path: string): number {
  try {
    return lockFile(path, FILE_MODE);
  } catch (error) {
    if (errorCode(error) !== "ENOSPC" && errorCode(error) !== "EDQUOT") throw error;
    const fd = openSync(path, OPEN_IN_PLACE, FILE_MODE);
    if (tryLock(fd) !== false) return fd;
    closeSync(fd);
    throw new LockedError(path, undefined);
  }
}

export class Spool {
  head: number;
  end: number;
  bytes: number;
  readonly segments: Segment[];
  readonly damagePath: string;
  private readonly writer: SegmentWriter;
  private readonly reader = new SpoolReader(this);
  private appending = false;
  private savedHead = -1;
  private removing: Promise<unknown> = Promise.resolve();

  private constructor(
    /** The files as they were at the start. */
    readonly found: SpoolFiles,
    state: Survey,
    private readonly lockFd: number,
    private readonly cursorFile: FileHandle,
    private readonly options: SpoolOptions,
  ) {
    this.head = state.head;
    this.end = state.end;
    this.segments = state.segments;
    this.bytes = state.segments.reduce((sum, segment) => sum + segment.size, 0);
    this.damagePath = pathOf(found, "damaged");
    this.writer = new SegmentWriter(found, options.segmentBytes, options.sync);
  }

  static async open(directory: string, name: string, options: SpoolOptions): Promise<Spool> {
    const lockFd = lock(pathOf(noFiles(directory, name), "lock"));
    try {
      const [files = noFiles(directory, name)] = await findSpools(directory, name);
      const state = await survey(files);
      if (state.cursorDamaged) {
        options.account.log.warn(`${pathOf(files, "cursor")} is damaged, so some messages may be delivered again`);
      }
      // A crash can leave a segment without records, whose number the next one will take.
      for (let last = state.segments.at(-1); last && last.size <= HEADER_BYTES; last = state.segments.at(-1)) {
        await unlink(last.path);
        state.segments.pop();
      }
      const cursorFile = await open(pathOf(files, "cursor"), OPEN_IN_PLACE, FILE_MODE);
      const spool = new Spool(files, state, lockFd, cursorFile, options);
      await spool.release(0, false);
      return spool;
    } catch (error) {
      closeSync(lockFd);
      throw error;
    }
  }

  get count(): number {
    return this.end - this.head;
  }

  /** Writes the first of the messages, stopping once it has passed `maxBytes`. Returns how many, or throws. */
  async append(messages: readonly Message[], maxBytes: number): Promise<number> {
    this.appending = true;
    try {
      const { segment, count, bytes } = await this.writer.append(messages, this.end, maxBytes);
      if (segment.size === 0) this.segments.push(segment);
      segment.size += bytes;
      this.bytes += bytes;
      this.end += count;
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
    await this.saveCursor();
    this.savedHead = this.head;
    if (this.count === 0 && !keepsSegment && !this.appending) this.writer.seal();
    this.removeDelivered();
  }

  async setAside(bytes: Buffer): Promise<void> {
    try {
      const size = (await stat(this.damagePath).catch(unlessMissing))?.size ?? 0;
      const flag = OPEN_IN_PLACE | constants.O_APPEND;
      if (size < MAX_DAMAGE_FILE_BYTES) await appendFile(this.damagePath, bytes, { mode: FILE_MODE, flag });
    } catch (error) {
      this.complain("keep the damaged bytes", error);
    }
  }

  /** An empty spool leaves no files. Another keeps its cursor and lock file, which a full disk might not give back. */
  async close(): Promise<void> {
    this.reader.letGo();
    this.writer.seal();
    await this.release(0, false);
    await this.removing;
    await this.cursorFile.close().catch(ignore);
    if (this.count === 0) {
      await unlink(pathOf(this.found, "cursor")).catch(ignore);
      await unlink(pathOf(this.found, "lock")).catch(ignore);
    }
    closeSync(this.lockFd);
  }

  private async saveCursor(): Promise<void> {
    const bytes = encodeCursor(this);
    try {
      await this.cursorFile.write(bytes, 0, bytes.length, 0);
      if (this.options.sync) await this.cursorFile.datasync();
    } catch (error) {
      if (this.segments.length > 0) this.complain("save the spool's cursor, so a crash would repeat messages", error);
    }
  }

  /** Delivery need not wait for this. */
  private removeDelivered(): void {
    const { segments } = this;
    for (let [oldest] = segments; oldest; [oldest] = segments) {
      const mayGrow = oldest === this.writer.segment || (this.appending && segments.length === 1);
      if (mayGrow || (segments[1]?.first ?? this.end) > this.head) return;
      const { path, size } = oldest;
      segments.shift();
      this.bytes -= size;
      this.reader.letGo(oldest);
      this.removing = this.removing
        .then(() => unlink(path).catch(unlessMissing))
        .catch((error) => this.complain("remove a delivered segment", error));
    }
  }

  private complain(task: string, error: unknown): void {
    this.options.account.notice(task, `cannot ${task}: ${describeError(error)}`);
  }
}
