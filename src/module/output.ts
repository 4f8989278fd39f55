import type { Message } from "../message/message.js";
import type { Receipt } from "../message/receipt.js";
import type { OutletAccount } from "../stats/ledger.js";
import type { RenderingContext } from "./context.js";

export interface OutputContext extends RenderingContext {
  readonly account: OutletAccount;
}

/** A message that the target will never take. It is counted, and goes to the action's error file. */
export interface Rejection {
  /** Its place in the batch. */
  readonly index: number;
  readonly reason: string;
}

/** What became of a batch. Whatever is neither rejected nor to be retried was delivered. */
export interface Outcome {
  readonly rejected?: readonly Rejection[];
  /** The messages to offer again later, by their places in the batch in rising order, and what went wrong. */
  readonly retry?: { readonly indexes: readonly number[]; readonly cause: unknown };
}

/** The outcome of a batch that failed at one message and was delivered up to there. */
export function failedFrom(index: number, batch: readonly unknown[], cause: unknown): Outcome {
  return { retry: { indexes: Array.from({ length: batch.length - index }, (_, offset) => index + offset), cause } };
}

/**
 * The fast path of an output that never makes its caller wait. It is used when the action has no queue, no failover
 * and no error file. On this path the output keeps the books itself: `account.delivered`, `drop`, `down` and `up`.
 */
export interface InlineWriter {
  /** Renders the message now, as later rules may change it. With `canWait`, a full backlog takes it anyway. */
  write(message: Message, canWait: boolean, hasReceipt: boolean): void;
  /** Ends a batch of writes. The receipt is held until they are written. */
  endBatch(receipt: Receipt | undefined): void;
  /** The messages taken and not yet written or dropped. */
  readonly waiting: number;
  /** Whether sources that can wait should. */
  readonly congested: boolean;
  whenClear(): Promise<void>;
  /** Before closing: writes what it can in a bounded time and drops the rest, while that can still be logged. */
  drain?(): Promise<void>;
}

/** An output connects when it is first given a batch. The action owns queueing, retry, back-off and the books. */
export interface Output {
  /**
   * One attempt. It resolves only when the target has the messages, and throws if none was delivered.
   * The signal aborts when the daemon will wait no longer.
   */
  // biome-ignore lint/suspicious/noConfusingVoidType: an output that delivered everything returns nothing
  deliver(batch: readonly Message[], signal: AbortSignal): Promise<Outcome | void>;
  readonly inline?: InlineWriter;
  /** Whether `deliver` may be called while other batches are in flight, as `queue.workerThreads` asks. */
  readonly concurrent?: boolean;
  /** A store that judges each record. An outage fills its error file only if the config sets a retry count. */
  readonly judgesRecords?: boolean;
  /** The batch size that suits the target, unless the config gives `queue.dequeueBatchSize`. */
  readonly batchSize?: number;
  /** On SIGHUP and after a reload: reopens files, reads certificates again. */
  refresh?(): void | Promise<void>;
  /** How long `close` may take, if the config lets that be more than a few seconds. */
  readonly closeMs?: number;
  /** Writes out what it can in a bounded time, counts the rest as dropped, and frees everything. */
  close(): void | Promise<void>;
}
