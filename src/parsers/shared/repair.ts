import { asBytes } from "../../message/bytes.js";
import type { Parser } from "../../module/parser.js";

/**
 * A parser that only mends a header, in `rawmsg` too, and leaves every message to the next parser. `pattern` is sticky
 * and is tried after the PRI. `minBytes` is the least that must follow the PRI, below which rsyslog does not look.
 */
export function repairing(pattern: RegExp, replacement: string, minBytes: number): Parser {
  return (message, start) => {
    const { raw } = message;
    if (raw.length - start < minBytes) return false;
    pattern.lastIndex = start;
    const repaired = raw.replace(pattern, replacement);
    if (repaired !== raw) message.raw = message.msg = asBytes(repaired);
    return false;
  };
}
