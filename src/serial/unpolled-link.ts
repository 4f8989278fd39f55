import { describeError, errorCode } from "../support/errors.js";
import { monotonicMs, sleep } from "../support/timing.js";
import { read } from "../system/file-calls.js";
import { closeDevice } from "./access.js";
import { explainParallelRead } from "./host-ports.js";
import { type Link, type LinkListener, laneOf } from "./link.js";
import type { PathWatch } from "./path-watch.js";

const READ_BYTES = 4096;
/**
 * A device is read every BUSY_READ_MS while it sends, and every IDLE_READ_MS once it has sent nothing for that long.
 */
const BUSY_READ_MS = 40;
const IDLE_READ_MS = 1000;

/**
 * Reads a character device that cannot be polled. Such a driver may wait for its hardware in spite of O_NONBLOCK, as
 * that of a parallel port does, so each read goes through the device's lane.
 */
export class UnpolledLink implements Link {
  readonly peer = undefined;
  readonly canWait = true;
  readonly isTty = false;
  private readonly closing = new AbortController();
  private reading: Promise<void> = Promise.resolve();
  private paused = false;

  constructor(
    private readonly device: { readonly path: string; readonly fd: number; readonly isParallel: boolean },
    private readonly watch: PathWatch,
  ) {}

  start(listener: LinkListener): void {
    const lost = (cause: unknown): void => {
      if (this.closing.signal.aborted) return;
      this.close();
      listener.lost(cause);
    };
    this.watch.start({ lost, pathHangs: (cause) => listener.pathHangs?.(cause) });
    this.reading = this.readAll(listener).catch((error: unknown) => lost(this.explain(error)));
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
  }

  /** Nothing can hurry a read in the lane. */
  catchUp(): void {}

  close(): void {
    if (this.closing.signal.aborted) return;
    this.closing.abort();
    this.watch.stop();
    // A read that is still to be made must not find another file under this number.
    void this.reading.then(() => closeDevice(this.device.path, this.device.fd));
  }

  private async readAll(listener: LinkListener): Promise<void> {
    const { signal } = this.closing;
    const buffer = Buffer.allocUnsafe(READ_BYTES);
    let lastDataMs = -Infinity;
    while (!signal.aborted) {
      const count = this.paused ? 0 : await this.readOnce(buffer);
      if (count > 0 && !signal.aborted) {
        lastDataMs = monotonicMs();
        listener.data(buffer.subarray(0, count));
      }
      if (count < READ_BYTES)
        await sleep(monotonicMs() - lastDataMs < IDLE_READ_MS ? BUSY_READ_MS : IDLE_READ_MS, signal);
    }
  }

  private async readOnce(buffer: Buffer): Promise<number> {
    try {
      return await laneOf(this.device.path).callInTime(read, this.device.fd, buffer);
    } catch (error) {
      if (errorCode(error) === "EAGAIN" || errorCode(error) === "EINTR") return 0;
      throw error;
    }
  }

  private explain(error: unknown): Error {
    const { path, isParallel } = this.device;
    if (isParallel && errorCode(error) === "EIO") return explainParallelRead(path);
    return new Error(`cannot read ${path}: ${describeError(error)}`);
  }
}
