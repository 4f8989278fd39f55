/**
 * The names of senders. /etc/hosts is kept in memory. DNS is asked through c-ares, which takes no thread, so a dead name
 * server cannot starve file writes. A caller waits at most NAME_WAIT_MS for an address that is new; after that the
 * answer is "no name" until the real one comes.
 */
// biome-ignore lint/style/noRestrictedImports: this is only a type.
import type { Resolver } from "node:dns/promises";
import { errorCode } from "../../support/errors.js";
import { monotonicMs, settlesWithin } from "../../support/timing.js";
import { statusOf } from "../../system/user-files.js";
import { readTable } from "../ip/endpoint.js";

const NAME_WAIT_MS = 250;
const MAX_ENTRIES = 20_000;
/** Beyond this many open questions, new senders go by their address for now. */
const MAX_LOOKUPS = 256;
/** When to ask again after DNS gave no answer at all. */
const FAILURE_TTL_MS = 60_000;
const HOSTS_CHECK_MS = 5000;
const HOSTS_FILE = "/etc/hosts";

/** Resolves with undefined if the address has no name, and rejects if that is not known. */
export type NameLookup = (address: string) => Promise<string | undefined>;

export interface NameEntry {
  name: string | undefined;
  /** Set while the first answer is worth waiting for. */
  wait: Promise<void> | undefined;
  /** When to call `find` again, on the monotonic clock. */
  expiresAtMs: number;
}

function dnsLookup(): NameLookup {
  let resolver: Resolver | undefined;
  return async (address) => {
    // Loopback addresses have no names outside this host (RFC 6303).
    if (address.startsWith("127.") || address === "::1") return undefined;
    // biome-ignore lint/style/noRestrictedImports: a Resolver uses sockets, and no thread.
    const dns = await import("node:dns/promises");
    resolver ??= new dns.Resolver({ timeout: 2000, tries: 2 });
    try {
      const [name] = await resolver.resolvePtr(reverseZoneName(address));
      return name;
    } catch (error) {
      if (errorCode(error) === "ENOTFOUND" || errorCode(error) === "ENODATA") return undefined;
      // The next question reads resolv.conf again, which may be what was wrong.
      resolver = undefined;
      throw error;
    }
  };
}

/** Node's own `reverse` reports a time-out as "no such name", which would be cached for good. */
export function reverseZoneName(address: string): string {
  if (!address.includes(":")) return `${address.split(".").reverse().join(".")}.in-addr.arpa`;
  const canonical = new URL(`http://[${address.replace(/%.*/, "")}]`).hostname.slice(1, -1);
  const [head = "", tail = ""] = canonical
    .split("::")
    .map((half) => half.replace(/([^:]+):?/g, (_, group: string) => group.padStart(4, "0")));
  return `${[...(head + tail.padStart(32 - head.length, "0"))].reverse().join(".")}.ip6.arpa`;
}

export class ReverseDns {
  private readonly entries = new Map<string, NameEntry>();
  private lookups = 0;
  private hosts = new Map<string, string>();
  private hostsChangedMs: number | undefined = undefined;
  private hostsCheckAtMs = 0;
  private readingHosts: Promise<void> | undefined = undefined;

  constructor(private readonly lookup: NameLookup = dnsLookup()) {
    this.checkHosts(monotonicMs());
  }

  /** Resolves when the hosts file has been read, or has failed to be. */
  async load(): Promise<void> {
    await this.readingHosts;
  }

  /** The entry is filled in later if the answer is not at hand. An expired name is used until the new one comes. */
  find(address: string, ttlMs: number): NameEntry {
    const nowMs = monotonicMs();
    const known = this.entries.get(address);
    if (known && known.expiresAtMs > nowMs) return known;
    const entry = known ?? { name: undefined, wait: undefined, expiresAtMs: 0 };
    if (!known && this.entries.size >= MAX_ENTRIES) this.entries.clear();
    this.entries.set(address, entry);

    this.checkHosts(nowMs);
    const listed = this.hosts.get(address);
    entry.expiresAtMs = nowMs + (listed === undefined ? FAILURE_TTL_MS : ttlMs);
    if (listed !== undefined) entry.name = listed;
    const isSure = listed !== undefined && this.readingHosts === undefined;
    if (!isSure && this.lookups < MAX_LOOKUPS) this.ask(address, entry, ttlMs, !known);
    return entry;
  }

  private ask(address: string, entry: NameEntry, ttlMs: number, isNew: boolean): void {
    this.lookups++;
    const settle = (name: string | undefined): void => {
      entry.name = this.hosts.get(address) ?? name;
      entry.expiresAtMs = monotonicMs() + ttlMs;
    };
    // DNS does not wait for a hosts file that is being read again, but a row in that file wins.
    const answer = Promise.all([
      this.hosts.has(address) || this.lookup(address).then(settle),
      this.readingHosts?.then(() => this.hosts.has(address) && settle(undefined)),
    ]);
    const ended = (): void => void this.lookups--;
    answer.then(ended, ended);
    if (!isNew) return;
    entry.wait = settlesWithin(answer, NAME_WAIT_MS).then(() => {
      entry.wait = undefined;
    });
  }

  private checkHosts(nowMs: number): void {
    if (nowMs < this.hostsCheckAtMs) return;
    this.hostsCheckAtMs = nowMs + HOSTS_CHECK_MS;
    this.readingHosts ??= this.readHosts().finally(() => {
      this.readingHosts = undefined;
    });
  }

  private async readHosts(): Promise<void> {
    try {
      const { mtimeMs } = await statusOf(HOSTS_FILE);
      if (mtimeMs === this.hostsChangedMs) return;
      // Reversed, so that the first row for an address wins.
      this.hosts = new Map((await readTable(HOSTS_FILE)).reverse() as [string, string][]);
      this.hostsChangedMs = mtimeMs;
    } catch {
      // Without a readable hosts file, DNS is all there is.
    }
  }
}
