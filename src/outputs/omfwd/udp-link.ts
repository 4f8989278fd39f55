import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { type Bytes, toBuffer } from "../../message/bytes.js";
import type { OutputContext } from "../../module/output.js";
import { errorCode } from "../../support/errors.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import { openOutgoingSocket, type Placement } from "../../system/network-options.js";
import { type Endpoint, resolveHost } from "../../transport/ip/endpoint.js";
import type { Link, Records, Sending, Shortfall } from "./link.js";
import type { Values } from "./parameters.js";

/** What fits into an IPv4 packet. */
const MAX_PAYLOAD_BYTES = 65_507;
/** Nothing tells a UDP sender that its target has moved, so the name is looked up this often while it sends. */
const RESOLVE_INTERVAL_MS = 60_000;

export class UdpLink implements Link {
  private addresses: readonly string[] = [];
  private resolveAtMs = 0;
  /** By IP version. */
  private readonly sockets = new Map<boolean, Socket>();
  private sentSinceBind = 0;
  private owedDelayMs = 0;

  constructor(
    readonly endpoint: Endpoint,
    private readonly values: Values,
    private readonly placement: Placement | undefined,
    private readonly context: OutputContext,
  ) {}

  get isOpen(): boolean {
    return this.addresses.length > 0;
  }

  async open(): Promise<void> {
    if (this.isOpen && monotonicMs() < this.resolveAtMs) return;
    this.resolveAtMs = monotonicMs() + RESOLVE_INTERVAL_MS;
    const resolving = resolveHost(this.endpoint.host, this.context.globals).then((addresses) => {
      this.addresses = addresses;
    });
    // The known addresses stay in use during the look-up, and after one that fails.
    if (this.isOpen) resolving.catch(() => undefined);
    else await resolving;
  }

  async send(records: Records, { signal, progress }: Sending): Promise<Shortfall | undefined> {
    const { values } = this;
    const rebindAfter = (values.rebindInterval ?? values["udp.rebindInterval"]) || Number.POSITIVE_INFINITY;
    const delayMs = values["udp.sendDelay"] / 1000;
    let sent = 0;
    try {
      await this.open();
      while (sent < records.length) {
        signal.throwIfAborted();
        if (this.sentSinceBind >= rebindAfter) await this.close();
        const length = Math.min(records.length - sent, delayMs > 0 ? 1 : rebindAfter - this.sentSinceBind);
        const run = Array.from({ length }, (_, offset) => records.at(sent + offset));
        const shortfall = await this.sendRun(run);
        if (shortfall) return { sent: sent + shortfall.sent, cause: shortfall.cause };
        sent += run.length;
        progress();
        this.sentSinceBind += run.length;
        if (delayMs > 0) await this.pause(delayMs, signal);
      }
      return undefined;
    } catch (cause) {
      return { sent, cause };
    }
  }

  async close(): Promise<void> {
    for (const socket of this.sockets.values()) socket.close();
    this.sockets.clear();
    this.sentSinceBind = 0;
  }

  /** Timers count in milliseconds, so shorter delays are saved up. */
  private async pause(delayMs: number, signal: AbortSignal): Promise<void> {
    this.owedDelayMs += delayMs;
    const wholeMs = Math.floor(this.owedDelayMs);
    this.owedDelayMs -= wholeMs;
    if (wholeMs > 0) await sleep(wholeMs, signal);
  }

  /** To the first address that takes them, or to all. */
  private async sendRun(records: readonly Bytes[]): Promise<Shortfall | undefined> {
    const toAll = this.values["udp.sendToAll"];
    const datagrams = records.map((record) => this.datagramOf(record));
    let best: Shortfall | undefined = { sent: 0, cause: undefined };
    for (const address of this.addresses) {
      const from: number = toAll ? 0 : (best?.sent ?? 0);
      const shortfall: Shortfall | undefined = await this.sendTo(address, datagrams, from).catch((cause: unknown) => ({
        sent: from,
        cause,
      }));
      if (best && (!shortfall || shortfall.sent >= best.sent)) best = shortfall;
      if (!best && !toAll) break;
    }
    return best;
  }

  private datagramOf(record: Bytes): Buffer {
    if (record.length <= MAX_PAYLOAD_BYTES) return toBuffer(record);
    this.context.account.count("truncated");
    this.context.account.notice("truncated", `cut a message to the ${MAX_PAYLOAD_BYTES} bytes that UDP can carry`);
    return toBuffer(record.slice(0, MAX_PAYLOAD_BYTES));
  }

  private async sendTo(address: string, datagrams: readonly Buffer[], from: number): Promise<Shortfall | undefined> {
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
      for (const datagram of datagrams.slice(from)) socket.send(datagram, this.endpoint.port, address, settle);
    });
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
