import { asBytes } from "../message/bytes.js";
import { defineParser } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { quoteRegExp } from "../support/regexp.js";
import { createSanitizer } from "./sanitizer.js";
import { repairing } from "./shared/repair.js";

const TAG = "(MSWinEventLog|LinuxKAudit)";
const help = "Tells how a tab is written in the message. Unless set, as in global().";

export default defineParser({
  name: "pmsnare",
  help: "Turns the tabs around the tag of a Snare agent into spaces, for the next parser.",
  defaultInstance: "rsyslog.snare",
  parameters: {
    "parser.escapeControlCharactersOnReceive": p.flag({ help }),
    "parser.escapeControlCharacterTab": p.flag({ help }),
    "parser.escapeControlCharactersCStyle": p.flag({ help }),
    "parser.controlCharacterEscapePrefix": p.character({ help }),
  },
  create(values, _module, { globals }) {
    const given = Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));
    const written = createSanitizer({ ...globals, ...given }).escape(asBytes("\t"));
    const tab = quoteRegExp(written);
    // Either `HOST<tab>TAG<tab>`, or a time of 16 bytes and `HOST TAG<tab>`.
    const word = `(?:(?!${tab})[^ ])*`;
    const header = new RegExp(`(?:(${word})${tab}|(?=${word} )(.{16}[^ ]*) )${TAG}${tab}`, "isy");
    return repairing(header, "$1$2 $3 ", 30);
  },
});
