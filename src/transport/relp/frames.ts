/**
 * RELP's frames: "TXNR SP COMMAND SP LENGTH [SP DATA] LF". The reader does no I/O, takes the bytes in any pieces, and
 * never holds more than a header and `maxDataBytes`, whatever length is announced.
 */
import { PartialFrame } from "../../framing/partial-frame.js";
import { asBytes, type Bytes, detached, EMPTY, isDigit } from "../../message/bytes.js";

export const MAX_TXNR = 999_999_999;

const SPACE = 32;
const LINE_FEED = 10;
const MAX_DIGITS = 9;
const MAX_COMMAND_LENGTH = 32;
/** Matches the beginning of a header that is not yet whole. */
const HEADER_START = /\d{0,9}$|\d{1,9} (?:[a-zA-Z]{0,32}|[a-zA-Z]{1,32} \d{0,9})$/y;

export class RelpError extends Error {}

export interface RelpSink {
  /**
   * `data` is shorter than `length` if it was cut. `inChunk` says that it is a slice of the chunk being pushed.
   * Throwing ends the push.
   */
  frame(txnr: number, command: string, data: Bytes, length: number, inChunk: boolean): void;
  /** Called with the header of a frame whose data is over the limit. */
  oversize?(length: number): void;
  /** For a limit that can change. It holds from the next frame on. */
  readonly maxDataBytes?: number;
}

export function formatFrame(txnr: number, command: string, data = ""): string {
  return data === "" ? `${txnr} ${command} 0\n` : `${txnr} ${command} ${data.length} ${data}\n`;
}

/** The lines "name=value" of an open command or its reply. */
export function parseOffers(data: string): Map<string, string> {
  return new Map(data.split("\n").map((line) => [line.replace(/=.*/s, ""), line.replace(/^[^=]*=?/, "")]));
}

export function formatOffers(version: string): string {
  return `relp_version=${version}\nrelp_software=logweir\ncommands=syslog`;
}

export class RelpReader {
  private inHeader = true;
  private txnr = 0;
  private command = "";
  private length = 0;
  /** The bytes of data still to come before the final line feed. */
  private remaining = 0;
  private header = EMPTY;
  private readonly partial = new PartialFrame();
  /** Where `readNumber` stopped. */
  private at = 0;

  constructor(
    private maxDataBytes: number,
    private readonly sink: RelpSink,
  ) {}

  get heldBytes(): number {
    return this.partial.length;
  }

  /** Throws RelpError at bytes that are no RELP. */
  push(chunk: Bytes): void {
    const text = this.header === "" ? chunk : asBytes(this.header + chunk);
    this.header = EMPTY;
    for (let at = 0; at < text.length; ) at = this.inHeader ? this.readHeader(text, at) : this.readData(text, at);
  }

  private readHeader(text: Bytes, start: number): number {
    // Some clients end a frame that has no data with a second line feed.
    if (text.charCodeAt(start) === LINE_FEED) return start + 1;
    const txnr = this.readNumber(text, start);
    if (txnr < 0 || text.charCodeAt(this.at) !== SPACE) return this.keepHeader(text, start);
    const command = commandAt(text, this.at + 1);
    if (command === undefined) return this.keepHeader(text, start);
    const length = this.readNumber(text, this.at + command.length + 2);
    const next = text.charCodeAt(this.at);
    if (length < 0 || !(next === SPACE || (next === LINE_FEED && length === 0))) return this.keepHeader(text, start);
    this.maxDataBytes = this.sink.maxDataBytes ?? this.maxDataBytes;
    if (length > this.maxDataBytes) this.sink.oversize?.(length);
    this.txnr = txnr;
    this.command = command;
    this.length = length;
    this.remaining = length;
    this.inHeader = false;
    return next === SPACE ? this.at + 1 : this.at;
  }

  /** -1 if there is no digit. */
  private readNumber(text: Bytes, start: number): number {
    let value = 0;
    let at = start;
    for (; at < text.length && at - start < MAX_DIGITS && isDigit(text.charCodeAt(at)); at++) {
      value = value * 10 + text.charCodeAt(at) - 48;
    }
    this.at = at;
    return at === start ? -1 : value;
  }

  private keepHeader(text: Bytes, start: number): number {
    HEADER_START.lastIndex = start;
    if (!HEADER_START.test(text)) {
      throw new RelpError(`${JSON.stringify(text.slice(start, start + 24))} is no RELP header`);
    }
    this.header = detached(text.slice(start));
    return text.length;
  }

  private readData(text: Bytes, start: number): number {
    const { partial } = this;
    const end = start + this.remaining;
    const piece = text.slice(start, Math.min(end, start + this.maxDataBytes - partial.length));
    if (end >= text.length) {
      if (piece !== "") partial.append(piece);
      this.remaining = end - text.length;
      return text.length;
    }
    if (text.charCodeAt(end) !== LINE_FEED) throw new RelpError(`frame ${this.txnr} is longer than it announced`);
    this.inHeader = true;
    const inChunk = partial.length === 0;
    this.sink.frame(this.txnr, this.command, inChunk ? piece : partial.take(piece), this.length, inChunk);
    return end + 1;
  }
}

/** Undefined unless a space follows it. The two common ones are constants, so comparing them is quick. */
function commandAt(text: string, start: number): string | undefined {
  if (text.startsWith("syslog ", start)) return "syslog";
  if (text.startsWith("rsp ", start)) return "rsp";
  return /^[a-zA-Z]+(?= )/.exec(text.slice(start, start + MAX_COMMAND_LENGTH + 1))?.[0];
}
