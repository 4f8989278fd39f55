import type { Socket } from "node:net";
import { errorCode } from "../support/errors.js";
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
  bindTcpSocket(namespacePath: string, address: string, port: number): number;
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

/** -1 once it is closed. Node has no public way to the descriptor of a socket that it has connected. */
function descriptorOf(socket: Socket): number {
  return (socket as unknown as { _handle: { readonly fd: number } | null })._handle?.fd ?? -1;
}

export function setKeepAlive(fd: number, { idleSeconds, intervalSeconds, probes }: KeepAlive): void {
  requireAddon<NetworkCalls>("keep-alive").setKeepAlive(fd, idleSeconds, intervalSeconds, probes);
}

/** Without the addon, the interval and the number of probes are Node's. */
export function enableKeepAlive(socket: Socket, settings: KeepAlive): void {
  const fd = optionalAddon() ? descriptorOf(socket) : -1;
  if (fd >= 0) setKeepAlive(fd, settings);
  else socket.setKeepAlive(true, settings.idleSeconds * 1000);
}

/** What the kernel has taken and the peer has not. Undefined without the addon. */
export function unsentBytes(socket: Socket): number | undefined {
  return optionalAddon<NetworkCalls>()?.unsentBytes(descriptorOf(socket));
}

/** Makes the kernel end a connection whose data has gone unacknowledged for so long. */
export function setUserTimeout(socket: Socket, ms: number): void {
  requireAddon<NetworkCalls>("tcp_user_timeout").setUserTimeout(descriptorOf(socket), ms);
}

function pathOf(namespace: string | undefined): string {
  return namespace === undefined ? "" : `/var/run/netns/${namespace}`;
}

/** A TCP socket that is ready to listen. The caller owns the descriptor. */
export function bindTcpSocket(namespace: string | undefined, address: string, port: number): number {
  try {
    return requireAddon<NetworkCalls>("listening in a namespace").bindTcpSocket(pathOf(namespace), address, port);
  } catch (cause) {
    const code = errorCode(cause);
    if (code === undefined) throw cause;
    const place = namespace === undefined ? "" : `, in ${pathOf(namespace)}`;
    throw Object.assign(new Error(`${code}: ${(cause as Error).message} (${address}, port ${port}${place})`), { code });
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
