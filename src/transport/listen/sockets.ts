/**
 * The sockets of a stream server. addon-sockets.ts makes them of bare descriptors, which cost a fraction of the memory
 * and time of Node's. node-sockets.ts stands in where there is no addon.
 */
import type { Writable } from "node:stream";
import type { KeepAlive } from "../../system/network-options.js";

/** Why a read gave nothing: no byte waits, the peer has closed its side, or the connection is broken. */
export type NoBytes = "empty" | "ended" | Error;

/** It is read only when its owner asks. What is not read stays with the kernel, and so slows the sender. */
export interface AcceptedSocket {
  /** The peer of a unix socket has no address, and port 0. */
  readonly peerAddress: string;
  readonly peerPort: number;
  /** Called when the first read, or one after "empty", may give something else. It must not throw. */
  onReadable: () => void;
  /** Reads into that part of the buffer, without waiting. Gives the number of bytes, which is above 0. */
  read(into: Buffer, start: number, end: number): number | NoBytes;
  /** To be called once. Each write is sent at once, and `end` closes our side of the connection. */
  openOutput(): Writable;
  keepAlive(settings: KeepAlive): void;
  /** To be called once. */
  close(): void;
}

export interface ListeningSocket {
  /** 0 for a unix socket. */
  readonly port: number;
  setBacklog(backlog: number): void;
  /** Takes the connections that the kernel has accepted, until none is left or the deadline has come. */
  acceptWaiting(deadlineMs: number): Promise<void>;
  close(): void;
}

/** Neither call may throw. */
export interface AcceptHandler {
  /** Gives "full" if this connection has taken the last place, so that the next would be refused. */
  accepted(socket: AcceptedSocket): "full" | undefined;
  failed(error: unknown): void;
}
