/** How values convert and compare at run time. The compiler calls these only where it cannot know the types. */
import { JsonDecimal, type JsonValue } from "../message/json.js";
import { textOfJson } from "../message/json-text.js";
import { type Integer, leadingInteger, wholeInteger, wrapInteger } from "./integers.js";

/** What a variable holds. Undefined and null read as the empty text. */
export type Value = JsonValue | undefined;

/** For arithmetic and truth. A fraction is cut off, `true` is 1, and a tree or an array is 0. */
export function integerOf(value: Value): Integer {
  if (typeof value === "number" || typeof value === "bigint") return value;
  if (typeof value === "string") return leadingInteger(value);
  if (!(value instanceof JsonDecimal)) return value === true ? 1 : 0;
  const whole = Math.trunc(Number(value.text));
  return Number.isFinite(whole) ? wrapInteger(BigInt(whole)) : 0;
}

/** For comparisons: undefined for a text that is not wholly a number. */
export function numericValue(value: Value): Integer | undefined {
  return typeof value === "string" ? wholeInteger(value) : integerOf(value);
}

/** Negative, zero or positive: by number if both are numbers, else byte by byte. */
export function compareValues(left: Value, right: Value): number {
  const leftNumber = numericValue(left);
  const rightNumber = leftNumber === undefined ? undefined : numericValue(right);
  if (leftNumber !== undefined && rightNumber !== undefined) return order(leftNumber, rightNumber);
  return order(textOfJson(left), textOfJson(right));
}

function order<Ordered extends Integer | string>(left: Ordered, right: Ordered): number {
  return left < right ? -1 : Number(left > right);
}
