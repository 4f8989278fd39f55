/** Compiled expressions with their static types, and the conversions between the types. */
import { type Code, js } from "../codegen/code.js";
import { asBytes, type Bytes } from "../message/bytes.js";
import { textOfJson } from "../message/json-text.js";
import { type Integer, leadingInteger } from "./integers.js";
import type { Prefilter } from "./prefilters.js";
import type { Unit } from "./unit.js";
import { integerOf } from "./values.js";

/** "boolean" is the language's 0 or 1, kept as a JavaScript boolean. "value" is whatever a variable holds. */
export type ValueType = "text" | "integer" | "boolean" | "value";

export interface Typed {
  readonly type: ValueType;
  /** It may stand beside any operator. */
  readonly code: Code;
  /** It is the same for every message. */
  readonly constant?: boolean;
  readonly literal?: Bytes | Integer;
  /** The members of an array. Outside a comparison, an array is its first member. */
  readonly members?: readonly Bytes[];
  /** It only reads this property, named in lower case. */
  readonly property?: string;
  /** For a text that always spells a number: the code of that number. */
  readonly number?: Code;
  /** Its null is stored as null. Otherwise a null is stored as the empty text. */
  readonly keepsNull?: boolean;
  /** For a test: what must hold for it to be true. */
  readonly prefilter?: Prefilter;
}

export function literal(value: Bytes | Integer): Typed {
  return { type: typeof value === "string" ? "text" : "integer", code: js`${value}`, constant: true, literal: value };
}

export function isNumeric({ type }: Typed): boolean {
  return type === "integer" || type === "boolean";
}

export function asText(unit: Unit, typed: Typed): Code {
  if (typed.literal !== undefined) return js`${asBytes(String(typed.literal))}`;
  if (typed.type === "text") return typed.code;
  return typed.type === "value" ? unit.call(textOfJson, typed.code) : js`("" + ${asInteger(unit, typed)})`;
}

export function asInteger(unit: Unit, { type, code, number, literal }: Typed): Code {
  if (type === "integer") return code;
  if (type === "boolean") return js`(${code} ? 1 : 0)`;
  if (typeof literal === "string") return js`${leadingInteger(literal)}`;
  return number ?? unit.call(type === "text" ? leadingInteger : integerOf, code);
}

export function asBoolean(unit: Unit, typed: Typed): Code {
  return typed.type === "boolean" ? typed.code : js`(${asInteger(unit, typed)} !== 0)`;
}

export function asValue(unit: Unit, typed: Typed): Code {
  return typed.type === "boolean" ? asInteger(unit, typed) : typed.code;
}
