import { NO_LEADER } from "../../transport/kafka/cluster.js";
import type { TopicPartition } from "../../transport/kafka/wire.js";
import { Checkpoint } from "../shared/checkpoint.js";
import type { Position } from "./group.js";

/**
 * A partition that the group has given to this input. Its offsets keep this order, unless the partition was cut back
 * or another member has read it: committed <= checkpoint (all before it is delivered or in a disk queue) <= next
 * (all before it is submitted).
 */
export class Claim implements TopicPartition {
  readonly topic: string;
  readonly partition: number;
  readonly checkpoint: Checkpoint<number>;
  /** Negative while there is none. */
  committed: number;
  next: number;
  /** The end of the partition, as of the last fetch. */
  end = 0;
  /** Set while the offset to go on from must be asked for. */
  seek: "oldest" | "newest" | "error" | undefined = undefined;
  leader = NO_LEADER;
  /** A fetch for it is on its way, or is being submitted. */
  isBusy = false;
  /** The fetches in a row that failed, and why the last one did. */
  failures = 0;
  failure: unknown = undefined;

  constructor({ topic, partition, offset }: Position, start: Claim["seek"]) {
    this.topic = topic;
    this.partition = partition;
    this.committed = offset;
    this.next = offset;
    this.checkpoint = new Checkpoint(offset, () => undefined);
    if (offset < 0) this.seek = start;
  }

  /** The records that are not safely handled yet. */
  get lag(): number {
    return this.checkpoint.position < 0 ? 0 : Math.max(0, this.end - this.checkpoint.position);
  }

  /**
   * Takes the group's offset after a rebalance, unless it lies outside what we have read. It may differ from our last
   * commit: an answer was lost, another member read a part, or the group has lost its offsets.
   */
  resumesAt(offset: number): boolean {
    if (offset >= 0 && (offset < this.committed || offset > this.next)) return false;
    this.committed = offset;
    return true;
  }

  /** Goes on from an offset, with nothing to wait for but the batches that are already on their way. */
  moveTo(offset: number): void {
    this.next = offset;
    this.seek = undefined;
    this.checkpoint.expect(offset).release();
  }
}
