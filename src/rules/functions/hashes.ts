/** fmhash's functions. They give the numbers that rsyslog's give on x86-64, so a mixed fleet samples alike. */
import type { Bytes } from "../../message/bytes.js";
import { wrapInteger } from "../integers.js";
import { numericValue, type Value } from "../values.js";
import { plain, type RuleFunction, type RuleFunctions } from "./definition.js";

type Hash = (text: Bytes, seed: number) => bigint;

const FNV_PRIME = 0x01000193;
const DJB_START = 5381;
const WORD = 2 ** 32;

/** FNV-1, starting from the seed. */
const fnv32: Hash = (text, seed) => {
  let hash = seed;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash, FNV_PRIME) ^ text.charCodeAt(index);
  return BigInt(hash >>> 0);
};

/** Bernstein's hash with exclusive or, over signed bytes, plus the seed. Two halves spare a bigint for each byte. */
const djb64: Hash = (text, seed) => {
  let high = 0;
  let low = DJB_START;
  for (let index = 0; index < text.length; index++) {
    const byte = (text.charCodeAt(index) << 24) >> 24;
    const product = low * 33;
    high = (Math.imul(high, 33) + Math.floor(product / WORD)) ^ (byte >> 31);
    low = (product ^ byte) >>> 0;
  }
  return BigInt.asUintN(64, (BigInt(high) << 32n) + BigInt(low + seed));
};

/** Undefined for an argument that is no number. */
function unsigned(value: Value, bits: number): bigint | undefined {
  const number = numericValue(value);
  return number === undefined ? undefined : BigInt.asUintN(bits, BigInt(number));
}

function functionsOf(name: string, hash: Hash): [string, RuleFunction][] {
  const seeded = (text: Bytes, seed: Value): bigint => {
    const start = unsigned(seed, 32);
    return start === undefined ? 0n : hash(text, Number(start));
  };
  const whole = (text: Bytes, seed: Value) => wrapInteger(seeded(text, seed));
  const reduced = (text: Bytes, modulus: Value, seed: Value) => {
    const divisor = unsigned(modulus, 64);
    return divisor ? wrapInteger(seeded(text, seed) % divisor) : 0;
  };
  return [
    [name, { ...plain(whole, ["text", "value"], "integer", 1), module: "fmhash" }],
    [`${name}mod`, { ...plain(reduced, ["text", "value", "value"], "integer", 1), module: "fmhash" }],
  ];
}

export const HASH_FUNCTIONS: RuleFunctions = Object.fromEntries([
  ...functionsOf("hash32", fnv32),
  ...functionsOf("hash64", djb64),
]);
