import { closeSync, existsSync, fstatSync, ftruncateSync, readFileSync, statSync, unlinkSync } from "node:fs";
import { describeError } from "../support/errors.js";
import { LockedError, lockFile } from "../system/locks.js";

/** rsyslogd does not lock its pid file. */
function runningRsyslog(path: string): number | undefined {
  try {
    const pid = Number.parseInt(readFileSync(path, "latin1"), 10);
    return readFileSync(`/proc/${pid}/comm`, "latin1") === "rsyslogd\n" ? pid : undefined;
  } catch {
    return undefined;
  }
}

export class PidFile {
  private fd: number | undefined = undefined;

  constructor(private readonly path: string) {}

  /**
   * Stops a second daemon before it touches anything. A new file is left for `claim`, because scripts take its
   * appearance as the sign that the sockets are there.
   */
  claimIfPresent(): void {
    if (existsSync(this.path)) this.claim();
  }

  claim(): void {
    if (this.fd !== undefined) return;
    const rsyslog = runningRsyslog(this.path);
    if (rsyslog !== undefined) throw new Error(`rsyslogd is already running with ${this.path}, as process ${rsyslog}`);
    try {
      this.fd = lockFile(this.path);
    } catch (error) {
      if (error instanceof LockedError) throw new Error(`already running: ${error.message}`);
      throw new Error(`cannot write the pid file (choose another with -i, or -iNONE): ${describeError(error)}`);
    }
  }

  release(): void {
    if (this.fd === undefined) return;
    try {
      if (statSync(this.path).ino === fstatSync(this.fd).ino) unlinkSync(this.path);
    } catch {
      // Without privileges the file cannot be removed, but it must not name a pid that will be reused.
      ftruncateSync(this.fd);
    }
    closeSync(this.fd);
    this.fd = undefined;
  }
}
