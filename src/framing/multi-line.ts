import { asBytes, type Bytes } from "../message/bytes.js";
import { PartialFrame } from "./partial-frame.js";
import type { FrameSink } from "./syslog-stream.js";

/** Joins each line that does not start a message to the line before it. A message that grows too long ends early. */
export class MultiLineJoiner implements FrameSink {
  private readonly partial = new PartialFrame();

  constructor(
    private readonly startsMessage: (line: Bytes) => boolean,
    private readonly maxBytes: number,
    private readonly sink: FrameSink,
  ) {}

  get heldBytes(): number {
    return this.partial.length;
  }

  frame(line: Bytes): void {
    if (this.partial.length + line.length >= this.maxBytes || this.startsMessage(line)) this.flush();
    this.partial.append(this.partial.length === 0 ? line : asBytes(`\n${line}`));
  }

  oversize(head: Bytes): boolean {
    this.flush();
    return this.sink.oversize(head);
  }

  absurdLength(length: number): void {
    this.sink.absurdLength(length);
  }

  /** Hands over the unfinished message, to another sink if one takes this one's place. */
  flush(sink = this.sink): void {
    if (this.partial.length > 0) sink.frame(this.partial.take(), false);
  }
}
