import { type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { errorCode } from "../../support/errors.js";
import { nextSlice, sliceIsOver } from "../../support/time-slice.js";
import { MAX_TIMER_MS, monotonicMs } from "../../support/timing.js";
import type { FileStatus } from "../../system/file-calls.js";
import type { Inspection } from "../../system/inspect.js";
import { Cursor } from "./cursor.js";
import { Descriptor } from "./descriptor.js";
import { LinePace } from "./line-pace.js";
import type { Scope } from "./scope.js";
import { fingerprintOf, hasInodeOf, type Position } from "./state.js";
import { Task } from "./tasks.js";

const READ_BYTES = 128 << 10;
/** A program goes on writing to its rotated file until it is told to reopen. */
const ROTATED_QUIET_MS = 5000;
/**
 * If the file's folder has vanished, as when a mount drops out, an unfinished record waits this long for the folder to
 * return.
 */
const AWAY_QUIET_MS = 60_000;
/** A file that has lost its name is polled, as inotify watches only the names that the pattern matches. */
const ROTATED_POLL_MS = 1000;
/** Buffers are shared, so that thousands of quiet files hold none. */
const SPARE_BUFFERS = 8;
const spareBuffers: Buffer[] = [];

/** The name that a file is read under. */
export interface Owner {
  readonly path: Bytes;
  /** Asks for the name and its files to be looked at. */
  look(): Promise<void>;
  /** Lets go of the files that are done with. */
  tidy(): void;
}

/** One file, whatever its name is by now, and whether or not it is open. */
export class FollowedFile {
  /**
   * - named: the owner's path leads to it.
   * - rotated: it has lost that name, and is read until it has been quiet for a while.
   * - lost: it is not where it was, and the owner has yet to search for it.
   * - missing: the search has failed. Another name may still turn out to have it.
   * - finished: all that could be read is submitted.
   */
  state: "named" | "rotated" | "lost" | "missing" | "finished";
  /** What is known to have become of its inode. */
  fate: "deleted" | "truncated" | undefined = undefined;
  readonly cursor: Cursor;
  /** Where it was last found, and the inode of the folder there. */
  location: Bytes;
  folder: string | undefined;
  /** Whether it was there at the last search. */
  isLocated = false;
  isFolderAway = false;
  /** Undefined for a remembered file until it is found. */
  device: bigint | undefined = undefined;
  /** The file that had this name before, whose lines come first. */
  predecessor: FollowedFile | undefined = undefined;
  private readonly firstOffset: number;
  private readonly reader: Task;
  private readonly pace: LinePace | undefined;
  private descriptor: Descriptor | undefined = undefined;
  private lastStatus: FileStatus | undefined = undefined;
  private grewAtMs = monotonicMs();
  private timer: NodeJS.Timeout | undefined = undefined;
  private readonly successors: (() => void)[] = [];

  constructor(
    private readonly scope: Scope,
    public owner: Owner,
    position: Position,
  ) {
    this.state = position.finished ? "finished" : "lost";
    [this.location, this.folder] = [position.location ?? position.path, position.folder];
    this.firstOffset = position.offset;
    this.pace = scope.values["delay.message"] > 0 ? new LinePace(scope.values["delay.message"] / 1000) : undefined;
    this.reader = new Task(scope.tasks, () => this.step());
    this.cursor = new Cursor(scope, position, () => {
      if (this.state === "finished") this.owner.tidy();
      scope.changed();
    });
  }

  get isReadable(): boolean {
    return this.state === "named" || this.state === "rotated";
  }

  /** What to save: the safe position, the one at which this run began, or all that a reload hands over. */
  position(kind: "safe" | "first" | "live"): Position {
    const { cursor, location, folder } = this;
    const { path } = this.owner;
    return {
      path,
      location: location === path ? undefined : location,
      folder,
      ...cursor.fingerprint,
      ...(kind === "first" ? { offset: this.firstOffset } : cursor.checkpoint.position),
      finished: (this.state === "finished" && cursor.checkpoint.settled) || undefined,
      ...(kind === "live" && { reading: { mark: cursor.submitted, checkpoint: cursor.checkpoint } }),
    };
  }

  is(file: Inspection): boolean {
    return (
      this.fate === undefined && hasInodeOf(file, this.cursor.fingerprint) && file.dev === (this.device ?? file.dev)
    );
  }

  /** Reads on at the given location, which holds the same inode or a copy of the file. */
  foundAt(location: Bytes, folder: string | undefined, file: Inspection, state: "named" | "rotated"): void {
    if (!this.is(file)) {
      this.descriptor?.close();
      this.descriptor = undefined;
    } else if (this.descriptor) this.descriptor.cannotReopen = false;
    const { inode, birth } = fingerprintOf(file);
    this.cursor.fingerprint = { ...this.cursor.fingerprint, inode, birth };
    this.cursor.intake.filename = this.owner.path;
    if (this.state !== "rotated") this.grewAtMs = monotonicMs();
    [this.state, this.fate, this.isLocated, this.isFolderAway] = [state, undefined, true, false];
    [this.location, this.folder, this.device] = [location, folder, file.dev];
    this.scope.changed();
    this.read();
  }

  /** Called when the owner's path leads to another file, or to none. */
  loseName(): void {
    if (this.state !== "named") return;
    if (!this.descriptor || !this.isOpen) return void this.lose();
    [this.state, this.isLocated, this.grewAtMs] = ["rotated", false, monotonicMs()];
    this.descriptor.cannotReopen = true;
    this.read();
  }

  notFound(isFolderAway: boolean): void {
    this.isFolderAway = isFolderAway;
    if (this.state !== "lost") return;
    [this.state, this.grewAtMs] = ["missing", monotonicMs()];
    this.read();
  }

  /**
   * Called when the owner's path still leads to this file. If the file is closed, it is opened only if it has changed.
   */
  stillNamed(location: Bytes, status: FileStatus): void {
    const changed = status.size !== this.cursor.read.offset || status.ctimeMs !== this.lastStatus?.ctimeMs;
    [this.location, this.lastStatus] = [location, status];
    if (changed || this.isOpen) this.read();
  }

  read(): void {
    void this.reader.request();
  }

  /** Opens it ahead of its turn to be read, as it may be deleted by then. */
  async hold(): Promise<void> {
    if (this.isReadable && !this.scope.tasks.stopped) await this.open().opened.catch(() => undefined);
  }

  /** Asks the open file whether it was deleted. */
  async learnFate(): Promise<void> {
    const file = await this.descriptor?.use((handle) => handle.inspect()).catch(() => undefined);
    // A file that lost its name while it waited for a descriptor was never opened, and must be searched for.
    if (this.state === "rotated" && !this.isLocated && !this.isOpen) this.lose();
    if (file?.nlink === 0) this.fate = "deleted";
  }

  close(): void {
    clearTimeout(this.timer);
    this.reader.end();
    this.descriptor?.close();
    for (const proceed of this.successors.splice(0)) proceed();
  }

  private get isOpen(): boolean {
    return this.descriptor?.isClosed === false;
  }

  private open(): Descriptor {
    if (this.descriptor?.isClosed === false) return this.descriptor;
    this.descriptor = new Descriptor(this.scope.disk(this.device), this.location, (file) => this.is(file));
    return this.descriptor;
  }

  /** Resolves once it is read to its present end, or cannot be. */
  private async drain(): Promise<void> {
    if (!(this.isReadable || this.state === "lost") || this.reader.isFailing || this.reader.isEnded) return;
    await new Promise<void>((resolve) => {
      this.successors.push(resolve);
      this.read();
    });
  }

  private async step(): Promise<void> {
    const { scope } = this;
    const pauseMs = this.pace?.waitMs ?? 0;
    if (pauseMs > 0) {
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.read(), Math.min(pauseMs, MAX_TIMER_MS)).unref();
      return;
    }
    const waiting = this.successors.length;
    let hasMore = false;
    try {
      if (this.predecessor) await this.predecessor.drain();
      this.predecessor = undefined;
      while (scope.congestion) await scope.congestion;
      if (this.isReadable)
        hasMore = await scope.disk(this.device).reads.run(this.reader.isFailing, () => this.readOnce());
      if (hasMore) this.read();
      else await this.handleSilence();
    } finally {
      if (!hasMore && this.state !== "lost") for (const proceed of this.successors.splice(0, waiting)) proceed();
    }
  }

  /** Resolves with whether to read again. */
  private async readOnce(): Promise<boolean> {
    const { scope, cursor } = this;
    if (scope.tasks.stopped || !this.isReadable) return false;
    const descriptor = this.open();
    let buffer: Buffer | undefined;
    const length = await descriptor
      .use((handle) => {
        buffer = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(READ_BYTES);
        return handle.read(cursor.nextReadAt, buffer);
      })
      .catch((error: unknown) => {
        // A descriptor from before a share was mounted again stays broken, while a new one works.
        if (errorCode(error) !== "ETIMEDOUT") descriptor.close();
        throw error;
      });
    descriptor.releaseIfScarce();
    if (sliceIsOver()) await nextSlice();
    while (scope.congestion) await scope.congestion.then(nextSlice);
    if (scope.tasks.stopped) return false;
    if (this.descriptor !== descriptor || !this.isReadable) return true;
    if (!buffer) return descriptor.path !== this.location || this.lose();
    const data = buffer.subarray(0, length);
    const taken = this.pace?.allow(data, cursor.read.offset - cursor.nextReadAt) ?? data.length;
    const outcome = cursor.take(data, taken);
    if (spareBuffers.length < SPARE_BUFFERS) spareBuffers.push(buffer);
    if (outcome === "truncated") return this.truncated();
    if (outcome !== "same") this.grewAtMs = monotonicMs();
    if (outcome === "hole" && !descriptor.isClosed) {
      const offset = (await descriptor.use((handle) => handle.inspect()))?.dataStart ?? 0;
      if (offset > cursor.read.offset) cursor.skipTo({ offset });
    }
    return length === READ_BYTES || taken < data.length;
  }

  /**
   * After copytruncate, the unread lines are in the copy, so this object goes on to look for the copy. The truncated
   * inode is followed as a new file.
   */
  private truncated(): false {
    this.scope.context.account.count("truncations");
    this.fate = "truncated";
    return this.lose();
  }

  private lose(): false {
    this.descriptor?.close();
    [this.state, this.isLocated] = ["lost", false];
    void this.owner.look();
    return false;
  }

  /**
   * Submits an unfinished record or finishes a rotated file if nothing has been written for long enough, and sets a
   * timer to check again.
   */
  private async handleSilence(): Promise<void> {
    const { scope, cursor, state } = this;
    clearTimeout(this.timer);
    if (scope.tasks.stopped || state === "lost" || state === "finished") return;
    const quietMs = monotonicMs() - this.grewAtMs;
    if (cursor.holdsRecord && quietMs >= scope.readTimeoutMs) cursor.flush(false);
    let waitMs = cursor.holdsRecord && quietMs < scope.readTimeoutMs ? scope.readTimeoutMs - quietMs : Infinity;
    if (state !== "named") {
      const mayGoOn = this.isFolderAway && cursor.holdsText && this.fate === undefined;
      if (quietMs >= (mayGoOn ? AWAY_QUIET_MS : ROTATED_QUIET_MS)) return this.finish();
      waitMs = Math.min(waitMs, ROTATED_POLL_MS);
    }
    if (waitMs < Infinity) this.timer = setTimeout(() => this.read(), Math.min(waitMs, MAX_TIMER_MS)).unref();
  }

  private async finish(): Promise<void> {
    const { cursor, state, scope } = this;
    await this.learnFate();
    if (this.state !== state || scope.tasks.stopped) return;
    const mayHaveMore = this.device === undefined || (this.lastStatus?.size ?? 0) > cursor.read.offset;
    if (state === "missing" && mayHaveMore && !this.isFolderAway) {
      const text = "is not the file that was being read; lines added to that one are out of reach";
      scope.context.account.notice("gone", `${decodeUtf8(this.owner.path)} ${text}`);
    }
    this.state = "finished";
    this.descriptor?.close();
    cursor.flush(true);
    void this.owner.look();
  }
}
