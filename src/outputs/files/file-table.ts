/** All files of the daemon by path, and what they share. It outlives a reload. */
import type { Bytes } from "../../message/bytes.js";
import type { ModuleContext } from "../../module/context.js";
import { monotonicMs } from "../../support/timing.js";
import { Waiters } from "../../support/waiters.js";
import { DescriptorPool } from "../../system/descriptors.js";
import { Lane } from "../../system/lane.js";
import { type FileScheduler, LogFile } from "./log-file.js";
import type { FileSettings } from "./model.js";

/** Records gather until this long after the last write, so that a busy file gets few, large ones. */
const GATHER_MS = 8;
/** A write costs as much as some twenty records, so records gather this much longer for each file of the last flush. */
const GATHER_MS_A_FILE = 0.1;
const MAX_GATHER_MS = 32;
/** How often quiet files are looked at, so that one that was deleted gives its space back. */
const SWEEP_INTERVAL_MS = 30_000;

export class FileTable implements FileScheduler {
  /** Those who wait for files to finish. Their conditions are checked whenever a file has nothing left to do. */
  readonly waiters = new Waiters();
  hurries = 0;
  private readonly files = new Map<Bytes, LogFile>();
  private readonly pools = new Map<string, DescriptorPool>();
  private due: LogFile[] = [];
  private nextFlushMs = 0;
  private flushPlanned = false;
  private sweeper: NodeJS.Timeout | undefined = undefined;

  static of(context: ModuleContext): FileTable {
    return context.shared("files", () => new FileTable());
  }

  /** Dynamic files keep apart from fixed ones, which thousands of them on a hung disk would otherwise hold up. */
  placeOf(root: Bytes, isDynamic: boolean): Pick<FileSettings, "lane" | "pool" | "root" | "isDynamic"> {
    const key = `${isDynamic ? "dynamic files" : "files"} ${root}`;
    const pool = this.pools.get(key) ?? new DescriptorPool();
    this.pools.set(key, pool);
    return { lane: Lane.of(key), pool, root, isDynamic };
  }

  acquire(path: Bytes, user: FileSettings): LogFile {
    const file = this.files.get(path) ?? new LogFile(path, this);
    this.files.set(path, file);
    this.sweeper ??= setInterval(() => this.sweep(), SWEEP_INTERVAL_MS).unref();
    file.users.push(user);
    return file;
  }

  /** An action lets go of a file. Once no action holds it, the file finishes its current write and closes. */
  release(file: LogFile, user: FileSettings): void {
    file.users.splice(file.users.indexOf(user), 1);
    if (file.isIdle) this.settled(file);
  }

  schedule(file: LogFile): void {
    this.due.push(file);
    if (this.flushPlanned) return;
    this.flushPlanned = true;
    const waitMs = Math.round(this.nextFlushMs - monotonicMs());
    if (waitMs > 0) setTimeout(this.flushAsPlanned, waitMs);
    else queueMicrotask(this.flushAsPlanned);
  }

  settled(file: LogFile): void {
    if (file.users.length === 0 && file.isOpen) file.close();
    else if (file.users.length === 0) this.files.delete(file.path);
    this.waiters.check();
    if (this.files.size > 0) return;
    clearInterval(this.sweeper);
    this.sweeper = undefined;
  }

  /** Writes now, as someone waits for it. */
  hurry(): void {
    this.hurries++;
    this.flush();
  }

  private readonly flushAsPlanned = (): void => {
    this.flushPlanned = false;
    this.flush();
  };

  private flush(): void {
    const { due } = this;
    this.due = [];
    this.nextFlushMs = monotonicMs() + Math.min(GATHER_MS + due.length * GATHER_MS_A_FILE, MAX_GATHER_MS);
    for (const file of due) file.startIfDue();
  }

  private sweep(): void {
    for (const file of this.files.values()) if (file.isIdle) file.check();
  }
}
