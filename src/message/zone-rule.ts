/** A zone that TZ or the end of a zone file spells out, as in "IST-5:30" or "CET-1CEST,M3.5.0,M10.5.0/3". */
import { DAY_SECONDS } from "../support/duration.js";

/** Minutes east of UTC at a Unix time. */
export type ZoneRule = (unixSeconds: number) => number;

const NAME = String.raw`(?:[A-Za-z]{3,}|<[\w+-]+>)`;
const CLOCK = String.raw`[+-]?\d{1,3}(?::\d\d?){0,2}`;
const CHANGE = String.raw`,(J?\d{1,3}|M\d\d?\.[1-5]\.[0-6])(?:/(${CLOCK}))?`;
/** Like the C library, it allows white space at the end, which a file of variables with CRLF leaves there. */
const RULE = new RegExp(String.raw`^:?${NAME}(${CLOCK})(?:(${NAME})(${CLOCK})?(?:${CHANGE}${CHANGE})?)?\s*$`);
const HOUR_SECONDS = 3600;

function secondsOf(clock: string): number {
  const [hours = 0, minutes = 0, seconds = 0] = clock.split(":").map((part) => Math.abs(Number(part)));
  return (clock.startsWith("-") ? -1 : 1) * (hours * HOUR_SECONDS + minutes * 60 + seconds);
}

/** When a day begins, as if the zone were UTC. "M3.5.0" is the last Sunday of March. */
function startOf(day: string, year: number): number {
  const midnight = (month: number, date: number): number => Date.UTC(year, month - 1, date) / 1000;
  const [number = 0, week = 0, weekday = 0] = day.replace(/^[JM]/, "").split(".").map(Number);
  // J counts from 1 and never counts 29 February. A bare number counts from 0.
  if (day.startsWith("J")) return number < 60 ? midnight(1, number) : midnight(3, number - 59);
  if (!day.startsWith("M")) return midnight(1, number + 1);
  const firstWeekday = new Date(midnight(number, 1) * 1000).getUTCDay();
  const start = midnight(number, 1 + ((weekday - firstWeekday + 7) % 7) + (week - 1) * 7);
  return start < midnight(number + 1, 1) ? start : start - 7 * DAY_SECONDS;
}

/** Undefined for what is no rule, such as "Europe/Berlin". */
export function parseZoneRule(text: string): ZoneRule | undefined {
  const [, standard, summerName, summer, ...changes] = RULE.exec(text) ?? [];
  // Summer time without dates follows those of the United States.
  const [firstDay = "M3.2.0", firstClock = "2", lastDay = "M11.1.0", lastClock = "2"] = changes;
  if (standard === undefined) return undefined;
  // TZ counts westwards.
  const inMinutes = (west: number): number => 0 - Math.round(west / 60);
  const west = secondsOf(standard);
  if (summerName === undefined) return () => inMinutes(west);
  const summerWest = summer === undefined ? west - HOUR_SECONDS : secondsOf(summer);
  return (seconds) => {
    const year = new Date((seconds - west) * 1000).getUTCFullYear();
    const begins = startOf(firstDay, year) + secondsOf(firstClock) + west;
    const ends = startOf(lastDay, year) + secondsOf(lastClock) + summerWest;
    const isSummer = begins < ends ? seconds >= begins && seconds < ends : seconds >= begins || seconds < ends;
    return inMinutes(isSummer ? summerWest : west);
  };
}
