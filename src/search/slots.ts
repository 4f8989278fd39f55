/** What a property looks like once a template has written it, and what it tells about the message. */
import { asBytes, type Bytes, encodeUtf8 } from "../message/bytes.js";
import { parseFacility, parseSeverity, SEVERITY_NAMES } from "../message/priority.js";
import type { PropertyPart } from "../templates/model.js";
import type { Clock } from "./clock.js";
import { type Fields, SECOND } from "./model.js";

type TimePiece = "date" | "year" | "month" | "day" | "hour" | "minute" | "second" | "subseconds";
type ZonePiece = "sign" | "zoneHour" | "zoneMinute";

export type Role = keyof Fields | "pri" | "time" | "unixTime" | "utcTime" | TimePiece | ZonePiece;

/** The text that stood for each role in one line or path. */
export type Found = { [Name in Role]?: Bytes };

export interface Slot {
  readonly role: Role | undefined;
  /** A regular expression without capturing groups. Undefined for free text. */
  readonly pattern?: string | undefined;
}

const NAME = "[^ /]*?";
const DATES: Readonly<Record<string, Slot>> = {
  rfc3164: { role: "time", pattern: "[A-Z][a-z]{2} [ \\d]\\d \\d\\d:\\d\\d:\\d\\d" },
  rfc3339: { role: "time", pattern: "\\d{4}-\\d\\d-\\d\\dT\\d\\d:\\d\\d:\\d\\d(?:\\.\\d+)?(?:Z|[-+]\\d\\d:\\d\\d)" },
  pgsql: { role: "time", pattern: "\\d{4}-\\d\\d-\\d\\d \\d\\d:\\d\\d:\\d\\d" },
  mysql: { role: "time", pattern: "\\d{14}" },
  unixtimestamp: { role: "unixTime", pattern: "\\d+" },
  subseconds: { role: "subseconds", pattern: "\\d{1,6}" },
  now: { role: "date", pattern: "\\d{4}-\\d\\d-\\d\\d" },
  year: { role: "year", pattern: "\\d{4}" },
  month: { role: "month", pattern: "\\d\\d" },
  day: { role: "day", pattern: "\\d\\d" },
  hour: { role: "hour", pattern: "\\d\\d" },
  minute: { role: "minute", pattern: "\\d\\d" },
  second: { role: "second", pattern: "\\d\\d" },
  tzoffsdirection: { role: "sign", pattern: "[-+]" },
  tzoffshour: { role: "zoneHour", pattern: "\\d\\d" },
  tzoffsmin: { role: "zoneMinute", pattern: "\\d\\d" },
};
const DATE_ALIASES: Readonly<Record<string, string>> = {
  "rfc3164-buggyday": "rfc3164",
  "now-unixtimestamp": "unixtimestamp",
};

const SEVERITY_TEXT: Slot = { role: "severity", pattern: `(?:${SEVERITY_NAMES.join("|")})` };
const SLOTS: Readonly<Record<string, Slot>> = {
  msg: { role: "text" },
  hostname: { role: "host", pattern: NAME },
  source: { role: "host", pattern: NAME },
  fromhost: { role: undefined, pattern: NAME },
  "fromhost-ip": { role: undefined, pattern: "[\\da-fA-F.:]*" },
  $myhostname: { role: undefined, pattern: NAME },
  syslogtag: { role: "tag" },
  programname: { role: "program" },
  "app-name": { role: "program" },
  pri: { role: "pri", pattern: "(?:\\d{1,3}|invld)" },
  "pri-text": { role: "severity", pattern: `[a-z\\d]+\\.${SEVERITY_TEXT.pattern}` },
  syslogseverity: { role: "severity", pattern: "[0-7]" },
  syslogpriority: { role: "severity", pattern: "[0-7]" },
  "syslogseverity-text": SEVERITY_TEXT,
  "syslogpriority-text": SEVERITY_TEXT,
  syslogfacility: { role: undefined, pattern: "\\d\\d?" },
  "syslogfacility-text": { role: undefined, pattern: "[a-z]+\\d?" },
  "structured-data": { role: undefined, pattern: '(?:-|(?:\\[(?:"(?:[^"\\\\]|\\\\.)*"|[^\\]"])*\\])+)' },
};

