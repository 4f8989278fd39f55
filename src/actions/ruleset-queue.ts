import type { Message } from "../message/message.js";
import { Receipt, type Terms } from "../message/receipt.js";
import type { Globals } from "../module/globals.js";
import type { QueueSettings } from "../queues/parameters.js";
import type { Consumer } from "../queues/queue.js";
import { sleep } from "../support/timing.js";
import { type Destination, type Flow, whenAllClear } from "./flow.js";
import { QueueSlot, type SlotOwner } from "./queue-slot.js";

const REPLAY_PAUSE_MS = 1000;

function untilAborted(signal: AbortSignal, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      signal.removeEventListener("abort", finish);
      resolve();
    };
    if (signal.aborted) return resolve();
    signal.addEventListener("abort", finish);
    void work.then(finish);
  });
}

/** The queue in front of a ruleset, or the main queue. */
export class RulesetQueue implements Destination, Consumer {
  readonly expendable = false;
  readonly concurrent = false;
  readonly batchSize = undefined;
  private readonly slot: QueueSlot;
  private pending: Message[] = [];
  private blockedBy: readonly Destination[] = [];
  private closed = false;
  private hasSpool = false;

  constructor(
    private readonly flow: Flow,
    /** Runs the rules that are in force at the time. */
    private readonly rules: (message: Message) => void,
    owner: SlotOwner,
  ) {
    this.slot = new QueueSlot(owner);
  }

  get congested(): boolean {
    return !this.closed && this.slot.congested;
  }

  get suspended(): boolean {
    return this.blockedBy.some((destination) => destination.suspended);
  }

  whenClear(): Promise<void> {
    return this.slot.whenClear();
  }

  configure(name: string, ruleset: string | undefined, settings: QueueSettings, globals: Globals): Promise<void> {
    this.hasSpool = settings["queue.filename"] !== undefined;
    return this.slot.configure({ name, ruleset, settings, globals, consumer: this });
  }

  /** Whether a batch from an input may skip the queue. On one thread, an idle memory queue only costs time. */
  bypass(count: number): boolean {
    return this.closed || this.slot.bypass(count);
  }

  push(messages: readonly Message[], terms: Terms): void {
    if (this.closed) this.flow.run(this.rules, messages, terms);
    else this.slot.push(messages, terms);
  }

  /** What `call` runs: the called ruleset works on a copy, later. */
  readonly offer = (message: Message): void => {
    if (this.pending.length === 0) this.flow.touch(this);
    this.pending.push(message.copy());
  };

  endBatch(terms: Terms): void {
    const messages = this.pending;
    this.pending = [];
    this.push(messages, terms);
  }

  async consume(
    batch: readonly Message[],
    stopping: AbortSignal,
    abandoned: AbortSignal,
    receipt?: Receipt,
  ): Promise<readonly Message[]> {
    if (!this.slot.durable) {
      this.blockedBy = this.flow.run(this.rules, batch, { canWait: true, receipt });
      await untilAborted(stopping, whenAllClear(this.blockedBy));
      this.blockedBy = [];
      return [];
    }
    while (!(await this.runDurably(batch, abandoned))) {
      await sleep(REPLAY_PAUSE_MS, stopping);
      if (stopping.aborted) return batch;
    }
    return [];
  }

  async close(): Promise<void> {
    await this.slot.close();
    this.closed = true;
  }

  /** For a queue that a reload has removed. What it has in memory goes through the rules at once, whatever its pace. */
  async dissolve(): Promise<void> {
    if (this.hasSpool) return this.close();
    this.closed = true;
    for (const { messages, terms } of await this.slot.handOver()) {
      this.flow.run(this.rules, messages, { ...terms, canWait: true });
      terms.receipt?.release();
    }
  }

  /** A batch from disk leaves it only when every action has delivered it, or has it on disk itself. */
  private async runDurably(batch: readonly Message[], abandoned: AbortSignal): Promise<boolean> {
    let delivered = false;
    const settled = new Promise<void>((resolve) => {
      const receipt = new Receipt("durable", (safe) => {
        delivered = safe;
        resolve();
      });
      const copies = batch.map((message) => message.copy());
      this.flow.run(this.rules, copies, { canWait: true, receipt });
      receipt.release();
    });
    await untilAborted(abandoned, settled);
    return delivered;
  }
}
