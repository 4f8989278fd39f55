/** The socket calls that Node lacks. They throw errors shaped like Node's own. The caller owns each descriptor. */
import type { Bytes } from "../message/bytes.js";
import { requireAddon } from "./addon.js";
import { addonCall } from "./lane.js";

/** The longest path that fits into a socket address, in bytes. */
export const MAX_SOCKET_PATH_BYTES = 107;

export interface UdpOptions {
  /** A numeric IPv4 or IPv6 address. An IPv6 socket takes IPv6 only. */
  readonly address: string;
  /** 0 lets the kernel choose. */
  readonly port: number;
  /** Binds even if the host does not have the address yet. */
  readonly freeBind?: boolean | undefined;
  /** Receives from this network interface only. */
  readonly device?: string | undefined;
}

export interface SocketDescription {
  readonly family: "unix" | "ipv4" | "ipv6";
  readonly type: "datagram" | "stream";
  /** A path, "@name" for an abstract socket, or a numeric address. */
  readonly address: string;
  readonly port: number;
  /** As the kernel reports it: twice what was asked for. */
  readonly receiveBufferBytes: number;
  /** The datagrams that the kernel has dropped on this socket. It wraps at 2^32. */
  readonly drops: number;
}

interface SocketCalls {
  bindUnixSocket(path: string): number;
  bindUdpSocket(address: string, port: number, freeBind: boolean, device: string): number;
  setReceiveBuffer(fd: number, bytes: number): void;
  describeSocket(fd: number): SocketDescription | undefined;
  duplicateDescriptor(fd: number): number;
  isListening(path: string): boolean;
  openUnixSocket(): number;
  connectUnixSocket(path: string, fd: number): void;
  sendDatagram(path: string, text: string): void;
}

function calls(): SocketCalls {
  return requireAddon<SocketCalls>("this socket");
}

/** A datagram socket at a path where nothing is yet. The kernel notes the sender and time of all that it queues. */
export function bindUnixSocket(path: string): number {
  return calls().bindUnixSocket(path);
}

export function bindUdpSocket({ address, port, freeBind = false, device = "" }: UdpOptions): number {
  return calls().bindUdpSocket(address, port, freeBind, device);
}

/** Goes beyond net.core.rmem_max where privileges allow. `describeSocket` tells what was granted. */
export function setReceiveBuffer(fd: number, bytes: number): void {
  calls().setReceiveBuffer(fd, bytes);
}

/** Undefined for anything but a unix, UDP or TCP socket. */
export function describeSocket(fd: number): SocketDescription | undefined {
  return calls().describeSocket(fd);
}

export function duplicateDescriptor(fd: number): number {
  return calls().duplicateDescriptor(fd);
}

/** Whether some process has the socket file open, as opposed to having left it behind. Sends nothing. */
export function isListening(path: string): boolean {
  return calls().isListening(path);
}

/** A datagram socket on which each write sends one datagram, or fails with EAGAIN. */
export function openUnixSocket(): number {
  return calls().openUnixSocket();
}

/** It waits for the path's file system, so the daemon uses `connect` instead. */
export function connectUnixSocket(path: string, fd: number): void {
  calls().connectUnixSocket(path, fd);
}

/** Connects a unix socket, which must stay open until the call returns. */
export const connect = addonCall<[path: Bytes, fd: number], void>("connect", () => undefined);

/** Sends to a path or an "@name", and waits at most a second for room. */
export function sendDatagram(path: string, text: string): void {
  calls().sendDatagram(path, text);
}
