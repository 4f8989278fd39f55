/**
 * The times that devices write. One without a year takes the nearest. One without a zone takes the input's default,
 * or else the offset that the daemon's zone has on that date.
 */
import type { Bytes } from "../../message/bytes.js";
import { offsetOfLocalClock, Timestamp, WallSecond } from "../../message/time.js";
import { isValidTime, monthAt } from "../../message/time-parsing.js";
import { matchAt } from "./header.js";

export interface Clock {
  readonly received: Timestamp;
  readonly defaultOffsetMinutes: number | undefined;
  /** The config's timezone() objects, which come before the names known here. */
  readonly zones: ReadonlyMap<string, number>;
}

export interface DeviceTime {
  readonly time: Timestamp;
  readonly end: number;
  /** A zone's name whose offset is not known. */
  readonly unknownZone: Bytes | undefined;
}

// biome-ignore format: a table
const ZONE_HOURS = new Map(Object.entries({
  UTC: 0, GMT: 0, WET: 0, WEST: 1, CET: 1, CEST: 2, MET: 1, MEST: 2, EET: 2, EEST: 3, MSK: 3, SAST: 2,
  HKT: 8, SGT: 8, AWST: 8, JST: 9, KST: 9, ACST: 9.5, ACDT: 10.5, AEST: 10, AEDT: 11, NZST: 12, NZDT: 13,
  EST: -5, EDT: -4, CDT: -5, MST: -7, MDT: -6, PST: -8, PDT: -7, AKST: -9, AKDT: -8, HST: -10,
}));
/** Each of these names several zones. */
const AMBIGUOUS_ZONES = ["AST", "BST", "CST", "IST"];

const CLOCK = String.raw`(\d\d?):(\d\d):(\d\d)(?:[.,](\d{1,6})\d*)?`;
const NAMED_MONTH = new RegExp(
  String.raw`(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),? )?(?:(\d{4}) )?([a-z]{3}) {1,2}(\d\d?),? (?:(\d{4}) )? ?${CLOCK}`,
  "iy",
);
const NUMERIC = new RegExp(String.raw`(\d{4})[-/](\d\d?)[-/](\d\d?)[T ]${CLOCK}`, "iy");
const OFFSET = /(Z)(?=[ :]|$)|(?: ?(?:UTC|GMT))? ?([+-])([01]\d)(?::?([0-5]\d))?(?=[ :]|$)/iy;
/** The groups are the name, a colon after it, and the start of Cisco's mnemonic after that. */
const ZONE_NAME = / ([A-Za-z][\w+-]{1,9})(?=(:) (?:\S{1,64}\]: )?(%)?|[ :]|$)/y;
const TRAILING_YEAR = / (20\d\d)(?=:? )/y;
const TIME_END = /[ :]|$/y;

type Fields = readonly [month: number, day: number, hour: number, minute: number, second: number];

function utcSeconds(year: number, [month, day, hour, minute, second]: Fields): number {
  return Date.UTC(year, month - 1, day, hour, minute, second) / 1000;
}

function nearestYear(fields: Fields, { wall }: Timestamp): number {
  const arrival = utcSeconds(wall.year, [wall.month, wall.day, wall.hour, wall.minute, wall.second]);
  // 29 February belongs to a leap year, however far the nearest is.
  const step = fields[0] === 2 && fields[1] === 29 ? 4 : 1;
  const middle = wall.year - (wall.year % step);
  const distance = (year: number): number => Math.abs(utcSeconds(year, fields) - arrival);
  return [middle - step, middle + step].reduce((best, year) => (distance(year) < distance(best) ? year : best), middle);
}

interface Zone {
  readonly end: number;
  readonly offsetMinutes?: number | undefined;
  readonly zulu?: boolean;
  readonly name?: Bytes;
}

function readZone(text: Bytes, start: number, zones: Clock["zones"], isCisco: boolean): Zone {
  const offset = matchAt(OFFSET, text, start);
  if (offset !== undefined) {
    const [, zulu, sign, hours = 0, minutes = 0] = offset.groups;
    const size = Number(hours) * 60 + Number(minutes);
    return { end: offset.end, offsetMinutes: sign === "-" ? 0 - size : size, zulu: zulu !== undefined };
  }
  const named = matchAt(ZONE_NAME, text, start);
  const [, name, colon, mnemonic] = named?.groups ?? [];
  if (named === undefined || name === undefined) return { end: start };
  const hours = ZONE_HOURS.get(name);
  const offsetMinutes = zones.get(name) ?? (hours === undefined ? undefined : hours * 60);
  // Cisco lets an administrator call the zone anything.
  const precedesBody = isCisco ? colon !== undefined : mnemonic !== undefined && /^[A-Z]+$/.test(name);
  const looksLikeZone = precedesBody || AMBIGUOUS_ZONES.includes(name);
  return offsetMinutes !== undefined || looksLikeZone ? { end: named.end, offsetMinutes, name } : { end: start };
}

function readDate(
  text: Bytes,
  start: number,
): { year: Bytes | undefined; fields: Fields; fraction: string; end: number } | undefined {
  const named = matchAt(NAMED_MONTH, text, start);
  const match = named ?? matchAt(NUMERIC, text, start);
  if (match === undefined) return undefined;
  const [, year, month = "", day] = match.groups;
  const [hour, minute, second, fraction = ""] = match.groups.slice(-4);
  const fields: Fields = [
    named ? monthAt(month, 0) : Number(month),
    Number(day),
    Number(hour),
    Number(minute),
    Number(second),
  ];
  return isValidTime(...fields) ? { year: year ?? named?.groups[4], fields, fraction, end: match.end } : undefined;
}

export function readTime(text: Bytes, start: number, clock: Clock, isCisco = false): DeviceTime | undefined {
  const date = readDate(text, start);
  if (date === undefined) return undefined;
  const { fields, fraction } = date;
  const zone = readZone(text, date.end, clock.zones, isCisco);
  const trailing = date.year === undefined ? matchAt(TRAILING_YEAR, text, zone.end) : undefined;
  const end = trailing?.end ?? zone.end;
  if (matchAt(TIME_END, text, end) === undefined) return undefined;
  const year = Number(date.year ?? trailing?.groups[1] ?? nearestYear(fields, clock.received));
  const offset = zone.offsetMinutes ?? clock.defaultOffsetMinutes ?? offsetOfLocalClock(utcSeconds(year, fields));
  const wall = new WallSecond(year, ...fields, offset, zone.zulu === true);
  const unknownZone = zone.offsetMinutes === undefined ? zone.name : undefined;
  return { time: new Timestamp(wall, Number(fraction), fraction.length), end, unknownZone };
}
