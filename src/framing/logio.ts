import { asBytes, type Bytes, trimStartAscii } from "../message/bytes.js";
import type { FramePart, PartSink } from "./bounded-frame.js";
import { DelimitedFramer, LINE_END, NUL_BYTE } from "./delimited.js";
import type { Framer } from "./framer.js";

/** The header of a message, with its stream and source. */
export const MESSAGE_HEADER = /^\+msg\|([^|]*)\|([^|]*)\|/;
/** More than a message keeps of a name. */
const REPEATED_NAME_BYTES = 260;

/** A header to put before each line of a frame. It is bounded, so that many short lines cannot multiply a long one. */
export function repeatedHeader(header: string): Bytes {
  const parts = header.split("|").map((part) => part.slice(0, REPEATED_NAME_BYTES));
  return asBytes(parts.join("|"));
}

/**
 * log.io's frames, which end with a NUL. Its file client sends all that a file grew by as one frame, of any size,
 * so a message over the size limit comes as one frame for each of its lines.
 */
export class LogioFramer implements Framer {
  private readonly frames: Framer;
  /** Set within a message that is over the limit. */
  private lines: Framer | undefined = undefined;

  constructor(
    private readonly maxBytes: number,
    private readonly emit: PartSink,
  ) {
    this.frames = new DelimitedFramer(NUL_BYTE, maxBytes, (text, part) => this.take(text, part));
  }

  get heldBytes(): number {
    return this.frames.heldBytes + (this.lines?.heldBytes ?? 0);
  }

  push(chunk: Bytes): void {
    let start = 0;
    for (let end = chunk.indexOf("\0"); end >= 0; end = chunk.indexOf("\0", start)) {
      if (this.lines) this.lines.push(chunk.slice(start, end));
      else this.frames.push(chunk.slice(start, end + 1));
      this.endLines();
      start = end + 1;
    }
    (this.lines ?? this.frames).push(chunk.slice(start));
    // From its head on, a long message waits as lines only.
    if (this.lines) this.frames.end();
  }

  end(): void {
    this.frames.end();
    this.endLines();
  }

  private endLines(): void {
    this.lines?.end();
    this.lines = undefined;
  }

  private take(text: Bytes, part: FramePart): void {
    const command = part === "head" ? trimStartAscii(text) : text;
    const header = part === "head" ? MESSAGE_HEADER.exec(command)?.[0] : undefined;
    if (header !== undefined) this.lines = this.linesUnder(repeatedHeader(header));
    if (this.lines) this.lines.push(command.slice(header?.length));
    else this.emit(text, part);
  }

  private linesUnder(header: Bytes): Framer {
    return new DelimitedFramer(LINE_END, this.maxBytes, (line, part) => {
      if (part === "rest") this.emit(line, part);
      else this.emit(asBytes(header + line), part === "head" ? part : "whole");
    });
  }
}
