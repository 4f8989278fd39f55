/**
 * An open file, pipe or terminal, and one attempt to write to it.
 * A write that fails half-way through a record is cut off again, so a regular file holds whole records only. Where
 * nothing can be cut off, the next write remembers how far the record got, and its rest is the next thing written.
 */
// biome-ignore lint/style/noRestrictedImports: it writes only to a pipe that was opened with O_NONBLOCK.
import { constants, writeSync } from "node:fs";
import { promisify } from "node:util";
import type { Bytes } from "../../message/bytes.js";
import { errorCode } from "../../support/errors.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import type { FileStatus } from "../../system/file-calls.js";
import * as fs from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";
import { ATOMIC_PIPE_BYTES } from "../../system/pipes.js";
import type { FileSettings } from "./model.js";
import type { NextWrite } from "./next-write.js";
import { Opener } from "./opening.js";

/** Before a write, look whether the path still leads to this file, if the last look is older than this. */
const RECHECK_MS = 250;
/**
 * logrotate renames a file and then creates the next, and fails if the daemon creates it first. So the daemon waits
 * this long.
 */
const CREATE_GRACE_MS = 50;
/** The most that goes to a pipe in one turn of the event loop. */
const PIPE_TURN_BYTES = 1 << 20;
const STDOUT = 1;

export type Kind = "regular" | "pipe" | "terminal" | "device" | "stdout";

export function kindOf(status: FileStatus, isTerminal: boolean): Kind {
  const type = fs.typeOf(status);
  if (type === constants.S_IFIFO) return "pipe";
  return type !== constants.S_IFCHR ? "regular" : isTerminal ? "terminal" : "device";
}

export class Handle {
  /** For what is no regular file, the bytes written since it was opened. */
  size: number;
  /** On the wall clock, as the file system keeps it. */
  lastWriteMs: number;
  readonly kind: Kind;
  private readonly lane: Lane;
  private checkedAtMs = monotonicMs();

  private constructor(
    private readonly path: Bytes,
    private readonly fd: number,
    readonly status: FileStatus,
    isTerminal: boolean,
    private readonly settings: FileSettings,
  ) {
    this.kind = settings.kind === "stdout" ? "stdout" : kindOf(status, isTerminal);
    this.size = status.size;
    this.lastWriteMs = status.mtimeMs;
    // Files that sync and dynamic files have lanes of their own, so that the others on the disk need not wait for them.
    this.lane = Lane.of(
      this.kind === "regular" ? `disk ${status.dev} ${settings.sync} ${settings.isDynamic}` : this.kind,
    );
  }

  static async open(path: Bytes, settings: FileSettings): Promise<Handle> {
    const { lane } = settings;
    const fd = settings.kind === "stdout" ? STDOUT : await new Opener(lane, settings).open(path);
    try {
      const status = await lane.call(fs.fstat, fd);
      const isCharacterDevice = fs.typeOf(status) === constants.S_IFCHR;
      return new Handle(path, fd, status, isCharacterDevice && (await import("node:tty")).isatty(fd), settings);
    } catch (error) {
      if (settings.kind !== "stdout") await lane.call(fs.close, fd);
      throw error;
    }
  }

  get needsCheck(): boolean {
    return monotonicMs() - this.checkedAtMs >= RECHECK_MS;
  }

  /** Whether the path still leads here. Also learns of truncation, and of what others have appended. */
  async isCurrent(): Promise<boolean> {
    this.checkedAtMs = monotonicMs();
    if (this.kind === "stdout") return true;
    // A path that cannot be looked at is no reason to give up a file that works.
    const status = await this.settings.lane
      .call(fs.stat, this.path)
      .catch(fs.unlessMissing)
      .catch(() => ({ ...this.status, size: this.size }));
    if (status === undefined) await sleep(CREATE_GRACE_MS);
    if (!status || !fs.isSameFile(status, this.status)) return false;
    if (this.kind === "regular") this.size = status.size;
    return true;
  }

  /** Writes a portion from the front of the records, and takes off what got there. Throws if not all did. */
  async write(records: NextWrite, portion: Buffer, settings: FileSettings, afterFailure: boolean): Promise<void> {
    const header = this.size === 0 && records.torn === 0 ? settings.header : undefined;
    if (this.kind === "pipe" && header === undefined) return this.fillPipe(records);
    const plain = header ? Buffer.concat([header, portion]) : portion;
    const zips = this.kind === "regular" && Boolean(settings.zipLevel);
    const data = zips ? await zip(plain, settings.zipLevel) : plain;
    const total = data.length;
    if (afterFailure && total > 0 && this.kind === "regular") await this.reserve(total);
    let done = 0;
    try {
      while (done < total) done += await this.lane.call(fs.write, this.fd, data.subarray(done));
      if (settings.sync && this.kind === "regular") await this.lane.call(fs.sync, this.fd);
    } catch (error) {
      // Half a gzip member is worth nothing, and after a failed sync nothing is known to be on the disk.
      const text = zips || done === total ? 0 : Math.max(0, done - (header?.length ?? 0));
      await this.salvage(records, done, text);
      throw error;
    }
    this.size += total;
    this.lastWriteMs = Date.now();
    records.consume(portion.length);
  }

  async close(): Promise<void> {
    if (this.kind !== "stdout") await this.lane.call(fs.close, this.fd);
  }

  /**
   * After a failed write that left `done` bytes in the file, of which the last `text` are records: counts the whole
   * records as written, and cuts off the rest.
   */
  private async salvage(records: NextWrite, done: number, text: number): Promise<void> {
    const tornBefore = records.torn;
    records.consume(text);
    this.size += done;
    const excess = text === 0 ? done : records.torn;
    if (this.kind !== "regular" || excess === 0 || tornBefore > 0) return;
    try {
      const { size } = await this.lane.call(fs.fstat, this.fd);
      if (size >= excess) await this.lane.call(fs.truncate, this.fd, size - excess);
      records.torn = 0;
    } catch {
      // An append-only file: the rest of the record follows when there is room.
    }
  }

  /** Asks for room first, so that those who follow a file on a full disk do not see it grow and shrink at each retry. */
  private async reserve(bytes: number): Promise<void> {
    await this.lane.call(fs.reserve, this.fd, this.size, bytes).catch((error: unknown) => {
      if (errorCode(error) === "ENOSPC") throw new Error("ENOSPC: no space left on device", { cause: error });
    });
  }

  /** A pipe that was opened with O_NONBLOCK never waits, so it needs no thread. */
  private fillPipe(records: NextWrite): void {
    for (const end = this.size + PIPE_TURN_BYTES; records.count > 0 && this.size < end; ) {
      const bytes = writeSync(this.fd, records.peek(ATOMIC_PIPE_BYTES, "if-first"));
      this.size += bytes;
      records.consume(bytes);
    }
  }
}

/** A gzip member that is complete in itself, so that the file can be read at any time, and after any crash. */
async function zip(text: Buffer, level: number | undefined): Promise<Buffer> {
  const { gzip } = await import("node:zlib");
  return promisify(gzip)(text, { level, chunkSize: 1 << 16 });
}
