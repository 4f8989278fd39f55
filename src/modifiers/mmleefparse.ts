/** IBM's Log Event Extended Format: `LEEF:VERSION|VENDOR|PRODUCT|VERSION|EVENT|KEY=VALUE<tab>KEY=VALUE`. */
import { asBytes, type Bytes, trimStartAscii } from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { createSanitizer } from "../parsers/sanitizer.js";
import { mergeIn, setParseSuccess, variable } from "./shared/variables.js";

const HEADER = ["protocolVersion", "vendor", "product", "productVersion", "eventID"];
/** LEEF 2.0 may name its delimiter after the header, as a character or by its code. */
const NAMED_DELIMITER = /(?:0?x([0-9a-f]{2})|([^=|\\])|)\|/iy;
const ESCAPED_DELIMITERS: Readonly<Record<string, string>> = { "\\t": "\t", "\\n": "\n", "\\r": "\r", "\\\\": "\\" };

const delimiterParameter = p.scalar("character", (text) => {
  const character = ESCAPED_DELIMITERS[text] ?? text;
  if (!/^[\0-\x7f]$/.test(character)) throw new p.ValueError("must be a single character, or \\t, \\n, \\r or \\\\");
  return character;
});

/** The place of the first `wanted` from `start` on that no backslash escapes, or the end of the text. */
function endOf(text: Bytes, start: number, wanted: string): number {
  for (let at = text.indexOf(wanted, start); at >= 0; at = text.indexOf(wanted, at + 1)) {
    let first = at;
    while (first > start && text[first - 1] === "\\") first--;
    if ((at - first) % 2 === 0) return at;
  }
  return text.length;
}

function unescaped(text: Bytes, delimiter: string): Bytes {
  if (!text.includes("\\")) return text;
  const undo = (both: string, next: string, at: number): string =>
    "\\|=".includes(next) || text.startsWith(delimiter, at + 1) ? next : both;
  return asBytes(text.replace(/\\(.)/gs, undo));
}

function fieldsOf(text: Bytes, start: number, delimiter: string, ignoreCase: boolean): JsonObject {
  const fields = new JsonObject();
  for (let at = start; at < text.length; ) {
    const pair = text.slice(at, endOf(text, at, delimiter));
    at += pair.length + delimiter.length;
    if (pair === "") continue;
    const equals = endOf(pair, 0, "=");
    fields.set(unescaped(pair.slice(0, equals), delimiter), unescaped(pair.slice(equals + 1), delimiter), ignoreCase);
  }
  return fields;
}

export default defineModifier({
  name: "mmleefparse",
  help: "Reads a LEEF event into the variables header and fields, and sets parsesuccess.",
  parameters: {
    cookie: p.bytes({ default: asBytes("LEEF:"), help: "What must stand before the header. It may be empty." }),
    container: variable({ default: "$!", help: "The variable that gets the header and the fields." }),
    delimiter: delimiterParameter({ default: "\t", help: "What parts two fields, unless the event names its own." }),
    useRawMsg: p.flag({ default: true, help: "Reads rawmsg instead of msg." }),
    searchCookie: p.flag({ default: true, help: "Lets other text stand before the cookie." }),
    searchWindow: p.integer({ default: 64, min: 1, help: "The bytes at the start within which the cookie must end." }),
  },
  create({ cookie, container, delimiter, useRawMsg, searchCookie, searchWindow }, _module, context) {
    const store = mergeIn(container, context);
    const ignoreCase = !context.globals["variables.caseSensitive"];
    const sanitizer = createSanitizer(context.globals);
    const windowBytes = Math.max(cookie.length, searchCookie ? searchWindow : 0);

    const parse = (text: Bytes): JsonObject | undefined => {
      const found = text.slice(0, windowBytes).indexOf(cookie);
      if (found < 0) return undefined;
      const header = new JsonObject();
      let at = found + cookie.length;
      const isVersion2 = text.startsWith("2.", at);
      for (const name of HEADER) {
        if (at >= text.length && name !== "eventID") return undefined;
        const end = endOf(text, at, "|");
        header.set(asBytes(name), unescaped(text.slice(at, end), "|"));
        at = end + 1;
      }
      NAMED_DELIMITER.lastIndex = at;
      const [named = "", code, character = delimiter] = (isVersion2 && NAMED_DELIMITER.exec(text)) || [];
      const sent = code ? String.fromCharCode(Number.parseInt(code, 16)) : character;
      // Most inputs have written a tab as #011 by now.
      const written = text.includes(sent, at) ? sent : sanitizer.escape(asBytes(sent));
      const start = at + (named.length || (isVersion2 && text.startsWith(`${written}|`, at) ? written.length + 1 : 0));
      return JsonObject.of([
        ["header", header],
        ["fields", fieldsOf(text, start, written, ignoreCase)],
      ]);
    };

    return (message) => {
      const event = parse(trimStartAscii(useRawMsg ? message.raw : message.msg));
      setParseSuccess(message, event !== undefined);
      if (event) store(message, event);
    };
  },
});
