/**
 * Reads files side by side, always the one that is furthest behind, and gives their wanted lines oldest first. A line
 * waits until every file has passed its time by SLACK, or until too many wait. A file is begun when its turn comes.
 */
import { reasonOf } from "../support/errors.js";
import { BLOCK_BYTES, type Blocks, type Stretch } from "./blocks.js";
import { Copies, secondOf } from "./copies.js";
import type { Line } from "./line.js";
import { type Reporter, SECOND, SLACK } from "./model.js";
import type { Scanner } from "./scanner.js";
import type { Source } from "./source.js";

const MAX_WAITING_BYTES = 32 << 20;
const LINE_OVERHEAD_BYTES = 150;
/** A smaller result is sorted whole, unless it takes many blocks to find. */
const FIRST_BATCH_LINES = 10_000;
/** Later batches are small, so that few lines outlive a garbage collection. */
const BATCH_LINES = 500;
const MAX_BATCH_BLOCKS = 512;
/** With more files than this at once, each gets smaller blocks. */
const MANY_FILES = 64;
/** A compressed file is left once so much of it in a row lay after the range. */
const PAST_RANGE_BYTES = 1 << 20;

/** One file's part in a search. */
export interface Reading {
  readonly source: Source;
  readonly scanner: Scanner;
  readonly stretch: Stretch;
  /** A compressed file is read no further than this time. */
  readonly stopAfter: number;
  readonly leavesUnfinished: boolean;
  /** Set once it has been read: where its next line will begin. */
  end?: number;
}

interface Active {
  readonly reading: Reading;
  readonly blocks: Blocks;
  /**
   * The time that the file has reached. It is the earlier of the times of its last two blocks, as one block may end
   * with a burst from a sender whose clock is ahead.
   */
  reached: number;
  /** Where it was last seen before its `stopAfter`. */
  inRangeAt: number;
}

/** The time at which a file must join the merge. One that is read from its middle joins at once. */
function startOf({ source, stretch, scanner }: Reading): number {
  if (stretch.start > 0) return Number.NEGATIVE_INFINITY;
  return source.head.median === undefined ? scanner.reached : source.head.earliest;
}

const storedBytesOf = ({ source, stretch }: Reading): number =>
  source.isCompressed ? source.size : Math.min(stretch.end, source.size) - stretch.start;
const weightOf = (lines: readonly Line[]): number =>
  lines.reduce((sum, { text }) => sum + text.length + LINE_OVERHEAD_BYTES, 0);

export class Merge {
  /** The latest first. */
  private readonly unread: Reading[];
  private readonly active: Active[] = [];
  private readonly allBytes: number;
  private doneBytes = 0;
  private waiting: Line[] = [];
  private waitingBytes = 0;
  /** Lines before this time have been given out. One that turns up later is late, and its copies may be out already. */
  private deliveredUpTo: number;

  /** With `copies`, this merge goes on from earlier ones, and all its lines count as late. */
  constructor(
    readings: readonly Reading[],
    private readonly reporter: Reporter,
    private readonly copies?: Copies,
  ) {
    const starts = new Map(readings.map((reading) => [reading, startOf(reading)]));
    const startAt = (reading: Reading): number => starts.get(reading) as number;
    this.unread = readings.toSorted((one, other) => startAt(one) - startAt(other) || 0).reverse();
    this.allBytes = readings.reduce((sum, reading) => sum + storedBytesOf(reading), 0);
    this.deliveredUpTo = copies ? Number.POSITIVE_INFINITY : Number.NEGATIVE_INFINITY;
  }

