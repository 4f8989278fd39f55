import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import type { OutputContext } from "../../module/output.js";
import { errorCode } from "../../support/errors.js";
import { openOutgoingSocket, type Placement } from "../../system/network-options.js";
import { type Endpoint, resolveHost } from "../../transport/ip/endpoint.js";
import type { Shortfall } from "../forwarding/link.js";
import type { DatagramSender, Run } from "../forwarding/udp-link.js";
import type { Values } from "./parameters.js";

/** Sends from this host's own address. */
export class UdpSockets implements DatagramSender {
  /** By whether the socket is for IPv6. */
  private readonly sockets = new Map<boolean, Socket>();

  constructor(
    private readonly values: Values,
    private readonly placement: Placement | undefined,
    private readonly context: OutputContext,
  ) {}

  async send({ host: address, port }: Endpoint, { datagrams }: Run, from: number): Promise<Shortfall | undefined> {
    const ipv6 = address.includes(":");
    const socket = this.sockets.get(ipv6) ?? (await this.bind(ipv6));
    return new Promise((resolve) => {
      let shortfall: Shortfall | undefined;
      let done = from;
      let bytes = 0;
      const settle = (cause: Error | null, length: number): void => {
        if (cause) shortfall ??= { sent: done, cause };
        else bytes += length;
        if (++done < datagrams.length) return;
        this.context.account.count("bytes.sent", bytes);
        resolve(shortfall);
      };
      for (const datagram of datagrams.slice(from)) socket.send(datagram, port, address, settle);
    });
  }

  close(): void {
    for (const socket of this.sockets.values()) socket.close();
    this.sockets.clear();
  }

  private async bind(ipv6: boolean): Promise<Socket> {
    const { address, ipFreeBind, "udp.sendBuf": sendBuffer } = this.values;
    const socket = await this.bindWith(ipv6, this.placement).catch(async (error: unknown) => {
      if (errorCode(error) !== "EADDRNOTAVAIL" || ipFreeBind === 0) throw error;
      const free = await this.bindWith(ipv6, { ...this.placement, freeBind: true });
      const text = `bound to ${address}, although this host does not have that address`;
      if (ipFreeBind === 2) this.context.account.notice("free-bind", text);
      return free;
    });
    this.sockets.set(ipv6, socket);
    if (!ipv6) socket.setBroadcast(true);
    if (sendBuffer) socket.setSendBufferSize(sendBuffer);
    return socket;
  }

  private async bindWith(ipv6: boolean, placement: Placement | undefined): Promise<Socket> {
    const { address } = this.values;
    const local = address === undefined ? undefined : await resolveHost(address, this.context.globals);
    const source = local?.find((candidate) => candidate.includes(":") === ipv6);
    if (local && source === undefined) throw new Error(`${address} and the target differ in their IP version`);
    const fd = placement && openOutgoingSocket("udp", ipv6, placement, source);
    // Only numeric addresses are sent to, and Node's own look-up would cost each datagram a tick.
    const socket = createSocket({ type: ipv6 ? "udp6" : "udp4", lookup: (host, _, found) => found(null, host, 0) });
    const listening = once(socket, "listening");
    socket.on("error", () => undefined);
    try {
      socket.bind(fd === undefined ? { port: 0, address: source ?? (ipv6 ? "::" : "0.0.0.0") } : { fd });
      await listening;
      return socket;
    } catch (error) {
      socket.close();
      throw error;
    }
  }
}
