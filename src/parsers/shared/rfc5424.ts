/** `1 TIME HOST APP PROCID MSGID STRUCTURED-DATA TEXT`. Fields end at spaces only, and a missing one is a dash. */
import { asBytes, type Bytes, EMPTY } from "../../message/bytes.js";
import { Flag, type Message, NIL } from "../../message/message.js";
import { parseRfc3339 } from "../../message/time-parsing.js";
import type { ParseHints } from "../../module/parser.js";

const [SPACE, DASH, VERSION, OPEN_BRACKET, BACKSLASH] = [32, 45, 49, 91, 92];

function fieldEnd(raw: Bytes, start: number): number {
  let end = start;
  while (end < raw.length && raw.charCodeAt(end) !== SPACE) end++;
  return end;
}

function fieldAt(raw: Bytes, start: number, end: number): Bytes {
  return start < raw.length ? raw.slice(start, end) : NIL;
}

function isNilAt(raw: Bytes, at: number): boolean {
  return at < raw.length && raw.charCodeAt(at) === DASH && (at + 1 === raw.length || raw.charCodeAt(at + 1) === SPACE);
}

/** Past the first unescaped `]` before a space or the end; failing that, past the last element; -1 if none closes. */
function structuredDataEnd(raw: Bytes, start: number): number {
  let lastElementEnd = -1;
  for (let close = raw.indexOf("]", start); close >= 0; close = raw.indexOf("]", close + 1)) {
    if (raw.charCodeAt(close - 1) === BACKSLASH) continue;
    if (close + 1 === raw.length || raw.charCodeAt(close + 1) === SPACE) return close + 1;
    if (lastElementEnd < 0 && raw.charCodeAt(close + 1) !== OPEN_BRACKET) lastElementEnd = close + 1;
  }
  return lastElementEnd;
}

/** Gives the position of the text. What is neither a dash nor closed structured data is text already. */
function readStructuredData(message: Message, start: number): number {
  const { raw } = message;
  if (isNilAt(raw, start)) return start + 2;
  const end = start < raw.length && raw.charCodeAt(start) === OPEN_BRACKET ? structuredDataEnd(raw, start) : -1;
  if (end < 0) return start;
  message.structuredData = raw.slice(start, end);
  return end < raw.length && raw.charCodeAt(end) === SPACE ? end + 1 : end;
}

/** Reads all that follows the time. */
export function readRfc5424Fields(message: Message, start: number): void {
  const { raw } = message;
  message.flags |= Flag.rfc5424;
  const hostEnd = fieldEnd(raw, start);
  const appEnd = fieldEnd(raw, hostEnd + 1);
  const procEnd = fieldEnd(raw, appEnd + 1);
  const idEnd = fieldEnd(raw, procEnd + 1);
  const appName = raw.slice(hostEnd + 1, appEnd) || NIL;
  const procId = fieldAt(raw, appEnd + 1, procEnd);
  message.hostname = fieldAt(raw, start, hostEnd);
  message.appName = appName;
  message.procId = procId;
  message.msgId = fieldAt(raw, procEnd + 1, idEnd);
  message.tag = procId === NIL ? appName : asBytes(`${appName}[${procId}]`);
  message.msg = raw.slice(readStructuredData(message, idEnd + 1));
}

export function parseRfc5424(message: Message, start: number, hints: ParseHints): boolean {
  const { raw } = message;
  if (start + 1 >= raw.length || raw.charCodeAt(start) !== VERSION || raw.charCodeAt(start + 1) !== SPACE) return false;
  const timeStart = start + 2;
  const parsed = parseRfc3339(raw, timeStart);
  if (parsed !== undefined) {
    if (!hints.ignoreTimestamp) message.reported = parsed.time;
    readRfc5424Fields(message, parsed.end);
  } else if (raw.startsWith("- ", timeStart)) {
    readRfc5424Fields(message, timeStart + 2);
  } else {
    message.flags |= Flag.rfc5424;
    message.appName = EMPTY;
    message.msg = raw.slice(timeStart);
  }
  return true;
}
