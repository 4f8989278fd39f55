/**
 * Reads the headers that routers, firewalls and libraries really send. It works out a Header first and changes the
 * message last. When in doubt, a word stays in the text; what it takes out is in a property or in `$!`.
 */
import { asBytes, BOM, type Bytes, EMPTY } from "../../message/bytes.js";
import { JsonObject } from "../../message/json.js";
import { type Message, NIL } from "../../message/message.js";
import { INVALID_PRI } from "../../message/priority.js";
import { defineParser } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import type { ParseHints } from "../../module/parser.js";
import { readRfc5424Fields } from "../shared/rfc5424.js";
import { addFromPairs, addTopics } from "./bodies.js";
import { readBsdHeader } from "./bsd.js";
import { readCiscoHeader } from "./cisco.js";
import { type Header, matchAt } from "./header.js";
import { type Clock, readTime } from "./times.js";

const VERSION = / ?1 (?:(- )|(?=\d{4}-))/y;

function withoutBom(text: Bytes): Bytes {
  if (text.startsWith(BOM)) return text.slice(BOM.length);
  return text.startsWith(` ${BOM}`) ? asBytes(` ${text.slice(1 + BOM.length)}`) : text;
}

/** Also with a time that RFC 3339 does not allow, such as one without a zone. */
function readRfc5424Header(message: Message, start: number, clock: Clock): Header | undefined {
  const { raw } = message;
  const version = matchAt(VERSION, raw, start);
  if (version === undefined) return undefined;
  const time = version.groups[1] === undefined ? readTime(raw, version.end, clock) : undefined;
  if (time === undefined && version.groups[1] === undefined) return undefined;
  readRfc5424Fields(message, time === undefined ? version.end : time.end + 1);
  const host = message.hostname === NIL ? undefined : message.hostname;
  return { time: time?.time, host, tag: message.tag, end: raw.length - message.msg.length, fields: {} };
}

function apply(header: Header, message: Message, hasPri: boolean, hints: ParseHints): void {
  const time = hints.ignoreTimestamp ? undefined : header.time;
  message.reported = time ?? message.received;
  message.hostname = header.host ?? message.origin.fromHost;
  message.tag = header.tag ?? EMPTY;
  message.msg = withoutBom(message.raw.slice(header.end));

  const inferred: Bytes[] = [];
  if (!hasPri) inferred.push(asBytes("pri"));
  if (time === undefined) inferred.push(asBytes("time"));
  if (header.host === undefined) inferred.push(asBytes("hostname"));
  if (inferred.length > 0) header.fields.inferred = inferred;
  for (const name in header.fields) {
    const value = header.fields[name];
    if (value === undefined) continue;
    message.variables = message.variables?.writable() ?? new JsonObject();
    message.variables.set(asBytes(name), value);
  }
}

export default defineParser({
  name: "pmdevices",
  help: "Reads RFC 5424, RFC 3164 and the headers of network devices that follow neither. It takes any message.",
  defaultInstance: "logweir.devices",
  parameters: {
    devnameAsHostname: p.flag({ default: true, help: "Takes the host name from devname= if the header has none." }),
  },
  create:
    ({ devnameAsHostname }, _module, { timezones: zones }) =>
    (message, afterPri, hints) => {
      if (message.pri === INVALID_PRI) return false;
      const { raw, received } = message;
      const start = raw.startsWith(BOM, afterPri) ? afterPri + BOM.length : afterPri;
      const clock = { received, zones, defaultOffsetMinutes: hints.defaultOffsetMinutes };
      // An indented line without a PRI goes on from the one before it, whatever it looks like.
      const isContinuation = start === 0 && raw.startsWith(" ");
      const header = isContinuation
        ? { end: start, fields: {} }
        : (readRfc5424Header(message, start, clock) ??
          readCiscoHeader(raw, start, clock) ??
          readBsdHeader(raw, start, clock, hints.parseHostname));
      if (header.tag === undefined && !isContinuation) {
        addFromPairs(header, raw, clock, devnameAsHostname);
        addTopics(header, raw);
      }
      apply(header, message, afterPri > 0, hints);
      return true;
    },
});
