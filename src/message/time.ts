import { asBytes, type Bytes, detached } from "./bytes.js";
import { parseZoneRule, type ZoneRule } from "./zone-rule.js";

export const MONTH_NAMES: readonly string[] = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

export function padded(value: number, digits: number): string {
  return String(value).padStart(digits, "0");
}

/**
 * One second as a wall clock showed it. The fields are kept as written, so a leap second survives.
 * All messages of a second share one, and with it the formatted text.
 */
export class WallSecond {
  private bsdText: Bytes | undefined = undefined;
  private isoText: Bytes | undefined = undefined;
  private isoWithPointText: Bytes | undefined = undefined;
  private zoneText: Bytes | undefined = undefined;
  private rfc3339Text: Bytes | undefined = undefined;

  constructor(
    readonly year: number,
    /** 1 to 12. */
    readonly month: number,
    readonly day: number,
    readonly hour: number,
    readonly minute: number,
    readonly second: number,
    /** Minutes east of UTC. */
    readonly offsetMinutes: number,
    /** Whether the zone was written as "Z". */
    readonly zulu: boolean,
  ) {}

  /** The wall clock at a Unix time, in a zone with a fixed offset. */
  static at(unixSeconds: number, offsetMinutes: number, zulu = false): WallSecond {
    const date = new Date((unixSeconds + offsetMinutes * 60) * 1000);
    const [year, month, day] = [date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate()];
    const [hour, minute, second] = [date.getUTCHours(), date.getUTCMinutes(), date.getUTCSeconds()];
    return new WallSecond(year, month, day, hour, minute, second, offsetMinutes, zulu);
  }

  get unixSeconds(): number {
    const midnightMs = new Date(0).setUTCFullYear(this.year, this.month - 1, this.day);
    return midnightMs / 1000 + this.hour * 3600 + (this.minute - this.offsetMinutes) * 60 + this.second;
  }

  /** "Mar  7 09:00:01" */
  get bsd(): Bytes {
    this.bsdText ??= flat(`${MONTH_NAMES[this.month - 1]} ${this.day < 10 ? " " : ""}${this.day} ${this.clock()}`);
    return this.bsdText;
  }

  /** "2021-03-07T09:00:01" */
  get iso(): Bytes {
    this.isoText ??= flat(this.date() + this.clock());
    return this.isoText;
  }

  /** "2021-03-07T09:00:01." */
  get isoWithPoint(): Bytes {
    this.isoWithPointText ??= flat(`${this.iso}.`);
    return this.isoWithPointText;
  }

  /** "Z" or "+05:30" */
  get zone(): Bytes {
    this.zoneText ??= this.zulu ? asBytes("Z") : formatOffset(this.offsetMinutes);
    return this.zoneText;
  }

  /** "2021-03-07T09:00:01+05:30" */
  get rfc3339(): Bytes {
    this.rfc3339Text ??= flat(this.date() + this.clock() + this.zone);
    return this.rfc3339Text;
  }

  /** "2021-03-07T" */
  private date(): string {
    const { year, month, day } = this;
    if (lastDate.day !== day || lastDate.month !== month || lastDate.year !== year)
      lastDate = { year, month, day, text: `${padded(year, 4)}-${padded(month, 2)}-${padded(day, 2)}T` };
    return lastDate.text;
  }

  private clock(): string {
    const { hour, minute, second } = this;
    return String.fromCharCode(
      tens(hour),
      ones(hour),
      COLON,
      tens(minute),
      ones(minute),
      COLON,
      tens(second),
      ones(second),
    );
  }
}

/** One flat string. Joined text is a tree, which every line would walk again. */
const flat = detached as (text: string) => Bytes;
const COLON = 58;
const tens = (value: number): number => 48 + ((value / 10) | 0);
const ones = (value: number): number => 48 + (value % 10);

/** Messages from many senders differ in their second, but seldom in their day or zone. */
let lastDate = { year: 1970, month: 1, day: 1, text: "1970-01-01T" };
let lastOffset = { minutes: 0, text: asBytes("+00:00") };

