import { asBytes, BOM, type Bytes, trimStartAscii } from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import { type JsonOptions, parseJson, parseJsonPrefix } from "../message/json-parsing.js";
import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { setParseSuccess, storeIn, variable } from "./shared/variables.js";

/** Each attempt may read to the end of the text, so their number is bounded. */
const MAX_ATTEMPTS = 256;
const OBJECT_START = /\{\s*["'}]/g;

/** The object, or else the text that is stored in its place. */
type Finder = (text: Bytes) => JsonObject | Bytes;

function afterCookie(cookie: Bytes, options: JsonOptions): Finder {
  return (whole) => {
    const text = trimStartAscii(whole);
    // RFC 5424 senders put a byte order mark before UTF-8 text.
    const start = text.startsWith(BOM) ? BOM.length : 0;
    if (!text.startsWith(cookie, start)) return text;
    const body = text.slice(start + cookie.length);
    const value = parseJson(body, options);
    return value instanceof JsonObject ? value : body;
  };
}

function anywhere(maxBytes: number, allowsTrailing: boolean, options: JsonOptions): Finder {
  return (text) => {
    const head = text.slice(0, maxBytes);
    OBJECT_START.lastIndex = 0;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const start = OBJECT_START.exec(head)?.index;
      if (start === undefined) break;
      const found = parseJsonPrefix(head, start, options);
      if (!(found?.value instanceof JsonObject)) continue;
      return allowsTrailing || trimStartAscii(text.slice(found.end)) === "" ? found.value : text;
    }
    return text;
  };
}

export default defineModifier({
  name: "mmjsonparse",
  help: "Reads a JSON object in the text into variables, and sets parsesuccess. Other text becomes the variable msg.",
  parameters: {
    cookie: p.bytes({ default: asBytes("@cee:"), help: "What must stand before the JSON. It may be empty." }),
    container: variable({ default: "$!", help: "The variable that gets the object." }),
    useRawMsg: p.flag({ default: false, help: "Reads rawmsg instead of msg." }),
    mode: p.choice(
      "cookie",
      "find-json",
    )({
      default: "cookie",
      help: "Whether the object follows the cookie, or is the first one anywhere in the text.",
    }),
    max_scan_bytes: p.integer({
      default: 65_536,
      min: 1,
      help: "With find-json, the object must end within so many bytes.",
    }),
    allow_trailing: p.flag({ default: true, help: "With find-json, lets other text follow the object." }),
  },
  create({ cookie, container, useRawMsg, mode, max_scan_bytes, allow_trailing }, _module, context) {
    const store = storeIn(container, context);
    const options = { ignoreCase: !context.globals["variables.caseSensitive"] };
    const find = mode === "cookie" ? afterCookie(cookie, options) : anywhere(max_scan_bytes, allow_trailing, options);
    return (message) => {
      const found = find(useRawMsg ? message.raw : message.msg);
      const parsed = found instanceof JsonObject;
      setParseSuccess(message, parsed);
      store(message, parsed ? found : JsonObject.of([["msg", found]]));
    };
  },
});