function dateSlot(format: string, { positions, inUtc }: PropertyPart): Slot {
  const slot = DATES[DATE_ALIASES[format] ?? format] ?? { role: undefined };
  const role = inUtc && slot.role === "time" ? "utcTime" : slot.role;
  if (positions === undefined) return { ...slot, role };
  const { from, to, fromEnd } = positions;
  if (fromEnd || to === undefined || to < from) return { role: undefined };
  // The start of an RFC 3339 time is often taken alone, and so is its clock.
  const cut = `${format} ${Math.max(1, from)}`;
  const pattern = `.{1,${to - Math.max(1, from) + 1}}`;
  if (cut === "rfc3339 1") return { role: to >= 16 ? role : to === 10 ? "date" : undefined, pattern };
  return { role: cut === "rfc3339 12" ? "hour" : cut === "subseconds 1" ? role : undefined, pattern };
}

export function slotOf(part: PropertyPart): Slot {
  const name = part.name.toLowerCase();
  if (part.field || part.regex) return { role: undefined };
  if (/^time(stamp|reported|generated)$/.test(name)) return dateSlot(part.dateFormat ?? "rfc3164", part);
  const clock = /^\$([a-z-]+?)(-utc)?$/.exec(name)?.[1] ?? "";
  if (Object.hasOwn(DATES, DATE_ALIASES[clock] ?? clock)) return dateSlot(clock, part);
  const slot = Object.hasOwn(SLOTS, name) ? (SLOTS[name] as Slot) : { role: undefined };
  if (part.positions === undefined && part.letterCase === undefined) return slot;
  const keepsMeaning = (part.positions?.from ?? 1) <= 1 || slot.role === "text";
  return { role: keepsMeaning ? slot.role : undefined };
}

/** Whether a slot with this pattern ends where the constant after it begins, as free text does. */
export function isName({ pattern }: Slot): boolean {
  return pattern === NAME;
}

/** Also takes what other programs call severities, and a name that a template has cut short. */
function severityOf(text: string): number | undefined {
  const name = text.trim().toLowerCase();
  const [facility = "", severity = name] = name.split(".");
  if (severity !== name && parseFacility(facility) === undefined) return undefined;
  const index = SEVERITY_NAMES.findIndex(
    (one) => severity.startsWith(one) || (severity.length > 2 && one.startsWith(severity)),
  );
  return index >= 0 ? index : parseSeverity(severity);
}

/** A tag without its process id and colon. */
export const nameInTag = (tag: Bytes): Bytes => asBytes(tag.replace(/[[:].*/s, ""));

/** The program of "postfix/smtpd" is postfix, unless the config permits slashes. */
export const beforeSlash = (name: Bytes): Bytes => asBytes(name.replace(/\/.*/s, ""));

export function fieldsOf({ host, tag, program, severity, pri, text }: Found): Fields {
  return {
    host,
    tag,
    program: program ?? (tag && beforeSlash(nameInTag(tag))),
    severity: severity !== undefined ? severityOf(severity) : /^\d+$/.test(pri ?? "") ? Number(pri) & 7 : undefined,
    text: text?.startsWith(" ") ? text.slice(1) : text,
  };
}

/** NaN if what was found makes no time. */
export function timeOf(found: Found, clock: Clock): number {
  const { time, utcTime, unixTime, subseconds, hour, minute, second, sign, zoneHour, zoneMinute } = found;
  const fraction = subseconds === undefined ? 0 : Number(subseconds.padEnd(6, "0"));
  const whole = time ?? utcTime;
  if (whole !== undefined) {
    if (/^[A-Z]/.test(whole)) return clock.bsd(whole, 0) + fraction;
    const iso = whole.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)$/, "$1-$2-$3T$4:$5:$6");
    const zone = time === undefined && !/Z$|[-+]\d\d:\d\d$/.test(iso) ? "Z" : "";
    return clock.iso(iso + zone, 0) + (iso.includes(".") ? 0 : fraction);
  }
  if (unixTime !== undefined) return Math.round(Number(unixTime) * SECOND) + fraction;
  if (hour === undefined) return Number.NaN;
  const date = found.date ?? `${found.year}-${found.month}-${found.day}`;
  const zone = sign === undefined ? "" : `${sign}${zoneHour}:${zoneMinute ?? "00"}`;
  return clock.iso(`${date}T${[hour, minute, second].filter(Boolean).join(":")}${zone}`, 0) + fraction;
}

/** Undoes JSON's escapes, also in a text that is no JSON string as a whole. */
export function unescapeJson(text: Bytes): Bytes {
  if (!text.includes("\\")) return text;
  return asBytes(text.replace(/(?:\\u[\da-fA-F]{4})+|\\["\\/bfnrt]/g, (run) => encodeUtf8(JSON.parse(`"${run}"`))));
}
