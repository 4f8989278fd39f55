import { constants } from "node:fs";
import { asBytes, bytesOf, encodeUtf8 } from "../message/bytes.js";
import { describeError } from "../support/errors.js";
import * as fs from "../system/file-calls.js";
import { Lane } from "../system/lane.js";
import { LockedError, lockFile } from "../system/locks.js";

export class PidFile {
  private readonly lane = Lane.of("daemon");
  private fd: number | undefined = undefined;

  constructor(private readonly path: string) {}

  /**
   * Stops a second daemon before it touches anything. A new file is left for `claim`, because scripts take its
   * appearance as the sign that the sockets are there.
   */
  async claimIfPresent(): Promise<void> {
    await this.lane.callInTime(fs.access, encodeUtf8(this.path), constants.F_OK).then(
      () => this.claim(),
      () => undefined,
    );
  }

  async claim(): Promise<void> {
    if (this.fd !== undefined) return;
    const rsyslog = await this.runningRsyslog().catch(() => undefined);
    if (rsyslog !== undefined) throw new Error(`rsyslogd is already running with ${this.path}, as process ${rsyslog}`);
    try {
      this.fd = await lockFile(this.lane, this.path, 0o644, true);
    } catch (error) {
      if (error instanceof LockedError) throw new Error(`already running: ${error.message}`);
      throw new Error(`cannot write the pid file (choose another with -i, or -iNONE): ${describeError(error)}`);
    }
  }

  async release(): Promise<void> {
    const { fd, lane } = this;
    if (fd === undefined) return;
    this.fd = undefined;
    try {
      const path = encodeUtf8(this.path);
      if (fs.isSameFile(await lane.call(fs.stat, path), await lane.call(fs.fstat, fd)))
        await lane.call(fs.remove, path);
    } catch {
      // Without privileges the file cannot be removed, but it must not name a pid that will be reused.
      await lane.call(fs.truncate, fd, 0);
    }
    await lane.call(fs.close, fd);
  }

  /** rsyslogd does not lock its pid file. */
  private async runningRsyslog(): Promise<number | undefined> {
    const pid = Number.parseInt(bytesOf(await this.lane.callInTime(fs.readFile, encodeUtf8(this.path), 32)), 10);
    const name = bytesOf(await this.lane.callInTime(fs.readFile, asBytes(`/proc/${pid}/comm`), 32));
    return name === "rsyslogd\n" ? pid : undefined;
  }
}
