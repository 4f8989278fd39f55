/** Reads `text %property:from:to:options:outname% text`. */
import { asBytes, type Bytes } from "../message/bytes.js";
import { DATE_FORMAT_NAMES } from "./dates.js";
import {
  type Complain,
  checked,
  type Positions,
  type PropertyPart,
  type RegexExtraction,
  TemplateError,
  type TemplatePart,
} from "./model.js";

type Options = Partial<PropertyPart> & { readonly fromEnd?: boolean };

const OPTIONS = new Map<string, Options>([
  ...DATE_FORMAT_NAMES.map((dateFormat): [string, Options] => [`date-${dateFormat}`, { dateFormat }]),
  ["date-utc", { inUtc: true }],
  ["uppercase", { letterCase: "upper" }],
  ["lowercase", { letterCase: "lower" }],
  ["escape-cc", { controlCharacters: "escape" }],
  ["space-cc", { controlCharacters: "space" }],
  ["drop-cc", { controlCharacters: "drop" }],
  ["secpath-drop", { securePath: "drop" }],
  ["secpath-replace", { securePath: "replace" }],
  ["sp-if-no-1st-sp", { spaceIfNoFirstSpace: true }],
  ["drop-last-lf", { dropLastLf: true }],
  ["compressspace", { compressSpace: true }],
  ["fixed-width", { fixedWidth: true }],
  ["pos-end-relative", { fromEnd: true }],
  // Only outputs that take name/value pairs tell an empty field from none, and logweir's all take text.
  ["mandatory-field", {}],
  ...(["csv", "json", "jsonf", "jsonr", "jsonfr"] as const).map((format): [string, Options] => [format, { format }]),
]);

const NAME = /[^%:]*/y;
const REGEX_HEAD = /R(?:,(BRE|ERE)(?:,(\d)(?:,(DFLT|BLANK|ZERO|FIELD)(?:,(\d))?)?)?)?:/y;
const FIELD = /F(?:,(\d+)(\+)?(?:,(\d+))?)?:(\d*)(?:,(\d+))?(?=[:%]|$)/y;
/** As in rsyslog, what follows the digits of a position is passed over. */
const RANGE = /(\d*)[^:%]*(?::(\$|\d*)[^:%]*)?/y;
const OPTIONS_AND_OUT_NAME = /(?::([^:%]*)(?::([^%]*))?)?(?:%|$)/y;
const CONSTANT = /[^%]+/y;
const LEGACY_CONSTANT = /(?:[^%\\]+|\\.?)+/sy;
const REGEX_END = "--end";
const TAB = 9;

class Scanner {
  position = 0;

  constructor(readonly text: Bytes) {}

  match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.position;
    const match = pattern.exec(this.text);
    if (match !== null) this.position = pattern.lastIndex;
    return match;
  }

  expect(pattern: RegExp, expected: string): RegExpExecArray {
    const match = this.match(pattern);
    if (match !== null) return match;
    const found = this.text.slice(this.position, this.position + 30);
    throw new TemplateError(`expected ${expected} in the template at ${JSON.stringify(found)}`);
  }
}

interface Selection extends Pick<PropertyPart, "field" | "regex"> {
  readonly from?: number;
  readonly to?: number;
}

function readRegex(scanner: Scanner): RegexExtraction {
  const [, type, group, noMatch, match] = scanner.expect(REGEX_HEAD, "R,BRE|ERE,group,DFLT|BLANK|ZERO|FIELD,match:");
  const end = scanner.text.indexOf(REGEX_END, scanner.position);
  if (end < 0) throw new TemplateError(`a regular expression in a template must end with ${REGEX_END}`);
  const pattern = scanner.text.slice(scanner.position, end);
  scanner.position = end + REGEX_END.length;
  scanner.match(NAME);
  return {
    pattern,
    syntax: type === "ERE" ? "extended" : "basic",
    match: Number(match ?? 0),
    group: Number(group ?? 0),
    noMatch: (noMatch ?? "DFLT") as RegexExtraction["noMatch"],
  };
}

