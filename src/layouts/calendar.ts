/** Turns what a PBX's clock showed into a Unix time, and supplies the day or the year that it did not print. */
import { WallSecond } from "../message/time.js";
import type { ZoneRule } from "../message/zone-rule.js";
import { DAY_SECONDS } from "../support/duration.js";
import type { PrintedDate, PrintedTime } from "./printed-time.js";

/** A record is about the past, but the PBX's clock may be fast, or have missed the end of summer time. */
const AHEAD_WITHOUT_DATE_SECONDS = 2 * 3600;
const AHEAD_WITHOUT_YEAR_SECONDS = 7 * DAY_SECONDS;
/** 29 February may be this many years back. */
const MAX_YEARS_BACK = 8;

/** Seconds as if the zone were UTC. Undefined for 29 February of a year that has none. */
function midnightOf(year: number, { month, day }: PrintedDate): number | undefined {
  const ms = Date.UTC(year, month - 1, day);
  return new Date(ms).getUTCDate() === day ? ms / 1000 : undefined;
}

export function wallAt(unixSeconds: number, zone: ZoneRule): WallSecond {
  return WallSecond.at(unixSeconds, zone(unixSeconds));
}

/** A clock shows one hour twice when summer time ends. The later is meant, unless that is after `latest`. */
function inZone(clockSeconds: number, latest: number, zone: ZoneRule): number {
  const readings = [-DAY_SECONDS, DAY_SECONDS].map((shift) => clockSeconds - zone(clockSeconds + shift) * 60);
  const real = readings.filter((reading) => reading + zone(reading) * 60 === clockSeconds);
  return real.findLast((reading) => reading <= latest) ?? real[0] ?? (readings[0] as number);
}

/** Enough for a clock that is a little fast, and well within the hour that is shown twice. */
const CLOCK_SLACK_SECONDS = 600;

/** What is missing is chosen so that the time is the last of its kind before `reference`, a Unix time. */
export function unixTimeOf({ date, seconds }: PrintedTime, reference: number, zone: ZoneRule): number | undefined {
  const clockNow = reference + zone(reference) * 60;
  const at = (midnight: number): number => inZone(midnight + seconds, reference + CLOCK_SLACK_SECONDS, zone);
  if (date === undefined) {
    return at(Math.floor((clockNow + AHEAD_WITHOUT_DATE_SECONDS - seconds) / DAY_SECONDS) * DAY_SECONDS);
  }
  if (date.year !== undefined) {
    // As in POSIX, two digits stand for 1969 to 2068.
    const midnight = midnightOf(date.year >= 100 ? date.year : date.year + (date.year >= 69 ? 1900 : 2000), date);
    return midnight === undefined ? undefined : at(midnight);
  }
  const nextYear = wallAt(reference, zone).year + 1;
  for (let year = nextYear; year >= nextYear - 1 - MAX_YEARS_BACK; year--) {
    const midnight = midnightOf(year, date);
    if (midnight !== undefined && midnight <= clockNow + AHEAD_WITHOUT_YEAR_SECONDS) return at(midnight);
  }
  return undefined;
}

/** A backlog or a file comes without pauses. After a longer one, the PBX is printing calls as they end. */
const BACKLOG_PAUSE_SECONDS = 600;
const MAX_SENDERS = 256;

/**
 * Remembers the date of each sender's last page header, for calls that have none of their own. A header of today is
 * not kept: the time of arrival tells the same, and stays right after midnight.
 */
export class HeaderDates {
  private readonly bySender = new Map<string, { readonly date: PrintedDate; lastArrival: number }>();

  constructor(private readonly zone: ZoneRule) {}

  set(sender: string, date: PrintedDate, arrival: number): void {
    const { bySender } = this;
    const { year, month, day } = wallAt(arrival, this.zone);
    bySender.delete(sender);
    if (date.month === month && date.day === day && (date.year ?? year) % 100 === year % 100) return;
    if (bySender.size >= MAX_SENDERS) bySender.delete(bySender.keys().next().value as string);
    bySender.set(sender, { date, lastArrival: arrival });
  }

  get(sender: string, arrival: number): PrintedDate | undefined {
    const header = this.bySender.get(sender);
    if (header === undefined || arrival - header.lastArrival > BACKLOG_PAUSE_SECONDS) return undefined;
    header.lastArrival = arrival;
    return header.date;
  }
}
