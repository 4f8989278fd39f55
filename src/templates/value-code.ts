/** The code for one property of a template: read it, cut it, change it, format it. */
import { type Code, js } from "../codegen/code.js";
import { asBytes, type Bytes, EMPTY, lowerAscii, upperAscii } from "../message/bytes.js";
import { compilePosix } from "../regex/posix.js";
import { DATE_FORMATS, inUtc } from "./dates.js";
import type { PropertyPart, RegexExtraction } from "./model.js";
import { type Property, resolveProperty, type Site } from "./properties.js";
import * as transforms from "./transforms.js";

const NO_MATCH = { DFLT: asBytes("**NO MATCH**"), BLANK: EMPTY, ZERO: asBytes("0"), FIELD: undefined };
export const FIELD_NOT_FOUND = "**FIELD NOT FOUND**";
const LETTER_CASES = { lower: lowerAscii, upper: upperAscii };

export interface Value {
  /** An expression that gives Bytes. */
  readonly code: Code;
  /** No format needs to escape it. */
  readonly plain: boolean;
}

function extracting({ pattern, syntax, match, group, noMatch }: RegexExtraction): transforms.Transform {
  const regex = compilePosix(pattern, { syntax });
  const fallback = NO_MATCH[noMatch];
  // A group that takes no part in a match is empty; only the lack of a match is "no match".
  return (value) =>
    regex.extract(value, match, group) ??
    (group > 0 && regex.extract(value, match, 0) !== undefined ? EMPTY : (fallback ?? value));
}

function read(property: Property, part: PropertyPart, site: Site): Value {
  if (property.time === undefined) return { code: property.text(site), plain: property.plain === true };
  const format = DATE_FORMATS[part.dateFormat ?? "rfc3164"]();
  return {
    code: js`${site.scope.bind(part.inUtc ? inUtc(format) : format, "date")}(${property.time(site)})`,
    plain: true,
  };
}

/** The value before any option but those for dates. */
export function sourceValue(part: PropertyPart, caseSensitive: boolean, site: Site): Value {
  const property = resolveProperty(caseSensitive ? part.name : lowerAscii(part.name));
  if (property === undefined) throw new Error(`there is no property "${part.name}"`);
  return read(property, part, site);
}

/** The options between the choice of a field and the format, in the order in which rsyslog applies them. */
export function changedValue(source: Value, part: PropertyPart, { scope }: Site): Value {
  const steps = [
    part.regex && extracting(part.regex),
    part.positions && transforms.cutting(part.positions, part.fixedWidth === true),
    part.spaceIfNoFirstSpace && transforms.spaceIfNoFirstSpace,
    part.letterCase && LETTER_CASES[part.letterCase],
    part.controlCharacters && transforms.CONTROL_CHARACTERS[part.controlCharacters],
    part.securePath && transforms.SECURE_PATH[part.securePath],
    part.dropLastLf && transforms.dropLastLf,
    part.compressSpace && transforms.compressSpace,
  ];
  let { code } = source;
  for (const step of steps) if (step) code = js`${scope.bind(step, "option")}(${code})`;
  return { code, plain: source.plain };
}

export function isJsonField({ format }: PropertyPart): boolean {
  return format === "jsonf" || format === "jsonfr";
}

/** Applies csv or a JSON format's escaping; a JSON field has neither its name nor its quotes yet. */
export function escapedValue({ code, plain }: Value, { format }: PropertyPart, { scope }: Site): Code {
  if (format === "csv") return js`${scope.bind(transforms.quoteCsv)}(${code})`;
  if (format === undefined || plain) return code;
  const escaper = format === "json" || format === "jsonf" ? transforms.escapeJson : transforms.escapeJsonOnce;
  return js`${scope.bind(escaper, "escapeJson")}(${code})`;
}

/** What rsyslog takes off a variable's name to make the name of a field. It differs with the syntax. */
const OMITTED_PREFIX = { list: /^\$!/, string: /^\$(?:\.|!(?!all-json(?:-plain)?$))/i };

export function jsonNameOf({ outName, name, syntax = "string" }: PropertyPart, caseSensitive: boolean): Bytes {
  if (outName !== undefined || !/^\$?[!./]/.test(name)) return outName ?? name;
  const path = asBytes(name.replace(OMITTED_PREFIX[syntax], ""));
  return caseSensitive ? path : lowerAscii(path);
}
