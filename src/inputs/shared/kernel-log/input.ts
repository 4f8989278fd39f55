// biome-ignore lint/style/noRestrictedImports: The kernel's log is opened not to block.
import { closeSync, constants, readSync } from "node:fs";
import { join } from "node:path";
import { asBytes, type Bytes, bytesOf, encodeUtf8 } from "../../../message/bytes.js";
import { Receipt } from "../../../message/receipt.js";
import type { Input, InputContext } from "../../../module/input.js";
import { Backoff } from "../../../support/backoff.js";
import { describeError, errorCode } from "../../../support/errors.js";
import { monotonicMs, settlesWithin } from "../../../support/timing.js";
import { open, stat, typeOf } from "../../../system/file-calls.js";
import { setConsoleLogLevel } from "../../../system/kernel-log.js";
import { Lane } from "../../../system/lane.js";
import { type ReadableWatch, watchReadable } from "../../../system/readable-watch.js";
import { RateLimiter } from "../rate-limit.js";
import { MessageMaker } from "./messages.js";
import { Position } from "./position.js";
import { type KernelRecord, RecordReader } from "./records.js";
import type { KernelSettings } from "./settings.js";

/** /dev/kmsg refuses a read that is too small for a record, which has at most 8 KiB. */
const READ_BYTES = 16 << 10;
const RECORDS_A_TURN = 512;
/** At exit, a kernel that never stops talking is left after this many turns. */
const LAST_TURNS = 200;
/** The start waits this long for the log and the position, which may need privileges that are dropped then. */
const OPEN_WAIT_MS = 1000;

export class KernelInput implements Input {
  private readonly maker: MessageMaker;
  private readonly records: RecordReader;
  private readonly limiter: RateLimiter<"kernel"> | undefined;
  private readonly buffer = Buffer.allocUnsafe(READ_BYTES);
  private readonly backoff = new Backoff(1000, 30_000);
  private fd: number | undefined = undefined;
  private watch: ReadableWatch | undefined = undefined;
  private retry: NodeJS.Timeout | undefined = undefined;
  private position: Position | undefined = undefined;
  private lastSequence: number | undefined = undefined;
  /** Records up to this one were logged before the log was opened. */
  private loggedUpTo = -1;
  /** The batches whose receipts are out, in order. */
  private readonly unsettled: { readonly sequence: number; settled: boolean }[] = [];
  private isInBacklog = true;
  private started = false;
  private stopped = false;

  constructor(
    private readonly settings: KernelSettings,
    private readonly context: InputContext,
  ) {
    this.maker = new MessageMaker(settings, context);
    this.records = new RecordReader(Math.max(context.globals.maxMessageSize, READ_BYTES));
    this.limiter = settings.rateLimit && new RateLimiter(settings.rateLimit, context.account, () => "the kernel");
  }

  async open(): Promise<void> {
    try {
      if (this.settings.consoleLogLevel >= 0) setConsoleLogLevel(this.settings.consoleLogLevel);
    } catch (error) {
      this.context.log.error(`cannot set consoleLogLevel: ${describeError(error)}`);
    }
    await settlesWithin(this.connect(), OPEN_WAIT_MS);
  }

  start(): void {
    this.started = true;
    if (this.fd === undefined) return;
    this.watch = watchReadable(this.fd, () => this.onReadable());
    this.onReadable();
  }

  stop(): void {
    this.stopped = true;
    for (let turn = 0; this.started && turn < LAST_TURNS && this.readSome(); turn++);
    this.submit(this.records.end());
    this.disconnect();
    this.limiter?.stop();
  }

  async close(): Promise<void> {
    const { position } = this;
    this.position = undefined;
    await position?.close();
  }

  private async connect(): Promise<void> {
    const [lane, path] = [Lane.of(this.settings.name), encodeUtf8(this.settings.logPath)];
    try {
      const type = typeOf(await lane.callInTime(stat, path));
      // With a writer of our own, a pipe does not end when the others leave.
      const access = type === constants.S_IFIFO ? constants.O_RDWR : constants.O_RDONLY;
      const fd = await lane.callInTime(open, path, access | constants.O_NONBLOCK, 0);
      if (type !== constants.S_IFIFO) await this.resume(type === constants.S_IFCHR);
      this.fd = fd;
      if (this.stopped) {
        this.disconnect();
        await this.close();
      } else if (this.started) this.start();
    } catch (error) {
      if (!this.stopped) this.fail(error);
    }
  }

