import { setTimeout as delay } from "node:timers/promises";
import { bytesOf, toBuffer } from "../message/bytes.js";
import { Chat, type ChatStep } from "../serial/chat.js";
import { countSignificant, diagnose, ENOUGH_BYTES } from "../serial/diagnosis.js";
import type { Link } from "../serial/link.js";
import { describeError } from "../support/errors.js";
import { monotonicMs } from "../support/timing.js";

/** A page of the widest records. */
const MAX_SAMPLE_BYTES = 16_384;
/** Less than this is a glitch, or a prompt. It is kept, and the wait goes on. */
const MIN_NOISE_BYTES = 8;
/** A sample ends at a silence of SILENCE_MS, or when the device has been sending for TALK_MS. */
const SILENCE_MS = 700;
const TALK_MS = 3000;
const LOOK_INTERVAL_MS = 20;

/** Collects what a link brings, a sample at a time. */
export class Sampler {
  private bytes = Buffer.alloc(0);
  /** When the device began to talk after its last silence. */
  private firstMs = 0;
  private lastMs = Number.NEGATIVE_INFINITY;
  private failure: Error | undefined = undefined;

  constructor(link: Link, login: readonly ChatStep[] | undefined) {
    const chat =
      login && new Chat({ ends: "", stripsHighBit: false, hasCheckByte: false }, (text) => link.write?.(text));
    link.start({
      data: (chunk) => {
        if (this.isSilent()) this.firstMs = monotonicMs();
        this.lastMs = monotonicMs();
        chat?.push(bytesOf(chunk));
        const records = chat ? toBuffer(chat.read().records) : chunk;
        this.bytes = Buffer.concat([this.bytes, records]).subarray(0, MAX_SAMPLE_BYTES);
      },
      writerLeft: () => undefined,
      lost: (cause) => {
        const advice = chat ? "; the password may be wrong" : "";
        this.failure = new Error(describeError(cause) + advice);
      },
    });
    if (login) chat?.run(login);
  }

  /** Forgets what was on its way when the settings changed. */
  async discard(): Promise<void> {
    await delay(3 * LOOK_INTERVAL_MS);
    this.bytes = Buffer.alloc(0);
  }

  /** Empty if nothing came within the time. Throws if the link is lost before anything did. */
  async take(waitMs: number, isEnough: (sample: Buffer) => boolean): Promise<{ bytes: Buffer; isCut: boolean }> {
    const deadlineMs = monotonicMs() + waitMs;
    let judged: Buffer | undefined;
    while (!this.failure && !this.isFull() && monotonicMs() < deadlineMs) {
      const { bytes } = this;
      const isNoise = bytes.length >= MIN_NOISE_BYTES && diagnose(bytes).kind === "noise";
      if (isNoise && countSignificant(bytes) >= ENOUGH_BYTES) break;
      if (bytes.length > 0 && bytes !== judged && (this.isSilent() || monotonicMs() - this.firstMs > TALK_MS)) {
        if (isNoise || isEnough(bytes)) break;
        judged = bytes;
      }
      await delay(LOOK_INTERVAL_MS);
    }
    if (this.failure && this.bytes.length === 0) throw this.failure;
    return { bytes: this.bytes, isCut: this.isFull() || !(this.failure || this.isSilent()) };
  }

  private isFull(): boolean {
    return this.bytes.length === MAX_SAMPLE_BYTES;
  }

  private isSilent(): boolean {
    return monotonicMs() - this.lastMs > SILENCE_MS;
  }
}
