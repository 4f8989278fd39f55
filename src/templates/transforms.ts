/** What compiled templates call to cut and change a value. Each leaves a value that needs no change uncopied. */
import { asBytes, type Bytes, EMPTY } from "../message/bytes.js";
import { jsonEscaper } from "../message/json-text.js";
import { padded } from "../message/time.js";
import type { FieldExtraction, Positions } from "./model.js";

export type Transform = (value: Bytes) => Bytes;

const [LF, SPACE] = [10, 32];
const ONE_SPACE = asBytes(" ");

/** A test before the replacement is quicker, as most values hold nothing to replace. */
export function replacing(pattern: RegExp, replace: (found: string) => string): Transform {
  const everywhere = new RegExp(pattern, "g");
  return (value) => (pattern.test(value) ? asBytes(value.replace(everywhere, replace)) : value);
}

/** Undefined if the value has too few fields. */
export function fieldOf(value: Bytes, { delimiter, number, mergesDelimiters }: FieldExtraction): Bytes | undefined {
  if (number === 0) return undefined;
  let start = 0;
  for (let field = 1; field < number; field++) {
    start = value.indexOf(delimiter, start) + 1;
    if (start === 0) return undefined;
    while (mergesDelimiters && value[start] === delimiter) start++;
  }
  const end = value.indexOf(delimiter, start);
  return value.slice(start, end < 0 ? value.length : end);
}

export function cutting({ from, to, fromEnd }: Positions, fixedWidth: boolean): Transform {
  if (fromEnd) {
    const lastFromEnd = Math.max(to ?? 1, 1);
    return (value) => value.slice(Math.max(value.length - from, 0), Math.max(value.length - lastFromEnd, 0) + 1);
  }
  const start = Math.max(from - 1, 0);
  if (!fixedWidth || to === undefined || to < 0) return (value) => value.slice(start, to);
  // As in rsyslog, a value that ends before the first position is not padded.
  return (value) => (value.length <= start ? EMPTY : asBytes(value.slice(start, to).padEnd(to - start)));
}

export function spaceIfNoFirstSpace(value: Bytes): Bytes {
  return value.length === 0 || value.charCodeAt(0) === SPACE ? EMPTY : ONE_SPACE;
}

export function dropLastLf(value: Bytes): Bytes {
  return value.length > 0 && value.charCodeAt(value.length - 1) === LF ? value.slice(0, -1) : value;
}

export const compressSpace = replacing(/ {2,}/, () => " ");

const CONTROL = /[\0-\x1f\x7f]/;

export const CONTROL_CHARACTERS = {
  escape: replacing(CONTROL, (found) => `#${padded(found.charCodeAt(0), 3)}`),
  "escape-octal": replacing(CONTROL, (found) => `#${found.charCodeAt(0).toString(8).padStart(3, "0")}`),
  space: replacing(CONTROL, () => " "),
  drop: replacing(CONTROL, () => ""),
};

function securingPath(slash: string): Transform {
  return (value) => {
    const name = value.includes("/") ? asBytes(value.replaceAll("/", slash)) : value;
    return name === "" || name === "." ? asBytes("_") : name === ".." ? asBytes("_.") : name;
  };
}

export const SECURE_PATH = { drop: securingPath(""), replace: securingPath("_") };

const doubleQuotes = replacing(/"/, () => '""');
export const quoteCsv: Transform = (value) => asBytes(`"${doubleQuotes(value)}"`);

export const escapeJson = jsonEscaper("upper");
/** For text that may be escaped already: a backslash that begins an escape stays as it is. */
export const escapeJsonOnce = replacing(/\\["\\/bfnrtu]|[\0-\x1f"/\\]/, (found) =>
  found.length === 2 ? found : escapeJson(asBytes(found)),
);

/** The options of a whole template. */
export const ESCAPINGS = {
  none: undefined,
  sql: replacing(/['\\]/, (found) => `\\${found}`),
  stdsql: replacing(/'/, () => "''"),
  json: replacing(/["\\]/, (found) => `\\${found}`),
};
