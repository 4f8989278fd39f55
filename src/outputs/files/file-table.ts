/** All files of the daemon by path, and the timers that they share. It outlives a reload. */
import type { Bytes } from "../../message/bytes.js";
import type { ModuleContext } from "../../module/context.js";
import { monotonicMs } from "../../support/timing.js";
import { Descriptors } from "./descriptors.js";
import { type Keeper, LogFile } from "./log-file.js";
import type { FileSettings } from "./model.js";
import { PiecePool } from "./pieces.js";

/** Records gather until this long after the last write, so that a busy file gets few, large ones. */
const GATHER_MS = 8;
const WATCH_INTERVAL_MS = 1000;
/** How often quiet files are looked at, so that one that was deleted gives its space back. */
const SWEEP_INTERVAL_MS = 30_000;

export class FileTable implements Keeper {
  readonly pool = new PiecePool();
  readonly descriptors = new Descriptors();
  hurries = 0;
  /** The files that have work. */
  readonly active = new Set<LogFile>();
  private readonly files = new Map<Bytes, LogFile>();
  private due: LogFile[] = [];
  private flushedAtMs = Number.NEGATIVE_INFINITY;
  private flushPlanned = false;
  private watcher: NodeJS.Timeout | undefined = undefined;
  private sweeper: NodeJS.Timeout | undefined = undefined;

  static of(context: ModuleContext): FileTable {
    return context.shared("files", () => new FileTable());
  }

  acquire(path: Bytes, user: FileSettings): LogFile {
    const file = this.files.get(path) ?? new LogFile(path, this);
    this.files.set(path, file);
    this.sweeper ??= setInterval(() => this.sweep(), SWEEP_INTERVAL_MS).unref();
    file.users.push(user);
    return file;
  }

  /** A file that nobody holds still writes what it has, and then closes. */
  release(file: LogFile, user: FileSettings): void {
    file.users.splice(file.users.indexOf(user), 1);
    if (file.isIdle) this.settled(file);
  }

  schedule(file: LogFile): void {
    this.active.add(file);
    this.due.push(file);
    this.watcher ??= setInterval(() => this.watch(), WATCH_INTERVAL_MS).unref();
    if (this.flushPlanned) return;
    this.flushPlanned = true;
    const waitMs = Math.round(this.flushedAtMs + GATHER_MS - monotonicMs());
    if (waitMs > 0) setTimeout(this.flushAsPlanned, waitMs);
    else queueMicrotask(this.flushAsPlanned);
  }

  settled(file: LogFile): void {
    this.active.delete(file);
    if (file.users.length > 0) return;
    if (file.isOpen) file.close();
    else this.files.delete(file.path);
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
    this.flushedAtMs = monotonicMs();
    for (const file of due) file.startIfDue();
  }

  private watch(): void {
    const nowMs = monotonicMs();
    // Answers that came while the event loop was held up are let in first.
    setImmediate(() => {
      for (const file of this.active) file.watch(nowMs);
    });
    if (this.active.size > 0) return;
    clearInterval(this.watcher);
    this.watcher = undefined;
  }

  private sweep(): void {
    if (monotonicMs() - this.flushedAtMs > SWEEP_INTERVAL_MS / 2) this.pool.freeSpare();
    for (const file of this.files.values()) if (file.isIdle) file.check();
  }
}
