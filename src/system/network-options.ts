// biome-ignore lint/style/noRestrictedImports: Reading a non-blocking socket cannot hang.
import { readSync } from "node:fs";
import type { Server, Socket } from "node:net";
import { describeError, errorCode } from "../support/errors.js";
import { optionalAddon, requireAddon } from "./addon.js";

/** Zero keeps the system's default. */
export interface KeepAlive {
  readonly idleSeconds: number;
  readonly intervalSeconds: number;
  readonly probes: number;
}

/** Where an outgoing socket lives. */
export interface Placement {
  /** A name in /var/run/netns. */
  readonly namespace?: string | undefined;
  readonly device?: string | undefined;
  /** Lets it bind to an address that the host does not have yet. */
  readonly freeBind?: boolean | undefined;
}

type SocketKind = "tcp" | "udp" | "raw";
export type UnixSocketType = "DGRAM" | "STREAM" | "SEQPACKET";

interface NetworkCalls {
  bindInNamespace(namespacePath: string, address: string, port: number): number;
  openUnixSocketIn(namespacePath: string, type: UnixSocketType): number;
  setUserTimeout(fd: number, ms: number): void;
  unsentBytes(fd: number): number | undefined;
  setKeepAlive(fd: number, idleSeconds: number, intervalSeconds: number, probes: number): void;
  openOutgoingSocket(
    ipv6: boolean,
    kind: SocketKind,
    namespacePath: string,
    device: string,
    freeBind: boolean,
    address: string,
  ): number;
}

/** Node keeps a socket's libuv handle in a field that is not in its types. */
export interface WithHandle {
  _handle: { readonly fd: number } | null;
}

/** Reads what the kernel has for a socket, without waiting. 0 if there is nothing, or the connection has ended. */
export function readWaiting(socket: Socket, into: Buffer, offset: number, length: number): number {
  const fd = (socket as unknown as WithHandle)._handle?.fd ?? -1;
  try {
    return fd < 0 ? 0 : readSync(fd, into, offset, length, null);
  } catch {
    // After an error other than EAGAIN, Node's next read finds the end of the stream.
    return 0;
  }
}

/** Changes how many connections may wait for a server that is listening. */
export function setBacklog(server: Server, backlog: number): void {
  (server as unknown as { _handle: { listen(backlog: number): number } | null })._handle?.listen(backlog);
}

/** Without the addon, the interval and the number of probes are Node's. */
export function enableKeepAlive(socket: Socket, { idleSeconds, intervalSeconds, probes }: KeepAlive): void {
  const addon = optionalAddon<NetworkCalls>();
  const fd = (socket as unknown as WithHandle)._handle?.fd;
  if (addon && fd !== undefined) addon.setKeepAlive(fd, idleSeconds, intervalSeconds, probes);
  else socket.setKeepAlive(true, idleSeconds * 1000);
}

/** What the kernel has taken and the peer has not. Undefined without the addon. */
export function unsentBytes(socket: Socket): number | undefined {
  return optionalAddon<NetworkCalls>()?.unsentBytes((socket as unknown as WithHandle)._handle?.fd ?? -1);
}

/** Makes the kernel end a connection whose data has gone unacknowledged for so long. */
export function setUserTimeout(socket: Socket, ms: number): void {
  requireAddon<NetworkCalls>("tcp_user_timeout").setUserTimeout(
    (socket as unknown as WithHandle)._handle?.fd ?? -1,
    ms,
  );
}

function pathOf(namespace: string | undefined): string {
  return namespace === undefined ? "" : `/var/run/netns/${namespace}`;
}

/** A TCP socket that is ready to listen. The caller owns the descriptor. */
export function bindInNamespace(namespace: string, address: string, port: number): number {
  try {
    return requireAddon<NetworkCalls>("listening in a namespace").bindInNamespace(pathOf(namespace), address, port);
  } catch (cause) {
    const text = `${describeError(cause)} (${address}, port ${port}, in ${pathOf(namespace)})`;
    throw Object.assign(new Error(text), { code: errorCode(cause) });
  }
}

/** An unconnected unix socket that never blocks. The caller owns the descriptor. */
export function openUnixSocketIn(namespace: string | undefined, type: UnixSocketType): number {
  return requireAddon<NetworkCalls>("this kind of unix socket").openUnixSocketIn(pathOf(namespace), type);
}

/** An unconnected socket, bound to the local address if one is given. The caller owns the descriptor. */
export function openOutgoingSocket(kind: SocketKind, ipv6: boolean, placement: Placement, address = ""): number {
  const { namespace, device = "", freeBind = false } = placement;
  const calls = requireAddon<NetworkCalls>("sending from a device, a namespace or a foreign address");
  return calls.openOutgoingSocket(ipv6, kind, pathOf(namespace), device, freeBind, address);
}
