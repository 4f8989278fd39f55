/**
 * Appends to the files of one folder, by names that senders choose.
 *
 * - A name is one plain file name, and only a regular file with no other name is written. So nothing outside the
 *   folder is reached, whatever links lie in it.
 * - One file is open at a time, and only while it is written. Files may be moved or removed at any moment.
 * - Whatever cannot be written is handed back, and no half row stays behind.
 */
import { constants } from "node:fs";
import { asBytes, type Bytes, encodeUtf8, toBuffer } from "../../message/bytes.js";
import { describeError, errorCode } from "../../support/errors.js";
import { appendOnce } from "../../system/append.js";
import { type FileStatus, mkdir, typeOf } from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";
import { makeFolder } from "../../system/make-folder.js";
import { isTimeout } from "../../system/user-files.js";

const FLAGS = constants.O_NOFOLLOW | constants.O_NONBLOCK;
const PLAIN_NAME = /^(?!\.)[^\0-\x1f\x7f/\\]{1,255}$/;
/** Beyond this, senders that can wait are paused. */
const BUSY_BYTES = 2 ** 20;
/** Beyond this, rows are handed back. */
const MAX_WAITING_BYTES = 16 * 2 ** 20;
/** About what an entry costs beside its text. */
const ENTRY_BYTES = 256;

export interface CsvEntry {
  /** Whole rows, with their line ends. */
  readonly text: Bytes;
  /** All that the entry keeps alive. */
  readonly bytes: number;
  written(): void;
  refused(cause: string): void;
}

function checkFile(status: FileStatus): void {
  if (typeOf(status) !== constants.S_IFREG) throw new Error("the file is no regular file");
  if (status.nlink > 1) throw new Error("the file has another name, a hard link");
}

export class CsvFolder {
  private readonly lane = Lane.of("imsocketlogger");
  /** Once the disk has hung, the rest of the round is handed back without another wait. */
  private hang: unknown = undefined;
  private waiting = new Map<Bytes, CsvEntry[]>();
  private waitingBytes = 0;
  private writing: Promise<void> | undefined = undefined;

  constructor(
    private readonly path: string,
    private readonly fileMode: number,
    /** Called after the entries of one write have been told `written` or `refused`. */
    private readonly settled: () => void,
  ) {}

  append(name: Bytes, entry: CsvEntry): void {
    if (!PLAIN_NAME.test(name)) {
      entry.refused("csv_filename is no plain file name");
    } else if (this.waitingBytes > MAX_WAITING_BYTES) {
      entry.refused("the disk does not keep up");
    } else {
      this.waitingBytes += entry.bytes + ENTRY_BYTES;
      const entries = this.waiting.get(name);
      if (entries) entries.push(entry);
      else this.waiting.set(name, [entry]);
      this.writing ??= this.writeAll();
    }
  }

  /** Set while so much is unwritten that senders should pause. It resolves when all is written. */
  get busy(): Promise<void> | undefined {
    return this.waitingBytes > BUSY_BYTES ? this.writing : undefined;
  }

  async flush(): Promise<void> {
    await this.writing;
  }

  private async writeAll(): Promise<void> {
    // Lets the other rows of the same read arrive, so that they share a write.
    await undefined;
    while (this.waiting.size > 0) {
      const round = this.waiting;
      this.waiting = new Map();
      this.hang = undefined;
      for (const [name, entries] of round) await this.writeEntries(name, entries);
    }
    this.writing = undefined;
  }

  private async writeEntries(name: Bytes, entries: readonly CsvEntry[]): Promise<void> {
    try {
      if (this.hang) throw this.hang;
      await this.write(name, toBuffer(asBytes(entries.map(({ text }) => text).join(""))));
      for (const entry of entries) entry.written();
    } catch (error) {
      if (isTimeout(error)) this.hang = error;
      const cause = errorCode(error) === "ELOOP" ? "the file is a symbolic link" : describeError(error);
      for (const entry of entries) entry.refused(cause);
    }
    for (const entry of entries) this.waitingBytes -= entry.bytes + ENTRY_BYTES;
    this.settled();
  }

  /** The folder is made when it is first needed, so that it belongs to the user that the daemon runs as. */
  private async write(name: Bytes, rows: Buffer): Promise<void> {
    const path = asBytes(`${encodeUtf8(this.path)}/${name}`);
    const options = { mode: this.fileMode, flags: FLAGS, check: checkFile };
    try {
      await appendOnce(this.lane, path, rows, options);
    } catch (error) {
      if (errorCode(error) !== "ENOENT") throw error;
      await makeFolder(this.path, (folder) => this.lane.callInTime(mkdir, folder, 0o755));
      await appendOnce(this.lane, path, rows, options);
    }
  }
}
