import { asBytes, type Bytes, detached, EMPTY } from "../message/bytes.js";

/** About what V8 spends on each piece of a joined string. */
const PIECE_OVERHEAD_BYTES = 64;

/** The start of a frame whose end has not come. Its memory stays near its length, however small the reads are. */
export class PartialFrame {
  private text = EMPTY;
  private pieces = 0;

  get length(): number {
    return this.text.length;
  }

  /** Keeps a copy, so that the read which the piece was cut from can be freed. */
  append(piece: Bytes): void {
    this.text = asBytes(this.text + detached(piece));
    if (++this.pieces < 4 || this.pieces * PIECE_OVERHEAD_BYTES < this.text.length) return;
    this.text = detached(this.text);
    this.pieces = 0;
  }

  /** Gives what was kept, followed by the last piece, and starts afresh. */
  take(last: Bytes = EMPTY): Bytes {
    const whole = asBytes(this.text + last);
    this.text = EMPTY;
    this.pieces = 0;
    return whole;
  }
}
