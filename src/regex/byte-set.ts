/** A set of bytes, as 256 bits. */
export type ByteSet = bigint;

export const NO_BYTE: ByteSet = 0n;
export const ANY_BYTE: ByteSet = (1n << 256n) - 1n;

export function range(first: number, last: number): ByteSet {
  return (1n << BigInt(last + 1)) - (1n << BigInt(first));
}

export function only(byte: number): ByteSet {
  return 1n << BigInt(byte);
}

/** From pairs of first and last characters. */
function ranges(pairs: string): ByteSet {
  let set = NO_BYTE;
  for (let at = 0; at < pairs.length; at += 2) set |= range(pairs.charCodeAt(at), pairs.charCodeAt(at + 1));
  return set;
}

const UPPER = ranges("AZ");
const LOWER = ranges("az");
export const LETTERS = UPPER | LOWER;
export const WORD = ranges("AZaz09__");
export const SPACE = ranges("\t\r  ");

/** The classes of the C locale. */
export const NAMED_CLASSES: ReadonlyMap<string, ByteSet> = new Map([
  ["alnum", ranges("AZaz09")],
  ["alpha", LETTERS],
  ["blank", ranges("\t\t  ")],
  ["cntrl", ranges("\0\x1f\x7f\x7f")],
  ["digit", ranges("09")],
  ["graph", ranges("!~")],
  ["lower", LOWER],
  ["print", ranges(" ~")],
  ["punct", ranges("!/:@[`{~")],
  ["space", SPACE],
  ["upper", UPPER],
  ["xdigit", ranges("09AFaf")],
]);

export function upperByte(byte: number): number {
  return byte >= 97 && byte <= 122 ? byte - 32 : byte;
}

/** The bytes whose upper-case form is in the set. */
export function foldedFromUpper(set: ByteSet): ByteSet {
  return (set & ~LOWER) | ((set & UPPER) << 32n);
}

/** One entry for each byte: 1 if it is in the set. */
export function toTable(set: ByteSet): Uint8Array {
  const bits = set.toString(2);
  const table = new Uint8Array(256);
  for (let byte = 0; byte < bits.length; byte++) table[byte] = bits.charCodeAt(bits.length - 1 - byte) & 1;
  return table;
}
