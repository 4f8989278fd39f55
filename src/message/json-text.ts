/** Variable trees to JSON text. json-parsing.ts goes the other way; both are reached through this file. */
import { asBytes, type Bytes, detached, EMPTY } from "./bytes.js";
import { JsonDecimal, JsonObject, type JsonValue } from "./json.js";

export { type JsonOptions, MAX_JSON_DEPTH, parseJson, parseJsonPrefix } from "./json-parsing.js";

/** Rules can nest a tree into itself without end. What lies deeper is printed as null, which spares the stack. */
const MAX_PRINTED_DEPTH = 512;

const SHORT_ESCAPES: Readonly<Record<string, string>> = {
  '"': '\\"',
  "\\": "\\\\",
  "/": "\\/",
  "\b": "\\b",
  "\f": "\\f",
  "\n": "\\n",
  "\r": "\\r",
  "\t": "\\t",
};

/** Matching the good bytes takes half the time of a search for a bad one. */
const PLAIN_RUN = /[^\0-\x1f"/\\]*/y;
const NEEDS_ESCAPE = Uint8Array.from({ length: 256 }, (_, code) => Number(code < 32 || [34, 47, 92].includes(code)));
/** Up to this length a loop is done before a regular expression has started. */
const SHORT_TEXT = 12;

/** rsyslog writes `\u001b` in trees and `\u001B` in templates. Both escape the slash and let bytes above 126 pass. */
export function jsonEscaper(hexCase: "lower" | "upper"): (text: Bytes) => Bytes {
  const table = Array.from({ length: 256 }, (_, code) => {
    const hex = code.toString(16).padStart(4, "0");
    const long = `\\u${hexCase === "upper" ? hex.toUpperCase() : hex}`;
    return SHORT_ESCAPES[String.fromCharCode(code)] ?? (code < 32 ? long : undefined);
  });
  return (text) => {
    const first = plainRunEnd(text, 0);
    return first === text.length ? text : replaceBytes(text, first, table);
  };
}

function plainRunEnd(text: Bytes, start: number): number {
  if (text.length - start > SHORT_TEXT) {
    PLAIN_RUN.lastIndex = start;
    PLAIN_RUN.test(text);
    return PLAIN_RUN.lastIndex;
  }
  let end = start;
  while (end < text.length && NEEDS_ESCAPE[text.charCodeAt(end)] !== 1) end++;
  return end;
}

function replaceBytes(text: Bytes, first: number, table: readonly (string | undefined)[]): Bytes {
  let result = "";
  let copied = 0;
  for (let index = first; index < text.length; index = plainRunEnd(text, copied)) {
    result += text.slice(copied, index) + table[text.charCodeAt(index)];
    copied = index + 1;
  }
  return asBytes(result + text.slice(copied));
}

/** The inside of a JSON string, without the quotes. */
export const escapeJson = jsonEscaper("lower");

export interface JsonStyle {
  /** What stands inside brackets and after commas and colons. */
  readonly space: "" | " ";
  readonly escape: (text: Bytes) => Bytes;
  readonly decimal: (text: Bytes) => string;
}

const SPACED: JsonStyle = { space: " ", escape: escapeJson, decimal: (text) => text };
const COMPACT: JsonStyle = { ...SPACED, space: "" };

/** As rsyslog prints a tree: `{ "a": [ 1, 2 ] }`. */
export function printJson(value: JsonValue): Bytes {
  return printJsonAs(value, SPACED);
}

/** `{"a":[1,2]}` */
export function printCompactJson(value: JsonValue): Bytes {
  return printJsonAs(value, COMPACT);
}

export function printJsonAs(value: JsonValue, style: JsonStyle, depth = 0): Bytes {
  if (typeof value === "string") return asBytes(`"${style.escape(value)}"`);
  if (typeof value !== "object" || value === null) return asBytes(`${value}`);
  if (value instanceof JsonDecimal) return asBytes(style.decimal(value.text));
  if (depth >= MAX_PRINTED_DEPTH) return asBytes("null");
  return asBytes(value instanceof JsonObject ? printObject(value, style, depth) : printArray(value, style, depth));
}

/** What stands before a member. The quote that ends a string is left to the text after it. */
const [NOTHING, STRING, OTHER] = [0, 1, 2];
/** By what stands before: the start of a member, and the end of the object. */
const STARTS = ["{", '",', ","];
const COMPACT_ENDS = ["{}", '"}', "}"];
const SPACED_ENDS = ["{ }", '" }', " }"];
const MAX_KEPT_KEYS = 1000;
const MAX_KEPT_KEY_BYTES = 64;
const leadsByStyle = new WeakMap<JsonStyle, Map<Bytes, string[]>>();

/** All between two values, as one flat string. Most objects have the same few keys, and each join costs an allocation. */
function leadOf(key: Bytes, before: number, isString: boolean, style: JsonStyle, kept: Map<Bytes, string[]>): string {
  const variant = 2 * before + Number(isString);
  let leads = kept.get(key);
  if (leads === undefined) {
    leads = [];
    if (kept.size === MAX_KEPT_KEYS) kept.clear();
    if (key.length <= MAX_KEPT_KEY_BYTES) kept.set(detached(key), leads);
  }
  const { space } = style;
  leads[variant] ??= [STARTS[before], space, '"', style.escape(key), '":', space, isString ? '"' : ""].join("");
  return leads[variant];
}

function printObject(object: JsonObject, style: JsonStyle, depth: number): string {
  const kept = leadsByStyle.get(style) ?? new Map<Bytes, string[]>();
  if (kept.size === 0) leadsByStyle.set(style, kept);
  let text = "";
  let before = NOTHING;
  for (const [key, member] of object.entries()) {
    const isString = typeof member === "string";
    text += leadOf(key, before, isString, style, kept);
    text += isString ? style.escape(member) : printJsonAs(member, style, depth + 1);
    before = isString ? STRING : OTHER;
  }
  return text + (style.space === "" ? COMPACT_ENDS : SPACED_ENDS)[before];
}

function printArray(items: readonly JsonValue[], style: JsonStyle, depth: number): string {
  let text = "";
  for (const item of items) text += (text === "" ? "" : ",") + style.space + printJsonAs(item, style, depth + 1);
  return `[${text}${style.space}]`;
}

/** A variable as a template shows it: a string bare, null and an unset one as nothing, all else as JSON. */
export function textOfJson(value: JsonValue | undefined): Bytes {
  if (typeof value === "string") return value;
  return value === undefined || value === null ? EMPTY : printJson(value);
}

/** The same under global(compactJsonString="on"). */
export function compactTextOfJson(value: JsonValue | undefined): Bytes {
  return typeof value === "object" && value !== null ? printCompactJson(value) : textOfJson(value);
}
