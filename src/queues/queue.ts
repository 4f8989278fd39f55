import type { Message } from "../message/message.js";
import type { Receipt, Terms } from "../message/receipt.js";
import type { OutletAccount } from "../stats/ledger.js";

export interface Consumer {
  /**
   * Handles a batch, retrying for as long as it takes, and never throws. It resolves with the messages that it did
   * not finish, in order. That is none unless `stopping` has aborted; the queue takes them back at its head.
   * `stopping` ends the retries; `abandoned` also ends the attempt in flight.
   * A consumer that passes messages on before they are delivered passes `receipt` on with them, before it awaits.
   */
  consume(
    batch: readonly Message[],
    stopping: AbortSignal,
    abandoned: AbortSignal,
    receipt?: Receipt,
  ): Promise<readonly Message[]>;
  /** Whether several batches may be in flight. */
  readonly concurrent: boolean;
  /** The default of `queue.dequeueBatchSize`. */
  readonly batchSize: number | undefined;
  /** Whether its target is known to be down, so that waiting for it at shutdown is pointless. */
  readonly suspended: boolean;
}

/** Messages on their way from a closed queue to its successor. */
export interface Parcel {
  readonly messages: readonly Message[];
  /** Its receipt is still held: release it once, after the `push` or the drop. */
  readonly terms: Terms;
}

/**
 * A message leaves a queue only after the consumer has finished it. A queue never blocks its caller.
 * A queue that lives in memory only hands out the very Message objects that it was given.
 */
export interface Queue {
  /** The queue keeps it: accepted (with what was recovered from disk), delivered, waiting and drops. */
  readonly account: OutletAccount;
  /** The messages in it, with those in flight. */
  readonly size: number;
  /** Whether a message waits on disk before it is handed out, so that a crash cannot lose it. */
  readonly durable: boolean;
  /** Whether sources that can wait should. */
  readonly congested: boolean;
  whenClear(): Promise<void>;
  /** Takes the messages, which nobody else will change, and holds the receipt for as long as its level asks. */
  push(messages: readonly Message[], terms: Terms): void;
  /** If the queue is in memory, is empty and would neither delay nor sample: counts a batch as having passed it. */
  bypass(count: number): boolean;
  attach(consumer: Consumer): void;
  /** Stops the consumer's retries, and waits a bounded time for the batches in flight. The queue keeps all else. */
  detach(): Promise<void>;
  /** Drains while the consumer makes progress, then saves or drops the rest as the settings say. */
  close(): Promise<void>;
  /**
   * Closes the queue without draining it, and gives up what it has only in memory, oldest first. Its spool stays on
   * disk, unlocked, for a successor of the same file name. Push nothing to it once this is called.
   */
  handOver(): Promise<Parcel[]>;
}
