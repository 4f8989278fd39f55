import { isIP } from "node:net";
import type { OutputContext } from "../../module/output.js";
import { describeError, errorCode } from "../../support/errors.js";
import { sleep } from "../../support/timing.js";
import type { Placement } from "../../system/network-options.js";
import { RawSocket } from "../../system/raw-socket.js";
import type { Endpoint } from "../../transport/ip/endpoint.js";
import { type Envelope, ipv4Number, OWN_ADDRESS, udpPackets } from "../../transport/ip/udp-packets.js";
import type { Shortfall } from "./link.js";
import type { DatagramSender, Run } from "./udp-link.js";

/** What to fall back on, in turn, if the way to the target carries less than the config says. */
const SMALLER_MTUS = [1280, 576];
/**
 * More than the kernel queues for one target that does not answer ARP, so that such a target does not hold up the
 * others.
 */
const SEND_BUFFER_BYTES = 2 ** 20;
const FULL_WAIT_MS = 1;
const LOOPBACK_NETWORK = 127;

export interface SpoofingOptions {
  readonly placement: Placement;
  readonly sendBufferBytes: number | undefined;
  readonly mtu: number;
  readonly firstPort: number;
  readonly lastPort: number;
  /** Otherwise the port stays until the link is closed. */
  readonly changesPortForEach: boolean;
}

/** The id of the last IP packet. All actions share it, as two may send from one source to one target. */
let lastId = Math.floor(Math.random() * 0xffff);

/** No other host accepts a packet from a loopback address, which is the `fromhost-ip` of every local message. */
export function usableSource(source: string | undefined, target: number): number {
  const number = source === undefined ? OWN_ADDRESS : ipv4Number(source);
  return number >>> 24 === LOOPBACK_NETWORK && target >>> 24 !== LOOPBACK_NETWORK ? OWN_ADDRESS : number;
}

/** Sends each datagram with the source address that its record names. */
export class SpoofingSender implements DatagramSender {
  private mtu: number;
  private port: number;

  /** It is made before privileges are dropped. */
  constructor(
    private readonly options: SpoofingOptions,
    private readonly context: OutputContext,
  ) {
    this.mtu = options.mtu;
    this.port = options.firstPort;
    try {
      this.socket();
    } catch (error) {
      context.log.error(describeError(error));
    }
  }

  async send(to: Endpoint, { datagrams, sources, signal }: Run, from: number): Promise<Shortfall | undefined> {
    if (isIP(to.host) !== 4) throw new Error(`spoofing works over IPv4 only, and ${to.host} is no such address`);
    const [socket, target] = [this.socket(), ipv4Number(to.host)];
    let [sent, bytes, unspoofed] = [from, 0, 0];
    try {
      for (; sent < datagrams.length; sent++) {
        const [payload, source] = [datagrams[sent] as Buffer, usableSource(sources?.[sent], target)];
        lastId = (lastId % 0xffff) + 1;
        const envelope = { source, sourcePort: this.port, target, targetPort: to.port, id: lastId };
        for (const packet of this.sendFirst(socket, payload, envelope)) {
          while (!socket.trySend(packet)) await sleep(FULL_WAIT_MS).then(() => signal.throwIfAborted());
        }
        bytes += payload.length;
        if (source === OWN_ADDRESS) unspoofed++;
        if (this.options.changesPortForEach) this.nextPort();
      }
      return undefined;
    } catch (cause) {
      return { sent, cause };
    } finally {
      this.context.account.count("bytes.sent", bytes);
      if (unspoofed > 0) this.context.account.count("not-spoofed", unspoofed);
    }
  }

  close(): void {
    this.nextPort();
  }

  private nextPort(): void {
    this.port = this.port < this.options.lastPort ? this.port + 1 : this.options.firstPort;
  }

  /** Offers the first packet, which is the largest, and gives those that are still to be sent. */
  private sendFirst(socket: RawSocket, payload: Buffer, envelope: Envelope): Buffer[] {
    const packets = udpPackets(payload, envelope, this.mtu);
    const first = packets[0] as Buffer;
    try {
      return socket.trySend(first) ? packets.slice(1) : packets;
    } catch (error) {
      const smaller = SMALLER_MTUS.find((mtu) => mtu < first.length);
      if (errorCode(error) !== "EMSGSIZE" || smaller === undefined) throw error;
      this.context.log.warn(`the network does not carry packets of ${first.length} bytes; using an MTU of ${smaller}`);
      this.mtu = smaller;
      return this.sendFirst(socket, payload, envelope);
    }
  }

  /** It belongs to the daemon and is never closed, so a reload after privileges were dropped still has it. */
  private socket(): RawSocket {
    const { placement, sendBufferBytes = SEND_BUFFER_BYTES } = this.options;
    const key = `raw socket ${JSON.stringify([placement.namespace, placement.device, sendBufferBytes])}`;
    try {
      return this.context.shared(key, () => new RawSocket(placement, sendBufferBytes));
    } catch (error) {
      if (errorCode(error) !== "EPERM" || (error as NodeJS.ErrnoException).syscall !== "socket") throw error;
      const text = "spoofing needs a raw socket, so logweir must be started as root or with CAP_NET_RAW";
      throw Object.assign(new Error(text), { code: "EPERM" });
    }
  }
}
