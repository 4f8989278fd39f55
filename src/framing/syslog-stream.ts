/**
 * Cuts a syslog stream into frames (RFC 6587). Each frame either ends at a delimiter or is led by "LENGTH SP".
 *
 * Digits are a length only if a space and the start of a message follow them, so "12 disks checked" is a line.
 * No more than `maxBytes` are ever held: a longer frame is handed over in pieces as they fill.
 */
import { asBytes, type Bytes, detached, EMPTY, isDigit } from "../message/bytes.js";
import type { Framer } from "./framer.js";
import { PartialFrame } from "./partial-frame.js";

export interface FrameSink {
  /** It may be empty. `plain` promises a slice of the chunk being pushed that has no line feed in it. */
  frame(text: Bytes, plain: boolean): void;
  /** The first `maxBytes` of a longer frame. Returns whether the rest of it could be of any use. */
  oversize(head: Bytes): boolean;
  /** A length over `maxCount` was announced. The frame is read as a line instead. */
  absurdLength(length: number): void;
}

export interface SyslogFraming {
  /** "detect" looks at what follows the digits; "always" believes any digits that a space follows. */
  readonly octetCounting: "off" | "detect" | "always";
  /** The largest length to believe. */
  readonly maxCount: number;
  readonly maxBytes: number;
  /** The kinds of frame whose bytes beyond `maxBytes` are discarded. For the others, they become further frames. */
  readonly discardsExcess: "never" | "counted" | "always";
  readonly endsAtLineFeed: boolean;
  readonly extraDelimiter: Bytes | undefined;
  readonly skipsLeadingSpaces: boolean;
}

