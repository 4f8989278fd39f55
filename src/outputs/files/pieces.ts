/** The pooled memory for rendered records. Nothing is allocated for a record that outlives its batch. */
import type { Appender } from "./model.js";

/** Small for a thousand quiet files, large for a busy one. The largest stays below V8's large-object size. */
const CAPACITIES = [1024, 8192, 65_536] as const;
/** What a piece and the file that holds it cost beside the buffer. */
const OVERHEAD_BYTES = 1024;
const MAX_SPARE_BYTES = 8 << 20;

/** Whole records, one after another. */
export class Piece {
  /** The bytes in use, with those still in `text`. */
  length = 0;
  /** The records that are not yet in the buffer. One copy for all of a batch is cheaper than one for each. */
  text = "";
  /** For each of the `count` records, where it ends and whose it is. */
  readonly ends: number[] = [];
  readonly appenders: Appender[] = [];
  count = 0;
  /** The first record that is not wholly written. */
  first = 0;
  readonly buffer: Buffer;

  constructor(readonly capacity: number) {
    this.buffer = Buffer.allocUnsafeSlow(capacity);
  }

  startOf(record: number): number {
    return record === 0 ? 0 : (this.ends[record - 1] as number);
  }

  get cost(): number {
    return this.capacity + OVERHEAD_BYTES;
  }
}

export class PiecePool {
  /** The cost of the pieces that are in use. */
  heldBytes = 0;
  private spareBytes = 0;
  private readonly spare = new Map<number, Piece[]>(CAPACITIES.map((capacity) => [capacity, []]));
  private readonly staged: Piece[] = [];

  /** A piece with room for `needed` bytes, and if possible for `expected`. */
  take(needed: number, expected: number): Piece {
    // Hundreds of busy files would each leave most of a large piece empty.
    const wanted = Math.max(needed, expected >= CAPACITIES[2] ? CAPACITIES[2] : Math.min(expected, CAPACITIES[1]));
    const capacity = CAPACITIES.find((one) => one >= wanted) ?? needed;
    const spare = this.spare.get(capacity)?.pop();
    if (spare) this.spareBytes -= spare.cost;
    const piece = spare ?? new Piece(capacity);
    this.heldBytes += piece.cost;
    return piece;
  }

  give(piece: Piece): void {
    this.forget(piece);
    const spare = this.spare.get(piece.capacity);
    if (spare === undefined || this.spareBytes >= MAX_SPARE_BYTES) return;
    piece.length = piece.count = piece.first = 0;
    this.spareBytes += piece.cost;
    spare.push(piece);
  }

  /** For a piece that a write may still be reading, and so must not be used again. */
  forget(piece: Piece): void {
    this.heldBytes -= piece.cost;
  }

  /** Its text is moved into its buffer when the running batch is over. */
  stage(piece: Piece): void {
    if (this.staged.push(piece) === 1) queueMicrotask(() => this.encode());
  }

  /** Moves all text into the buffers, which frees the batch that it was cut from. */
  encode(): void {
    for (let piece = this.staged.pop(); piece !== undefined; piece = this.staged.pop()) {
      piece.buffer.write(piece.text, piece.length - piece.text.length, "latin1");
      piece.text = "";
    }
  }

  freeSpare(): void {
    for (const spare of this.spare.values()) spare.length = 0;
    this.spareBytes = 0;
  }
}
