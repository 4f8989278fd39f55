import { asBytes, type Bytes, lowerAscii } from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { storeIn, variable } from "./shared/variables.js";

// RFC 5424, section 6.3. Like rsyslog, this takes several spaces for one, and a bracket in a value unescaped.
const ELEMENT_START = /\[([^ ="\]]{0,32})/y;
const PARAMETER_START = / +([^ ="\]]{0,32})="/y;
const ESCAPE = /\\(["\\\]])/g;
const [QUOTE, BACKSLASH] = [34, 92];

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
  },
  create({ jsonRoot, "sd_name.lowercase": lowercase }, _module, context) {
    const store = storeIn(jsonRoot, context);
    const spell = lowercase ? lowerAscii : (name: Bytes): Bytes => name;
    const ignoreCase = !lowercase && !context.globals["variables.caseSensitive"];
    return (message) => {
      const elements = parseElements(message.structuredData, spell, ignoreCase);
      if (elements?.size) store(message, JsonObject.of([["rfc5424-sd", elements]]));
    };
  },
});
