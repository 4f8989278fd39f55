/** Tells text from what a wrong baud rate or parity makes of it. */
import { isUtf8 } from "node:buffer";

export type Diagnosis =
  | { readonly kind: "text" }
  /** Seven-bit text, with its parity bit read as an eighth data bit. */
  | { readonly kind: "parity"; readonly parity: "even" | "odd" | "mark" }
  /** `slower` if the bytes look like those of a sender that is slower than the receiver. */
  | { readonly kind: "noise"; readonly slower: boolean };

/** Fewer bytes than this, NULs aside, can look like anything. */
export const ENOUGH_BYTES = 48;

/** Random bytes hold 8% of controls that devices have no use for, and 50% of bytes above 127. */
const MAX_STRANGE_SHARE = 0.06;
const MAX_HIGH_SHARE = 0.3;
/** A receiver that is too slow can get mostly printable bytes, but they do not fall into words. */
const MIN_SEPARATOR_SHARE = 0.08;
const MAX_RARE_SHARE = 0.12;
const NEARLY_ALL = 0.95;

function tableOf(test: (byte: number) => boolean): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => Number(test(byte)));
}

function countOnes(bits: number): number {
  return bits.toString(2).replaceAll("0", "").length;
}

/** Controls other than NUL, SOH, STX, ETX, BEL to CR, XON, XOFF and ESC. */
function isStrange(byte: number): boolean {
  return /[\x04-\x06\x0e-\x10\x12\x14-\x1a\x1c-\x1f\x7f]/.test(String.fromCharCode(byte));
}

const NOT_NUL = tableOf((byte) => byte !== 0);
const HIGH = tableOf((byte) => byte > 127);
const STRANGE = tableOf(isStrange);
const STRANGE_IN_SEVEN_BITS = tableOf((byte) => isStrange(byte & 127));
const ODD = tableOf((byte) => countOnes(byte) % 2 === 1);
const BLANK_OR_DIGIT_IN_SEVEN_BITS = tableOf((byte) => /[ \d\r\n]/.test(String.fromCharCode(byte & 127)));
const SEPARATOR = tableOf((byte) => /[ ,;\r\n]/.test(String.fromCharCode(byte)));
const RARE = tableOf((byte) => /[\x01\v!#$%&?^`{}~]/.test(String.fromCharCode(byte)));
/** Sampled too fast, each bit on the line becomes a run of equal bits. */
const FEW_EDGES = tableOf((byte) => byte !== 0 && countOnes((byte ^ (byte >> 1)) & 127) <= 2);

function count(sample: Uint8Array, table: Uint8Array): number {
  let total = 0;
  for (let at = 0; at < sample.length; at++) total += table[sample[at] as number] as number;
  return total;
}

/** A sample may begin and end within a character. */
function isUtf8Sample(sample: Uint8Array): boolean {
  const cuts = [0, 1, 2, 3];
  return cuts.some((head) => cuts.some((tail) => isUtf8(sample.subarray(head, sample.length - tail))));
}

export function countSignificant(sample: Uint8Array): number {
  return count(sample, NOT_NUL);
}

/** With `hasCodePage`, bytes above 127 are letters. */
export function diagnose(sample: Uint8Array, hasCodePage = false): Diagnosis {
  const size = countSignificant(sample);
  // From nine times the sender's rate on, a whole byte fits into each of its low bits.
  if (size === 0) return { kind: "noise", slower: true };
  const share = (table: Uint8Array): number => count(sample, table) / size;
  const high = share(HIGH);
  const isText = share(STRANGE) <= MAX_STRANGE_SHARE;
  if (isText && high === 0) return { kind: "text" };
  if (high > 0 && share(STRANGE_IN_SEVEN_BITS) <= 1 - NEARLY_ALL && share(BLANK_OR_DIGIT_IN_SEVEN_BITS) > 0) {
    if (share(ODD) <= 1 - NEARLY_ALL) return { kind: "parity", parity: "even" };
    if (share(ODD) >= NEARLY_ALL) return { kind: "parity", parity: "odd" };
    if (high >= NEARLY_ALL) return { kind: "parity", parity: "mark" };
  }
  const hasWords = high <= MAX_HIGH_SHARE && share(SEPARATOR) >= MIN_SEPARATOR_SHARE && share(RARE) <= MAX_RARE_SHARE;
  if (isText && (hasCodePage || hasWords || isUtf8Sample(sample))) return { kind: "text" };
  return { kind: "noise", slower: share(FEW_EDGES) > 0.6 };
}
