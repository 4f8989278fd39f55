import { setTimeout as delay } from "node:timers/promises";
import { describeError } from "../support/errors.js";
import { monotonicMs } from "../support/timing.js";
import { countSignificant, diagnose, ENOUGH_BYTES } from "./diagnosis.js";
import type { Link } from "./link.js";

const MAX_SAMPLE_BYTES = 1024;
/** Less than this is a glitch, or a prompt. It is kept, and the wait goes on. */
const MIN_SAMPLE_BYTES = 8;
/** A sample ends at a silence this long, or when the device has talked for the longer time. */
const SILENCE_MS = 700;
const TALK_MS = 3000;
const LOOK_INTERVAL_MS = 20;

/** Collects what a link brings, a sample at a time. */
export class Sampler {
  private bytes = Buffer.alloc(0);
  private firstMs = 0;
  private lastMs = 0;
  private failure: Error | undefined = undefined;

  constructor(link: Link) {
    link.start({
      data: (chunk) => {
        this.lastMs = monotonicMs();
        if (this.bytes.length === 0) this.firstMs = this.lastMs;
        this.bytes = Buffer.concat([this.bytes, chunk]).subarray(0, MAX_SAMPLE_BYTES);
      },
      writerLeft: () => undefined,
      lost: (cause) => {
        this.failure = new Error(describeError(cause));
      },
    });
  }

  /** Forgets what was on its way when the settings changed. */
  async discard(): Promise<void> {
    await delay(3 * LOOK_INTERVAL_MS);
    this.bytes = Buffer.alloc(0);
  }

  /** Empty if nothing came within the time. Throws if the link is lost before anything did. */
  async take(waitMs: number): Promise<Buffer> {
    const deadlineMs = monotonicMs() + waitMs;
    while (!this.failure && !this.isComplete() && monotonicMs() < deadlineMs) await delay(LOOK_INTERVAL_MS);
    if (this.failure && this.bytes.length === 0) throw this.failure;
    return this.bytes;
  }

  private isComplete(): boolean {
    const { bytes } = this;
    if (bytes.length < MIN_SAMPLE_BYTES) return false;
    if (countSignificant(bytes) >= ENOUGH_BYTES && diagnose(bytes).kind === "noise") return true;
    const nowMs = monotonicMs();
    return bytes.length === MAX_SAMPLE_BYTES || nowMs - this.lastMs > SILENCE_MS || nowMs - this.firstMs > TALK_MS;
  }
}
