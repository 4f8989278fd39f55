/**
 * Makes a TemplateDefinition from what a config says. These functions throw TemplateError, a ValueError whose message
 * is a whole sentence. A fault that spoils only one option goes to `complain`, and throws if none is given.
 */
import { asBytes, type Bytes, decodeUtf8 } from "../message/bytes.js";
import { parseVariablePath } from "../message/variables.js";
import type { Values } from "../module/parameters.js";
import { builtInTemplate, PLUGIN_NAMES } from "./built-in.js";
import {
  type Complain,
  type ConstantPart,
  checked,
  type Positions,
  type PropertyPart,
  refuse,
  type TemplateDefinition,
  TemplateError,
  type TemplatePart,
} from "./model.js";
import type { constantParameters, propertyParameters, templateParameters } from "./parameters.js";
import { parseTemplateString } from "./string-syntax.js";

export { type TemplateDefinition, TemplateError, type TemplatePart } from "./model.js";
export { constantParameters, propertyParameters, templateParameters } from "./parameters.js";

type TemplateValues = Values<typeof templateParameters>;
type PropertyValues = Values<typeof propertyParameters>;

const ESCAPINGS = ["sql", "stdsql", "json"] as const;
const LETTER_ESCAPES = new Map(Object.entries({ 0: "\0", a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" }));

/** rsyslog undoes the escapes of a constant a second time, after those of the config's string. */
function undoEscapes(text: Bytes): Bytes {
  const undone = text.replace(/\\(?:x([0-9a-fA-F]{2})|([0abfnrt'"?\\]))/g, (_, hex: string | undefined, letter) =>
    hex === undefined ? (LETTER_ESCAPES.get(letter) ?? letter) : String.fromCharCode(Number.parseInt(hex, 16)),
  );
  return asBytes(undone);
}

export function constantPart({ value, outName, format }: Values<typeof constantParameters>): ConstantPart {
  if (format !== undefined && outName === undefined) {
    throw new TemplateError('a constant with format="jsonf" needs an outname');
  }
  return { kind: "constant", text: undoEscapes(value), outName, jsonName: format && outName };
}

function positionsOf(values: PropertyValues): Positions | undefined {
  const { "position.from": from = 0, "position.to": to, "position.relativeToEnd": fromEnd } = values;
  if (from === 0 && !to) return undefined;
  if (fromEnd && (to === undefined || to > from)) {
    throw new TemplateError("with position.relativeToEnd, position.to must be given and be at most position.from");
  }
  if (!fromEnd && to !== undefined && to >= 0 && to < from) {
    throw new TemplateError(`position.to (${to}) lies before position.from (${from})`);
  }
  return { from, to, fromEnd };
}

export function propertyPart(values: PropertyValues): PropertyPart {
  const { "field.number": number, "regex.expression": pattern } = values;
  if (number !== undefined && pattern !== undefined) {
    throw new TemplateError("field.number and regex.expression exclude each other");
  }
  const delimiter = asBytes(String.fromCharCode(values["field.delimiter"]));
  const syntax = values["regex.type"] === "ERE" ? "extended" : "basic";
  const { "regex.match": match, "regex.subMatch": group, "regex.noMatchMode": noMatch } = values;
  return checked({
    kind: "property",
    name: values.name,
    syntax: "list",
    inUtc: values["date.inUTC"],
    dateFormat: values.dateFormat,
    field: number === undefined ? undefined : { delimiter, number, mergesDelimiters: false },
    regex: pattern === undefined ? undefined : { pattern, syntax, match, group, noMatch },
    positions: positionsOf(values),
    fixedWidth: values.fixedWidth,
    spaceIfNoFirstSpace: values.spIfNo1stSp,
    letterCase: values.caseConversion,
    controlCharacters: values.controlCharacters,
    securePath: values.securePath,
    dropLastLf: values.dropLastLf,
    compressSpace: values.compressSpace,
    format: values.format,
    outName: values.outName,
    dataType: values.dataType,
    omitIfZero: values.omitIfZero,
    onEmpty: values.onEmpty,
  });
}

function pluginParts(plugin: string): readonly TemplatePart[] {
  const definition = PLUGIN_NAMES.includes(plugin) ? builtInTemplate(plugin) : undefined;
  if (definition === undefined)
    throw new TemplateError(`there is no template plugin "${plugin}"`, plugin, PLUGIN_NAMES);
  return definition.parts;
}

function partsOf(values: TemplateValues, list: readonly TemplatePart[], complain: Complain): readonly TemplatePart[] {
  const { type, string, subtree, plugin } = values;
  if (type === "list" && list.length > 0) return list;
  if (type === "string" && string !== undefined) return parseTemplateString(string, "modern", complain);
  if (type === "plugin" && plugin !== undefined) return pluginParts(plugin);
  if (type === "subtree" && subtree !== undefined) {
    if (parseVariablePath(subtree) !== undefined) return [{ kind: "property", name: subtree }];
    throw new TemplateError('subtree must name a variable, such as "$!" or "$!request"');
  }
  const needed = type === "list" ? "property() or constant() statements in braces" : `the parameter ${type}`;
  throw new TemplateError(`a template of type ${type} needs ${needed}`);
}

/** For template(). `list` holds what stands in its braces. */
export function defineTemplate(
  values: TemplateValues,
  list: readonly TemplatePart[] = [],
  complain: Complain = refuse,
): TemplateDefinition {
  const { name, type } = values;
  const escapings = ESCAPINGS.filter((escaping) => values[`option.${escaping}`]);
  const object = values["option.jsonftree"] ? "tree" : values["option.jsonf"] ? "flat" : undefined;
  if (escapings.length + (object === undefined ? 0 : 1) > 1) {
    throw new TemplateError("option.sql, option.stdsql, option.json and option.jsonf exclude each other");
  }
  for (const other of ["string", "subtree", "plugin", "list"] as const) {
    const given = other === "list" ? list.length > 0 : values[other] !== undefined;
    if (given && other !== type) complain(new TemplateError(`a template of type ${type} does not use a ${other}`));
  }
  const caseSensitive = values["option.caseSensitive"] || type === "subtree";
  return { name, escaping: escapings[0] ?? "none", parts: partsOf(values, list, complain), object, caseSensitive };
}

const LEGACY_OPTIONS = [...ESCAPINGS, "casesensitive"];

/** The text ends at a quote, unless that stands in the regular expression of a property. */
const LEGACY_LINE =
  /^[ \t]*([^,]*?)[ \t]*,[ \t]*(?:=([\w-]+)|"((?:%[^%:"\\]+:R[,:].*?--end|[^"\\]|\\.)*)(?:"|\\?$))(.*)$/s;

/** For `$template`. `line` is all that follows that word, as written: `name,"text",option`, perhaps with a comment. */
export function legacyTemplate(line: Bytes, complain: Complain = refuse): TemplateDefinition {
  const match = LEGACY_LINE.exec(line);
  if (!match?.[1]) throw new TemplateError('$template takes a name, a comma and text in quotes: name,"%msg%\\n"');
  const [, name, plugin, text = "", rest = ""] = match;
  const parts = plugin === undefined ? parseTemplateString(asBytes(text), "legacy", complain) : pluginParts(plugin);
  const options =
    rest
      .replace(/#.*/s, "")
      .toLowerCase()
      .match(/[^,\s]+/g) ?? ([] as string[]);
  for (const option of options.filter((option) => !LEGACY_OPTIONS.includes(option))) {
    complain(new TemplateError(`there is no template option "${option}"`, option, LEGACY_OPTIONS));
  }
  const escaping = options.map((option) => ESCAPINGS.find((known) => known === option)).findLast(Boolean) ?? "none";
  return { name: decodeUtf8(asBytes(name)), escaping, parts, caseSensitive: options.includes("casesensitive") };
}
