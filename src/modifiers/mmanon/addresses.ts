/** Finds IP addresses in text, and writes them again. Like rsyslog, it needs no word boundary before one. */

const OCTET = "(?:25[0-5]|2[0-4]\\d|[01]?\\d?\\d)";
const GROUP = "[\\da-f]{1,4}(?![\\da-f])";
/** Fails quickly at the many places where no IPv6 address begins. */
const COLON_AHEAD = "(?=[\\da-f]{0,4}:)";

export const IPV4_PATTERN = `(?:${OCTET}\\.){3}${OCTET}(?!\\d)`;

/** Each way to leave groups out with "::". `after` gives the pattern for at most so many groups behind it. */
function abbreviations(groups: number, after: (most: number) => string): string {
  return Array.from({ length: groups }, (_, before) => {
    const head = before === 0 ? ":" : `(?:${GROUP}:){${before}}`;
    return `${head}:(?!:)${after(groups - 1 - before)}`;
  }).join("|");
}

const SHORT_IPV6 = abbreviations(8, (most) => (most === 0 ? "" : `(?:${GROUP}(?::${GROUP}){0,${most - 1}})?`));
export const IPV6_PATTERN = `${COLON_AHEAD}(?:(?:${GROUP}:){7}${GROUP}|(?:${SHORT_IPV6})(?![\\da-f]|::|:${GROUP}))`;

const SHORT_PREFIX = abbreviations(6, (most) => `(?:${GROUP}:){0,${most}}`);
export const EMBEDDED_PATTERN = `${COLON_AHEAD}(?:(?:${GROUP}:){6}|${SHORT_PREFIX})${IPV4_PATTERN}`;

export interface Notation {
  readonly parse: (text: string) => bigint;
  readonly print: (address: bigint) => string;
}

function hexGroups(address: bigint, count: number): string {
  const groups = Array.from({ length: count }, (_, index) => (address >> BigInt(112 - 16 * index)) & 0xffffn);
  return groups.map((group) => group.toString(16)).join(":");
}

export const IPV4: Notation = {
  parse: (text) => BigInt(text.split(".").reduce((address, octet) => address * 256 + Number(octet), 0)),
  print(address) {
    const number = Number(address & 0xffffffffn);
    return `${number >>> 24}.${(number >>> 16) & 0xff}.${(number >>> 8) & 0xff}.${number & 0xff}`;
  },
};

/** Written in full, without leading zeros. */
export const IPV6: Notation = {
  parse(text) {
    const [head = [], tail = []] = text.split("::").map((half) => (half === "" ? [] : half.split(":")));
    const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
    return BigInt(`0x${groups.map((group) => group.padStart(4, "0")).join("")}`);
  },
  print: (address) => hexGroups(address, 8),
};

export const EMBEDDED: Notation = {
  parse(text) {
    const end = text.lastIndexOf(":") + 1;
    return IPV6.parse(`${text.slice(0, end)}0:0`) | IPV4.parse(text.slice(end));
  },
  print: (address) => `${hexGroups(address, 6)}:${IPV4.print(address)}`,
};
