import { asBytes, type Bytes, detached, EMPTY } from "../message/bytes.js";
import { BoundedFrame, type PartSink } from "./bounded-frame.js";
import type { Framer } from "./framer.js";

export interface Delimiter {
  /** Global. No match may be the beginning of a longer one. */
  readonly pattern: RegExp;
  /** The length of its longest match. */
  readonly maxBytes: number;
}

export const NUL_BYTE: Delimiter = { pattern: /\0/g, maxBytes: 1 };
export const LINE_END: Delimiter = { pattern: /\r?\n/g, maxBytes: 2 };
/** The last line of a logz frame, with the line end before it. */
export const END_LINE: Delimiter = { pattern: /\r?\n__END__\r?\n/g, maxBytes: 11 };

/** Frames that each end with a delimiter, which is left out. */
export class DelimitedFramer implements Framer {
  private readonly frame: BoundedFrame;
  /** The last bytes, in which a delimiter may have begun. */
  private tail = EMPTY;

  constructor(
    private readonly delimiter: Delimiter,
    maxBytes: number,
    emit: PartSink,
  ) {
    this.frame = new BoundedFrame(maxBytes, emit);
  }

  get heldBytes(): number {
    return this.frame.length + this.tail.length;
  }

  push(chunk: Bytes): void {
    const { pattern, maxBytes } = this.delimiter;
    const text = asBytes(this.tail + chunk);
    let start = 0;
    for (;;) {
      pattern.lastIndex = start;
      const match = pattern.exec(text);
      if (!match) break;
      this.frame.finish(text.slice(start, match.index), "whole");
      start = match.index + match[0].length;
    }
    const tailStart = Math.max(start, text.length - maxBytes + 1);
    this.frame.append(text.slice(start, tailStart));
    this.tail = detached(text.slice(tailStart));
  }

  end(): void {
    this.frame.finish(this.tail, "unfinished");
    this.tail = EMPTY;
  }
}
