import { type Bytes, toBuffer } from "../message/bytes.js";
import { defineOutput } from "../module/declaration.js";
import { failedFrom, type Outcome, type Rejection } from "../module/output.js";
import * as p from "../module/parameters.js";
import { describeError, errorCode } from "../support/errors.js";
import { monotonicMs, settlesWithin } from "../support/timing.js";
import { MAX_SOCKET_PATH_BYTES } from "../system/sockets.js";
import { type UnixClient, UnixDialer } from "../system/unix-client.js";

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
async function sendAll(
  dialer: UnixDialer,
  path: string,
  texts: readonly Bytes[],
  signal: AbortSignal,
): Promise<Outcome> {
  const rejected: Rejection[] = [];
  let client: UnixClient | undefined;
  let index = 0;
  try {
    client = await dialer.connect();
    signal.throwIfAborted();
    for (; index < texts.length; index++) {
      const data = toBuffer(texts[index] as Bytes);
      try {
        if (!client.trySend(data)) await sendWhenRoom(client, data, signal);
      } catch (error) {
        if (errorCode(error) !== "EMSGSIZE") throw error;
        rejected.push({ index, reason: `${data.length} bytes are too many for a datagram` });
      }
    }
    return { rejected };
  } catch (error) {
    return { rejected, ...failedFrom(index, texts, new Error(`cannot send to ${path}: ${describeError(error)}`)) };
  } finally {
    client?.close();
  }
}

export default defineOutput({
  name: "omuxsock",
  help: "Sends each message as one datagram to a unix socket.",
  parameters: {
    socketName: p.text({ required: true, aliases: ["socket"], legacy: "OMUxSockSocket", help: "The socket's path." }),
    template: p.template({
      default: "RSYSLOG_TraditionalForwardFormat",
      legacy: "OMUxSockDefaultTemplate",
      help: "The format of a datagram.",
    }),
  },
  *check({ socketName }) {
    if (socketName === "" || Buffer.byteLength(socketName) > MAX_SOCKET_PATH_BYTES) {
      yield { parameter: "socketName", message: `the path of a socket has 1 to ${MAX_SOCKET_PATH_BYTES} bytes` };
    }
  },
  needs: () => ({}),
  describe: ({ socketName }) => socketName,
  templates: ({ template }) => ({ template }),
  legacyAction(target) {
    if (target !== "") throw new p.ValueError("the socket is named by $OMUxSockSocket, above this line");
    return {};
  },
  create({ socketName, template }, _, context) {
    const dialer = new UnixDialer(socketName);
    const { render } = context.template(template);
    return {
      deliver: (batch, signal) => sendAll(dialer, socketName, batch.map(render), signal),
      close: () => undefined,
    };
  },
});
