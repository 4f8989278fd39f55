import { closeSync, constants, ftruncateSync, openSync, readFileSync, writeSync } from "node:fs";

/** The file is one line: this, the boot's id, the log's path and the number. */
const VERSION = 1;

/**
 * The number of the last record that was logged. Reading /dev/kmsg does not use it up, so without this each start
 * would log the kernel's whole buffer again. The file stays open, and so writable after privileges are dropped.
 */
export class Position {
  /** Undefined if the file is new, or from another boot or log. */
  readonly saved: number | undefined;
  private readonly fd: number;
  private readonly prefix: string;

  constructor(path: string, logPath: string) {
    this.prefix = `${VERSION} ${readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()} ${logPath} `;
    this.fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
    const text = readFileSync(this.fd, "utf8");
    const number = text.startsWith(this.prefix) ? /^\d+(?=\n)/.exec(text.slice(this.prefix.length)) : null;
    this.saved = number ? Number(number[0]) : undefined;
    if (!number) ftruncateSync(this.fd);
  }

  save(sequence: number): void {
    writeSync(this.fd, `${this.prefix}${sequence}\n`, 0);
  }

  close(): void {
    closeSync(this.fd);
  }
}
