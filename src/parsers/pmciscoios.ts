/** `COUNTER: [ORIGIN: ][NODE:]TIME[ ZONE]: [PROCESS: ]%FACILITY-5-MNEMONIC: TEXT`, with NODE and PROCESS on IOS XR. */
import { asBytes, type Bytes } from "../message/bytes.js";
import { parseRfc3164 } from "../message/time-parsing.js";
import { defineParser } from "../module/declaration.js";
import * as p from "../module/parameters.js";

function matchAt(pattern: RegExp, text: Bytes, start: number): RegExpExecArray | null {
  pattern.lastIndex = start;
  return pattern.exec(text);
}

export default defineParser({
  name: "pmciscoios",
  help: "Reads the messages of Cisco IOS and IOS XR.",
  defaultInstance: "rsyslog.ciscoios",
  parameters: {
    "present.origin": p.flag({ default: false, help: "The router's name follows the counter." }),
    "present.xr": p.flag({ default: false, help: "A node precedes the time, and a process follows it." }),
  },
  create({ "present.origin": hasOrigin, "present.xr": isXr }, _module, { timezones: zones }) {
    // A star or a dot before the time says that the router's clock is not synchronised.
    const beforeTime = new RegExp(`\\d*: ${hasOrigin ? "([^:]*): " : ""}${isXr ? "[^:]*:" : ""}[*.]?`, "y");
    const afterTime = isXr ? /[^%]*(%[^: ]*) :(?= )/y : /(%[^: ]*):(?= )/y;
    return (message, start, hints) => {
      const { raw, received } = message;
      const head = matchAt(beforeTime, raw, start);
      const offsetMinutes = hints.defaultOffsetMinutes;
      const parsed = head && parseRfc3164(raw, beforeTime.lastIndex, received, { offsetMinutes, zones });
      if (!parsed) return false;
      // As in rsyslog, a line without a mnemonic, such as debugging output, takes its time on to the next parser.
      if (!hints.ignoreTimestamp) message.reported = parsed.time;
      const tail = matchAt(afterTime, raw, parsed.end);
      if (!tail) return false;
      if (head[1] !== undefined) message.hostname = asBytes(head[1]);
      message.tag = asBytes(`${tail[1]}:`);
      message.msg = raw.slice(afterTime.lastIndex);
      return true;
    };
  },
});
