/** The counts and the memory of the messages that an action has in its own buffers. They outlive a reload. */
import type { Message } from "../message/message.js";
import { OutletAccount, type OutletSnapshot } from "../stats/ledger.js";
import { prefixed } from "../support/logger.js";
import { MemoryShare, MIB } from "../system/memory-budget.js";

/** About 160,000 usual messages. The destinations that work have this much, and the sick ones as much again. */
export const BUFFER_BYTES = 32 * MIB;
/** What destinations that work may hold whatever else is full: a fifth of a second of the heaviest local load. */
const HEALTHY_FLOOR_BYTES = 12 * MIB;
/** The bound on the sick destinations of all actions together. */
const ALL_SICK = new MemoryShare(64 * MIB);

/** Shows the buffer of an action without a queue in the config as the queue that rsyslog's tools expect. */
export class ImplicitQueueAccount extends OutletAccount {
  private largestSize = 0;

  constructor(tally: Tally, log: OutletAccount["log"], waiting: () => number) {
    super(
      "",
      "queue",
      prefixed(log, () => this.name),
    );
    this.waiting = () => {
      const size = waiting();
      this.largestSize = Math.max(this.largestSize, size);
      return size;
    };
    this.gauge("size.max", () => this.largestSize);
    this.gauge("memory.bytes", () => tally.healthy.bytes + tally.sick.bytes);
  }

  override snapshot(): OutletSnapshot {
    this.accepted = this.delivered + this.waiting() + this.dropped;
    return super.snapshot();
  }
}

export class Tally {
  readonly healthy = new MemoryShare(BUFFER_BYTES, HEALTHY_FLOOR_BYTES);
  readonly sick = new MemoryShare(BUFFER_BYTES, MIB, ALL_SICK);
  /** The action is down because its deliveries fail. An output can also be down for reasons of its own. */
  isFailing = false;
  implicitQueue: ImplicitQueueAccount | undefined = undefined;

  constructor(readonly account: OutletAccount) {}

  /** Messages have left the buffer. Those that were not delivered are counted as drops by the caller. */
  left(count: number, delivered: number): void {
    this.account.delivered += delivered;
    if (this.implicitQueue) this.implicitQueue.delivered += count;
  }

  /** For messages that the buffer has no room or time for. */
  drop(reason: string, count: number, detail: string | undefined): void {
    (this.implicitQueue ?? this.account).drop(reason, count, detail);
    if (this.implicitQueue && count > 0) this.account.dropQuietly(reason, count);
  }

  /** Returns messages to the queue or action that has kept them. */
  giveBack(messages: readonly Message[]): void {
    for (const { receipt } of messages) {
      if (receipt?.level === "borrowed") this.account.accepted--;
      receipt?.release(false);
    }
  }
}
