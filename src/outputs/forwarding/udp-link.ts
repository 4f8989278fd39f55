import { type Bytes, toBuffer } from "../../message/bytes.js";
import type { OutputContext } from "../../module/output.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import { type Endpoint, resolveHost } from "../../transport/ip/endpoint.js";
import type { Link, Records, Sending, Shortfall } from "./link.js";

/** What fits into an IPv4 packet. */
const MAX_PAYLOAD_BYTES = 65_507;
/** Nothing tells a UDP sender that its target has moved, so the name is looked up this often while it sends. */
const RESOLVE_INTERVAL_MS = 60_000;

/** Datagrams that are sent without a pause. */
export interface Run {
  readonly datagrams: readonly Buffer[];
  readonly sources: readonly (string | undefined)[] | undefined;
  readonly signal: AbortSignal;
}

/** The sockets under a UdpLink. */
export interface DatagramSender {
  /** Sends the datagrams from that index on, of which there is at least one. */
  send(to: Endpoint, run: Run, from: number): Promise<Shortfall | undefined>;
  /** What is sent afterwards comes from another port. */
  close(): void;
}

export interface UdpOptions {
  /** After so many messages; 0 for never. */
  readonly rebindMessages: number;
  readonly delayMs: number;
  readonly toAllAddresses: boolean;
}

export class UdpLink implements Link {
  private addresses: readonly string[] = [];
  private resolveAtMs = 0;
  private sentSinceBind = 0;
  private owedDelayMs = 0;

  constructor(
    readonly endpoint: Endpoint,
    private readonly options: UdpOptions,
    private readonly sender: DatagramSender,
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
    const { rebindMessages, delayMs } = this.options;
    const rebindAfter = rebindMessages || Number.POSITIVE_INFINITY;
    let sent = 0;
    try {
      await this.open();
      while (sent < records.length) {
        signal.throwIfAborted();
        if (this.sentSinceBind >= rebindAfter) await this.close();
        const length = Math.min(records.length - sent, delayMs > 0 ? 1 : rebindAfter - this.sentSinceBind);
        const datagrams = Array.from({ length }, (_, offset) => this.datagramOf(records.at(sent + offset)));
        const sources = records.sourceAt && datagrams.map((_, offset) => records.sourceAt?.(sent + offset));
        const shortfall = await this.sendRun({ datagrams, sources, signal });
        if (shortfall) return { sent: sent + shortfall.sent, cause: shortfall.cause };
        sent += length;
        progress();
        this.sentSinceBind += length;
        if (delayMs > 0) await this.pause(delayMs, signal);
      }
      return undefined;
    } catch (cause) {
      return { sent, cause };
    }
  }

  async close(): Promise<void> {
    this.sender.close();
    this.sentSinceBind = 0;
  }

  /** Timers count in milliseconds, so shorter delays are saved up. */
  private async pause(delayMs: number, signal: AbortSignal): Promise<void> {
    this.owedDelayMs += delayMs;
    const wholeMs = Math.floor(this.owedDelayMs);
    this.owedDelayMs -= wholeMs;
    if (wholeMs > 0) await sleep(wholeMs, signal);
  }

  /** Sends the run to the first address of the target that takes it, or with `toAllAddresses` to each. */
  private async sendRun(run: Run): Promise<Shortfall | undefined> {
    const toAll = this.options.toAllAddresses;
    let best: Shortfall | undefined = { sent: 0, cause: undefined };
    for (const address of this.addresses) {
      const from: number = toAll ? 0 : (best?.sent ?? 0);
      const to = { host: address, port: this.endpoint.port };
      const shortfall: Shortfall | undefined = await this.sender.send(to, run, from).catch((cause: unknown) => ({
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
}
