import { constants } from "node:fs";
import { dirname } from "node:path";
import { encodeUtf8 } from "../../message/bytes.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { Lock } from "../../support/lock.js";
import { STALL_MS } from "../../support/timing.js";
import { close, fstat, mkdir, open, typeOf, write } from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";
import { makeFolder } from "../../system/make-folder.js";

/** Minutes of the fastest line. Beyond it a hung disk costs bytes of the capture, never messages. */
const MAX_PENDING_BYTES = 8 * 2 ** 20;
/** Call records hold numbers and access codes. */
const MODE = 0o640;
const FOLDER_MODE = 0o750;
const FLAGS = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK | constants.O_NOCTTY;

/** Appends the raw bytes of a port to a file, in order and without holding up the port. */
export class Capture {
  private readonly lane: Lane;
  private readonly steps = new Lock();
  private fd: number | undefined = undefined;
  private pending: Buffer[] = [];
  private pendingBytes = 0;

  constructor(
    private readonly path: string,
    /** A reload can replace the account. */
    public account: Account,
  ) {
    this.lane = Lane.of(`capture ${path}`);
  }

  write(chunk: Buffer): void {
    if (this.pendingBytes + chunk.length > MAX_PENDING_BYTES) {
      this.fail("the disk does not keep up", chunk.length);
      return;
    }
    this.pendingBytes += chunk.length;
    if (this.pending.push(Buffer.from(chunk)) === 1) void this.enqueue(() => this.writePending());
  }

  /** If the path cannot be opened, as after privileges were dropped, the old file stays in use. */
  reopen(): Promise<unknown> {
    return this.enqueue(() => this.openFile());
  }

  close(): Promise<unknown> {
    return this.enqueue(() => this.replaceFile(undefined));
  }

  private enqueue(step: () => Promise<unknown>): Promise<unknown> {
    return this.steps.run(async () => {
      const stall = setTimeout(() => this.fail(`no answer for ${STALL_MS / 1000} s`, 0), STALL_MS).unref();
      await step().catch((error) => this.fail(describeError(error), 0));
      clearTimeout(stall);
    });
  }

  private async openFile(): Promise<number> {
    const { lane } = this;
    await makeFolder(dirname(this.path), (folder) => lane.call(mkdir, folder, FOLDER_MODE));
    const fd = await lane.call(open, encodeUtf8(this.path), FLAGS, MODE);
    try {
      // Another name for the port would echo everything to the device.
      if (typeOf(await lane.call(fstat, fd)) !== constants.S_IFREG) throw new Error("it is not a regular file");
    } catch (error) {
      await lane.call(close, fd);
      throw error;
    }
    await this.replaceFile(fd);
    return fd;
  }

  private async replaceFile(fd: number | undefined): Promise<void> {
    const old = this.fd;
    this.fd = fd;
    if (old !== undefined) await this.lane.call(close, old);
  }

  private async writePending(): Promise<void> {
    const bytes = Buffer.concat(this.pending);
    this.pending = [];
    let written = 0;
    try {
      const fd = this.fd ?? (await this.openFile());
      while (written < bytes.length) written += await this.lane.call(write, fd, bytes.subarray(written));
    } catch (error) {
      this.fail(describeError(error), bytes.length - written);
    }
    this.pendingBytes -= bytes.length;
  }

  private fail(cause: string, lostBytes: number): void {
    this.account.count("bytes.uncaptured", lostBytes);
    this.account.notice("capture", `cannot write the capture file ${this.path}: ${cause}`);
  }
}
