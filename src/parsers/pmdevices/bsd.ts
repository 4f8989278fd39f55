/** `TIME HOST TAG: text` and what is left of it. A word is a host or a tag only if it looks like one; all else is text. */
import type { Bytes } from "../../message/bytes.js";
import { readCiscoHeader } from "./cisco.js";
import { type Header, HOST, matchAt } from "./header.js";
import { type Clock, type DeviceTime, readTime } from "./times.js";

const LEADING_SPACE = / {0,4}/y;
const AFTER_TIME = / ?:? {0,4}/y;
/** The ASA puts a lone colon after its name. */
const HOST_WORD = new RegExp(String.raw`(${HOST}|\[${HOST}\])(?: :)? {1,4}(?=[^ ])`, "y");
/** A whole word that ends in a colon or a pid. It may hold more colons, as the name of a container's image does. */
const MARKED_TAG = /[^\0- ="<{[:][^\0- ="[]{0,255}(?:\[[^\0- \]]{0,64}\](?::|(?= |$))|:(?= |$))/y;
/** After a time and a host, also `app:text`, and a name without a colon that is no ordinary word, such as CISE_Alarm. */
const UNMARKED_TAG = /[A-Za-z][\w./-]{0,63}:(?![/\\])|(?![A-Z]?[a-z]+ |[A-Z]+ )[A-Za-z][\w./-]{0,63}(?= )/y;
/** Their body is one record, whose first word is no tag. */
const RECORD = /CEF:\d|LEEF:\d|@cee:/y;
const UNIFI_TAG = /([\da-f]{12}),(.+):$/iy;

interface Tag {
  readonly tag: Bytes | undefined;
  readonly end: number;
}

function readTag(raw: Bytes, start: number, afterFullHeader: boolean): Tag {
  const match =
    matchAt(RECORD, raw, start) === undefined
      ? (matchAt(MARKED_TAG, raw, start) ?? (afterFullHeader ? matchAt(UNMARKED_TAG, raw, start) : undefined))
      : undefined;
  return { tag: match?.groups[0], end: match?.end ?? start };
}

function looksLikeHost(word: Bytes): boolean {
  return /[\d.-]/.test(word) && !/^\d+$/.test(word);
}

/** Without a time before it, "disk failed: sda" must not become a host and a tag. */
function isEvidentHost(word: Bytes, tag: Bytes): boolean {
  return looksLikeHost(word) || /^%|\]:$/.test(tag) || matchAt(UNIFI_TAG, tag, 0) !== undefined;
}

/** A relay's header before Cisco's own, which knows the time better unless it says that its clock is wrong. */
function relayed(outer: DeviceTime | undefined, host: Bytes, inner: Header): Header {
  const time = inner.fields.clock === undefined ? (inner.time ?? outer?.time) : outer?.time;
  return { ...inner, time, host: inner.host ?? host };
}

function headerOf(time: DeviceTime | undefined, host: Bytes | undefined, { tag, end }: Tag): Header {
  const unifi = tag === undefined ? undefined : matchAt(UNIFI_TAG, tag, 0);
  const fields = { zone: time?.unknownZone, mac: unifi?.groups[1], model: unifi?.groups[2] };
  return { time: time?.time, host, tag, end, fields };
}

/** `expectsHost` is false on a local socket, where a word is the host only if a marked tag follows it. */
export function readBsdHeader(raw: Bytes, start: number, clock: Clock, expectsHost: boolean): Header {
  const time = readTime(raw, matchAt(LEADING_SPACE, raw, start)?.end ?? start, clock);
  const wordStart = time === undefined ? start : (matchAt(AFTER_TIME, raw, time.end)?.end ?? time.end);
  const word = matchAt(HOST_WORD, raw, wordStart);
  const host = word?.groups[1];
  if (word !== undefined && host !== undefined) {
    const inner = readCiscoHeader(raw, word.end, clock);
    // In "host app: %LINK-5-UP: text" the word before the mnemonic is a tag, not a second host.
    const isCisco = inner && (inner.host === undefined || (inner.time ?? inner.fields.counter) !== undefined);
    if (isCisco && (time !== undefined || looksLikeHost(host))) return relayed(time, host, inner);
    const isSure = time !== undefined && expectsHost;
    const tag = readTag(raw, word.end, isSure);
    const isHost = isSure || (tag.tag !== undefined && (time !== undefined || isEvidentHost(host, tag.tag)));
    if (isHost) return headerOf(time, host, tag);
  }
  return headerOf(time, undefined, readTag(raw, wordStart, false));
}
