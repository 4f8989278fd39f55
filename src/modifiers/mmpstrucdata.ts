import { asBytes, type Bytes, lowerAscii } from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import { Flag, NIL } from "../message/message.js";
import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { FixedWindow } from "../support/fixed-window.js";
import { storeIn, variable } from "./shared/variables.js";

// RFC 5424, section 6.3. Like rsyslog, this takes several spaces for one, and a bracket in a value unescaped.
const ELEMENT_START = /\[([^ ="\]]{0,32})/y;
const PARAMETER_START = / +([^ ="\]]{0,32})="/y;
const ESCAPE = /\\(["\\\]])/g;
const [QUOTE, BACKSLASH] = [34, 92];
const WARNING_INTERVAL_MS = 60_000;

function nameAt(pattern: RegExp, text: Bytes, at: number): Bytes | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[1] as Bytes | undefined;
}

function closingQuote(text: Bytes, start: number): number {
  let at = start;
  while (at < text.length && text.charCodeAt(at) !== QUOTE) at += text.charCodeAt(at) === BACKSLASH ? 2 : 1;
  return at;
}

/** Undefined unless the whole text is well formed. Of two equal names, the later one holds. */
function parseElements(text: Bytes, spell: (name: Bytes) => Bytes, ignoreCase: boolean): JsonObject | undefined {
  const elements = new JsonObject();
  for (let at = 0; at < text.length; at++) {
    const id = nameAt(ELEMENT_START, text, at);
    if (id === undefined) return undefined;
    const parameters = new JsonObject();
    for (at = ELEMENT_START.lastIndex; text[at] !== "]"; at++) {
      const name = nameAt(PARAMETER_START, text, at);
      if (name === undefined) return undefined;
      at = closingQuote(text, PARAMETER_START.lastIndex);
      parameters.set(spell(name), asBytes(text.slice(PARAMETER_START.lastIndex, at).replace(ESCAPE, "$1")), ignoreCase);
    }
    elements.set(spell(id), parameters, ignoreCase);
  }
  return elements;
}

export default defineModifier({
  name: "mmpstrucdata",
  help: "Reads RFC 5424's structured data into variables under rfc5424-sd.",
  parameters: {
    jsonRoot: variable({ default: "!", help: "The variable that gets rfc5424-sd." }),
    "sd_name.lowercase": p.flag({ default: true, help: "Turns the names of elements and parameters to lower case." }),
    container: p.bytes({
      help: "Another name for rfc5424-sd. With it, an RFC 5424 message without structured data gives null.",
    }),
    maxStructuredDataSize: p.size({ min: 1, help: "Leaves structured data of more bytes unread, with a warning." }),
  },
  *check({ container }) {
    if (container === "") yield { parameter: "container", message: "container must not be empty" };
    if (container !== undefined) return;
    const message =
      'mmpstrucdata sets nothing for a message without structured data; with container="rfc5424-sd" it sets null, as 8.2608 always does';
    yield { severity: "changed", message };
  },
  create({ jsonRoot, "sd_name.lowercase": lowercase, container, maxStructuredDataSize = Infinity }, _module, context) {
    const store = storeIn(jsonRoot, context);
    const name = container ?? "rfc5424-sd";
    const spell = lowercase ? lowerAscii : (text: Bytes): Bytes => text;
    const ignoreCase = !lowercase && !context.globals["variables.caseSensitive"];
    const warnings = new FixedWindow(WARNING_INTERVAL_MS);
    return (message) => {
      const text = message.structuredData;
      if (text === NIL) {
        if (container !== undefined && message.flags & Flag.rfc5424) store(message, JsonObject.of([[name, null]]));
      } else if (text.length <= maxStructuredDataSize) {
        const elements = parseElements(text, spell, ignoreCase);
        if (elements?.size) store(message, JsonObject.of([[name, elements]]));
      } else if (warnings.admits(1, 1)) {
        context.log.warn(`left ${text.length} bytes of structured data unread, as that is over maxStructuredDataSize`);
      }
    };
  },
});
