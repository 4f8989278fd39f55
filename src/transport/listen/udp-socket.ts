import { once } from "node:events";
import { closeSync } from "node:fs";
import { type Bytes, bytesOf } from "../../message/bytes.js";
import { now, type Timestamp } from "../../message/time.js";
import type { InputContext } from "../../module/input.js";
import { describeError, errorCode } from "../../support/errors.js";
import { optionalAddon, requireAddon } from "../../system/addon.js";
import { DatagramSocket } from "../../system/datagrams.js";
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
  readonly device?: string | undefined;
  /** What to do if the host does not have the address. */
  readonly freeBind?: "never" | "quietly" | "with-warning";
  readonly receiveBufferBytes?: number | undefined;
}

export interface DatagramReceiver {
  /** `clean` says that the text needs no escaping. */
  datagram(text: Bytes, address: string, time: Timestamp, clean: boolean): void;
  endBatch(): void;
}

/** A bound UDP socket, read by the addon's thread or by Node. */
export interface UdpSocket {
  readonly port: number;
  readonly receiveBufferBytes: number;
  /** The datagrams that the kernel has dropped since the last call. */
  takeKernelDrops(): number;
  start(receiver: DatagramReceiver): void;
  /** Hands over what is waiting. */
  stop(): void;
  close(): void;
}

function nativeSocket(fd: number, wantedBytes: number, { sanitizer }: InputContext): UdpSocket {
  if ((describeSocket(fd)?.receiveBufferBytes ?? 0) !== wantedBytes * 2) setReceiveBuffer(fd, wantedBytes);
  const socket = new DatagramSocket(fd);
  const { port = 0, receiveBufferBytes = 0, drops = 0 } = describeSocket(fd) ?? {};
  let knownDrops = drops;
  return {
    port,
    receiveBufferBytes: receiveBufferBytes / 2,
    takeKernelDrops() {
      const before = knownDrops;
      knownDrops = describeSocket(fd)?.drops ?? before;
      return (knownDrops - before) >>> 0;
    },
    start: (receiver) =>
      socket.start({ maxBytes: MAX_DATAGRAM_BYTES }, (batch, first, end) => {
        const clean = batch.isClean(sanitizer);
        for (let row = first; row < end; row++) {
          receiver.datagram(batch.datagram(row), batch.peerAddress(row), batch.time(row), clean);
        }
        receiver.endBatch();
      }),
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

async function nodeSocket(
  address: string,
  port: number,
  wantedBytes: number,
  context: InputContext,
): Promise<UdpSocket> {
  const { createSocket } = await import("node:dgram");
  const ipv6 = address.includes(":");
  const socket = createSocket({ type: ipv6 ? "udp6" : "udp4", ipv6Only: ipv6, recvBufferSize: wantedBytes });
  try {
    await once(socket.bind(port, address), "listening");
  } catch (error) {
    socket.close();
    throw error;
  }
  socket.on("error", (error) => context.account.notice("receive", `cannot receive: ${describeError(error)}`));
  let receiver: DatagramReceiver | undefined;
  let flush: NodeJS.Immediate | undefined;
  const endBatch = (): void => {
    clearImmediate(flush);
    flush = undefined;
    receiver?.endBatch();
  };
  socket.on("message", (data, peer) => {
    // Node reads a socket from the moment that it is bound.
    if (!receiver) return context.account.drop("not-started");
    receiver.datagram(bytesOf(data), peer.address, now(), false);
    flush ??= setImmediate(endBatch);
  });
  return {
    port: socket.address().port,
    receiveBufferBytes: socket.getRecvBufferSize() / 2,
    takeKernelDrops: () => 0,
    start(next) {
      receiver = next;
    },
    stop: endBatch,
    close: () => socket.close(),
  };
}

export async function bindUdp(options: UdpAddress, context: InputContext): Promise<UdpSocket[]> {
  const { host, port } = options;
  const wantedBytes = options.receiveBufferBytes || DEFAULT_RECEIVE_BUFFER_BYTES;
  const adopt = (fd: number): UdpSocket => {
    try {
      return nativeSocket(fd, wantedBytes, context);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  };
  const inherited = takeInheritedPort("udp", port, host === "*" ? undefined : host);
  if (inherited.length > 0) {
    context.log.info(`using the socket that systemd passed for port ${port}`);
    return inherited.map(adopt);
  }
  if (options.device !== undefined) requireAddon("binding to a device");
  return bindAll(host, port, context, async (address, chosen) =>
    optionalAddon()
      ? adopt(bindNative(options, address, chosen, context))
      : nodeSocket(address, chosen, wantedBytes, context),
  );
}
