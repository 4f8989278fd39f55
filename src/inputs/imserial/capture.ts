import { constants } from "node:fs";
import { type FileHandle, mkdir, open } from "node:fs/promises";
import { dirname } from "node:path";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";

/** Minutes of the fastest line. Beyond it a hung disk costs bytes of the capture, never messages. */
const MAX_BACKLOG_BYTES = 8 * 2 ** 20;
/** Call records hold numbers and access codes. */
const MODE = 0o640;
const FOLDER_MODE = 0o750;
const FLAGS = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK | constants.O_NOCTTY;

/** Appends the raw bytes of a port to a file, in order and without holding up the port. */
export class Capture {
  private file: FileHandle | undefined = undefined;
  private backlog: Buffer[] = [];
  private backlogBytes = 0;
  private work: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly path: string,
    private readonly account: Account,
  ) {}

  write(chunk: Buffer): void {
    if (this.backlogBytes + chunk.length > MAX_BACKLOG_BYTES) {
      this.fail("the disk does not keep up", chunk.length);
      return;
    }
    this.backlogBytes += chunk.length;
    if (this.backlog.push(Buffer.from(chunk)) === 1) void this.enqueue(() => this.writeBacklog());
  }

  /** If the path cannot be opened, as after privileges were dropped, the old file stays in use. */
  reopen(): Promise<unknown> {
    return this.enqueue(() => this.openFile());
  }

  close(): Promise<unknown> {
    return this.enqueue(async () => this.file?.close());
  }

  private enqueue(step: () => Promise<unknown>): Promise<unknown> {
    this.work = this.work.then(step).catch((error) => this.fail(describeError(error), 0));
    return this.work;
  }

  private async openFile(): Promise<FileHandle> {
    await mkdir(dirname(this.path), { recursive: true, mode: FOLDER_MODE });
    const file = await open(this.path, FLAGS, MODE);
    // Another name for the port would echo everything to the device.
    const isFile = (await file.stat()).isFile();
    const unused = isFile ? this.file : file;
    if (isFile) this.file = file;
    await unused?.close();
    if (!isFile) throw new Error("it is not a regular file");
    return file;
  }

  private async writeBacklog(): Promise<void> {
    const bytes = Buffer.concat(this.backlog);
    this.backlog = [];
    try {
      await (this.file ?? (await this.openFile())).appendFile(bytes);
    } catch (error) {
      this.fail(describeError(error), bytes.length);
    }
    this.backlogBytes -= bytes.length;
  }

  private fail(cause: string, lostBytes: number): void {
    this.account.count("bytes.uncaptured", lostBytes);
    this.account.notice("capture", `cannot write the capture file ${this.path}: ${cause}`);
  }
}
