/**
 * An input's saved position. It is replaced whole, so a crash leaves the old one or the new one.
 *
 * After a power cut the position may be ahead of what an unsynced output got to disk. So while the input runs, a
 * second file holds the boot's id and a position old enough for the kernel to have written all that came before it.
 * A clean stop removes that file. If it is there and from another boot, its position is the one that counts.
 */

import { dirname } from "node:path";
import { type Bytes, encodeUtf8 } from "../../message/bytes.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { Lock } from "../../support/lock.js";
import { STALL_MS, settlesWithin } from "../../support/timing.js";
import { readFile, remove, rename, unlessMissing } from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";
import { replaceFile } from "../../system/replace-file.js";

/** A longer delay means fewer writes, but more messages repeated after a crash. */
export const SAVE_DELAY_MS = 200;
/** The state of thousands of files is saved less often, so that saving stays cheap. */
const SAVED_BYTES_PER_MS = 1000;
/** By default the kernel writes a page within 35 s of its change. */
const WRITEBACK_MS = 40_000;
/** How long the exit or a reload waits for a disk that is not yet known to hang. */
export const LAST_SAVE_MS = 2000;
const MAX_STATE_BYTES = 256 << 20;

/**
 * The locks are kept by path, so that an input waits for a write of its predecessor that still hangs after a reload.
 */
const locks = new Map<string, Lock>();

export function stateLane(folder: string): Lane {
  return Lane.of(`state ${folder}`);
}

/** Empty where the system does not tell. */
export function bootId(): Promise<string> {
  const reading = Lane.of("proc").call(readFile, encodeUtf8("/proc/sys/kernel/random/boot_id"), 64);
  return reading.then((id) => id.toString().trim()).catch(() => "");
}

export interface StateOptions {
  readonly delayMs: number;
  /** A position by default. Counters need no second file, as nothing is read again because of them. */
  readonly holds?: "counters";
  /** Hears how many bytes were saved, or undefined if a save failed. */
  readonly onSave?: (bytes: number | undefined) => void;
  readonly mode?: number | undefined;
  readonly sync?: boolean;
  /** The state from which this run began, where none was saved. The default is the first that is saved. */
  readonly renderFirst?: (() => string) | undefined;
  /** Hears when a save hangs, and with undefined when that is over. */
  readonly onHang?: (cause: string | undefined) => void;
}

export class StateFile {
  private readonly lane: Lane;
  private readonly lock: Lock;
  private readonly olderPath: Bytes;
  private timer: NodeJS.Timeout | undefined = undefined;
  private ageing: NodeJS.Timeout | undefined = undefined;
  private dirty = false;
  private hangs = false;
  private closed = false;
  /** The text that was last read or saved, and the one in the second file. */
  private latest: string | undefined = undefined;
  private older: string | undefined = undefined;

  constructor(
    readonly path: string,
    private readonly render: () => string,
    private readonly account: Account,
    private readonly options: StateOptions,
  ) {
    this.lane = stateLane(dirname(path));
    this.lock = locks.get(path) ?? new Lock();
    locks.set(path, this.lock);
    this.olderPath = encodeUtf8(`${path}.older`);
  }

  /** Undefined if there is none. Fails with ETIMEDOUT if the disk hangs. */
  async read(): Promise<string | undefined> {
    const textOf = async (path: Bytes): Promise<string | undefined> =>
      (await this.lane.callInTime(readFile, path, MAX_STATE_BYTES).catch(unlessMissing))?.toString();
    const [text, second, boot] = await Promise.all([textOf(encodeUtf8(this.path)), textOf(this.olderPath), bootId()]);
    const [, savedIn, older] = /^([\da-f-]+)\n(.*)$/s.exec(second ?? "") ?? [];
    if (older === undefined || savedIn === boot) {
      [this.latest, this.older] = [text, older];
      return text;
    }
    this.account.log.warn("the host went down without stopping logweir, so the last minute or so is read again");
    this.latest = older;
    return older || undefined;
  }

  /** Keeps a damaged file for whoever wants to look at it. */
  async setAside(): Promise<void> {
    this.latest = this.older = undefined;
    await this.lane.callInTime(rename, encodeUtf8(this.path), encodeUtf8(`${this.path}.bad`)).catch(() => undefined);
  }

  changed(): void {
    if (this.closed || (this.dirty && this.timer)) return;
    this.dirty = true;
    const { delayMs } = this.options;
    const waitMs = delayMs && Math.max(delayMs, (this.latest?.length ?? 0) / SAVED_BYTES_PER_MS);
    this.timer ??= setTimeout(() => void this.flush(), waitMs);
  }

  flush(): Promise<void> {
    return this.attempt(() => this.save());
  }

  /** Saves for the last time. */
  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    clearTimeout(this.ageing);
    const closing = this.attempt(async () => {
      await this.save();
      await this.lane.call(remove, this.olderPath).catch(unlessMissing);
    });
    if (!(await settlesWithin(closing, this.hangs ? 0 : LAST_SAVE_MS))) this.complain(`${this.path} does not answer`);
  }

  private async attempt(step: () => Promise<void>): Promise<void> {
    const watch = setTimeout(() => {
      const cause = `${this.path} has not answered for ${STALL_MS / 1000} s`;
      this.hangs = true;
      this.complain(cause);
      this.options.onHang?.(cause);
    }, STALL_MS).unref();
    const failure = await this.lock.run(step).catch((error: unknown) => describeError(error));
    clearTimeout(watch);
    if (this.hangs) this.options.onHang?.(undefined);
    this.hangs = false;
    if (failure === undefined) return;
    this.options.onSave?.(undefined);
    this.complain(failure);
    this.dirty = true;
    if (!this.closed) this.timer ??= setTimeout(() => void this.flush(), STALL_MS).unref();
  }

  private complain(cause: string): void {
    const what = this.options.holds ?? "position, so a restart will repeat messages";
    this.account.notice("state", `cannot save its ${what}: ${cause}`);
  }

  private async save(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (!this.dirty) return;
    this.dirty = false;
    const text = this.render();
    const isPosition = this.options.holds === undefined;
    if (isPosition && this.older === undefined && !this.closed)
      await this.saveOlder(this.latest ?? this.options.renderFirst?.() ?? text);
    await this.replace(encodeUtf8(this.path), text, this.options.sync);
    this.latest = text;
    this.options.onSave?.(Buffer.byteLength(text));
    if (isPosition) this.age();
  }

  /** Plans to write the latest text to the second file once that text is old enough. */
  private age(): void {
    const text = this.latest;
    if (this.ageing || this.closed || text === undefined || text === this.older) return;
    this.ageing = setTimeout(async () => {
      await this.attempt(() => this.saveOlder(text));
      this.ageing = undefined;
      this.age();
    }, WRITEBACK_MS).unref();
  }

  private async saveOlder(text: string): Promise<void> {
    await this.replace(this.olderPath, `${await bootId()}\n${text}`, true);
    this.older = text;
  }

  private replace(path: Bytes, text: string, synced = false): Promise<void> {
    return replaceFile(this.lane, path, Buffer.from(text), this.options.mode, synced);
  }
}
