import { asBytes, type Bytes } from "../../message/bytes.js";
import type { ModuleContext } from "../../module/context.js";
import { defineModifier } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { rewriteText } from "../shared/text.js";
import { EMBEDDED, EMBEDDED_PATTERN, IPV4, IPV4_PATTERN, IPV6, IPV6_PATTERN, type Notation } from "./addresses.js";

const MODES = ["zero", "random", "random-consistent", "random-consistent-unique"] as const;
const MODE_HELP =
  "What replaces the bits: zeros, chance, or chance that is the same for the same address and, if unique, for no other.";
const FEISTEL_ROUNDS = 8;

type Mask = (address: string) => string;

/** What the masked bits of an address are taken from. */
function fillerOf(mode: (typeof MODES)[number], bits: number, context: ModuleContext): (address: bigint) => bigint {
  if (mode === "zero") return () => 0n;
  const { createHmac, randomBytes, randomUUID } = process.getBuiltinModule("node:crypto");
  // A keyed hash is consistent without a table that grows with every address. The key lasts as long as the process.
  const key = context.shared("mmanon key", () => randomBytes(32));
  const hash = (text: string): bigint => BigInt(`0x${createHmac("sha256", key).update(text).digest("hex")}`);
  if (mode === "random-consistent-unique") return permutation(bits, hash);
  return (address) => hash(mode === "random" ? randomUUID() : address.toString(16));
}

/** A Feistel network over the low bits. Each round can be undone, so no two addresses get the same result. */
function permutation(bits: number, hash: (text: string) => bigint): (address: bigint) => bigint {
  const lowerHalf = (1n << BigInt(bits >> 1)) - 1n;
  const upperHalf = (1n << BigInt(bits)) - 1n - lowerHalf;
  return (address) => {
    let value = address;
    for (let round = 0; round < FEISTEL_ROUNDS; round++) {
      const half = round % 2 === 0 ? lowerHalf : upperHalf;
      value ^= hash(`${round} ${(value & ~half).toString(16)}`) & half;
    }
    return value;
  };
}

function retryParameters(family: string): Record<never, never> {
  const parameter = p.noEffect("random-consistent-unique finds a free address at once, so nothing is tried again.");
  return Object.fromEntries(
    ["limitUniqueMaxRetries", "uniqueRetryCount", "maxRetryHandling"].map((name) => [`${family}.${name}`, parameter]),
  );
}

function bitMask(notation: Notation, bits: number, filler: (address: bigint) => bigint): Mask {
  const low = (1n << BigInt(bits)) - 1n;
  return (text) => {
    const address = notation.parse(text);
    return notation.print((address & ~low) | (filler(address) & low));
  };
}

/** Overwrites whole octets, digit for digit. */
function digitMask(bits: number, replacement: Bytes): Mask {
  const kept = 4 - Math.ceil(bits / 8);
  return (text) =>
    text
      .split(".")
      .map((octet, index) => (index < kept ? octet : replacement.repeat(octet.length)))
      .join(".");
}

export default defineModifier({
  name: "mmanon",
  help: "Masks the low bits of the IP addresses in the text.",
  parameters: {
    "ipv4.enable": p.flag({ default: true, help: "Masks IPv4 addresses." }),
    "ipv4.mode": p.choice(
      ...MODES,
      "simple",
      "rewrite",
    )({ default: "zero", aliases: ["mode"], help: `${MODE_HELP} simple overwrites digits; rewrite is zero.` }),
    "ipv4.bits": p.integer({ default: 16, min: 1, help: "The low bits to mask, up to 32." }),
    "ipv4.replaceChar": p.character({
      default: asBytes("x"),
      aliases: ["replacementChar"],
      help: "What the mode simple writes over a digit.",
    }),
    "ipv6.enable": p.flag({ default: true, help: "Masks IPv6 addresses." }),
    "ipv6.anonMode": p.choice(...MODES)({ default: "zero", help: MODE_HELP }),
    "ipv6.bits": p.integer({ default: 96, min: 1, help: "The low bits to mask, up to 128." }),
    "embeddedIPv4.enable": p.flag({ default: true, help: "Masks IPv6 addresses that end in an IPv4 address." }),
    "embeddedIPv4.anonMode": p.choice(...MODES)({ default: "zero", help: MODE_HELP }),
    "embeddedIPv4.bits": p.integer({ default: 96, min: 1, help: "The low bits to mask, up to 128." }),
    ...retryParameters("ipv4"),
    ...retryParameters("ipv6"),
    ...retryParameters("embeddedIPv4"),
  },
  // These are only warnings: an error would leave the action out, and the addresses in the log.
  *check(values) {
    const widths = { "ipv4.bits": 32, "ipv6.bits": 128, "embeddedIPv4.bits": 128 };
    for (const [parameter, width] of Object.entries(widths) as [keyof typeof widths, number][]) {
      const message = `${parameter} is more than an address has, so all ${width} are masked`;
      if (values[parameter] > width) yield { severity: "warning", parameter, message };
    }
    const bits = values["ipv4.bits"];
    if (values["ipv4.mode"] === "simple" && bits < 32 && bits % 8 !== 0) {
      const message = `the mode simple masks whole octets, so ipv4.bits is rounded up to ${Math.ceil(bits / 8) * 8}`;
      yield { severity: "warning", parameter: "ipv4.bits", message };
    }
  },
  sets: () => [],
  create(values, _module, context) {
    const mask = (notation: Notation, wanted: number, mode: (typeof MODES)[number]): Mask => {
      const bits = Math.min(wanted, notation === IPV4 ? 32 : 128);
      return bitMask(notation, bits, fillerOf(mode, bits, context));
    };
    const mode = values["ipv4.mode"];
    const maskIpv4 =
      mode === "simple"
        ? digitMask(values["ipv4.bits"], values["ipv4.replaceChar"])
        : mask(IPV4, values["ipv4.bits"], mode === "rewrite" ? "zero" : mode);
    const maskIpv6 = mask(IPV6, values["ipv6.bits"], values["ipv6.anonMode"]);
    const maskEmbedded = mask(EMBEDDED, values["embeddedIPv4.bits"], values["embeddedIPv4.anonMode"]);
    const patterns = [
      values["embeddedIPv4.enable"] && EMBEDDED_PATTERN,
      values["ipv4.enable"] && IPV4_PATTERN,
      values["ipv6.enable"] && IPV6_PATTERN,
    ];
    const addresses = new RegExp(patterns.filter(Boolean).join("|") || "(?!)", "gi");
    const maskAny: Mask = (found) =>
      (!found.includes(":") ? maskIpv4 : found.includes(".") ? maskEmbedded : maskIpv6)(found);
    const anonymise = (text: Bytes): Bytes => asBytes(text.replace(addresses, maskAny));
    return (message) => rewriteText(message, anonymise);
  },
});
