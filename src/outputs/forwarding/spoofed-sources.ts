/**
 * Finds the IPv4 address that each message is to be sent from. Its text may be a host name, which a sender may have
 * chosen. So look-ups are few at a time, briefly waited for, and remembered, also when they fail.
 */
import { type Bytes, detached, trimEndAscii, trimStartAscii } from "../../message/bytes.js";
import type { Account } from "../../stats/account.js";
import { monotonicMs, settlesWithin } from "../../support/timing.js";
import { addressesOf } from "../../system/names.js";
import { isSourceAddress } from "./spoofing-check.js";

const MAX_LOOK_UPS = 8;
const WAIT_MS = 1000;
const REMEMBER_MS = 60_000;
const MAX_REMEMBERED = 10_000;
/** The C library would take digits alone, such as "7", for an address. */
const HOST_NAME = /^(?![\d.]+$|0x)[\w.-]{1,253}$/i;

interface Entry {
  address: string | undefined;
  readonly staleAtMs: number;
}

export class SpoofedSources {
  /** The oldest comes first. */
  private readonly names = new Map<Bytes, Entry>();
  private running = 0;

  constructor(private readonly account: Account) {}

  /** Undefined stands for this host's own address. */
  async addressesOf(rendered: readonly Bytes[]): Promise<(string | undefined)[]> {
    const texts = rendered.map((text) => trimEndAscii(trimStartAscii(text)));
    const distinct = [...new Set(texts)];
    const nowMs = monotonicMs();
    const due = distinct.filter((text) => HOST_NAME.test(text) && (this.names.get(text)?.staleAtMs ?? 0) <= nowMs);
    if (due.length > 0) await this.lookUp(due);
    const found = new Map(distinct.map((text) => [text, this.addressOf(text)]));
    return texts.map((text) => found.get(text));
  }

  private addressOf(text: Bytes): string | undefined {
    const address = this.names.get(text)?.address ?? text;
    if (isSourceAddress(address)) return address;
    const shown = JSON.stringify(detached(text.slice(0, 64)));
    this.account.notice("not-spoofed", `sending from this host's own address, as ${shown} gives no IPv4 source`);
    return undefined;
  }

  /** A stale address serves while its name is looked up again, so only new names are waited for. */
  private async lookUp(due: Bytes[]): Promise<void> {
    const hasNewNames = due.some((name) => !this.names.has(name));
    const workers = Array.from({ length: MAX_LOOK_UPS - this.running }, () => this.work(due));
    if (hasNewNames) await settlesWithin(Promise.all(workers), WAIT_MS);
  }

  private async work(due: Bytes[]): Promise<void> {
    this.running++;
    for (let name = due.pop(); name !== undefined; name = due.pop()) {
      const entry: Entry = { address: this.names.get(name)?.address, staleAtMs: monotonicMs() + REMEMBER_MS };
      this.names.delete(name);
      this.names.set(detached(name), entry);
      if (this.names.size > MAX_REMEMBERED) this.names.delete(this.names.keys().next().value as Bytes);
      const [address = entry.address] = await addressesOf(name, 4).catch(() => []);
      entry.address = address;
    }
    this.running--;
  }
}
