/** The format of syslog(3): "<PRI>", perhaps a time, a tag that ends at the first space, and the text. */
import { asBytes, type Bytes, isDigit } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import { INVALID_PRI, priorityOf, Severity } from "../../message/priority.js";
import { monthAt, parseRfc3164, parseRfc3339 } from "../../message/time-parsing.js";

const MAX_PRI = priorityOf(23, Severity.debug);
/** As in rsyslog. What follows is text. */
const MAX_TAG_BYTES = 511;
/** "Mar  7 09:00:01 " */
const USUAL_TIME_BYTES = 16;
const LESS = 60;
const GREATER = 62;
const COLON = 58;
const SPACE = 32;

/** Returns where the header goes on, or -1 if what begins like a PRI is none. */
function readPri(message: Message): number {
  const { raw } = message;
  if (raw.length === 0 || raw.charCodeAt(0) !== LESS) return 0;
  let pri = 0;
  let at = 1;
  for (; at < raw.length && isDigit(raw.charCodeAt(at)); at++) {
    pri = Math.min(pri * 10 + raw.charCodeAt(at) - 48, MAX_PRI + 1);
  }
  const wellFormed = at > 1 && at < raw.length && raw.charCodeAt(at) === GREATER;
  message.pri = wellFormed && pri <= MAX_PRI ? pri : INVALID_PRI;
  return wellFormed ? at + 1 : -1;
}

/** Whether the two characters are digits that make a number up to `max`. */
function isNumberAt(raw: Bytes, at: number, max: number): boolean {
  const tens = raw.charCodeAt(at);
  const ones = raw.charCodeAt(at + 1);
  return isDigit(tens) && isDigit(ones) && (tens - 48) * 10 + ones - 48 <= max;
}

/** Nearly every message has this shape, and a time that is ignored need not be built. */
function isUsualTime(raw: Bytes, at: number): boolean {
  if (at + USUAL_TIME_BYTES > raw.length) return false;
  const dayTens = raw.charCodeAt(at + 4);
  const dayOnes = raw.charCodeAt(at + 5);
  const hasDay = dayTens === SPACE || dayTens === 48 ? dayOnes > 48 && dayOnes <= 57 : isNumberAt(raw, at + 4, 31);
  return (
    hasDay &&
    raw.charCodeAt(at + 3) === SPACE &&
    raw.charCodeAt(at + 6) === SPACE &&
    raw.charCodeAt(at + 9) === COLON &&
    raw.charCodeAt(at + 12) === COLON &&
    raw.charCodeAt(at + 15) === SPACE &&
    isNumberAt(raw, at + 7, 23) &&
    isNumberAt(raw, at + 10, 59) &&
    isNumberAt(raw, at + 13, 60) &&
    monthAt(raw, at) !== 0
  );
}

/** Messages come in runs with the same time, and one search is quicker than a look at each character. */
let lastUsualTime = "Jan  1 00:00:00 ";

function hasUsualTime(raw: Bytes, at: number): boolean {
  if (raw.indexOf(lastUsualTime, at) === at) return true;
  if (!isUsualTime(raw, at)) return false;
  lastUsualTime = raw.slice(at, at + USUAL_TIME_BYTES);
  return true;
}

function readTime(message: Message, at: number, keepTime: boolean): number {
  const { raw } = message;
  if (!keepTime && hasUsualTime(raw, at)) return at + USUAL_TIME_BYTES;
  const parsed = parseRfc3339(raw, at) ?? parseRfc3164(raw, at, message.received);
  if (parsed === undefined) return at;
  if (keepTime) message.reported = parsed.time;
  return parsed.end;
}

/** A host name, if a tag follows it. The first word from syslog(3) is never one, as it ends with a colon. */
const HOSTNAME = /[\w.-]{1,255} (?=[^ :]{1,255}:(?: |$))/y;

function afterHostname(raw: Bytes, at: number): number {
  HOSTNAME.lastIndex = at;
  return HOSTNAME.test(raw) ? HOSTNAME.lastIndex : at;
}

/**
 * Fills in a new message from its `raw`. With `keepTime`, the sender's time becomes the reported one. With
 * `skipHostname`, a host name between the time and the tag is left out.
 */
export function parseLocal(message: Message, keepTime: boolean, skipHostname = false): void {
  const afterPri = readPri(message);
  if (afterPri < 0) return;
  const { raw } = message;
  const afterTime = readTime(message, afterPri, keepTime);
  const start = skipHostname && afterTime > afterPri ? afterHostname(raw, afterTime) : afterTime;
  const space = raw.indexOf(" ", start);
  const end = Math.min(space < 0 ? raw.length : space, start + MAX_TAG_BYTES);
  message.tag = raw.slice(start, end);
  message.msg = raw.slice(end);
}

/**
 * Makes the tag "name[pid]:", given that suffix. A pid that the sender claimed is dropped; any other text that was
 * part of the first word moves to the message.
 */
export function rewriteTag(message: Message, pidSuffix: Bytes): void {
  const { tag } = message;
  const endsWithColon = tag.length > 0 && tag.charCodeAt(tag.length - 1) === COLON;
  const bracket = tag.indexOf("[");
  const colon = endsWithColon ? tag.length - 1 : tag.indexOf(":");
  let nameEnd = colon < 0 ? tag.length : colon;
  let rest = nameEnd + 1;
  const close = bracket < 0 ? -1 : tag.indexOf("]", bracket);
  if (bracket >= 0 && bracket < nameEnd && (bracket > 0 || endsWithColon)) {
    nameEnd = bracket;
    // What an unclosed bracket holds is text. Left in the tag, it would pass for the pid.
    if (close < 0) rest = bracket;
    else rest = close + 1 < tag.length && tag.charCodeAt(close + 1) === COLON ? close + 2 : close + 1;
  }
  message.tag = asBytes(tag.slice(0, nameEnd) + pidSuffix);
  if (rest < tag.length) message.msg = asBytes(tag.slice(rest) + message.msg);
}
