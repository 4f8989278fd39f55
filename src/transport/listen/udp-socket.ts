import { once } from "node:events";
import { type Bytes, bytesOf } from "../../message/bytes.js";
import { now, type Timestamp } from "../../message/time.js";
import type { InputContext } from "../../module/input.js";
import { describeError, errorCode } from "../../support/errors.js";
import { optionalAddon, requireAddon } from "../../system/addon.js";
import { DatagramSocket, type Receiver } from "../../system/datagrams.js";
import { bindUdpSocket, describeSocket, setReceiveBuffer } from "../../system/sockets.js";
import { takeInheritedPort } from "../../system/systemd.js";
import { bindAll } from "./binder.js";

const MAX_DATAGRAM_BYTES = 65_535;
/** The kernel's usual 208 kB hold a millisecond of a busy sender. Memory is used only for what waits. */
const DEFAULT_RECEIVE_BUFFER_BYTES = 4 * 2 ** 20;

export interface UdpAddress {
  /** A name or address; undefined for all of the host's. */
  readonly host?: string | undefined;
  readonly port: number;
  /** A file that gets the port number. */
  readonly portFile?: string | undefined;
  readonly device?: string | undefined;
  /** What to do if the host does not have the address. */
  readonly freeBind?: "never" | "quietly" | "with-warning";
  readonly receiveBufferBytes?: number | undefined;
}

export interface DatagramReceiver {
  readonly context: InputContext;
  /** `clean` says that the text needs no escaping. */
  datagram(text: Bytes, address: string, port: number, time: Timestamp, clean: boolean): void;
  endBatch(): void;
}

/** A bound UDP socket, read by the addon's thread or by Node. */
export interface UdpSocket {
  readonly port: number;
  /** Undefined asks for the default. Returns the size that the kernel has granted. */
  sizeReceiveBuffer(bytes: number | undefined): number;
  /** The datagrams that the kernel has dropped since the last call. */
  takeKernelDrops(): number;
  /** Calling it again changes the receiver, between two batches. */
  start(receiver: DatagramReceiver): void;
  /** Hands over what is waiting. */
  stop(): void;
  close(): void;
}

function nativeSocket(fd: number): UdpSocket {
  const socket = new DatagramSocket(fd);
  const { port = 0, drops = 0 } = describeSocket(fd) ?? {};
  const grantedBytes = (): number => (describeSocket(fd)?.receiveBufferBytes ?? 0) / 2;
  let knownDrops = drops;
  let receiver: DatagramReceiver | undefined;
  const deliver: Receiver = (batch, first, end) => {
    if (!receiver) return;
    const clean = batch.isClean(receiver.context.sanitizer);
    for (let row = first; row < end; row++) {
      receiver.datagram(batch.datagram(row), batch.peerAddress(row), batch.peerPort(row), batch.time(row), clean);
    }
    receiver.endBatch();
  };
  return {
    port,
    sizeReceiveBuffer(bytes) {
      const wantedBytes = bytes || DEFAULT_RECEIVE_BUFFER_BYTES;
      if (grantedBytes() !== wantedBytes) setReceiveBuffer(fd, wantedBytes);
      return grantedBytes();
    },
    takeKernelDrops() {
      const before = knownDrops;
      knownDrops = describeSocket(fd)?.drops ?? before;
      return (knownDrops - before) >>> 0;
    },
    start(next) {
      if (!receiver) socket.start({ maxBytes: MAX_DATAGRAM_BYTES }, deliver);
      receiver = next;
    },
    stop: () => socket.stop(),
    close: () => socket.close(),
  };
}

function bindNative(options: UdpAddress, address: string, port: number, { log }: InputContext): number {
  const { device, freeBind = "never" } = options;
  try {
    return bindUdpSocket({ address, port, device });
  } catch (error) {
    if (errorCode(error) !== "EADDRNOTAVAIL" || freeBind === "never") {
      throw Object.assign(new Error(`${describeError(error)} (${address}, port ${port})`), { code: errorCode(error) });
    }
    const fd = bindUdpSocket({ address, port, device, freeBind: true });
    if (freeBind === "with-warning") log.warn(`bound to ${address}, although this host does not have that address`);
    return fd;
  }
}

async function nodeSocket(address: string, port: number, context: InputContext): Promise<UdpSocket> {
  const { createSocket } = await import("node:dgram");
  const ipv6 = address.includes(":");
  const socket = createSocket({ type: ipv6 ? "udp6" : "udp4", ipv6Only: ipv6 });
  try {
    await once(socket.bind(port, address), "listening");
  } catch (error) {
    socket.close();
    throw error;
  }
  let receiver: DatagramReceiver | undefined;
  socket.on("error", (error) => {
    (receiver?.context ?? context).account.notice("receive", `cannot receive: ${describeError(error)}`);
  });
  let flush: NodeJS.Immediate | undefined;
  const endBatch = (): void => {
    clearImmediate(flush);
    flush = undefined;
    receiver?.endBatch();
  };
  socket.on("message", (data, peer) => {
    // Node reads a socket from the moment that it is bound.
    if (!receiver) return context.account.drop("not-started");
    receiver.datagram(bytesOf(data), peer.address, peer.port, now(), false);
    flush ??= setImmediate(endBatch);
  });
  return {
    port: socket.address().port,
    sizeReceiveBuffer(bytes) {
      socket.setRecvBufferSize(bytes || DEFAULT_RECEIVE_BUFFER_BYTES);
      return socket.getRecvBufferSize() / 2;
    },
    takeKernelDrops: () => 0,
    start(next) {
      endBatch();
      receiver = next;
    },
    stop: endBatch,
    close: () => socket.close(),
  };
}

export async function bindUdp(options: UdpAddress, context: InputContext): Promise<UdpSocket[]> {
  const { host, port } = options;
  const inherited = takeInheritedPort("udp", port, host === "*" ? undefined : host);
  if (inherited.length > 0) {
    context.log.info(`using the socket that systemd passed for port ${port}`);
    return inherited.map(nativeSocket);
  }
  if (options.device !== undefined) requireAddon("binding to a device");
  return bindAll(host, port, context, async (address, chosen) =>
    optionalAddon()
      ? nativeSocket(bindNative(options, address, chosen, context))
      : nodeSocket(address, chosen, context),
  );
}