function formatOffset(offsetMinutes: number): Bytes {
  if (Object.is(offsetMinutes, lastOffset.minutes)) return lastOffset.text;
  const minutes = Math.abs(offsetMinutes);
  // "-00:00" is RFC 3339's way to say that the zone is unknown.
  const west = offsetMinutes < 0 || Object.is(offsetMinutes, -0);
  const text = asBytes(`${west ? "-" : "+"}${padded(Math.floor(minutes / 60), 2)}:${padded(minutes % 60, 2)}`);
  lastOffset = { minutes: offsetMinutes, text };
  return text;
}

const THREE_DIGITS = Array.from({ length: 1000 }, (_, value) => padded(value, 3));

/** Immutable, so messages may share one. */
export class Timestamp {
  constructor(
    readonly wall: WallSecond,
    /** The digits after the point as a number: ".050" is 50 with 3 digits. */
    readonly fraction: number,
    /** 0 to 6. */
    readonly fractionDigits: number,
  ) {}

  get microseconds(): number {
    return this.fraction * 10 ** (6 - this.fractionDigits);
  }

  get unixMs(): number {
    return this.wall.unixSeconds * 1000 + this.microseconds / 1000;
  }

  get rfc3339(): Bytes {
    const { wall, fraction, fractionDigits } = this;
    if (fractionDigits === 0) return wall.rfc3339;
    if (fractionDigits !== 6) return asBytes(`${wall.iso}.${padded(fraction, fractionDigits)}${wall.zone}`);
    // V8 copies a join of up to 12 bytes at once, and makes a node to be flattened later of any longer one.
    const end = (THREE_DIGITS[(fraction / 1000) | 0] as string) + THREE_DIGITS[fraction % 1000] + wall.zone;
    return asBytes(wall.isoWithPoint + end);
  }
}

/** For a message that needs no time. Unlike `now`, it asks for no zone. */
export const EPOCH = new Timestamp(WallSecond.at(0, 0), 0, 0);

/** Zones change their offset on a quarter hour, so one answer serves all its times. */
const QUARTER_HOUR = 900;

let localZone: ZoneRule | undefined;
let cachedSeconds = Number.NaN;
let cachedWall = WallSecond.at(0, 0);
let cachedQuarter = Number.NaN;
let cachedOffset = 0;

export function setLocalZone(zone: ZoneRule): void {
  localZone = zone;
  cachedSeconds = cachedQuarter = Number.NaN;
}

export function hasLocalZone(): boolean {
  return localZone !== undefined;
}

/** The daemon's zone at a Unix time, in minutes east of UTC. A program that only uses the parsers gets Node's. */
export function localOffsetMinutes(unixSeconds: number): number {
  const zone = localZone ?? parseZoneRule(process.env.TZ ?? "");
  return zone ? zone(unixSeconds) : 0 - new Date(unixSeconds * 1000).getTimezoneOffset();
}

/** The same for what a local clock showed, given in seconds as if that were UTC. */
export function offsetOfLocalClock(seconds: number): number {
  const quarter = Math.floor(seconds / QUARTER_HOUR);
  if (quarter !== cachedQuarter) {
    cachedQuarter = quarter;
    cachedOffset = Math.round(localOffsetMinutes(seconds - localOffsetMinutes(seconds) * 60));
  }
  return cachedOffset;
}

/** A Unix time, such as the kernel's time of arrival, in the daemon's zone. */
export function localTimestamp(unixSeconds: number, microseconds: number): Timestamp {
  if (unixSeconds !== cachedSeconds) {
    cachedSeconds = unixSeconds;
    cachedWall = WallSecond.at(unixSeconds, localOffsetMinutes(unixSeconds));
  }
  return new Timestamp(cachedWall, microseconds, 6);
}

/** What the wall clock is ahead of the monotonic one, in microseconds. */
let wallAheadUs: number | undefined;

/** Take it once a batch. Node's wall clock has milliseconds only, so the monotonic clock fills in the rest. */
export function now(): Timestamp {
  // The process may be paused between two readings, and that must not pass for a step of the wall clock.
  const beforeUs = Math.floor(performance.now() * 1000);
  const ms = Date.now();
  const afterUs = Math.floor(performance.now() * 1000);
  wallAheadUs ??= Math.floor(performance.timeOrigin * 1000);
  wallAheadUs = Math.min(Math.max(wallAheadUs, ms * 1000 - afterUs), ms * 1000 + 999 - beforeUs);
  const us = Math.min(afterUs + wallAheadUs, ms * 1000 + 999);
  return localTimestamp(Math.floor(ms / 1000), us % 1_000_000);
}
