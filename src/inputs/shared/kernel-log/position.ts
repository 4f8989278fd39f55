import { constants } from "node:fs";
import { dirname } from "node:path";
import { encodeUtf8 } from "../../../message/bytes.js";
import { Lock } from "../../../support/lock.js";
import { STALL_MS, settlesWithin } from "../../../support/timing.js";
import { close, open, readAt, truncate, writeAt } from "../../../system/file-calls.js";
import type { Lane } from "../../../system/lane.js";
import { bootId, LAST_SAVE_MS, stateLane } from "../state-file.js";

/**
 * The file is one line: this version, the boot's id, the log's path, and the number of the last record that was logged.
 */
const VERSION = 1;
const MAX_BYTES = 8192;
const FLAGS = constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW;

/**
 * The number of the last record that was logged. Reading /dev/kmsg does not use it up, so without this each start
 * would log the kernel's whole buffer again. The file stays open, and so writable after privileges are dropped.
 */
export class Position {
  private readonly lock = new Lock();
  private unsaved: number | undefined = undefined;

  private constructor(
    private readonly lane: Lane,
    private readonly fd: number,
    private readonly prefix: string,
    /** Undefined if the file is new, or from another boot or log. */
    readonly saved: number | undefined,
  ) {}

  static async open(path: string, logPath: string): Promise<Position> {
    const lane = stateLane(dirname(path));
    const [fd, boot] = await Promise.all([lane.callInTime(open, encodeUtf8(path), FLAGS, 0o600), bootId()]);
    try {
      const prefix = `${VERSION} ${boot} ${logPath} `;
      const buffer = Buffer.alloc(MAX_BYTES);
      const text = buffer.toString("utf8", 0, await lane.callInTime(readAt, fd, 0, buffer));
      const number = boot && text.startsWith(prefix) ? /^\d+(?=\n)/.exec(text.slice(prefix.length)) : null;
      if (!number) await lane.callInTime(truncate, fd, 0);
      return new Position(lane, fd, prefix, number ? Number(number[0]) : undefined);
    } catch (error) {
      lane.call(close, fd).catch(() => undefined);
      throw error;
    }
  }

  /** While a write is under way, only the latest number waits behind it. */
  async save(sequence: number): Promise<void> {
    const isQueued = this.unsaved !== undefined;
    this.unsaved = sequence;
    if (isQueued) return;
    const saving = this.lock.run(() => {
      const line = Buffer.from(`${this.prefix}${this.unsaved}\n`);
      this.unsaved = undefined;
      return this.lane.call(writeAt, this.fd, 0, line);
    });
    if (!(await settlesWithin(saving, STALL_MS))) throw new Error(`no answer for ${STALL_MS / 1000} s`);
    await saving;
  }

  async close(): Promise<void> {
    await settlesWithin(
      this.lock.run(() => this.lane.call(close, this.fd)),
      LAST_SAVE_MS,
    );
  }
}
