import { asBytes, type Bytes } from "../message/bytes.js";
import { MONTH_NAMES, padded, Timestamp, WallSecond } from "../message/time.js";

const DAY_MS = 86_400_000;
const WEEKDAY_NAMES = "Sun Mon Tue Wed Thu Fri Sat".split(" ");

function daysSinceEpoch(year: number, month: number, day: number): number {
  return new Date(0).setUTCFullYear(year, month - 1, day) / DAY_MS;
}

/** 0 is Sunday. */
function weekday({ year, month, day }: WallSecond): number {
  return new Date(daysSinceEpoch(year, month, day) * DAY_MS).getUTCDay();
}

function ordinal({ year, month, day }: WallSecond): number {
  return daysSinceEpoch(year, month, day) - daysSinceEpoch(year, 1, 0);
}

/** Weeks begin on Sunday, and the first holds 1 January. */
function week(wall: WallSecond): number {
  return Math.ceil((ordinal(wall) - 1 - weekday(wall)) / 7) + 1;
}

/** An ISO week belongs to the year of its Thursday. */
function isoThursday(wall: WallSecond): WallSecond {
  const days = daysSinceEpoch(wall.year, wall.month, wall.day) - ((weekday(wall) + 6) % 7) + 3;
  return WallSecond.at((days * DAY_MS) / 1000, 0);
}

export type DateFormatter = (time: Timestamp) => Bytes;

/** Formats once for all the messages of a second. */
export function bySecond(format: (wall: WallSecond) => string | number | undefined): DateFormatter {
  let lastWall: WallSecond | undefined;
  let lastText = asBytes("");
  return ({ wall }) => {
    if (wall !== lastWall) {
      lastWall = wall;
      lastText = asBytes(`${format(wall)}`);
    }
    return lastText;
  };
}

const twoDigits = (part: (wall: WallSecond) => number) => () => bySecond((wall) => padded(part(wall), 2));

/** Each use makes its own formatter, so that two times in one template do not evict each other. */
export const DATE_FORMATS = {
  rfc3164: () => (time) => time.wall.bsd,
  "rfc3164-buggyday": () =>
    bySecond((wall) => `${MONTH_NAMES[wall.month - 1]} ${padded(wall.day, 2)}${wall.bsd.slice(6)}`),
  rfc3339: () => (time) => time.rfc3339,
  mysql: () => bySecond((wall) => wall.iso.replace(/\D/g, "")),
  pgsql: () => bySecond((wall) => wall.iso.replace("T", " ")),
  unixtimestamp: () => bySecond((wall) => wall.unixSeconds),
  subseconds: () => (time) => asBytes(padded(time.fraction, time.fractionDigits)),
  year: () => bySecond((wall) => padded(wall.year, 4)),
  month: twoDigits((wall) => wall.month),
  day: twoDigits((wall) => wall.day),
  hour: twoDigits((wall) => wall.hour),
  minute: twoDigits((wall) => wall.minute),
  second: twoDigits((wall) => wall.second),
  tzoffshour: twoDigits((wall) => Math.floor(Math.abs(wall.offsetMinutes) / 60)),
  tzoffsmin: twoDigits((wall) => Math.abs(wall.offsetMinutes) % 60),
  tzoffsdirection: () => bySecond((wall) => (wall.zone.startsWith("-") ? "-" : "+")),
  ordinal: () => bySecond((wall) => padded(ordinal(wall), 3)),
  week: twoDigits(week),
  "iso-week": twoDigits((wall) => Math.ceil(ordinal(isoThursday(wall)) / 7)),
  "iso-week-year": () => bySecond((wall) => padded(isoThursday(wall).year, 4)),
  wday: () => bySecond(weekday),
  wdayname: () => bySecond((wall) => WEEKDAY_NAMES[weekday(wall)]),
} satisfies Record<string, () => DateFormatter>;

export type DateFormat = keyof typeof DATE_FORMATS;
export const DATE_FORMAT_NAMES = Object.keys(DATE_FORMATS) as DateFormat[];

/** The same format for the same moment in UTC, which always has six digits after the point. */
export function inUtc(format: DateFormatter): DateFormatter {
  let lastWall: WallSecond | undefined;
  let utcWall = WallSecond.at(0, 0);
  return (time) => {
    if (time.wall !== lastWall) {
      lastWall = time.wall;
      utcWall = WallSecond.at(lastWall.unixSeconds, 0);
    }
    return format(new Timestamp(utcWall, time.microseconds, 6));
  };
}
