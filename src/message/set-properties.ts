/** Changes a message as the members of an object say, for mmexternal and pmnormalize. */
import { asBytes, type Bytes } from "./bytes.js";
import { JsonObject } from "./json.js";
import { textOfJson } from "./json-text.js";
import type { Message } from "./message.js";
import { INVALID_PRI, MAX_PRI, parseFacility, parseSeverity, priorityOf } from "./priority.js";
import { mergeVariables } from "./variables.js";

function setPri(message: Message, pri: number): void {
  message.pri = pri <= MAX_PRI ? pri : INVALID_PRI;
}

/** What `rawmsg` has before `msg`. Undefined if an input has added to `msg` or decoded it. */
function headerOf({ raw, msg }: Message): Bytes | undefined {
  return raw.endsWith(msg) ? raw.slice(0, raw.length - msg.length) : undefined;
}

function setHostname(message: Message, text: Bytes): void {
  message.hostname = text;
}

// biome-ignore format: rows of like fields
const SETTERS = new Map<string, (message: Message, text: Bytes) => void>([
  ["hostname", setHostname],
  ["source", setHostname],
  ["procid", (message, text) => { message.procId = text; }],
  ["msgid", (message, text) => { message.msgId = text; }],
  ["structured-data", (message, text) => { message.structuredData = text; }],
  ["fromhost", (message, text) => { message.origin = { ...message.origin, fromHost: text }; }],
  ["fromhost-ip", (message, text) => { message.origin = { ...message.origin, fromIp: text }; }],
  ["syslogtag", (message, text) => { [message.tag, message.programName] = [text, undefined]; }],
  ["pri", (message, text) => { if (/^\d+$/.test(text)) setPri(message, Number(text)); }],
  ["syslogfacility", (message, text) => {
    setPri(message, priorityOf(parseFacility(text) ?? message.facility, message.severity));
  }],
  ["syslogseverity", (message, text) => {
    setPri(message, priorityOf(message.facility, parseSeverity(text) ?? message.severity));
  }],
  // Each of these two also changes the other, so that what was removed from one cannot be written through the other.
  ["msg", (message, text) => {
    [message.raw, message.msg] = [asBytes((headerOf(message) ?? "") + text), text];
  }],
  ["rawmsg", (message, text) => {
    const header = headerOf(message);
    const isAligned = header !== undefined && (text.startsWith(header) || text.length === message.raw.length);
    [message.raw, message.msg] = [text, isAligned ? text.slice(header.length) : message.msg];
  }],
]);

/** As in rsyslog, members apply in their order, and one that names nothing which can be set is ignored. */
export function setProperties(message: Message, members: JsonObject, ignoreCase: boolean): void {
  for (const [name, value] of members.entries()) {
    if (name === "$!" && value instanceof JsonObject)
      message.variables = mergeVariables(message.variables, value, ignoreCase);
    else if (value !== null) SETTERS.get(name)?.(message, textOfJson(value));
  }
}
