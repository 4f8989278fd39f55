import type { Message } from "../message/message.js";
import type { OutletAccount } from "../stats/ledger.js";
import type { RenderingContext } from "./context.js";

export interface OutputContext extends RenderingContext {
  readonly account: OutletAccount;
  /** The files that the running config writes, as the plain data that a search takes. */
  readonly fileTargets?: () => Promise<readonly object[]>;
}

/** A message that the target will never take. It is counted, and goes to the action's error file. */
export interface Rejection {
  /** Its place in the batch. */
  readonly index: number;
  readonly reason: string;
}

export interface Failure {
  readonly cause: unknown;
  /** The fault is one destination's own, such as a name that cannot be opened. The action then stays up. */
  readonly isLocal?: boolean;
}

/** What became of a batch. Whatever is neither rejected nor to be retried was delivered. */
export interface Outcome {
  readonly rejected?: readonly Rejection[];
  /** The messages to offer again later, by their places in the batch in rising order, and what went wrong. */
  readonly retry?: { readonly indexes: readonly number[] } & Failure;
}

/** The outcome of a batch that failed at one message and was delivered up to there. */
export function failedFrom(index: number, batch: readonly unknown[], cause: unknown): Outcome {
  return { retry: { indexes: Array.from({ length: batch.length - index }, (_, offset) => index + offset), cause } };
}

/** An output makes one attempt and says how it went. Waiting, retrying and counting are the action's. */
interface OutputTraits {
  /** For one with many destinations (files, indexes, topics): names a message's. Each waits and fails by itself. */
  destinationOf?(message: Message): string;
  /** A pipe, a terminal or the like, which never holds up a source or a confirmation. */
  readonly bestEffort?: boolean;
  /** A store that judges each record. An outage fills its error file only if the config sets a retry count. */
  readonly judgesRecords?: boolean;
  /** The batch size that suits the target, unless the config gives `queue.dequeueBatchSize`. */
  readonly batchSize?: number;
  /** A batch is never larger than this, as more would only keep more in memory. */
  readonly maxBatchSize?: number;
  /** The most bytes that may wait for it without a queue, if that is less than usual. */
  readonly bufferBytes?: number | undefined;
  /** The longest pause between retries unless the config sets one, if that is less than usual. */
  readonly maxRetrySeconds?: number;
  /** On SIGHUP and after a reload: reopens files, reads certificates again. */
  refresh?(): void | Promise<void>;
  /** How long `close` may take, if the config lets that be more than a few seconds. */
  readonly closeMs?: number;
  close(): void | Promise<void>;
}

/** It connects when it is first given a batch. */
export interface Output extends OutputTraits {
  /**
   * One attempt, for one destination. It resolves only when the target has the messages, and throws if none was
   * delivered. The signal aborts when the daemon will wait no longer.
   * After 6 s without a call of `progress` the action counts as down, though the attempt goes on. An output with many
   * destinations is then called for the others meanwhile.
   */
  // biome-ignore lint/suspicious/noConfusingVoidType: an output that delivered everything returns nothing
  deliver(batch: readonly Message[], signal: AbortSignal, progress: () => void): Promise<Outcome | void>;
  /** Whether `deliver` may be called while other batches are in flight, as `queue.workerThreads` asks. */
  readonly concurrent?: boolean;
}

/** An output that is given each message while the rules run, so that it is rendered straight into the next write. */
export interface StreamOutput extends OutputTraits {
  openWriter(destination: string, listener: WriterListener): Writer;
  /** Someone waits for what has been written so far, so it must not linger for a larger write. */
  flush(): void;
}

/** Writes to one destination. Its messages are delivered in the order in which they were written. */
export interface Writer {
  /** Returns false, and takes nothing, if too much is unwritten. A report to this writer's listener then follows. */
  write(message: Message): boolean;
  /**
   * The messages that it has not reported, made anew from their rendered text. They replace the placeholders in the
   * buffer when a write fails.
   */
  unreported(): Message[];
  /** Forgets the messages that it has not reported. Those in a system call that is under way may still arrive. */
  cancel(): void;
  /** Why it counts as stalled after so long without progress, if it does. */
  whyStalled(quietMs: number): string | undefined;
}

/** Never called from inside a call to the writer. */
export interface WriterListener {
  /** The oldest messages that were not yet reported have arrived. */
  delivered(count: number): void;
  /** No message that is still unreported has arrived. The listener answers by calling `cancel`. */
  failed(failure: Failure): void;
  /** The output has closed this writer, which had no unreported message. */
  closed(): void;
}

export type AnyOutput = Output | StreamOutput;