const SPACE = 32;
const MAX_COUNT_DIGITS = 20;
/** A large read makes several batches, as each garbage collection has to move all messages of the running one. */
const BATCH_BYTES = 32 * 1024;
/** A PRI, a zlib header, JSON, or a byte-order mark. */
const MESSAGE_START = /<\d{1,3}>|zx[\x01\x5e\x9c\xda]|\{ ?"|@cee:|\xef\xbb\xbf/y;
/** Text that ends where it could still become one of those. */
const UNDECIDED_START = /(?:<\d{0,3}|zx?|\{ ?|@(?:c(?:ee?)?)?|\xef\xbb?)?$/y;

function matchesAt(pattern: RegExp, text: string, at: number): boolean {
  pattern.lastIndex = at;
  return pattern.test(text);
}

export class SyslogFramer implements Framer {
  private state: "between" | "line" | "counted" = "between";
  /** In a counted frame, the bytes still to come. */
  private remaining = 0;
  /** What becomes of the rest of the current frame, once its head was handed over as oversize. */
  private excess: "split" | "discard" | undefined = undefined;
  private lastWasCounted = false;
  /** A few bytes that may or may not be a length. */
  private undecided = EMPTY;
  private readonly partial = new PartialFrame();
  /** The next line feed and extra delimiter in the current chunk, so that no byte is searched twice. */
  private lineFeedAt = -1;
  private extraAt = -1;

  constructor(
    private framing: SyslogFraming,
    private sink: FrameSink,
  ) {}

  get heldBytes(): number {
    return this.partial.length + this.undecided.length;
  }

  /** Goes on with other settings. The unfinished frame stays, but is cut if it is over the new limit. */
  reconfigure(framing: SyslogFraming, sink: FrameSink): void {
    this.framing = framing;
    this.sink = sink;
    if (this.partial.length > framing.maxBytes) this.keep(this.partial.take());
  }

  /**
   * `endBatch` is called between frames, to part a large chunk into batches. Pushing it in pieces instead would hide
   * the text that tells a count from a line.
   */
  push(chunk: Bytes, endBatch?: () => void): void {
    const text = this.undecided === "" ? chunk : asBytes(this.undecided + chunk);
    this.undecided = EMPTY;
    this.lineFeedAt = -1;
    this.extraAt = -1;
    for (let at = 0, batchEnd = BATCH_BYTES; at < text.length; ) {
      if (at >= batchEnd && text.length - at > BATCH_BYTES / 2) {
        batchEnd = at + BATCH_BYTES;
        endBatch?.();
      }
      if (this.state === "line") at = this.readLine(text, at);
      else if (this.state === "counted") at = this.readCounted(text, at);
      else at = this.beginFrame(text, at);
    }
  }

  end(): void {
    const rest = this.undecided;
    this.undecided = EMPTY;
    if (rest !== "" || this.partial.length > 0) this.finish(rest, false);
  }

  private beginFrame(text: Bytes, start: number): number {
    const first = text.charCodeAt(start);
    if (first === SPACE && this.framing.skipsLeadingSpaces) return start + 1;
    if (isDigit(first) && this.framing.octetCounting !== "off") return this.readCount(text, start);
    return this.beginLine(text, start);
  }

  private beginLine(text: Bytes, start: number): number {
    this.state = "line";
    this.lastWasCounted = false;
    return this.readLine(text, start);
  }

  private readCount(text: Bytes, start: number): number {
    let count = 0;
    let at = start;
    for (; at < text.length && at - start < MAX_COUNT_DIGITS && isDigit(text.charCodeAt(at)); at++) {
      count = count * 10 + text.charCodeAt(at) - 48;
    }
    if (at === text.length) return this.postpone(text, start);
    if (text.charCodeAt(at++) !== SPACE || count === 0) return this.beginLine(text, start);
    if (this.framing.octetCounting === "detect" && !matchesAt(MESSAGE_START, text, at)) {
      if (matchesAt(UNDECIDED_START, text, at)) return this.postpone(text, start);
      if (!this.continuesCounting(text, at + count)) return this.beginLine(text, start);
    }
    if (count > this.framing.maxCount) {
      this.sink.absurdLength(count);
      return this.beginLine(text, start);
    }
    this.state = "counted";
    this.lastWasCounted = true;
    this.remaining = count;
    return at;
  }

  /** A sender that counted its last frame is believed again, unless the text at hand looks like lines. */
  private continuesCounting(text: Bytes, frameEnd: number): boolean {
    if (!this.lastWasCounted) return false;
    if (frameEnd < text.length) return isDigit(text.charCodeAt(frameEnd));
    return frameEnd === text.length || !text.endsWith("\n");
  }

  private postpone(text: Bytes, start: number): number {
    this.undecided = detached(text.slice(start));
    return text.length;
  }

  private readLine(text: Bytes, start: number): number {
    const { endsAtLineFeed, extraDelimiter } = this.framing;
    const lineFeedAt = this.nextLineFeed(text, start);
    let end = endsAtLineFeed ? lineFeedAt : text.length;
    if (extraDelimiter !== undefined) {
      if (this.extraAt < start) this.extraAt = indexOrEnd(text, extraDelimiter, start);
      end = Math.min(end, this.extraAt);
    }
    if (end === text.length) this.keep(text.slice(start));
    else this.finish(text.slice(start, end), end <= lineFeedAt);
    return end + 1;
  }

  private readCounted(text: Bytes, start: number): number {
    const end = start + this.remaining;
    if (end <= text.length) {
      this.finish(text.slice(start, end), end <= this.nextLineFeed(text, start));
    } else {
      this.remaining = end - text.length;
      this.keep(text.slice(start));
    }
    return end;
  }

  private nextLineFeed(text: Bytes, start: number): number {
    if (this.lineFeedAt < start) this.lineFeedAt = indexOrEnd(text, "\n", start);
    return this.lineFeedAt;
  }

  private finish(last: Bytes, plain: boolean): void {
    if (this.partial.length === 0 && this.excess === undefined && last.length <= this.framing.maxBytes) {
      this.sink.frame(last, plain);
    } else {
      this.keep(last);
      if (this.partial.length > 0) this.sink.frame(this.partial.take(), false);
      this.excess = undefined;
    }
    this.state = "between";
  }

  private keep(piece: Bytes): void {
    const { maxBytes, discardsExcess } = this.framing;
    const discards = discardsExcess === "always" || discardsExcess === this.state;
    for (let at = 0; this.excess !== "discard"; ) {
      const end = at + maxBytes - this.partial.length;
      if (end >= piece.length) {
        this.partial.append(piece.slice(at));
        return;
      }
      const full = this.partial.take(piece.slice(at, end));
      if (this.excess === "split") this.sink.frame(full, false);
      else this.excess = this.sink.oversize(full) && !discards ? "split" : "discard";
      at = end;
    }
  }
}

function indexOrEnd(text: Bytes, wanted: string, start: number): number {
  const index = text.indexOf(wanted, start);
  return index < 0 ? text.length : index;
}
