/**
 * The records that wait for one file, in order. A record leaves only when its last byte is written, or when it is
 * withdrawn; either way its author is told. Appending never disturbs bytes that a write is reading.
 */
import { type Bytes, bytesOf } from "../../message/bytes.js";
import type { Author } from "./model.js";
import type { Piece, PiecePool } from "./pieces.js";

/** Well below the kernel's limit of 1,024 buffers for one write. */
const MAX_PIECES_PER_WRITE = 64;

export interface Portion {
  readonly buffers: Buffer[];
  readonly bytes: number;
  /** Whether records were left out. */
  readonly cutShort: boolean;
}

export interface Tally {
  count: number;
  bytes: number;
}

export class Backlog {
  /** Of all records, with the part of the first that is already written. */
  bytes = 0;
  /** How much of the first record is already written. */
  torn = 0;
  private pieces: Piece[] = [];
  private last: Piece | undefined = undefined;
  /** The size of the last write, as a guess at the next. */
  private expected = 0;

  constructor(private readonly pool: PiecePool) {}

  /** The author of the first record. */
  get head(): Author | undefined {
    const piece = this.pieces[0];
    return piece?.authors[piece.first];
  }

  /** Whether a record would need no new memory. */
  fits(length: number): boolean {
    return this.last !== undefined && this.last.length + length <= this.last.capacity;
  }

  /** The text must not be empty. */
  append(text: Bytes, author: Author): void {
    const { length } = text;
    const piece = this.fits(length) ? (this.last as Piece) : this.grow(length);
    if (piece.text === "") this.pool.stage(piece);
    piece.text += text;
    piece.length += length;
    piece.ends[piece.count] = piece.length;
    piece.authors[piece.count++] = author;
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

  authors(): Set<Author> {
    const found = new Set<Author>();
    for (const { authors, first, count } of this.pieces) {
      for (let record = first; record < count; record++) {
        if (record === first || authors[record] !== authors[record - 1]) found.add(authors[record] as Author);
      }
    }
    return found;
  }

  /** Takes out the records of some authors, except those that begin within the first `pinned` bytes. */
  remove(authors: ReadonlySet<Author>, pinned: number): Map<Author, Tally> {
    this.pool.encode();
    const removed = new Map<Author, Tally>();
    const old = this.pieces;
    [this.pieces, this.last, this.bytes] = [[], undefined, 0];
    if (pinned === 0 && old[0] && authors.has(old[0].authors[old[0].first] as Author)) this.torn = 0;
    for (const piece of old) {
      for (let record = piece.first; record < piece.count; record++) {
        const [author, start, end] = [
          piece.authors[record] as Author,
          piece.startOf(record),
          piece.startOf(record + 1),
        ];
        if (this.bytes < pinned || !authors.has(author)) {
          this.append(bytesOf(piece.buffer, start, end), author);
        } else {
          const { count, bytes } = removed.get(author) ?? { count: 0, bytes: 0 };
          removed.set(author, { count: count + 1, bytes: bytes + end - start });
        }
      }
      this.pool.forget(piece);
      this.pool.encode();
    }
    return removed;
  }

  /** Gives the first record to another author. Returns its size. */
  reassignHead(author: Author): number {
    const piece = this.pieces[0] as Piece;
    piece.authors[piece.first] = author;
    return piece.startOf(piece.first + 1) - piece.startOf(piece.first);
  }

  /** Tells the authors of the records that `torn` covers, each run of one author at once. */
  private settle(piece: Piece): void {
    const { ends, authors, count } = piece;
    const reach = piece.startOf(piece.first) + this.torn;
    while (piece.first < count && (ends[piece.first] as number) <= reach) {
      const { first } = piece;
      const author = authors[first] as Author;
      let next = first + 1;
      while (next < count && authors[next] === author && (ends[next] as number) <= reach) next++;
      const bytes = piece.startOf(next) - piece.startOf(first);
      piece.first = next;
      this.torn -= bytes;
      this.bytes -= bytes;
      author.written(next - first, bytes);
    }
  }

  private grow(needed: number): Piece {
    this.last = this.pool.take(needed, Math.max(this.bytes, this.expected));
    this.pieces.push(this.last);
    return this.last;
  }
}