  private async resume(isDevice: boolean): Promise<void> {
    const folder = this.context.globals.workDirectory ?? (isDevice ? "/run" : undefined);
    try {
      if (folder !== undefined && this.settings.resumes)
        this.position ??= await Position.open(join(folder, `${this.settings.name}.state`), this.settings.logPath);
    } catch (error) {
      this.context.log.warn(`a restart will log the kernel's buffer again: ${describeError(error)}`);
    }
    this.lastSequence ??= this.position?.saved;
    this.loggedUpTo = this.lastSequence ?? -1;
  }

  private disconnect(): void {
    clearTimeout(this.retry);
    this.watch?.close();
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = this.watch = undefined;
  }

  private fail(error: unknown): void {
    this.disconnect();
    this.context.account.down(`cannot read ${this.settings.logPath}: ${describeError(error)}`);
    this.retry = setTimeout(() => void this.connect(), this.backoff.next());
  }

  private onReadable(): void {
    if (this.readSome()) setImmediate(() => this.onReadable());
    else this.watch?.arm();
  }

  /** Returns whether there may be more. */
  private readSome(): boolean {
    const records: KernelRecord[] = [];
    let reads = 0;
    try {
      for (let chunk = this.read(); chunk !== undefined; chunk = this.read()) {
        records.push(...this.records.push(chunk));
        if (++reads === RECORDS_A_TURN || records.length >= RECORDS_A_TURN) return true;
      }
      if (this.fd !== undefined) this.context.account.up();
    } catch (error) {
      this.fail(error);
    } finally {
      this.submit(records);
    }
    this.isInBacklog = false;
    return false;
  }

  private read(): Bytes | undefined {
    try {
      const size = this.fd === undefined ? 0 : readSync(this.fd, this.buffer);
      return size === 0 ? undefined : bytesOf(this.buffer, 0, size);
    } catch (error) {
      if (errorCode(error) === "EAGAIN") return undefined;
      // The kernel has overwritten records. The next one's number tells how many.
      if (errorCode(error) === "EPIPE") return asBytes("");
      throw error;
    }
  }

  private submit(records: readonly KernelRecord[]): void {
    const fresh = records.filter((record) => this.isFresh(record));
    if (fresh.length === 0) return;
    const nowMs = monotonicMs();
    const isSkipped = this.isInBacklog && this.settings.skipsBacklog && this.loggedUpTo < 0;
    const passing = fresh.filter(
      (record) => !isSkipped && this.maker.wants(record) && this.limiter?.admit("kernel", nowMs) !== false,
    );
    this.context.submit(this.maker.make(passing, this.isInBacklog), { receipt: this.receipt() });
  }

  private isFresh({ sequence }: KernelRecord): boolean {
    if (sequence === undefined) return true;
    if (sequence <= this.loggedUpTo) return false;
    const missed = sequence - (this.lastSequence ?? sequence) - 1;
    if (missed > 0) this.context.account.drop("overrun", missed, "the kernel overwrote them before they were read");
    this.lastSequence = sequence;
    return true;
  }

  /** The position follows what is written, so after a crash records come twice rather than never. */
  private receipt(): Receipt | undefined {
    if (this.position === undefined || this.lastSequence === undefined) return undefined;
    const batch = { sequence: this.lastSequence, settled: false };
    this.unsettled.push(batch);
    return new Receipt("held", () => {
      batch.settled = true;
      const firstOpen = this.unsettled.findIndex(({ settled }) => !settled);
      const last = this.unsettled.splice(0, firstOpen < 0 ? Infinity : firstOpen).at(-1);
      if (!last) return;
      this.position?.save(last.sequence).catch((error: unknown) => {
        this.context.account.notice("position", `cannot save its position: ${describeError(error)}`);
      });
    });
  }
}
