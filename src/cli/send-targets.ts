/** Where `logweir send` sends to. Each target waits for room rather than lose a message. */
import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { type EventEmitter, once } from "node:events";
import { connect } from "node:net";
import { finished } from "node:stream/promises";
import { getSystemErrorMap, promisify } from "node:util";
import { asBytes, type Bytes, toBuffer } from "../message/bytes.js";
import { requireOptional } from "../support/optional-package.js";
import { MAX_SOCKET_PATH_BYTES } from "../system/sockets.js";

const SYSLOG_PORT = 514;

export interface Target {
  send(message: Bytes): Promise<void>;
  close(): Promise<void>;
}

interface UnixSocket extends EventEmitter {
  connect(path: string): void;
  send(data: Buffer, done: (error?: { readonly code: number }) => void): void;
  close(): void;
}

/** unix-dgram's code for a full queue. Its other codes are negative errno values. */
const CONGESTED = 1;

function openUnixSocket(): UnixSocket {
  const library = requireOptional("unix-dgram") as { createSocket(type: string): UnixSocket };
  return library.createSocket("unix_dgram");
}

function systemError(errno: number): Error {
  return new Error(getSystemErrorMap().get(errno)?.[1] ?? `error ${errno}`);
}

export function unixTarget(path: string): Target {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) throw new Error("the path is too long for a socket address");
  const socket = openUnixSocket();
  socket.on("error", ({ code }: { code: number }) => {
    socket.close();
    throw systemError(code);
  });
  socket.connect(path);
  const attempt = (data: Buffer): Promise<number | undefined> =>
    new Promise((resolve) => socket.send(data, (error) => resolve(error?.code)));
  return {
    async send(message) {
      const data = toBuffer(message);
      for (let code = await attempt(data); code !== undefined; code = await attempt(data)) {
        if (code !== CONGESTED) throw systemError(code);
        await once(socket, "writable");
      }
    },
    close: async () => socket.close(),
  };
}

/** "host", "host:port", "[::1]:port" or "::1". */
function parseAddress(text: string): { host: string; port: number } {
  const [, host = text, port] = /^\[(.+)\](?::(.*))?$/.exec(text) ?? /^([^:]+):([^:]*)$/.exec(text) ?? [];
  const number = port === undefined ? SYSLOG_PORT : Number(port);
  if (!Number.isInteger(number) || number < 1 || number > 65_535) throw new Error(`"${port}" is not a port`);
  return { host, port: number };
}

export async function udpTarget(text: string): Promise<Target> {
  const { host, port } = parseAddress(text);
  const { address, family } = await lookup(host);
  const socket = createSocket(family === 6 ? "udp6" : "udp4").unref();
  const send = promisify<Buffer, number, string, number>(socket.send.bind(socket));
  return {
    send: async (message) => void (await send(toBuffer(message), port, address)),
    close: async () => void socket.close(),
  };
}

export async function tcpTarget(text: string): Promise<Target> {
  const socket = connect(parseAddress(text));
  await once(socket, "connect");
  // The failure reaches the caller through the next write or the close.
  socket.on("error", () => undefined).resume();
  const write = promisify<Buffer>(socket.write.bind(socket));
  return {
    send: (message) => write(toBuffer(asBytes(`${message.replaceAll("\n", "#012")}\n`))),
    close: () => finished(socket.end(), { readable: false }).finally(() => socket.destroy()),
  };
}
