/** The times that people type. The browser uses this file too, so it knows no zone but the one that it is given. */

import { DAY_SECONDS, parseDuration } from "../support/duration.js";
import { SECOND } from "./model.js";

/** Minutes east of UTC at a Unix time in seconds. */
export type Zone = (unixSeconds: number) => number;

/** In Unix microseconds. */
export interface TimeRange {
  readonly since: number | undefined;
  readonly until: number | undefined;
}

const DAY = /today|yesterday|\d{4}-\d\d-\d\d/;
const CLOCK = /(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?<fraction>\.\d+)?)?/;
// A plus sign that went through a URL arrives as a space.
const ZONE = /z|[-+ ]\d\d:?\d\d/;
const MOMENT = new RegExp(`^(?<day>${DAY.source})?(?:(?:^|[t ] *)${CLOCK.source} ?(?<zone>${ZONE.source})?)?$`);

/** The first and the last microsecond of what a text names. */
type Span = readonly [first: number, last: number];

function refuse(text: string): never {
  throw new Error(`"${text}" is not a time; write it as 2026-03-07T03:00:00Z, 03:00, "yesterday 03:00" or 2h`);
}

/** Counts days since 1970. NaN for a day that no calendar has. */
function dayOf(date: string): number {
  const ms = Date.parse(`${date}T00:00:00Z`);
  return Number.isNaN(ms) || !new Date(ms).toISOString().startsWith(date) ? Number.NaN : ms / 1000 / DAY_SECONDS;
}

function offsetOf(zone: string): number {
  return zone === "z" ? 0 : (zone.startsWith("-") ? -1 : 1) * (Number(zone.slice(1, 3)) * 60 + Number(zone.slice(-2)));
}

/** Reads "now", "2h", "-2h" and "2 hours ago". A bare number is refused, as it might be meant as an hour of the day. */
function secondsAgo(text: string): number | undefined {
  if (text === "now") return 0;
  const amount = /^-?(\d.*[a-z]) *$/.exec(text.replace(/ago$/, ""))?.[1];
  return amount === undefined ? undefined : parseDuration(amount);
}

/** A clock time without a day lies `daysOn` days after the day of `base`. */
function spanOf(typed: string, now: number, localZone: Zone, base = now, daysOn = 0): Span {
  const text = typed.trim().toLowerCase();
  const ago = secondsAgo(text);
  if (ago !== undefined) {
    const time = Math.round(now - ago * SECOND);
    return [time, time];
  }
  const { day, hour, minute, second = "0", fraction, zone: named } = MOMENT.exec(text)?.groups ?? refuse(typed);
  const zone: Zone = named === undefined ? localZone : () => offsetOf(named);
  const dayAt = (time: number): number => Math.floor((time / SECOND + zone(time / SECOND) * 60) / DAY_SECONDS);
  const days =
    day === undefined
      ? dayAt(base) + daysOn
      : /^\d/.test(day)
        ? dayOf(day)
        : dayAt(now) - (day === "yesterday" ? 1 : 0);
  if (text === "" || Number.isNaN(days) || Number(hour) > 24 || Number(minute) > 59 || Number(second) > 60)
    refuse(typed);
  const at = (seconds: number): number => {
    const wall = days * DAY_SECONDS + seconds;
    return (wall - zone(wall - zone(wall) * 60) * 60) * SECOND;
  };
  if (hour === undefined) return [at(0), at(DAY_SECONDS) - 1];
  const whole = at(Number(hour) * 3600 + Number(minute) * 60 + Number(second));
  const time = whole + Number((fraction ?? ".").slice(1, 7).padEnd(6, "0"));
  return [time, fraction === undefined && named === undefined ? time + SECOND - 1 : time];
}

const hasClock = (text: string | undefined): boolean => CLOCK.test(text ?? "");
const lacksDay = (text: string): boolean => hasClock(text) && !DAY.test(text.toLowerCase());

/**
 * A start without a day is the last time that the clock showed it. An end without a day is the first such time after
 * a start that has a clock time, so that 23:00 to 01:00 is one night. Throws for what is no time.
 */
export function parseRange(from: string | undefined, to: string | undefined, now: number, zone: Zone): TimeRange {
  let since: number | undefined;
  let until: number | undefined;
  if (from !== undefined) {
    [since] = spanOf(from, now, zone);
    if (since > now && lacksDay(from)) [since] = spanOf(from, now, zone, now, -1);
  }
  if (to !== undefined) {
    const start = hasClock(from) ? since : undefined;
    [, until] = spanOf(to, now, zone, start);
    if (start !== undefined && until < start && lacksDay(to)) [, until] = spanOf(to, now, zone, start, 1);
  }
  if (since !== undefined && until !== undefined && until < since) {
    throw new Error(`the range ends (${to}) before it begins (${from})`);
  }
  return { since, until };
}
