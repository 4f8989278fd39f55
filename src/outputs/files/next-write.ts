/**
 * The rendered records of one file, in order. A record leaves when its last byte is written, which its appender is
 * told, or when it is removed. Appending never disturbs bytes that a write is reading.
 */
import { type Bytes, bytesOf } from "../../message/bytes.js";
import type { Appender } from "./model.js";
import type { Piece, PiecePool } from "./pieces.js";

/** Well below the kernel's limit of 1,024 buffers for one write. */
const MAX_PIECES_PER_WRITE = 64;

export interface Portion {
  readonly buffers: Buffer[];
  readonly bytes: number;
  /** Whether records were left out. */
  readonly cutShort: boolean;
}

export class NextWrite {
  /** Of all records, with the part of the first that is already written. */
  bytes = 0;
  /** How much of the first record is already written. */
  torn = 0;
  private pieces: Piece[] = [];
  private last: Piece | undefined = undefined;
  /** The size of the last write, as a guess at the next. */
  private expected = 0;

  constructor(private readonly pool: PiecePool) {}

  /** The appender of the first record. */
  get head(): Appender | undefined {
    const piece = this.pieces[0];
    return piece?.appenders[piece.first];
  }

  get holdsOnlyTornRecord(): boolean {
    const [piece] = this.pieces;
    return this.torn > 0 && this.pieces.length === 1 && piece?.count === (piece?.first ?? 0) + 1;
  }

  /** Whether a record would need no new memory. */
  private fits(length: number): boolean {
    return this.last !== undefined && this.last.length + length <= this.last.capacity;
  }

  append(text: Bytes, appender: Appender): void {
    const { length } = text;
    const piece = this.fits(length) ? (this.last as Piece) : this.grow(length);
    if (piece.text === "") this.pool.stage(piece);
    piece.text += text;
    piece.length += length;
    piece.ends[piece.count] = piece.length;
    piece.appenders[piece.count++] = appender;
    this.bytes += length;
  }

  /** The next bytes to write: the whole records that fit in `limit`, and then perhaps the one that crosses it. */
  peek(limit: number, crossing: "never" | "if-first" | "always"): Portion {
    this.pool.encode();
    const buffers: Buffer[] = [];
    let bytes = 0;
    for (const piece of this.pieces) {
      const start = piece.startOf(piece.first) + (bytes === 0 ? this.torn : 0);
      let end = piece.length;
      if (bytes + end - start > limit) {
        let record = piece.first;
        while (bytes + (piece.ends[record] as number) - start <= limit) record++;
        const taken = bytes + Math.max(0, piece.startOf(record) - start);
        if (crossing === "always" ? taken < limit : crossing === "if-first" && taken === 0) record++;
        end = Math.max(start, piece.startOf(record));
      }
      if (end > start) buffers.push(piece.buffer.subarray(start, end));
      bytes += end - start;
      if (end < piece.length || bytes >= limit || buffers.length === MAX_PIECES_PER_WRITE) break;
    }
    return { buffers, bytes, cutShort: bytes < this.bytes - this.torn };
  }

  /** Notes that so many more bytes are written. */
  consume(bytes: number): void {
    this.expected = bytes;
    this.torn += bytes;
    for (let piece = this.pieces[0]; piece !== undefined; piece = this.pieces[0]) {
      this.settle(piece);
      if (piece.first < piece.count) return;
      this.pieces.shift();
      if (piece === this.last) this.last = undefined;
      this.pool.give(piece);
    }
  }

  /** Takes out the chosen records, except those that begin within the first `pinned` bytes. Counts them by appender. */
  remove(chosen: (appender: Appender) => boolean, pinned: number): Map<Appender, number> {
    this.pool.encode();
    const removed = new Map<Appender, number>();
    const old = this.pieces;
    [this.pieces, this.last, this.bytes] = [[], undefined, 0];
    for (const piece of old) {
      for (let record = piece.first; record < piece.count; record++) {
        const appender = piece.appenders[record] as Appender;
        if (this.bytes >= pinned && chosen(appender)) removed.set(appender, (removed.get(appender) ?? 0) + 1);
        else this.append(bytesOf(piece.buffer, piece.startOf(record), piece.startOf(record + 1)), appender);
      }
      this.pool.forget(piece);
      this.pool.encode();
    }
    return removed;
  }

  /** Tells the appenders of the records that `torn` covers, each run of one appender at once. */
  private settle(piece: Piece): void {
    const { ends, appenders, count } = piece;
    const reach = piece.startOf(piece.first) + this.torn;
    while (piece.first < count && (ends[piece.first] as number) <= reach) {
      const { first } = piece;
      const appender = appenders[first] as Appender;
      let next = first + 1;
      while (next < count && appenders[next] === appender && (ends[next] as number) <= reach) next++;
      const bytes = piece.startOf(next) - piece.startOf(first);
      piece.first = next;
      this.torn -= bytes;
      this.bytes -= bytes;
      appender.written(next - first);
    }
  }

  private grow(needed: number): Piece {
    this.last = this.pool.take(needed, Math.max(this.bytes, this.expected));
    this.pieces.push(this.last);
    return this.last;
  }
}
