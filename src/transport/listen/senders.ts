import { isIP } from "node:net";
import { asBytes, type Bytes, encodeUtf8 } from "../../message/bytes.js";
import type { Origin } from "../../message/message.js";
import type { InputContext, Sample } from "../../module/input.js";
import { monotonicMs } from "../../support/timing.js";
import { AllowedSenders, type Entry, type SenderList } from "./allowed-senders.js";
import { type NameEntry, ReverseDns } from "./reverse-dns.js";

const NO_NAME: NameEntry = { name: undefined, wait: undefined, expiresAtMs: Number.POSITIVE_INFINITY };

export interface SenderOptions {
  readonly inputName: Bytes;
  /** The list of $AllowedSender that applies, if any does. */
  readonly list: SenderList | undefined;
  /** The input's own list, which takes its place. */
  readonly allowed?: readonly Entry[] | undefined;
  readonly preservesCase: boolean;
}

export type Refusal = "sender-not-allowed" | "malicious-dns-name";

/** One remote address, as an input sees it. */
export class Sender {
  origin: Origin;
  refusal: Refusal | undefined = undefined;
  private knownName: string | undefined = undefined;
  private judged = false;
  private lastPort = 0;
  private lastOrigin: Origin | undefined = undefined;

  constructor(
    readonly address: string,
    private readonly entry: NameEntry,
    private readonly senders: Senders,
  ) {
    this.origin = senders.originOf(address, undefined);
    this.update();
  }

  /** Set while its name is worth waiting for. Call `update` afterwards. */
  get wait(): Promise<void> | undefined {
    return this.entry.wait;
  }

  get expired(): boolean {
    return this.entry.expiresAtMs <= monotonicMs();
  }

  /** The origin of what comes from that port; 0 stands for none. */
  originAt(port: number): Origin {
    if (port === 0 || !this.senders.notesPorts) return this.origin;
    if (port !== this.lastPort || this.lastOrigin === undefined) {
      this.lastPort = port;
      this.lastOrigin = { ...this.origin, fromPort: asBytes(`${port}`) };
    }
    return this.lastOrigin;
  }

  /** Takes up a name that has come since the last call. */
  update(): void {
    const { name } = this.entry;
    if (this.judged && name === this.knownName) return;
    this.judged = true;
    this.knownName = name;
    this.origin = this.senders.originOf(this.address, name);
    this.lastOrigin = undefined;
    this.refusal = this.senders.refusalOf(this.address, name);
  }
}

/** Says for an input who its senders are, and whether they are welcome. */
export class Senders {
  private allowed: AllowedSenders | undefined = undefined;
  private readonly dns: ReverseDns;

  constructor(
    private readonly options: SenderOptions,
    private readonly context: InputContext,
  ) {
    this.dns = context.shared("reverse-dns", () => new ReverseDns());
  }

  get notesPorts(): boolean {
    return this.context.state.readsSenderPorts === true;
  }

  /** Reads $AllowedSender, and looks up the host names in it. */
  async load(): Promise<void> {
    await this.dns.load();
    const { list, allowed } = this.options;
    this.allowed = list && (await AllowedSenders.load(this.context, list, allowed));
  }

  /** Keeps the list from before a reload in force until `load` has finished. */
  inherit(old: Senders): void {
    this.allowed = old.allowed;
  }

  identify(address: string): Sender {
    const { globals } = this.context;
    // A sender that its address already rules out must not be able to cause DNS traffic.
    const ruledOut = this.allowed && !this.allowed.hasNames && !this.allowed.allowsAddress(address);
    if (ruledOut || !globals["net.enableDNS"]) return new Sender(address, NO_NAME, this);
    const ttlMs = globals["reverselookup.cache.ttl.enable"]
      ? Math.max(1, globals["reverselookup.cache.ttl.default"]) * 1000
      : Number.POSITIVE_INFINITY;
    return new Sender(address, this.dns.find(address, ttlMs), this);
  }

  /** The peer of a unix socket. */
  local(): Sender {
    return new Sender("127.0.0.1", { ...NO_NAME, name: this.context.hostname }, this);
  }

  originOf(address: string, name: string | undefined): Origin {
    const fromHost = name === undefined ? address : isIP(name) ? `[MALICIOUS:IP=${address}]` : this.spell(name);
    return { inputName: this.options.inputName, fromHost: encodeUtf8(fromHost), fromIp: asBytes(address) };
  }

  refusalOf(address: string, name: string | undefined): Refusal | undefined {
    const { allowed, context } = this;
    const malicious = name !== undefined && isIP(name) !== 0;
    if (malicious && context.globals.dropMsgsWithMaliciousDnsPTRRecords) return "malicious-dns-name";
    if (!allowed || allowed.allowsAddress(address) || (!malicious && allowed.allowsName(name))) return undefined;
    return "sender-not-allowed";
  }

  private spell(name: string): string {
    return this.options.preservesCase ? name : name.toLowerCase();
  }
}

/** Without a name or an address, the sender is a program on this host. */
export function originOfSample(sample: Sample, options: Omit<SenderOptions, "list">, context: InputContext): Origin {
  const isNamed = sample.address === undefined && context.globals["net.enableDNS"];
  const name = sample.name ?? (isNamed ? "localhost" : undefined);
  return new Senders({ ...options, list: undefined }, context).originOf(sample.address ?? "127.0.0.1", name);
}
