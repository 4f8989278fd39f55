import type { FrameSink } from "../../framing/syslog-stream.js";
import { asBytes, type Bytes, bytesOf, toBuffer } from "../../message/bytes.js";
import { Flag, Message, type Origin } from "../../message/message.js";
import { now, type Timestamp } from "../../message/time.js";
import type { InputContext } from "../../module/input.js";
import * as p from "../../module/parameters.js";
import type { ParseHints } from "../../module/parser.js";
import { errorCode } from "../../support/errors.js";
import { FixedWindow } from "../../support/fixed-window.js";
import { monotonicMs } from "../../support/timing.js";
import { RateLimiter } from "./rate-limit.js";

const LETTER_Z = 122;
const ZLIB_MARK = /^zx[\x01\x5e\x9c\xda]/;
/** A compressed message that unpacks to more than this, and more than the size limit, is taken for a bomb. */
const MAX_UNPACKED_BYTES = 256 * 1024;
/** After this much beyond the size limit in a second, a message may unpack to only BELIEVABLE_RATIO times its size. */
const EXCESS_BYTES_A_SECOND = 2 * 2 ** 20;
const BELIEVABLE_RATIO = 32;

const utcOffset = p.scalar("offset", (text) => {
  const match = /^([+-])([01]\d|2[0-3]):([0-5]\d)$/.exec(text);
  if (!match) throw new p.ValueError('must be an offset such as "+01:00"');
  const minutes = Number(match[2]) * 60 + Number(match[3]);
  return match[1] === "-" ? 0 - minutes : minutes;
});

/** What every input of network syslog takes. */
export const intakeParameters = {
  defaultTZ: utcOffset({ help: 'The zone of times that name none, such as "-05:00".' }),
  "rateLimit.interval": p.integer({ default: 0, help: "Seconds over which this input is limited; 0 for no limit." }),
  "rateLimit.burst": p.integer({ default: 10_000, help: "The messages allowed in that interval." }),
  "rateLimit.name": p.rateLimitName,
} satisfies p.Parameters;

/**
 * Turns an input's frames into messages: unpacks, limits, escapes and parses them. One serves all connections of an
 * input, so a caller goes from `begin` to `take` without yielding.
 */
export class SyslogIntake implements FrameSink {
  /** The bytes that were unpacked since `begin`, with those of bombs. */
  unpackedBytes = 0;
  private readonly maxBytes: number;
  private readonly oversizeMode: "truncate" | "split" | "accept";
  private readonly unpacks: boolean;
  private batch: Message[] = [];
  private origin: Origin = { inputName: asBytes(""), fromHost: asBytes(""), fromIp: asBytes("") };
  private time: Timestamp = now();
  private chunkIsClean = false;
  private nowMs = 0;
  private readonly excessBytes = new FixedWindow(1000);
  private readonly hints: ParseHints;
  private readonly limiter: RateLimiter<0> | undefined;

  constructor(
    values: p.Values<typeof intakeParameters>,
    private readonly context: InputContext,
    parseHostname = true,
  ) {
    const { globals, account } = context;
    this.maxBytes = globals.maxMessageSize;
    this.oversizeMode = globals["oversizemsg.input.mode"];
    this.unpacks = globals["parser.supportCompressionExtension"];
    this.hints = { parseHostname, ignoreTimestamp: false, defaultOffsetMinutes: values.defaultTZ };
    const limit = { intervalSeconds: values["rateLimit.interval"], burst: values["rateLimit.burst"] };
    this.limiter = limit.intervalSeconds > 0 ? new RateLimiter(limit, account, () => "this input") : undefined;
  }

  /** Says whose frames follow, and whether the text that they are cut from needs no escaping. */
  begin(origin: Origin, time: Timestamp, chunkIsClean: boolean): void {
    this.origin = origin;
    this.time = time;
    this.chunkIsClean = chunkIsClean;
    this.unpackedBytes = 0;
    if (this.limiter) this.nowMs = monotonicMs();
  }

  take(): Message[] {
    const { batch } = this;
    this.batch = [];
    return batch;
  }

