/** String constants: in quotes with backslash escapes, or in backticks. */
import { resolve } from "node:path";
import { asBytes, type Bytes, bytesOf, decodeUtf8, encodeUtf8 } from "../../message/bytes.js";
import { changedInRsyslog, type Span } from "../../support/diagnostic.js";
import { reasonOf } from "../../support/errors.js";
import { prefetched } from "../../system/prefetch.js";
import { readUserFile } from "../../system/user-files.js";
import { type Lexer, SyntaxFault } from "./lexer.js";
import { MAX_CONFIG_BYTES } from "./limits.js";

export const QUOTE = /["'`]/y;

const ESCAPE = /\\(?:([0-3][0-7]{2})|x([0-9a-fA-F]{2})|\n[ \t]*|(.))/gs;
/** A parameter's value may have shorter octal codes too. In an expression, \1 is more likely a back-reference. */
const ESCAPE_IN_VALUE = /\\(?:([0-3][0-7]{2}|[0-7]{1,2})|x([0-9a-fA-F]{2})|\n[ \t]*|(.))/gs;
const LETTERS: Readonly<Record<string, string>> = {
  a: "\x07",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  v: "\v",
};

/** The place of the quote that closes the one at `start`, or -1. */
export function closingQuote(text: Bytes, start: number, limit = text.length): number {
  for (let at = start + 1; at < limit; at++) {
    if (text[at] === text[start]) return at;
    if (text[at] === "\\") at++;
  }
  return -1;
}

function undoEscapes(lexer: Lexer, body: Bytes, bodyStart: number, escapes: RegExp): Bytes {
  if (!body.includes("\\")) return body;
  const decode = (all: string, octal?: string, hex?: string, letter = "", offset = 0): string => {
    if (octal !== undefined) return String.fromCharCode(Number.parseInt(octal, 8));
    if (hex !== undefined) return String.fromCharCode(Number.parseInt(hex, 16));
    // A line continuation has no letter, and becomes nothing.
    if (`"'\\$?`.includes(letter)) return letter;
    const span = lexer.span(bodyStart + offset, bodyStart + offset + all.length);
    return (
      LETTERS[letter] ??
      lexer.fail("unknown escape sequence", "write \\\\ for a backslash, in a regular expression too", span)
    );
  };
  return asBytes(body.replace(escapes, decode));
}

/** As in rsyslog, a bare name ends only at a space or a slash. */
function echo(lexer: Lexer, words: Bytes, span: Span): Bytes {
  const expand = (_all: string, braced?: string, bare = ""): Bytes => {
    const name = braced ?? bare;
    const value = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    if (value === undefined && /^\w+\W/.test(bare)) {
      const hint = `write \${${/^\w+/.exec(bare)?.[0]}}`;
      lexer.warn(
        "variable-name",
        `this reads the variable "${bare}": a name ends only at a space or a slash`,
        span,
        hint,
      );
    }
    if (/^\w+\W/.test(bare)) {
      const message = "a name in backticks ends only at a space or a slash here, and at any punctuation in 8.2608";
      lexer.report(changedInRsyslog(message, span, "for that result, put the name in braces"));
    }
    return encodeUtf8(value ?? "");
  };
  return asBytes(words.replace(/\$(?:\{(\w+)\}|([^ \t\n/]*))/g, expand));
}

function runBackticks(lexer: Lexer, command: Bytes, span: Span): Bytes {
  if (command.startsWith("echo ")) return echo(lexer, command.slice(5), span);
  if (!command.startsWith("cat ")) lexer.fail("backticks can hold only `echo TEXT` or `cat FILE`", undefined, span);
  const path = decodeUtf8(command.slice(4));
  try {
    const file = resolve(lexer.baseDirectory, path);
    return bytesOf(prefetched(`file ${file}`, () => readUserFile(file, MAX_CONFIG_BYTES)));
  } catch (error) {
    const message = `cannot read ${path}: ${reasonOf(error)}`;
    throw new SyntaxFault({ severity: "error", code: "unreadable-file", message, span });
  }
}

export function parseString(lexer: Lexer, place: "expression" | "parameter" = "expression"): Bytes {
  if (!lexer.sees(QUOTE)) lexer.fail("expected a string in quotes");
  const start = lexer.at;
  const end = closingQuote(lexer.text, start);
  if (end < 0) throw new SyntaxFault(lexer.unclosedString(start));
  const body = lexer.text.slice(start + 1, end);
  const span = lexer.span(start, end + 1);
  if (/(?<!\\)\n/.test(body)) lexer.multiLineString = span;
  const escapes = place === "parameter" ? ESCAPE_IN_VALUE : ESCAPE;
  const value = lexer.sees("`") ? runBackticks(lexer, body, span) : undoEscapes(lexer, body, start + 1, escapes);
  lexer.moveTo(span.end);
  return value;
}

/** `["a", "b"]` */
export function parseArray(lexer: Lexer): Bytes[] {
  lexer.expect("[", "[");
  const values: Bytes[] = [];
  do values.push(parseString(lexer));
  while (lexer.take(","));
  lexer.expect("]", "a comma or ]");
  return values;
}
