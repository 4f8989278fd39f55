/**
 * Reads a character device on the main thread. serialport's poller says when; the reads are our own, because
 * serialport's go through the thread pool, and spin on the end of file that an unplugged port gives.
 */
// biome-ignore lint/style/noRestrictedImports: the descriptor is a non-blocking device.
import { readSync, writeSync } from "node:fs";
import type { LinuxPortBinding } from "@serialport/bindings-cpp";
import type { Bytes } from "../message/bytes.js";
import { describeError, errorCode } from "../support/errors.js";
import { Lock } from "../support/lock.js";
import { monotonicMs } from "../support/timing.js";
import { closeDevice } from "./access.js";
import { type DeviceOptions, type Link, type LinkListener, MAX_UNSENT_BYTES } from "./link.js";
import type { PathWatch } from "./path-watch.js";

export interface Device {
  readonly path: string;
  readonly fd: number;
  readonly isTty: boolean;
  readonly canWait: boolean;
  /** A port that has only 8 data bits delivers the parity or stop bit of a 7-bit sender as the eighth. */
  readonly sevenBits?: boolean;
  readonly poller: LinuxPortBinding["poller"];
  /** Tells the sender to stop or go on, where the kernel does not. */
  setReady?(ready: boolean): void;
  setBaud?(baud: number): unknown;
  sendBreak?(): Promise<void>;
  /** Gives the same device under other options. */
  reconfigure?(options: DeviceOptions): Promise<Device>;
  /** Runs once a second. */
  check?(): void;
  close(): void;
}

/** serialport's own close would use libuv's pool, where a device that hangs takes a thread from all. */
export function closePolled(path: string, fd: number, poller: Device["poller"]): void {
  poller.stop();
  poller.destroy();
  closeDevice(path, fd);
}

/** A tty gives at most 4 KiB a read. Listeners keep nothing, so all devices share this. */
const buffer = Buffer.allocUnsafe(4096);
/** After a read this large, more is probably waiting. */
const LARGE_READ_BYTES = 2048;
/** After so many reads of one device, the other inputs get their turn. */
const MAX_READS_A_TURN = 16;

/**
 * A UART wakes us for every few bytes. A port that does so without a break is read on a beat that all such ports
 * share: a fraction of the CPU time, while the kernel's buffer has room to spare at any rate.
 */
const BEAT_MS = 40;
const WAKES_BEFORE_BEAT = 32;
/** How often a device that is at its end of file is asked. */
const IDLE_READ_MS = 1000;
/** The kernel holds 4 KiB for a port, which last longer than this at any common rate. */
const WRITE_RETRY_MS = 20;

const onBeat = new Set<() => void>();

function beat(): void {
  const due = [...onBeat];
  onBeat.clear();
  for (const read of due) read();
}

export class DeviceLink implements Link {
  readonly peer = undefined;
  readonly isTty: boolean;
  private readonly reconfiguring = new Lock();
  private listener: LinkListener | undefined = undefined;
  private state: "reading" | "paused" | "closed" = "reading";
  /** Whether `wake` is going to be called. */
  private waiting = false;
  private idleTimer: NodeJS.Timeout | undefined = undefined;
  private unsent = "";
  private writeTimer: NodeJS.Timeout | undefined = undefined;
  private lastDataMs = 0;
  private quickWakes = 0;
  /** For a device that is no tty, an end of file only means that it has nothing now. Polling it would spin. */
  private atEnd = false;

  constructor(
    private device: Device,
    private readonly watch: PathWatch,
    /** The shortest silence that the listener must be able to see. */
    private shortestGapMs: number,
  ) {
    this.isTty = device.isTty;
  }

  get canWait(): boolean {
    return this.device.canWait;
  }

  start(listener: LinkListener): void {
    this.listener = listener;
    const lost = (cause: unknown): void => {
      this.read();
      this.lose(cause);
    };
    this.watch.start({ lost, pathHangs: (cause) => listener.pathHangs?.(cause) }, () => this.device.check?.());
    this.wakeSoon();
  }

  async reconfigure(options: DeviceOptions): Promise<void> {
    this.shortestGapMs = options.shortestGapMs;
    try {
      await this.reconfiguring.run(async () => {
        if (this.state !== "closed") this.device = (await this.device.reconfigure?.(options)) ?? this.device;
      });
      if (this.state === "paused") this.device.setReady?.(false);
    } catch (error) {
      this.lose(new Error(`cannot set up ${this.device.path}: ${describeError(error)}`));
    }
  }

