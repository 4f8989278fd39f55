/** Asks a SOCKS proxy for a connection: version 4 and 4a, or 5 (RFC 1928) with a login (RFC 1929). */

import { isIP, type Socket } from "node:net";
import { ipGroups } from "../../support/ip-groups.js";
import type { Endpoint } from "../../transport/ip/endpoint.js";
import { splitLogin } from "./proxy-name.js";

const CONNECT = 1;
const GRANTED_4 = 0x5a;
const Method = { none: 0, password: 2 } as const;
const Address = { ipv4: 1, name: 3, ipv6: 4 } as const;
const REFUSALS_5 = [
  "it has failed",
  "its rules forbid the connection",
  "the network is unreachable",
  "the host is unreachable",
  "the server refuses the connection",
  "the server does not answer",
];

/** Leaves what follows in the socket. */
function read(socket: Socket, count: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const attempt = (): void => {
      const data = socket.read(count) as Buffer | null;
      if (data === null && !socket.destroyed) return;
      socket.off("readable", attempt).off("close", attempt);
      if (data?.length === count) resolve(data);
      else reject(new Error("it closed the connection"));
    };
    socket.on("readable", attempt).on("close", attempt);
    attempt();
  });
}

function ask(socket: Socket, answerBytes: number, ...parts: readonly (number | Iterable<number>)[]): Promise<Buffer> {
  socket.write(Buffer.from(parts.flatMap((part) => (typeof part === "number" ? part : [...part]))));
  return read(socket, answerBytes);
}

function withLength(text: string): number[] {
  const bytes = Buffer.from(text);
  if (bytes.length > 255) throw new Error("SOCKS takes no name or password of more than 255 bytes");
  return [bytes.length, ...bytes];
}

const twoBytes = (value: number): number[] => [value >> 8, value & 0xff];
const addressBytes = (address: string): number[] => ipGroups(address).flatMap(twoBytes);

export async function socks4(socket: Socket, { host, port }: Endpoint, login = ":"): Promise<void> {
  if (isIP(host) === 6) throw new Error("SOCKS 4 cannot reach an IPv6 address");
  // This address says that a name follows.
  const [address, name] = isIP(host) ? [host, ""] : ["0.0.0.1", `${host}\0`];
  const texts = Buffer.from(`${splitLogin(login).user}\0${name}`);
  const [version, status] = await ask(socket, 8, 4, CONNECT, twoBytes(port), addressBytes(address), texts);
  if (version !== 0) throw new Error("it does not speak SOCKS 4");
  if (status !== GRANTED_4) throw new Error("it refuses the connection, or cannot make it");
}

export async function socks5(socket: Socket, { host, port }: Endpoint, login: string | undefined): Promise<void> {
  const methods = login === undefined ? [Method.none] : [Method.none, Method.password];
  const [version, method] = await ask(socket, 2, 5, methods.length, methods);
  if (version !== 5) throw new Error("it does not speak SOCKS 5");
  if (method === Method.password && login !== undefined) {
    const { user, password } = splitLogin(login);
    const [, status] = await ask(socket, 2, 1, withLength(user), withLength(password));
    if (status !== 0) throw new Error("it refuses the login");
  } else if (method !== Method.none) {
    throw new Error(login === undefined ? "it wants a login" : "it takes no login by password");
  }
  const family = isIP(host);
  const address =
    family === 0
      ? [Address.name, ...withLength(host)]
      : [family === 4 ? Address.ipv4 : Address.ipv6, ...addressBytes(host)];
  const [, status = 0, , type, first = 0] = await ask(socket, 5, 5, CONNECT, 0, address, twoBytes(port));
  if (status !== 0) throw new Error(REFUSALS_5[status - 1] ?? `it refuses the request with code ${status}`);
  // The answer ends with an address, whose first byte has been read, and a port.
  await read(socket, (type === Address.name ? first : type === Address.ipv6 ? 15 : 3) + 2);
}
