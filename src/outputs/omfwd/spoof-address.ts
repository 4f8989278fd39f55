/** The parameter spoofAddress: its value, and what it can be combined with. */
import { isIP } from "node:net";
import type { Problem } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { PROPERTY_NAMES, resolveProperty } from "../../templates/properties.js";
import { checkSpoofing, isSourceAddress } from "../forwarding/spoofing-check.js";

export type SpoofAddress = { readonly address: string } | { readonly property: string };

export const spoofAddress = p.scalar("address or property", (text): SpoofAddress => {
  if (isSourceAddress(text)) return { address: text };
  if (isIP(text)) throw new p.ValueError("must be the IPv4 address of one host");
  const property = text.replace(/^%(.*)%$/, "$1");
  if (resolveProperty(property) !== undefined) return { property };
  throw new p.ValueError('must be an IPv4 address, or one property such as "%fromhost-ip%"', PROPERTY_NAMES);
});

export function* checkSpoofAddress(protocol: string, targets: readonly string[], address?: string): Iterable<Problem> {
  const parameter = "spoofAddress";
  if (protocol !== "udp") yield { parameter, message: 'spoofAddress needs protocol="udp"' };
  if (address !== undefined) yield { parameter, message: "spoofAddress and address both name the source; keep one" };
  yield* checkSpoofing(targets);
}