  write(bytes: Bytes): boolean {
    if (this.state === "closed" || this.unsent.length > MAX_UNSENT_BYTES) return false;
    this.unsent += bytes;
    if (!this.writeTimer) this.writeUnsent();
    return true;
  }

  sendBreak(): Promise<void> {
    return this.reconfiguring.run(async () => {
      if (!this.device.sendBreak) throw new Error("a break needs logweir's native addon");
      if (this.state === "closed") throw new Error("the port was closed");
      await this.device.sendBreak();
    });
  }

  setBaud(baud: number): unknown {
    return this.device.setBaud?.(baud);
  }

  pause(): void {
    if (this.state !== "reading") return;
    this.state = "paused";
    this.device.setReady?.(false);
  }

  resume(): void {
    if (this.state !== "paused") return;
    this.state = "reading";
    this.device.setReady?.(true);
    if (!this.waiting) this.wakeSoon();
  }

  catchUp(): void {
    if (this.state === "reading") this.read();
  }

  close(): void {
    if (this.state === "closed") return;
    this.state = "closed";
    clearTimeout(this.idleTimer);
    clearTimeout(this.writeTimer);
    this.watch.stop();
    // Settings that are still being applied need the descriptor.
    void this.reconfiguring.run(() => this.device.close());
  }

  private writeUnsent(): void {
    const { fd, path } = this.device;
    try {
      this.unsent = this.unsent.slice(writeSync(fd, this.unsent, null, "latin1"));
    } catch (error) {
      if (errorCode(error) !== "EAGAIN" && errorCode(error) !== "EINTR") {
        this.unsent = "";
        // The writer may be the listener, in the middle of a chunk.
        setImmediate(() => this.lose(new Error(`cannot write to ${path}: ${describeError(error)}`)));
      }
    }
    this.writeTimer = this.unsent === "" ? undefined : setTimeout(() => this.writeUnsent(), WRITE_RETRY_MS);
  }

  private wakeSoon(pollError?: Error | null): void {
    this.waiting = true;
    setImmediate(this.wake, pollError);
  }

  private readonly wake = (pollError?: Error | null): void => {
    this.waiting = false;
    if (this.state !== "reading") return;
    const count = this.read();
    if (pollError && count === 0) this.lose(new Error(`${this.device.path} was unplugged or hung up`));
    if (this.state === "reading" && !this.waiting) this.waitAfter(count);
  };

  private waitAfter(count: number): void {
    const nowMs = monotonicMs();
    const quietMs = nowMs - this.lastDataMs;
    this.quickWakes = count > 0 && quietMs < 2 * BEAT_MS ? this.quickWakes + 1 : 0;
    if (count > 0) this.lastDataMs = nowMs;
    const { poller } = this.device;
    const isBusy = this.quickWakes > WAKES_BEFORE_BEAT && this.shortestGapMs > 4 * BEAT_MS;
    this.waiting = true;
    if (count >= LARGE_READ_BYTES) {
      this.wakeSoon();
    } else if (isBusy) {
      if (onBeat.size === 0) setTimeout(beat, BEAT_MS);
      onBeat.add(this.wake);
    } else if (!this.atEnd) {
      // The poller calls outside Node's callback scope, where promises would not run.
      poller.once("readable", (error) => this.wakeSoon(error));
    } else {
      this.idleTimer = setTimeout(this.wake, count > 0 || quietMs < IDLE_READ_MS ? BEAT_MS : IDLE_READ_MS);
    }
  }

  /** Returns how many bytes it read. */
  private read(): number {
    let total = 0;
    for (let reads = 0; reads < MAX_READS_A_TURN; reads++) {
      const count = this.readOnce();
      total += count;
      if (this.device.sevenBits) for (let at = 0; at < count; at++) buffer[at] = (buffer[at] as number) & 0x7f;
      if (count > 0) this.listener?.data(buffer.subarray(0, count));
      if (count < LARGE_READ_BYTES || this.state !== "reading") break;
    }
    return total;
  }

  private readOnce(): number {
    const { fd, path, isTty } = this.device;
    try {
      const count = readSync(fd, buffer, 0, buffer.length, null);
      this.atEnd = count === 0;
      if (this.atEnd && isTty) this.lose(new Error(`${path} was unplugged or hung up`));
      return count;
    } catch (error) {
      const code = errorCode(error);
      if (code !== "EAGAIN" && code !== "EINTR") this.lose(new Error(`cannot read ${path}: ${describeError(error)}`));
      return 0;
    }
  }

  private lose(cause: unknown): void {
    if (this.state === "closed") return;
    this.close();
    this.listener?.lost(cause);
  }
}