  frame(text: Bytes, plain: boolean): void {
    if (text.length > 0) this.message(text, plain);
  }

  /** Like `frame`, for a protocol in which an empty message is one too. */
  message(text: Bytes, plain: boolean): void {
    if (this.limiter && !this.admits(this.limiter)) return;
    if (this.isPacked(text)) this.unpack(text, true);
    else if (text.length > this.maxBytes) this.addLong(text);
    else this.add(plain && this.chunkIsClean ? text : this.context.sanitizer.clean(text));
  }

  oversize(head: Bytes): boolean {
    if (this.limiter && !this.admits(this.limiter)) return false;
    const isPacked = this.isPacked(head);
    if (isPacked) this.unpack(head, false);
    else this.addCut(head);
    return !isPacked;
  }

  absurdLength(length: number): void {
    const { account } = this.context;
    account.count("framing-errors");
    account.notice(
      "length",
      `${this.origin.fromIp} announced ${length} bytes, over maxFrameSize; reading a line instead`,
    );
  }

  stop(): void {
    this.limiter?.stop();
  }

  private admits(limiter: RateLimiter<0>): boolean {
    if (limiter.admit(0, this.nowMs)) return true;
    this.context.account.activity.limited(this.origin, this.nowMs);
    return false;
  }

  private add(raw: Bytes): Message {
    const message = new Message(raw, this.origin, this.time);
    this.context.parse(message, this.hints);
    this.batch.push(message);
    return message;
  }

  private addCut(head: Bytes): void {
    const message = this.add(this.context.sanitizer.clean(head));
    message.flags |= Flag.truncated;
    this.context.oversize(message);
  }

  private addLong(text: Bytes): void {
    const { sanitizer } = this.context;
    const { maxBytes: size, oversizeMode: mode } = this;
    if (mode === "accept") this.context.oversize(this.add(sanitizer.clean(text)));
    else this.addCut(text.slice(0, size));
    if (mode !== "split") return;
    for (let at = size; at < text.length; at += size) this.add(sanitizer.clean(text.slice(at, at + size)));
  }

  private isPacked(text: Bytes): boolean {
    return text.charCodeAt(0) === LETTER_Z && this.unpacks && ZLIB_MARK.test(text);
  }

  private unpackLimit(packedBytes: number): number {
    const believed =
      this.excessBytes.used() < EXCESS_BYTES_A_SECOND ? MAX_UNPACKED_BYTES : packedBytes * BELIEVABLE_RATIO;
    return Math.max(this.maxBytes, Math.min(believed, MAX_UNPACKED_BYTES));
  }

  private didUnpack(bytes: number): void {
    this.unpackedBytes += bytes;
    this.excessBytes.add(Math.max(0, bytes - this.maxBytes));
  }

  /** What cannot be unpacked is kept as it came. */
  private unpack(packed: Bytes, isWhole: boolean): void {
    const { account, sanitizer } = this.context;
    const maxOutputLength = this.unpackLimit(packed.length);
    let text = packed;
    try {
      // Loaded here because few senders compress, and there is no waiting for an import in the middle of a batch.
      const { inflateSync, constants } = process.getBuiltinModule("node:zlib");
      const finishFlush = isWhole ? constants.Z_FINISH : constants.Z_SYNC_FLUSH;
      const unpacked = inflateSync(toBuffer(packed.slice(1)), { maxOutputLength, finishFlush });
      this.didUnpack(unpacked.length);
      // Only what is kept becomes a string, as a slice would keep the whole text alive.
      text = bytesOf(unpacked, 0, this.oversizeMode === "truncate" ? this.maxBytes + 1 : undefined);
    } catch (error) {
      if (errorCode(error) === "ERR_BUFFER_TOO_LARGE") {
        this.didUnpack(maxOutputLength);
        account.drop("compression-bomb", 1, `from ${this.origin.fromIp}, it unpacks to over ${maxOutputLength} bytes`);
        return;
      }
      account.count("decompression-errors");
    }
    if (text.length > this.maxBytes) this.addLong(text);
    else if (isWhole) this.add(sanitizer.clean(text));
    else this.addCut(text);
  }
}
