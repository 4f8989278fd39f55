/** Where `logweir send` sends to. Each target waits for room rather than lose a message. */
import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { connect } from "node:net";
import { finished } from "node:stream/promises";
import { promisify } from "node:util";
import { asBytes, type Bytes, toBuffer } from "../message/bytes.js";
import { unixConnector } from "../system/unix-client.js";

const SYSLOG_PORT = 514;

export interface Target {
  send(message: Bytes): Promise<void>;
  close(): Promise<void>;
}

export function unixTarget(path: string): Target {
  const client = unixConnector()(path);
  return {
    async send(message) {
      const data = toBuffer(message);
      while (!client.trySend(data)) await client.whenWritable();
    },
    close: async () => client.close(),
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
