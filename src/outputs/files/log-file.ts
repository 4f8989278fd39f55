/**
 * One path, shared by all the actions that name it.
 *
 * - One round at a time does everything that touches the descriptor: look, open, rotate, write, close.
 * - Records are written in the order in which they were appended, whoever appended them.
 * - A failed round leaves the backlog as it was, less the records that got there, and is tried again for ever.
 */
import { type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { Backoff } from "../../support/backoff.js";
import { describeError, errorCode } from "../../support/errors.js";
import { monotonicMs } from "../../support/timing.js";
import type { FileStatus } from "../../system/file-calls.js";
import { Backlog } from "./backlog.js";
import type { Descriptors, Holder } from "./descriptors.js";
import { Handle } from "./handle.js";
import { type Author, Fault, type FileSettings, type Rotation, type Target } from "./model.js";
import type { PiecePool } from "./pieces.js";
import { Rotator } from "./rotator.js";

/** The backlog of one file, and of all together. Files that fail get only half of the total, to leave the rest room. */
const MAX_BACKLOG_BYTES = 32 << 20;
const MAX_TOTAL_BYTES = 128 << 20;
/** Minutes of output for a serial console. */
const MAX_TERMINAL_BACKLOG_BYTES = 1 << 20;
const MAX_WRITE_BYTES = 4 << 20;
/** For a reader whose pace is unknown, and for a disk that may have only a little room again. */
const CAUTIOUS_WRITE_BYTES = 16 << 10;
/** More than this compresses no better. */
const GATHER_BYTES = 256 << 10;
/** A disk that has not answered, or a reader that has not read, for so long counts as failed. */
const DISK_STALL_MS = 5000;
const READER_STALL_MS = 2000;
const MAX_RETRY_MS = 1000;

/** What a file needs of the table that holds it. */
export interface Keeper {
  readonly pool: PiecePool;
  readonly descriptors: Descriptors;
  /** Grows whenever someone waits for a write. */
  readonly hurries: number;
  /** Calls `start` within a few milliseconds. */
  schedule(file: LogFile): void;
  /** The file has nothing left to do. */
  settled(file: LogFile): void;
}

export class LogFile implements Target, Holder {
  /** The settings of those who hold it. */
  readonly users: FileSettings[] = [];
  fault: Fault | undefined = undefined;
  /** When a record was last appended, roughly. */
  usedAtMs = monotonicMs();
  private state: "idle" | "due" | "busy" | "resting" = "idle";
  private readonly backlog: Backlog;
  private handle: Handle | undefined = undefined;
  private kind: Handle["kind"] = "regular";
  /** The file that holds the start of a torn record. */
  private previous: FileStatus | undefined = undefined;
  private rotator: Rotator | undefined = undefined;
  private request: "none" | "check" | "close" = "none";
  /** The bytes at the front of the backlog that are being written. */
  private pinned = 0;
  private progressAtMs = 0;
  private timer: NodeJS.Timeout | undefined = undefined;
  private readonly backoff = new Backoff(1, MAX_RETRY_MS);
  private waiters: (() => void)[] = [];

  constructor(
    readonly path: Bytes,
    private readonly keeper: Keeper,
  ) {
    this.backlog = new Backlog(keeper.pool);
  }

  get waitingBytes(): number {
    return this.backlog.bytes;
  }

  get isIdle(): boolean {
    return this.state === "idle";
  }

  get isBusy(): boolean {
    return this.state === "busy";
  }

  get isOpen(): boolean {
    return this.handle !== undefined;
  }

  /** A terminal is never worth waiting for. */
  get isTerminal(): boolean {
    return this.kind === "terminal";
  }

  /** It has failed, and the call that should show whether it works again has not come back. */
  get hangs(): boolean {
    return this.fault !== undefined && this.state === "busy" && monotonicMs() - this.progressAtMs >= READER_STALL_MS;
  }

  /** Whether the bounds allow another record. */
  admits(length: number, canWait: boolean): boolean {
    if (this.backlog.fits(length)) return true;
    const { bytes } = this.backlog;
    if (this.isTerminal) return bytes < MAX_TERMINAL_BACKLOG_BYTES;
    if (canWait && this.fault === undefined) return true;
    return bytes < MAX_BACKLOG_BYTES && this.keeper.pool.heldBytes < MAX_TOTAL_BYTES / (this.fault ? 2 : 1);
  }

  append(text: Bytes, author: Author): void {
    this.backlog.append(text, author);
    if (this.state === "due" || this.state === "busy") return;
    if (this.state === "idle") this.plan();
    else if (this.fault !== undefined) author.blocked?.(this, this.fault);
    else if (author.settings.gatherMs && this.backlog.bytes >= GATHER_BYTES) this.schedule();
  }

  /** Begins a round now, unless one is running. */
  start(): void {
    if (this.state === "busy") return;
    if (this.state === "idle") this.keeper.schedule(this);
    clearTimeout(this.timer);
    this.state = "busy";
    void this.run();
  }

  /** Like `start`, but for the timer that `schedule` asked for. */
  startIfDue(): void {
    if (this.state === "due") this.start();
  }

  /** Closes the descriptor. The next record opens the path again. */
  close(): void {
    this.request = "close";
    if (!this.isIdle || this.isOpen) this.start();
  }

  /** What SIGHUP asks for. Closing a pipe would throw away what is in it, so that is only looked at. */
  reopen(): void {
    if (this.kind === "pipe") this.check();
    else this.close();
  }

  /** Lets go of the file if the path no longer leads to it. */
  check(): void {
    if (this.request === "none") this.request = "check";
    if (!this.isIdle || this.isOpen) this.start();
  }

  yieldDescriptor(): boolean {
    if (this.kind !== "regular" || this.state === "busy") return false;
    this.close();
    return true;
  }

  /** Resolves when the running round, if any, is over. */
  afterRound(): Promise<void> {
    return this.state === "busy" ? new Promise((resolve) => this.waiters.push(resolve)) : Promise.resolve();
  }

  /** Called once a second while the file has work. */
  watch(nowMs: number): void {
    const limitMs = this.kind === "regular" ? DISK_STALL_MS : READER_STALL_MS;
    if (this.state !== "busy" || nowMs - this.progressAtMs < limitMs) return;
    this.fail(this.kind === "regular" ? `no answer for ${limitMs / 1000} s` : "nothing is reading it");
  }

  withdraw(chosen: (author: Author) => boolean): void {
    const authors = new Set([...this.backlog.authors()].filter(chosen));
    if (authors.size === 0) return;
    const pinned = this.pinned > 0 ? this.backlog.torn + this.pinned : 0;
    for (const [author, { count, bytes }] of this.backlog.remove(authors, pinned)) {
      author.withdrawn(count, bytes, this.fault);
    }
  }

  private plan(): void {
    const gatherMs = this.backlog.head?.settings.gatherMs;
    if (this.state === "idle") this.progressAtMs = monotonicMs();
    this.schedule();
    if (gatherMs && this.backlog.bytes < GATHER_BYTES) this.rest(gatherMs);
  }

  private schedule(): void {
    this.state = "due";
    this.keeper.schedule(this);
  }

  private rest(ms: number): void {
    this.state = "resting";
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.start(), ms);
  }

  private async run(): Promise<void> {
    const { backlog, keeper } = this;
    if (this.kind === "regular" || backlog.bytes === 0) this.progressAtMs = monotonicMs();
    let failed = false;
    for (let again = true; again; ) {
      const { hurries } = keeper;
      try {
        again = (await this.round()) || (hurries !== keeper.hurries && backlog.bytes > 0);
      } catch (error) {
        [again, failed] = [false, true];
        await this.recover(error);
      }
      if (this.kind === "regular" && keeper.descriptors.areScarce) await this.release();
      again ||= this.request !== "none" && this.isOpen;
    }
    if (backlog.bytes === 0) {
      this.state = "idle";
      this.fault = undefined;
      keeper.settled(this);
    } else if (failed) this.rest(this.backoff.next());
    else this.plan();
    if (this.waiters.length > 0) for (const resolve of this.waiters.splice(0)) resolve();
  }

  /** Resolves with whether there is more to write at once. */
  private async round(): Promise<boolean> {
    const { backlog, request } = this;
    this.request = "none";
    // A file with a header is looked at each time, so that the header is there even just after a truncation.
    const looks = request === "check" || this.handle?.needsCheck || backlog.head?.settings.header !== undefined;
    if (request === "close" || (looks && this.handle && !(await this.handle.isCurrent()))) await this.release();
    const settings = backlog.head?.settings;
    if (settings === undefined) return false;
    this.usedAtMs = monotonicMs();
    const handle = this.handle ?? (await this.open(settings));
    return this.write(handle, settings);
  }

  private async write(handle: Handle, settings: FileSettings): Promise<boolean> {
    const { backlog } = this;
    const rotation = handle.kind === "regular" ? this.rotationFor(settings) : undefined;
    const limit = this.fault || this.isTerminal ? CAUTIOUS_WRITE_BYTES : MAX_WRITE_BYTES;
    if (rotation) this.rotator ??= new Rotator(this.path, rotation, settings.account);
    const { rotator } = this;
    const portion =
      rotation && rotator
        ? rotator.portion(handle, backlog, limit, rotation, settings)
        : backlog.peek(limit, "if-first");
    if (portion.bytes > 0) {
      const [size, afterFailure] = [handle.size, this.fault !== undefined];
      this.pinned = portion.bytes;
      try {
        await handle.write(backlog, portion, settings, afterFailure);
        this.fault = undefined;
      } finally {
        this.pinned = 0;
        if (handle.size > size && (handle.kind !== "regular" || this.fault === undefined)) this.progress();
      }
    }
    if (rotation && rotator && ((portion.cutShort && portion.bytes === 0) || rotator.isFull(handle, rotation))) {
      await this.release();
      await rotator.rotate(handle, rotation, settings.account);
    }
    return portion.cutShort;
  }

  private progress(): void {
    this.progressAtMs = monotonicMs();
    if (this.kind === "regular" && this.backlog.torn > 0) return;
    this.backoff.reset();
  }

  /** If one action asks for rotation, it holds for the records of the others too. */
  private rotationFor(settings: FileSettings): Rotation | undefined {
    return settings.rotation ?? this.users.find(({ rotation }) => rotation)?.rotation;
  }

  private async open(settings: FileSettings): Promise<Handle> {
    const { descriptors } = this.keeper;
    // Waiting for a turn is no stall.
    this.progressAtMs = Number.POSITIVE_INFINITY;
    await descriptors.acquire(this);
    this.progressAtMs = monotonicMs();
    try {
      this.handle = await Handle.open(this.path, settings);
    } catch (error) {
      descriptors.release(this);
      throw error;
    }
    this.kind = this.handle.kind;
    if (!this.handle.isSameFile(this.previous)) this.backlog.torn = 0;
    this.previous = this.handle.status;
    return this.handle;
  }

  private async release(): Promise<void> {
    const { handle } = this;
    if (handle === undefined) return;
    this.handle = undefined;
    // A network file system may tell only now that earlier writes were lost.
    await handle.close().catch((error: unknown) => {
      this.users[0]?.account.notice("close", `closing ${decodeUtf8(this.path)} failed: ${describeError(error)}`);
    });
    this.keeper.descriptors.release(this);
  }

  private async recover(error: unknown): Promise<void> {
    if (errorCode(error) !== "EAGAIN") {
      this.fail(error);
      await this.release();
    } else if (monotonicMs() - this.progressAtMs >= READER_STALL_MS) this.fail("nothing is reading it");
  }

  private fail(cause: unknown): void {
    const { backlog } = this;
    const fault = new Fault(decodeUtf8(this.path), cause);
    this.fault = fault;
    const { head } = backlog;
    if (head && !head.patient && backlog.torn > 0 && this.pinned === 0) {
      // Its start is out, and cannot be taken back. Sending it again, here or elsewhere, would repeat it.
      const ignore = (): void => undefined;
      head.written(
        1,
        backlog.reassignHead({ settings: head.settings, patient: true, written: ignore, withdrawn: ignore }),
      );
    }
    this.withdraw((author) => !author.patient);
    for (const author of backlog.authors()) author.blocked?.(this, fault);
  }
}
