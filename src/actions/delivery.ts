import type { Message } from "../message/message.js";
import type { Output } from "../module/output.js";
import type { Consumer } from "../queues/queue.js";
import type { OutletAccount } from "../stats/ledger.js";
import { sleep } from "../support/timing.js";
import { failOver, hasFallback } from "./failover.js";
import type { Sender, Settle } from "./sender.js";

/** While waiting for a retry, look this often whether a fallback is due or SIGHUP has cut the pause short. */
const RECHECK_MS = 1000;

/** Takes batches from an action's queue, and keeps at each until it is delivered or has gone elsewhere. */
export class Delivery implements Consumer {
  /** Messages of the batches in flight that are already off the action's books, though still in its queue. */
  settled = 0;
  /** The retries are used up, and the head of the queue has no fallback to go to. */
  stranded = false;
  private pausing = 0;

  constructor(
    private readonly output: Output,
    private readonly sender: Sender,
    private readonly account: OutletAccount,
  ) {}

  get concurrent(): boolean {
    return this.output.concurrent === true;
  }

  get batchSize(): number | undefined {
    return this.output.batchSize;
  }

  /** True while it sits out a pause with messages that nobody would take. */
  get suspended(): boolean {
    return this.pausing > 0;
  }

  async consume(batch: readonly Message[], stopping: AbortSignal, abandoned: AbortSignal): Promise<readonly Message[]> {
    let settled = 0;
    const settle = (count: number): void => {
      settled += count;
      this.settled += count;
    };
    let remaining = await this.offer(batch, abandoned, settle);
    while (remaining.length > 0 && !stopping.aborted) {
      this.stranded = this.sender.exhausted && !remaining.every(hasFallback);
      this.pausing++;
      await sleep(Math.min(this.sender.msUntilDue, RECHECK_MS), stopping);
      this.pausing--;
      if (stopping.aborted) break;
      remaining = await this.offer(remaining, abandoned, settle);
    }
    this.stranded = false;
    this.settled -= settled;
    return remaining;
  }

  /** Offers a batch once: to the output, then to the fallbacks, then to the error file. Resolves with the rest. */
  async offer(batch: readonly Message[], signal: AbortSignal, settle: Settle, own = true): Promise<readonly Message[]> {
    const { sender, account } = this;
    let remaining = await sender.attempt(batch, signal, settle);
    // The first action of a chain does the retrying; a fallback that fails passes the messages on at once.
    if (remaining.length === 0 || (own && !sender.exhausted) || signal.aborted) return remaining;
    if (remaining.some(hasFallback)) {
      remaining = await failOver(remaining, signal, (count) => {
        account.dropQuietly("failed-over", count);
        settle(count);
      });
    }
    return remaining.length > 0 && sender.exhausted ? sender.giveUp(remaining, settle) : remaining;
  }
}
