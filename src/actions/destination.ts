import type { Message } from "../message/message.js";
import type { Writer } from "../module/output.js";
import type { MessageBuffer } from "../queues/buffer.js";
import { isPlaceholder } from "../queues/placeholder.js";

/**
 *     up ── an attempt fails ──────────────> suspended <──> retrying
 *      └─── an attempt makes no progress ──> stalled
 *
 * A stalled attempt goes on, and serves as the retry. Progress leads from any state back to up.
 */
export type DestinationState = "up" | "stalled" | "suspended" | "retrying";

/** Messages that are out of their buffer while the output, a fallback or the error file has them. */
export class Attempt {
  private reclaimed: Set<Message> | undefined = undefined;

  constructor(private readonly batch: readonly Message[]) {}

  get size(): number {
    return this.batch.length - (this.reclaimed?.size ?? 0);
  }

  /** Takes back some messages. What the attempt later says of them no longer counts. */
  reclaim(chosen: (message: Message) => boolean): Message[] {
    const messages = this.own(this.batch).filter(chosen);
    if (messages.length > 0) this.reclaimed = new Set([...(this.reclaimed ?? []), ...messages]);
    return messages;
  }

  /** Those of the messages that were not reclaimed. */
  own(messages: readonly Message[]): readonly Message[] {
    const { reclaimed } = this;
    return reclaimed ? messages.filter((message) => !reclaimed.has(message)) : messages;
  }
}

/** One file, index or topic of an action. Most actions have just one. */
export class Destination {
  state: DestinationState = "up";
  /** Failed attempts in a row. A stall counts as one for each time that its deadline passes. */
  failures = 0;
  /** The last fault was this destination's own, and says nothing about the others. */
  hasLocalFault = false;
  /** For how long the output has had messages without progress. */
  quietMs = 0;
  /** For how long it has not been up. */
  sickMs = 0;
  /** The batches that `deliver` has. */
  readonly attempts: Attempt[] = [];
  writer: Writer | undefined = undefined;
  /** How many of the oldest messages in the buffer the writer has. */
  withWriter = 0;
  /** Whether the writer has delivered before. */
  hasWorked = false;
  /** Whether the buffer has held a placeholder since the writer last failed. */
  hasPlaceholders = false;
  /** False if its buffer is known to have no receipt that early-release.ts could release, which saves the search. */
  mayHoldReceipts = false;
  /** The batch that is on its way to a fallback or the error file. */
  diversion: Attempt | undefined = undefined;
  /** If no fallback or error file took the last batch, the next is not offered before this time. */
  divertAtMs = 0;

  constructor(
    readonly name: string,
    readonly buffer: MessageBuffer,
  ) {}

  get size(): number {
    return this.attempts.reduce((sum, { size }) => sum + size, this.buffer.count + (this.diversion?.size ?? 0));
  }

  get isSending(): boolean {
    return this.withWriter > 0 || this.attempts.length > 0;
  }

  /** Takes the chosen messages back from the output. A writer can only give back all that it has. */
  reclaim(chosen: (message: Message) => boolean): void {
    for (const attempt of this.attempts.toReversed()) this.buffer.unshift(attempt.reclaim(chosen));
    if (this.withWriter === 0) return;
    if (this.hasPlaceholders) {
      const rendered = this.writer?.unreported() ?? [];
      const given = this.buffer.take(this.withWriter);
      this.buffer.unshift(
        given.map((message, index) => (isPlaceholder(message) ? (rendered[index] ?? message) : message)),
      );
    }
    this.hasPlaceholders = false;
    this.writer?.cancel();
    this.withWriter = 0;
  }
}
