import type { Socket } from "node:net";
import { type Bytes, bytesOf, toBuffer } from "../../message/bytes.js";
import { describeError } from "../../support/errors.js";
import { Waiters } from "../../support/waiters.js";
import { GssError, SecurityContext } from "../../system/gssapi.js";
import { withTimeout } from "../../transport/dial/dial.js";
import { type ByteOrder, MAX_HANDSHAKE_TOKEN_BYTES, TokenReader, withLength } from "../../transport/gss/tokens.js";
import type { StreamEncoder } from "../forwarding/tcp-link.js";

/** rsyslog reads each token into a buffer of a fixed size. Larger tokens would hardly be cheaper. */
const WRAP_BYTES = 8 * 1024;

export interface HandshakeOptions {
  readonly service: string;
  readonly order: ByteOrder;
  readonly encrypts: boolean;
  /** 0 for no limit. */
  readonly tokenSeconds: number;
}

/** The target got our token and gave none back. It may expect the other byte order. */
export class Unanswered extends Error {}

async function answerOn(socket: Socket, order: ByteOrder, signal: AbortSignal): Promise<Bytes> {
  const [tokens, waiters] = [new TokenReader(order), new Waiters()];
  const wake = (): void => waiters.check();
  socket.on("readable", wake).on("close", wake);
  try {
    for (;;) {
      const token = tokens.next(MAX_HANDSHAKE_TOKEN_BYTES);
      if (token !== undefined) return token;
      signal.throwIfAborted();
      const chunk: Buffer | null = socket.read();
      if (chunk) tokens.push(bytesOf(chunk));
      else if (socket.destroyed) throw new Error("it hung up in the GSS-API handshake");
      else await waiters.until(() => socket.readableLength > 0 || socket.destroyed || signal.aborted);
    }
  } finally {
    socket.off("readable", wake).off("close", wake);
  }
}

/** Authenticates both sides, and gives what protects the stream from then on. */
export async function shakeHands(
  socket: Socket,
  options: HandshakeOptions,
  signal: AbortSignal,
): Promise<StreamEncoder> {
  const { service, order, encrypts, tokenSeconds } = options;
  const context = new SecurityContext(service);
  socket.once("close", () => context.close());
  const initiate = (answer?: Bytes): ReturnType<SecurityContext["initiate"]> =>
    context.initiate(answer).catch((error: unknown) => {
      const failure = answer === undefined ? `cannot get a ticket for ${service}` : "the authentication failed";
      throw new GssError(`${failure}: ${describeError(error)}`);
    });
  for (let step = await initiate(); ; ) {
    if (step.token !== "") socket.write(withLength(toBuffer(step.token), order));
    if (step.isDone) break;
    const answer = await withTimeout(tokenSeconds, "answer to the GSS-API handshake", signal, (limit) =>
      answerOn(socket, order, limit),
    ).catch((error: unknown) => {
      signal.throwIfAborted();
      throw new Unanswered(`${describeError(error)}; it may lack the key of ${service}, or not speak GSS-API`);
    });
    step = await initiate(answer);
  }
  return {
    pack(text) {
      const data = Buffer.from(text, "latin1");
      const tokens: Buffer[] = [];
      for (let at = 0; at < data.length; at += WRAP_BYTES) {
        tokens.push(withLength(context.wrap(data.subarray(at, at + WRAP_BYTES), encrypts), order));
      }
      return Buffer.concat(tokens);
    },
  };
}
