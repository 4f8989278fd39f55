/**
 * Cuts a stream of JSON objects that have no separator. It follows strings and braces only; parsing is the caller's.
 * Nothing but the blanks between frames is left out. One broken object must not swallow those after it, so a frame
 * ends as "unfinished" at what no JSON holds:
 *
 * - a line feed in a string;
 * - a `{` where no value can begin, which opens the next frame;
 * - a string that ends in `{` and has a word right after it: that `{"` opened the next frame.
 *
 * Text outside any object lasts until a line feed or a `{"`.
 */
import { asBytes, type Bytes, EMPTY, isSpace } from "../message/bytes.js";
import { BoundedFrame, type PartSink } from "./bounded-frame.js";
import type { Framer } from "./framer.js";

const [LF, QUOTE, COMMA, COLON, OPEN_ARRAY, BACKSLASH, CLOSE_ARRAY, OPEN, CLOSE] = [
  10, 34, 44, 58, 91, 92, 93, 123, 125,
];
const OPENING = asBytes('{"');

type State = "between" | "text" | "object" | "string" | "escape" | "after-opening";

export class JsonStreamFramer implements Framer {
  private readonly frame: BoundedFrame;
  private state: State = "between";
  private depth = 0;
  /** The byte before this one; between the tokens of an object, the last that was no blank. */
  private previous = 0;
  /** Where the frame's part of the current chunk begins. */
  private start = 0;

  constructor(maxBytes: number, emit: PartSink) {
    this.frame = new BoundedFrame(maxBytes, emit, OPENING.length);
  }

  get heldBytes(): number {
    return this.frame.length;
  }

  push(chunk: Bytes): void {
    this.start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk.charCodeAt(at);
      if (this.state === "string") this.inString(byte, chunk, at);
      else this.outsideString(byte, chunk, at);
    }
    if (this.state !== "between") this.frame.append(chunk.slice(this.start));
  }

  end(): void {
    this.frame.finish(EMPTY, "unfinished");
    this.state = "between";
  }

  private outsideString(byte: number, chunk: Bytes, at: number): void {
    if (this.state === "between") {
      if (!isSpace(byte)) this.begin(byte, at);
    } else if (this.state === "object") {
      this.inObject(byte, chunk, at);
    } else if (this.state === "escape") {
      this.state = "string";
      this.previous = 0;
    } else if (this.state === "text") {
      if (byte === LF) this.finish(chunk, at, "unfinished");
      else if (byte === QUOTE && this.previous === OPEN) this.resumeInKey(chunk, at + 1);
      this.previous = byte;
    } else if (isSpace(byte) || [COMMA, COLON, CLOSE, CLOSE_ARRAY].includes(byte)) {
      this.state = "object";
      this.inObject(byte, chunk, at);
    } else {
      this.resumeInKey(chunk, at);
      this.inString(byte, chunk, at);
    }
  }

  private inString(byte: number, chunk: Bytes, at: number): void {
    if (byte === QUOTE) this.state = this.previous === OPEN ? "after-opening" : "object";
    else if (byte === BACKSLASH) this.state = "escape";
    else if (byte === LF) this.finish(chunk, at, "unfinished");
    this.previous = byte;
  }

  private inObject(byte: number, chunk: Bytes, at: number): void {
    if (isSpace(byte)) return;
    const { previous } = this;
    this.previous = byte;
    if (byte === QUOTE) {
      this.state = "string";
    } else if (byte === CLOSE) {
      if (--this.depth === 0) this.finish(chunk, at + 1, "whole");
    } else if (byte === OPEN && (previous === COLON || previous === COMMA || previous === OPEN_ARRAY)) {
      this.depth++;
    } else if (byte === OPEN) {
      this.finish(chunk, at, "unfinished");
      this.begin(byte, at);
    }
  }

  private begin(byte: number, at: number): void {
    this.state = byte === OPEN ? "object" : "text";
    this.depth = 1;
    this.previous = byte;
    this.start = at;
  }

  private finish(chunk: Bytes, end: number, part: "whole" | "unfinished"): void {
    this.frame.finish(chunk.slice(this.start, end), part);
    this.state = "between";
  }

  /** The two bytes before `end` have turned out to open an object and its first key. */
  private resumeInKey(chunk: Bytes, end: number): void {
    this.frame.finish(chunk.slice(this.start, end), "unfinished", OPENING.length);
    this.frame.append(OPENING);
    this.state = "string";
    this.depth = 1;
    this.start = end;
  }
}
