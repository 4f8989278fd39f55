import type { Message } from "../../message/message.js";
import { failedFrom, type Output, type Rejection } from "../../module/output.js";

/** For an output that takes long over each message: with few in a batch, the ledger keeps up and a crash repeats little. */
export const SMALL_BATCH_SIZE = 8;

/**
 * An output that delivers its messages one at a time, and keeps nothing open. `deliverOne` resolves with the reason if
 * the message is rejected, and throws if this message and the rest are to be tried again.
 */
export function oneByOne(deliverOne: (message: Message, signal: AbortSignal) => Promise<string | undefined>): Output {
  return {
    batchSize: SMALL_BATCH_SIZE,
    async deliver(batch, signal, progress) {
      const rejected: Rejection[] = [];
      for (const [index, message] of batch.entries()) {
        try {
          signal.throwIfAborted();
          const reason = await deliverOne(message, signal);
          if (reason !== undefined) rejected.push({ index, reason });
          progress();
        } catch (error) {
          return { rejected, ...failedFrom(index, batch, error) };
        }
      }
      return { rejected };
    },
    close: () => undefined,
  };
}
