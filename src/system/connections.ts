/** The system calls of a server of connections. None of them waits. */
import { getSystemErrorName } from "node:util";
import { requireAddon } from "./addon.js";

/** What `receive` and `send` give when they would have to wait. */
export const WOULD_BLOCK = -11;

export interface ConnectionCalls {
  /** Takes over a bound socket and makes it listen, or changes how many connections may wait for one that does. */
  listenOn(fd: number, backlog: number): void;
  /** Undefined if no connection waits. The peer of a unix socket has no address, and port 0. */
  acceptFrom(fd: number): [fd: number, address: string, port: number] | undefined;
  /** These two give a number of bytes, or -errno. Receiving gives 0 once the peer has closed its side. */
  receive(fd: number, into: Buffer, start: number, end: number): number;
  send(fd: number, from: Buffer, start: number, end: number): number;
  endSending(fd: number): void;
  setNoDelay(fd: number): void;
  /** The only way to close a listener, a connection or an epoll set. The addon closes those that outlive their thread. */
  closeOwned(fd: number): void;
}

export function connectionCalls(): ConnectionCalls {
  return requireAddon<ConnectionCalls>("listening for connections");
}

/** The error for the -errno that a call gave, as Node would word it. */
export function socketError(syscall: string, result: number): Error {
  const code = getSystemErrorName(result);
  return Object.assign(new Error(`${syscall} ${code}`), { code });
}
