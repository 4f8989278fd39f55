import { asBytes, type Bytes } from "../message/bytes.js";
import { PartialFrame } from "./partial-frame.js";

/**
 * "whole" is a frame with its end, and "unfinished" one that lacks it.
 * A frame over the size limit comes as a "head" and then one "rest" or more.
 */
export type FramePart = "whole" | "unfinished" | "head" | "rest";

export type PartSink = (text: Bytes, part: FramePart) => void;

/** Gathers one frame at a time, and hands a long one over in parts instead of growing. */
export class BoundedFrame {
  private readonly held = new PartialFrame();
  private headIsOut = false;

  constructor(
    private readonly maxBytes: number,
    private readonly emit: PartSink,
    /** The most that `finish` may be asked to leave out. */
    private readonly reserve = 0,
  ) {}

  get length(): number {
    return this.held.length;
  }

  append(piece: Bytes): void {
    if (piece === "") return;
    const limit = this.maxBytes + this.reserve;
    if (this.held.length + piece.length <= limit) this.held.append(piece);
    else this.held.append(this.shorten(this.held.take(piece), limit));
  }

  /** Ends the frame with its last piece. `excess` bytes at the end of all that came do not belong to it. */
  finish(last: Bytes, part: "whole" | "unfinished", excess = 0): void {
    let text = this.held.length === 0 ? last : this.held.take(last);
    if (excess > 0) text = asBytes(text.slice(0, -excess));
    text = this.shorten(text, this.maxBytes);
    const wasLong = this.headIsOut;
    this.headIsOut = false;
    if (part === "whole" || text !== "") this.emit(text, wasLong ? "rest" : part);
  }

  private shorten(text: Bytes, limit: number): Bytes {
    let rest = text;
    while (rest.length > limit) {
      this.emit(rest.slice(0, this.maxBytes), this.headIsOut ? "rest" : "head");
      this.headIsOut = true;
      rest = rest.slice(this.maxBytes);
    }
    return rest;
  }
}