function readField(scanner: Scanner, complain: Complain): Selection {
  const [, code = TAB, plus, from = 0, number, to = 0] = scanner.expect(FIELD, "F,decimal delimiter code:field number");
  const isByte = Number(code) <= 255;
  if (!isByte) complain(new TemplateError(`the field delimiter ${code} is above 255, so a tab is used`));
  const delimiter = asBytes(String.fromCharCode(isByte ? Number(code) : TAB));
  const field = { delimiter, number: Number(number), mergesDelimiters: plus !== undefined };
  return { field, from: Number(from), to: Number(to) };
}

function readSelection(scanner: Scanner, complain: Complain): Selection {
  if (scanner.match(/:/y) === null) return {};
  const kind = scanner.text[scanner.position];
  if (kind === "R") return { regex: readRegex(scanner) };
  if (kind === "F") return readField(scanner, complain);
  const [, from, to = 0] = scanner.expect(RANGE, "positions");
  return { from: Number(from), to: to === "$" ? Number.POSITIVE_INFINITY : Number(to) };
}

function readOptions(list: string, complain: Complain): Options {
  let options: Options = {};
  for (const word of list.split(",").filter((word) => word !== "")) {
    const option = OPTIONS.get(word.toLowerCase());
    if (option === undefined) {
      complain(new TemplateError(`there is no property option "${word}"`, word, [...OPTIONS.keys()]));
    } else if (option.format !== undefined && options.format !== undefined) {
      complain(new TemplateError(`the property options ${options.format} and ${word} exclude each other`));
    } else {
      options = { ...options, ...option };
    }
  }
  return options;
}

/** The two positions may come in either order, so `%msg:3%` is the first three bytes. */
function positionsOf(one: number, other: number, fromEnd: boolean): Positions | undefined {
  const [low, high] = [Math.min(one, other), Math.max(one, other)];
  if (high === 0) return undefined;
  if (fromEnd) return { from: Math.min(high, Number.MAX_SAFE_INTEGER), to: low, fromEnd };
  return { from: low, to: Number.isFinite(high) ? high : undefined, fromEnd };
}

function readProperty(scanner: Scanner, complain: Complain): PropertyPart {
  const name = asBytes(scanner.expect(NAME, "a property name")[0]);
  if (name === "") throw new TemplateError('a "%" in a template must begin a property, as in %msg%');
  const { from = 0, to = 0, ...extraction } = readSelection(scanner, complain);
  const [, list = "", outName] = scanner.expect(OPTIONS_AND_OUT_NAME, '"%"');
  const { fromEnd = false, ...options } = readOptions(list, complain);
  const positions = positionsOf(from, to, fromEnd);
  return checked({
    kind: "property",
    name,
    ...extraction,
    ...options,
    positions,
    outName: outName as Bytes | undefined,
  });
}

/** The escapes of `$template`: \n, \r, a decimal code, and any other character for itself. */
function undoLegacyEscapes(text: string): string {
  return text.replace(/\\(?:(\d+)|(.))/gs, (_, code: string | undefined, character: string) => {
    if (code !== undefined) return String.fromCharCode(Number(code) % 256);
    return character === "n" ? "\n" : character === "r" ? "\r" : character;
  });
}

/** In "legacy" syntax the text still has its backslash escapes, which count outside properties only. */
export function parseTemplateString(text: Bytes, syntax: "modern" | "legacy", complain: Complain): TemplatePart[] {
  const scanner = new Scanner(text);
  const parts: TemplatePart[] = [];
  while (scanner.position < text.length) {
    const constant = scanner.match(syntax === "legacy" ? LEGACY_CONSTANT : CONSTANT)?.[0];
    if (constant === undefined) {
      scanner.position++;
      parts.push(readProperty(scanner, complain));
    } else {
      parts.push({ kind: "constant", text: asBytes(syntax === "legacy" ? undoLegacyEscapes(constant) : constant) });
    }
  }
  return parts;
}
