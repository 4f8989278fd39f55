import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { createInterface } from "node:readline";
import { describeError, errorCode } from "../support/errors.js";

export interface ControlRequest {
  readonly command: string;
  readonly [argument: string]: unknown;
}

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: "no daemon is running there; name its socket with --control or its pid file with -i, or use --name",
  ECONNREFUSED: "the daemon that made it is no longer running",
  EACCES: "only the user who started the daemon may open it",
};

export async function openControl(path: string): Promise<Socket> {
  const socket = connect(path);
  try {
    await once(socket, "connect");
    return socket;
  } catch (error) {
    throw new Error(`cannot reach ${path}: ${CAUSES[errorCode(error) ?? ""] ?? describeError(error)}`);
  }
}

/** Sends one request to the control socket, and yields each line of the answer. */
export async function* request<Reply>(path: string, question: ControlRequest): AsyncGenerator<Reply> {
  const socket = await openControl(path);
  socket.write(`${JSON.stringify(question)}\n`);
  yield* repliesOf<Reply>(socket);
}

/** Throws the error that a reply holds. The socket is closed afterwards. */
export async function* repliesOf<Reply>(socket: Socket): AsyncGenerator<Reply> {
  try {
    for await (const line of createInterface({ input: socket })) {
      const reply = JSON.parse(line) as { error?: string };
      if (reply.error !== undefined) throw new Error(reply.error);
      yield reply as Reply;
    }
  } finally {
    socket.destroy();
  }
}
