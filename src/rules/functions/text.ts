import { js } from "../../codegen/code.js";
import {
  asBytes,
  type Bytes,
  bytesOf,
  decodeUtf8,
  EMPTY,
  encodeUtf8,
  lowerAscii,
  upperAscii,
} from "../../message/bytes.js";
import type { Integer } from "../integers.js";
import type { Run } from "../limits.js";
import { integerOf, type Value } from "../values.js";
import { plain, type RuleFunctions } from "./definition.js";

const FIELD_NOT_FOUND = asBytes("***FIELD NOT FOUND***");
const SPACE = 32;

/** Fields count from 1. A delimiter that is no text is the code of a byte. */
function field(text: Bytes, delimiter: Value, position: Integer): Bytes {
  const mark = typeof delimiter === "string" ? delimiter : String.fromCharCode(Number(integerOf(delimiter)) & 0xff);
  if (position < 1) return FIELD_NOT_FOUND;
  if (mark === "") return position === 1 ? text : FIELD_NOT_FOUND;
  let start = 0;
  for (let skipped = 1; skipped < position; skipped++) {
    const end = text.indexOf(mark, start);
    if (end < 0) return FIELD_NOT_FOUND;
    start = end + mark.length;
  }
  const end = text.indexOf(mark, start);
  return text.slice(start, end < 0 ? text.length : end);
}

/** A negative length is that much less than the length of the whole text. */
function substring(text: Bytes, start: Integer, length: Integer): Bytes {
  if (start < 0) return EMPTY;
  const first = Number(start);
  return text.slice(first, first + Math.max(0, Number(length) + (length < 0 ? text.length : 0)));
}

function replace(run: Run, text: Bytes, sought: Bytes, replacement: Bytes): Bytes {
  if (sought === "") return text;
  let result = "";
  let copied = 0;
  for (
    let at = text.indexOf(sought);
    at >= 0 && result.length <= run.maxValueBytes;
    at = text.indexOf(sought, copied)
  ) {
    result += text.slice(copied, at) + replacement;
    copied = at + sought.length;
  }
  return run.bounded(asBytes(result + text.slice(copied)));
}

function wrap(run: Run, text: Bytes, wrapper: Bytes, escaper?: Bytes): Bytes {
  return run.bounded(
    asBytes(wrapper + (escaper === undefined ? text : replace(run, text, wrapper, escaper)) + wrapper),
  );
}

function ltrim(text: Bytes): Bytes {
  let start = 0;
  while (start < text.length && text.charCodeAt(start) === SPACE) start++;
  return text.slice(start);
}

function rtrim(text: Bytes): Bytes {
  let end = text.length;
  while (end > 0 && text.charCodeAt(end - 1) === SPACE) end--;
  return text.slice(0, end);
}

/** White space is passed over, and the first "=" ends the data. Any other stray byte gives the empty text. */
function decodeBase64(text: Bytes): Bytes {
  const end = text.indexOf("=");
  const data = end < 0 ? text : text.slice(0, end);
  return /[^A-Za-z\d+/ \t\r\n]/.test(data) ? EMPTY : bytesOf(Buffer.from(data, "base64"));
}

function getenv(name: Bytes): Bytes {
  // process.env inherits members such as "constructor".
  const value: unknown = process.env[decodeUtf8(name)];
  return typeof value === "string" ? encodeUtf8(value) : EMPTY;
}

export const TEXT_FUNCTIONS: RuleFunctions = {
  cstr: { arity: [1, 1], compile: (call) => ({ type: "text", code: call.text(0) }) },
  strlen: { arity: [1, 1], compile: (call) => ({ type: "integer", code: js`${call.text(0)}.length` }) },
  tolower: plain(lowerAscii, ["text"], "text"),
  toupper: plain(upperAscii, ["text"], "text"),
  ltrim: plain(ltrim, ["text"], "text"),
  rtrim: plain(rtrim, ["text"], "text"),
  field: plain(field, ["text", "value", "integer"], "text"),
  substring: plain(substring, ["text", "integer", "integer"], "text"),
  replace: plain(replace, ["run", "text", "text", "text"], "text"),
  wrap: plain(wrap, ["run", "text", "text", "text"], "text", 1),
  b64_decode: plain(decodeBase64, ["text"], "text"),
  getenv: { ...plain(getenv, ["text"], "text"), configOnly: true },
};
