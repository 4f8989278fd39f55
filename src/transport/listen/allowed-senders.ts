import { BlockList, isIP } from "node:net";
import type { ModuleContext } from "../../module/context.js";
import type { Problem } from "../../module/declaration.js";
import type { Globals } from "../../module/globals.js";
import * as p from "../../module/parameters.js";
import { describeError } from "../../support/errors.js";
import { wildcardPattern } from "../../support/wildcard.js";
import { resolveHost } from "../ip/endpoint.js";

export type SenderList = "UDP" | "TCP" | "GSS";

export type Entry = { readonly address: string; readonly bits: number } | { readonly name: string };

function parseEntry(text: string): Entry {
  const [, address = "", bits] = /^\[?([^\]/]+)\]?(?:\/(\d+))?$/.exec(text) ?? [];
  const maxBits = isIP(address) === 4 ? 32 : 128;
  if (isIP(address)) return { address, bits: Math.min(Number(bits ?? maxBits), maxBits) };
  if (/^[\w*?.-]+$/.test(text) && !/^[\d.]+$/.test(text)) return { name: text };
  throw new Error(`$AllowedSender: "${text}" is no address, network or host name`);
}

/** For module() and input(). It takes the place of $AllowedSender. */
export const allowedSender: p.Parameter<readonly Entry[] | undefined> = {
  type: "list",
  help: "The addresses, networks and host names that may send, in place of $AllowedSender.",
  parse(raw) {
    const texts = [raw].flat();
    if (texts.length === 0) throw new p.ValueError("must not be empty");
    return texts.map((text) => {
      try {
        return parseEntry(text.trim());
      } catch {
        throw new p.ValueError(`has "${text}", which is no address, network or host name`);
      }
    });
  },
};

/** Undefined if the config has no such list, and so allows everyone. */
function entriesOf(globals: Globals, list: SenderList): Entry[] | undefined {
  let entries: Entry[] | undefined;
  for (const line of globals.allowedSenders) {
    const [type = "", ...items] = line.split(/[\s,]+/).filter((word) => word !== "");
    if (!/^(udp|tcp|gss)$/i.test(type))
      throw new Error(`$AllowedSender must start with UDP, TCP or GSS, not "${type}"`);
    if (type.toUpperCase() === list) entries = [...(entries ?? []), ...items.map(parseEntry)];
  }
  return entries;
}

export function* checkAllowedSenders(globals: Globals, list: SenderList): Iterable<Problem> {
  try {
    entriesOf(globals, list);
  } catch (error) {
    yield { message: describeError(error) };
  }
}

function familyOf(address: string): "ipv4" | "ipv6" {
  return address.includes(":") ? "ipv6" : "ipv4";
}

/** One list of $AllowedSender. */
export class AllowedSenders {
  private readonly networks = new BlockList();
  private readonly names: RegExp[] = [];

  static async load(
    context: ModuleContext,
    list: SenderList,
    own?: readonly Entry[],
  ): Promise<AllowedSenders | undefined> {
    const entries = own ?? entriesOf(context.globals, list);
    if (!entries) return undefined;
    const allowed = new AllowedSenders();
    await Promise.all(entries.map((entry) => allowed.add(entry, context)));
    return allowed;
  }

  get hasNames(): boolean {
    return this.names.length > 0;
  }

  allowsAddress(address: string): boolean {
    return this.networks.check(address.replace(/%.*/, ""), familyOf(address));
  }

  allowsName(name: string | undefined): boolean {
    return name !== undefined && this.names.some((pattern) => pattern.test(name));
  }

  private async add(entry: Entry, { globals, log }: ModuleContext): Promise<void> {
    if ("address" in entry) return this.networks.addSubnet(entry.address, entry.bits, familyOf(entry.address));
    if (globals["net.aclResolveHostname"] && !/[*?]/.test(entry.name)) {
      try {
        const addresses = await resolveHost(entry.name, globals);
        for (const address of addresses) this.networks.addAddress(address, familyOf(address));
        return;
      } catch (error) {
        const byName = globals["net.aclAddHostnameOnFail"];
        log.error(
          `$AllowedSender ${entry.name} is ${byName ? "matched by name" : "left out"}: ${describeError(error)}`,
        );
        if (!byName) return;
      }
    }
    this.names.push(wildcardPattern(entry.name, "."));
  }
}
