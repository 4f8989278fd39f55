/**
 * One path, shared by all the actions that name it.
 *
 * - One round at a time does everything that touches the descriptor: look, open, rotate, write, close.
 * - Records are written in the order in which they were appended, whoever appended them.
 * - A round that fails forgets the text that is left, and tells its writers. Retrying is their actions' business.
 */

import { type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { Backoff } from "../../support/backoff.js";
import { describeError, errorCode } from "../../support/errors.js";
import { monotonicMs, STALL_MS } from "../../support/timing.js";
import {
  type DescriptorHolder,
  type DescriptorPool,
  mayReserveMore,
  reserveDescriptors,
} from "../../system/descriptors.js";
import * as fs from "../../system/file-calls.js";
import { failureOf } from "./failure.js";
import { Handle, type Kind, kindOf } from "./handle.js";
import type { Appender, FileSettings, Rotation } from "./model.js";
import { NextWrite } from "./next-write.js";
import { Rotator } from "./rotator.js";

const MAX_WRITE_BYTES = 4 << 20;
/**
 * The size of a write to a terminal, which may be slow, and to a file that has just failed, whose disk may have little
 * room.
 */
const CAUTIOUS_WRITE_BYTES = 16 << 10;
/**
 * Text is written without further gathering from this size on, as more is written no faster and compresses no better.
 */
const GATHER_BYTES = 256 << 10;
/** A pipe or terminal that has taken nothing for so long counts as failed. */
const READER_STALL_MS = 2000;
const MAX_POLL_MS = 500;

/** What a file needs of the table that holds it. */
export interface FileScheduler {
  /** Counts the requests to write at once. A file that sees it change stops gathering records. */
  readonly hurries: number;
  /** Calls `startIfDue` within a few milliseconds. */
  schedule(file: LogFile): void;
  /** The file has nothing left to do. */
  settled(file: LogFile): void;
}

export class LogFile implements DescriptorHolder {
  /** The settings of each action that writes to this file. */
  readonly users: FileSettings[] = [];
  kind: Kind = "regular";
  /** When a record was last written, roughly. */
  usedAtMs = monotonicMs();
  /** "queued" waits for a descriptor, and "resting" for more text or for a reader. */
  private state: "idle" | "due" | "busy" | "queued" | "resting" = "idle";
  private request: "none" | "check" | "close" = "none";
  private lastRound: "good" | "failed" | "hangs" = "good";
  readonly text = new NextWrite();
  private handle: Handle | undefined = undefined;
  /** The pool that its descriptor is from, or else the function that ends its reservation of one. */
  private budget: DescriptorPool | (() => void) | undefined = undefined;
  /** The file that holds the start of a torn record. */
  private previous: fs.FileStatus | undefined = undefined;
  private rotator: Rotator | undefined = undefined;
  /** The bytes at the front of the text that are being written. */
  private pinned = 0;
  private timer: NodeJS.Timeout | undefined = undefined;
  private readonly poll = new Backoff(1, MAX_POLL_MS);

  constructor(
    readonly path: Bytes,
    private readonly table: FileScheduler,
  ) {}

  get isIdle(): boolean {
    return this.state === "idle";
  }

  get isOpen(): boolean {
    return this.handle !== undefined;
  }

  get hangs(): boolean {
    return this.lastRound === "hangs";
  }

  append(text: Bytes, appender: Appender): void {
    this.text.append(text, appender);
    if (this.state === "idle") this.plan();
    else if (this.text.bytes >= GATHER_BYTES && this.lastRound === "good" && this.kind === "regular") this.start();
  }

  /** Forgets an appender's records, but for those that have begun to leave. Returns how many it has forgotten. */
  withdraw(appender: Appender): number {
    return this.text.remove(appender, this.text.torn + this.pinned);
  }

  /** Begins a round, unless one is running. A round opens, checks or rotates the file as needed, and writes once. */
  start(): void {
    if (this.state === "busy" || this.state === "queued") return;
    clearTimeout(this.timer);
    this.state = "busy";
    void this.run();
  }

  startIfDue(): void {
    if (this.state === "due") this.start();
  }

  /** Closes the descriptor. The next record opens the path again. */
  close(): void {
    this.request = "close";
    if (this.isOpen || !this.isIdle) this.start();
  }

  /** What SIGHUP asks for. Closing a pipe would throw away what is in it, so that is only looked at. */
  reopen(): void {
    if (this.kind === "pipe") this.check();
    else this.close();
  }

  /** Lets go of the file if the path no longer leads to it. */
  check(): void {
    if (this.request === "none") this.request = "check";
    this.text.freeIfEmpty();
    if (this.isOpen) this.start();
  }

  giveBack(): boolean {
    if (this.kind !== "regular" || this.state === "busy" || !this.isOpen) return false;
    this.close();
    return true;
  }

  whyStalled(quietMs: number): string | undefined {
    const name = decodeUtf8(this.path);
    if (this.state === "resting" && this.kind !== "regular") {
      return quietMs >= READER_STALL_MS ? `${name}: nothing is reading it` : undefined;
    }
    if (quietMs < STALL_MS || this.state === "resting") return undefined;
    if (this.state === "queued") {
      return (this.budget as DescriptorPool).isMoving ? undefined : `${name}: the files that hang have all descriptors`;
    }
    this.lastRound = "hangs";
    return `${name}: ${this.kind === "stdout" ? "nothing is reading it" : `no answer for ${STALL_MS / 1000} s`}`;
  }

  private plan(): void {
    const gatherMs = this.text.head?.settings.gatherMs;
    if (gatherMs && this.text.bytes < GATHER_BYTES) return void this.rest(gatherMs);
    this.state = "due";
    this.table.schedule(this);
  }

  private rest(ms: number): void {
    this.state = "resting";
    this.timer = setTimeout(() => this.start(), ms);
  }

  private async run(): Promise<void> {
    const { text, table } = this;
    let outcome: "written" | "unread" | "failed" = "written";
    // The caller may be in the middle of the rules, so the round begins only once they have returned.
    await undefined;
    for (let again = true; again; ) {
      const { hurries } = table;
      try {
        const isCutShort = await this.round();
        again = isCutShort || text.bytes >= GATHER_BYTES || (hurries !== table.hurries && text.head !== undefined);
        [outcome, this.lastRound] = ["written", "good"];
      } catch (error) {
        [outcome, again] = [errorCode(error) === "EAGAIN" ? "unread" : "failed", false];
        if (outcome === "failed") await this.fail(error);
      }
      if (typeof this.budget === "object" && this.budget.isScarce && this.kind === "regular") await this.release();
      again ||= this.request !== "none" && this.isOpen;
    }
    if (text.head === undefined || (outcome === "failed" && text.torn > 0 && text.count === 1)) {
      this.state = "idle";
      table.settled(this);
    } else if (outcome === "unread") this.rest(this.poll.next());
    else this.plan();
  }

  /** Resolves with whether there is more to write at once. */
  private async round(): Promise<boolean> {
    const { text, request } = this;
    this.request = "none";
    // A file with a header is looked at each time, so that the header is there even just after a truncation.
    const looks = request === "check" || this.handle?.needsCheck || text.head?.settings.header !== undefined;
    if (request === "close" || (looks && this.handle && !(await this.handle.isCurrent()))) await this.release();
    const settings = text.head?.settings;
    if (settings === undefined) return false;
    this.usedAtMs = monotonicMs();
    return this.write(this.handle ?? (await this.open(settings)), settings);
  }

  private async write(handle: Handle, settings: FileSettings): Promise<boolean> {
    const { text } = this;
    const afterFailure = this.lastRound === "failed";
    const rotation = handle.kind === "regular" ? this.rotationFor(settings) : undefined;
    const limit = afterFailure || this.kind === "terminal" ? CAUTIOUS_WRITE_BYTES : MAX_WRITE_BYTES;
    if (rotation) this.rotator ??= new Rotator(this.path, rotation, settings);
    const { rotator } = this;
    const portion =
      rotation && rotator ? rotator.portion(handle, text, limit, rotation, settings) : text.peek(limit, "if-first");
    const isCutShort = portion === undefined || portion.length < text.bytes - text.torn;
    if (portion !== undefined) {
      const { size } = handle;
      this.pinned = portion.length;
      await handle.write(text, portion, settings, afterFailure).finally(() => {
        this.pinned = 0;
        if (handle.size > size) this.poll.reset();
      });
    }
    if (rotation && rotator && (portion === undefined || rotator.isFull(handle, rotation))) {
      await this.release();
      await rotator.rotate(handle, rotation, settings);
    }
    return isCutShort && text.count > 0;
  }

  /** If one action asks for rotation, it holds for the records of the others too. */
  private rotationFor(settings: FileSettings): Rotation | undefined {
    return settings.rotation ?? this.users.find(({ rotation }) => rotation)?.rotation;
  }

  private async open(settings: FileSettings): Promise<Handle> {
    const { lane, pool } = settings;
    // Unlike an open, a look at a path that hangs takes no descriptor.
    const status = await lane.call(fs.stat, this.path).catch(() => undefined);
    if (status && settings.kind !== "stdout") this.kind = kindOf(status, this.kind === "terminal");
    this.budget = !settings.isDynamic && mayReserveMore() ? reserveDescriptors(1) : pool;
    if (this.budget === pool) {
      this.state = "queued";
      await pool.acquire(this);
      this.state = "busy";
    }
    const handle = await Handle.open(this.path, settings);
    if (!fs.isSameFile(handle.status, this.previous)) this.text.torn = 0;
    [this.handle, this.kind, this.previous] = [handle, handle.kind, handle.status];
    return handle;
  }

  private async release(): Promise<void> {
    const { handle, budget } = this;
    this.handle = this.budget = undefined;
    this.text.freeIfEmpty();
    // A network file system may tell only now that earlier writes were lost.
    await handle?.close().catch((error: unknown) => {
      this.users[0]?.account.notice("close", `closing ${decodeUtf8(this.path)} failed: ${describeError(error)}`);
    });
    if (typeof budget === "function") budget();
    else budget?.release(this);
  }

  private async fail(cause: unknown): Promise<void> {
    const { text } = this;
    await this.release();
    const failure = await failureOf(this.path, cause, text.head?.settings);
    this.lastRound = "failed";
    // The start of a torn record cannot be taken back. Sending it again, here or elsewhere, would repeat it.
    if (text.torn > 0) text.head?.countTornAsWritten();
    for (const appender of text.allAppenders) appender.failed(failure);
  }
}
