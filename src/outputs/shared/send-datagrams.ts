import { type Bytes, toBuffer } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import { failedFrom, type Outcome, type Rejection } from "../../module/output.js";
import { describeError, errorCode } from "../../support/errors.js";
import { monotonicMs, settlesWithin } from "../../support/timing.js";
import type { UnixClient, UnixDialer } from "../../system/unix-client.js";

/** A receiver that has read nothing for so long counts as failed. */
const UNREAD_MS = 2000;

async function sendWhenRoom(client: UnixClient, data: Buffer, signal: AbortSignal): Promise<void> {
  const deadlineMs = monotonicMs() + UNREAD_MS;
  do {
    const leftMs = deadlineMs - monotonicMs();
    if (leftMs <= 0) throw new Error("nothing is reading it");
    await settlesWithin(client.whenWritable(signal), leftMs);
    signal.throwIfAborted();
  } while (!client.trySend(data));
}

/** Connects for each batch, so that a receiver which has made its socket anew is found at once. */
export async function sendDatagrams(
  dialer: Pick<UnixDialer, "connect">,
  path: string,
  batch: readonly Message[],
  render: (message: Message) => Bytes,
  signal: AbortSignal,
): Promise<Outcome> {
  const rejected: Rejection[] = [];
  let client: UnixClient | undefined;
  let index = 0;
  try {
    client = await dialer.connect();
    signal.throwIfAborted();
    for (; index < batch.length; index++) {
      const data = toBuffer(render(batch[index] as Message));
      try {
        if (!client.trySend(data)) await sendWhenRoom(client, data, signal);
      } catch (error) {
        if (errorCode(error) !== "EMSGSIZE") throw error;
        rejected.push({ index, reason: `${data.length} bytes are too many for a datagram` });
      }
    }
    return { rejected };
  } catch (error) {
    return { rejected, ...failedFrom(index, batch, new Error(`cannot send to ${path}: ${describeError(error)}`)) };
  } finally {
    client?.close();
  }
}
