/**
 * The language's numbers are signed 64-bit integers that wrap. A value is a `number` whenever it is a safe integer,
 * and a `bigint` only beyond that, so `===` and `<` work on any two of them and the usual case never allocates.
 */
import { isDigit } from "../message/bytes.js";

export type Integer = number | bigint;

/** Any number of this many digits is a safe integer. */
const SAFE_DIGITS = 15;
const MINUS = 45;

export function wrapInteger(value: bigint): Integer {
  const wrapped = BigInt.asIntN(64, value);
  const near = Number(wrapped);
  return Number.isSafeInteger(near) ? near : wrapped;
}

export function add(left: Integer, right: Integer): Integer {
  if (typeof left === "number" && typeof right === "number" && Number.isSafeInteger(left + right)) return left + right;
  return wrapInteger(BigInt(left) + BigInt(right));
}

export function subtract(left: Integer, right: Integer): Integer {
  return add(left, -right);
}

// Below, `+ 0` turns JavaScript's negative zero into zero.

export function multiply(left: Integer, right: Integer): Integer {
  if (typeof left === "number" && typeof right === "number" && Number.isSafeInteger(left * right)) {
    return left * right + 0;
  }
  return wrapInteger(BigInt(left) * BigInt(right));
}

/** Rounds towards zero. Dividing by zero gives zero. */
export function divide(left: Integer, right: Integer): Integer {
  if (right === 0) return 0;
  if (typeof left === "number" && typeof right === "number") return Math.trunc(left / right) + 0;
  return wrapInteger(BigInt(left) / BigInt(right));
}

export function remainder(left: Integer, right: Integer): Integer {
  if (right === 0) return 0;
  if (typeof left === "number" && typeof right === "number") return (left % right) + 0;
  return wrapInteger(BigInt(left) % BigInt(right));
}

/** The decimal number at the start of a text, or 0: "12ms" is 12, and " 5" is 0. */
export function leadingInteger(text: string): Integer {
  const start = text.charCodeAt(0) === MINUS ? 1 : 0;
  let end = start;
  let value = 0;
  while (end < text.length && isDigit(text.charCodeAt(end))) value = value * 10 + text.charCodeAt(end++) - 48;
  if (end - start <= SAFE_DIGITS) return start === 1 ? 0 - value : value;
  // 10^64 is a multiple of 2^64, so earlier digits cannot change the wrapped value.
  const magnitude = BigInt(text.slice(Math.max(start, end - 64), end));
  return wrapInteger(start === 1 ? -magnitude : magnitude);
}

/** The number that a whole text spells, if it does. As in rsyslog, the empty text is 0. */
export function wholeInteger(text: string): Integer | undefined {
  for (let index = text.charCodeAt(0) === MINUS ? 1 : 0; index < text.length; index++) {
    if (!isDigit(text.charCodeAt(index))) return undefined;
  }
  return leadingInteger(text);
}
