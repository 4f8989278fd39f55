import { asBytes, type Bytes, EMPTY } from "../../message/bytes.js";
import { JsonObject } from "../../message/json.js";
import { Flag, Message } from "../../message/message.js";
import { Facility, priorityOf, Severity } from "../../message/priority.js";
import { localTimestamp, now, type Timestamp } from "../../message/time.js";
import type { InputContext, Sample } from "../../module/input.js";
import { localOrigin } from "../shared/local-origin.js";
import type { JournalValues } from "./parameters.js";

export type Entry = Map<string, Bytes>;

function numberBelow(limit: number, text: Bytes | undefined): number | undefined {
  return text !== undefined && /^\d{1,2}$/.test(text) && Number(text) < limit ? Number(text) : undefined;
}

function timeOf(microseconds: Bytes | undefined): Timestamp {
  const value = Number(microseconds);
  return Number.isSafeInteger(value) ? localTimestamp(Math.floor(value / 1e6), value % 1e6) : now();
}

/** Gives the function that makes a message of an entry, as rsyslog does. The entry becomes the message's `$!`. */
export function entryConverter(values: JournalValues, context: InputContext): (entry: Entry) => Message {
  const origin = localOrigin("imjournal", context);
  const { sanitizer } = context;
  const { maxMessageSize, "oversizemsg.input.mode": oversizeMode } = context.globals;
  const usePid = values.usePidFromSystem ? "system" : values.usePid;
  return (entry) => {
    const text = entry.get("MESSAGE") ?? EMPTY;
    const oversize = text.length > maxMessageSize;
    const cut = oversize && oversizeMode === "truncate";
    const message = new Message(
      sanitizer.clean(cut ? text.slice(0, maxMessageSize) : text),
      origin(),
      timeOf(entry.get("__REALTIME_TIMESTAMP")),
    );
    message.pri = priorityOf(
      numberBelow(Facility.invalid, entry.get("SYSLOG_FACILITY")) ?? values.defaultFacility,
      numberBelow(Severity.debug + 1, entry.get("PRIORITY")) ?? values.defaultSeverity,
    );
    const name = entry.get("SYSLOG_IDENTIFIER") ?? entry.get("_COMM") ?? values.defaultTag;
    const pid =
      (usePid === "system" ? undefined : entry.get("SYSLOG_PID")) ??
      (usePid === "syslog" ? undefined : entry.get("_PID"));
    message.tag = sanitizer.escape(asBytes(pid === undefined ? `${name}:` : `${name}[${pid}]:`));
    const host = values.remote ? entry.get("_HOSTNAME") : undefined;
    if (host !== undefined) message.hostname = sanitizer.escape(host);
    // Names with two underscores locate an entry; they are not among its fields.
    for (const key of entry.keys()) if (key.startsWith("__")) entry.delete(key);
    message.variables = new JsonObject(entry as Map<Bytes, Bytes>);
    if (cut) message.flags |= Flag.truncated;
    if (oversize) context.oversize(message);
    return message;
  };
}

/** The text is an entry as lines of FIELD=value, or else its MESSAGE alone. */
export function decodeEntry({ text }: Sample, values: JournalValues, context: InputContext): void {
  const fields = /^MESSAGE=/m.test(text) ? [...text.matchAll(/^(\w+)=([^\n]*)/gm)] : [["", "MESSAGE", text]];
  const entry = new Map(fields.map(([, name = "", value = ""]) => [name, asBytes(value)]));
  context.submit([entryConverter(values, context)(entry)]);
}