  async *lines(): AsyncGenerator<Line[]> {
    const copies = this.copies ?? new Copies();
    const groups = new Set(this.unread.map(({ source }) => source.file.group));
    try {
      for (let isOver = false, more = FIRST_BATCH_LINES; !isOver; more = BATCH_LINES) {
        // Each batch sorts all waiting lines again, so the more lines wait, the larger the batch must be.
        const enough = 1.5 * this.waiting.length + more;
        for (let blocks = 0; blocks < MAX_BATCH_BLOCKS && this.waiting.length < enough && !isOver; blocks++) {
          isOver = !(await this.readBlock());
          if (this.isFull) break;
        }
        const lateBefore = this.deliveredUpTo;
        const ready = this.takeReady();
        const kept = groups.size > 1 || this.copies ? copies.drop(ready, lateBefore) : ready;
        if (kept.length > 0) yield kept;
      }
    } finally {
      for (const { blocks } of this.active) await blocks.close();
    }
  }

  private get isFull(): boolean {
    return this.waitingBytes > MAX_WAITING_BYTES + this.active.length * BLOCK_BYTES;
  }

  /**
   * The wanted lines of two blocks of each file wait in memory at once, so blocks get smaller when there are many
   * files.
   */
  private get blockBytes(): number {
    if (this.active.length < MANY_FILES) return BLOCK_BYTES;
    return BLOCK_BYTES / (this.waitingBytes < MAX_WAITING_BYTES / 2 ? 8 : 64);
  }

  /** Undefined once all are read. */
  private furthestBehind(): Active | undefined {
    let behind = this.active[0];
    for (const one of this.active) if (one.reached < (behind as Active).reached) behind = one;
    const reading = this.unread.at(-1);
    if (reading === undefined || (behind !== undefined && behind.reached < startOf(reading))) return behind;
    const blocks = reading.source.blocks(reading.stretch, reading.leavesUnfinished, this.blockBytes);
    this.unread.pop();
    this.active.push({ reading, blocks, reached: startOf(reading), inRangeAt: 0 });
    return this.active.at(-1);
  }

  /** False once all are read. */
  private async readBlock(): Promise<boolean> {
    const active = this.furthestBehind();
    if (active === undefined) return false;
    const { reading, blocks } = active;
    const { source, scanner } = reading;
    const position = blocks.storedPosition;
    const block = await blocks.next().catch((error: unknown) => {
      this.reporter.fault(`cannot read ${source.name} to its end: ${reasonOf(error)}`);
    });
    if (block) {
      const reachedBefore = scanner.reached;
      const found = scanner.scan(block);
      for (const line of found) this.waiting.push(line);
      this.waitingBytes += weightOf(found);
      active.reached = Math.min(reachedBefore, scanner.reached);
      if (active.reached - scanner.disorder <= reading.stopAfter) active.inRangeAt = blocks.position;
    }
    if (!block || (source.isCompressed && blocks.position - active.inRangeAt > PAST_RANGE_BYTES)) {
      this.active.splice(this.active.indexOf(active), 1);
      reading.end = blocks.position;
      await blocks.close();
    }
    this.doneBytes += blocks.storedPosition - position;
    this.reporter.progress?.(this.doneBytes, this.allBytes);
    return true;
  }

  /**
   * Takes the lines that no file can precede any more. Copies are looked for among the lines of one second, so a second
   * is split only if it alone fills the memory.
   */
  private takeReady(): Line[] {
    const waiting = this.waiting.sort((one, other) => one.time - other.time);
    const horizon = (this.furthestBehind()?.reached ?? Number.POSITIVE_INFINITY) - SLACK;
    const middle = this.isFull ? waiting[waiting.length >> 1] : undefined;
    const second = Math.max(Math.floor(horizon / SECOND), middle ? secondOf(middle) : Number.NEGATIVE_INFINITY);
    const first = waiting.findIndex((line) => secondOf(line) >= second);
    const count =
      first < 0 ? waiting.length : middle && first < waiting.length >> 2 ? (waiting.length >> 1) + 1 : first;
    const ready = waiting.slice(0, count);
    this.waiting = waiting.slice(count);
    this.waitingBytes -= weightOf(ready);
    this.deliveredUpTo = Math.max(
      this.deliveredUpTo,
      Math.min(second * SECOND, this.waiting[0]?.time ?? second * SECOND),
    );
    return ready;
  }
}
