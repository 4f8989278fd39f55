/** Reads dates, times and durations as a PBX prints them. Each function gives undefined for text that is none. */
import type { Field } from "./fields.js";
import type { DateOrder } from "./model.js";

export interface PrintedDate {
  /** Two or four digits. */
  readonly year: number | undefined;
  readonly month: number;
  readonly day: number;
}

export interface PrintedTime {
  readonly date: PrintedDate | undefined;
  /** Since midnight. */
  readonly seconds: number;
}

const DAYS_IN_MONTH = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const DATE = /^(\d{1,4})(?:[-/.] ?| )(\d\d?)(?:(?:[-/.] ?| )(\d{4}|\d\d?))?\.?$/;
const DATE_AND_CLOCK = /^(?:(.*[^ ])(?: +|T))?(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?(?:([AP])M?)?$/i;
const DURATION = /^(?:(?:(\d{1,5}):)?(\d{1,4})[:'](?=[0-5]\d(?!\d)))?(\d{1,9})(?:\.\d+|")?$/;

/** The number under each run of letters. The text may end before a run, and a run may begin with blanks. */
function byFormat(text: string, format: string): Partial<Record<string, number>> | undefined {
  const numbers: Record<string, number> = {};
  for (const { 0: run, 1: letter, index } of format.matchAll(/([A-Za-z])\1*/g)) {
    const digits = text.slice(index, index + run.length);
    if (digits === "") break;
    if (digits.length < run.length || !/^ *\d*$/.test(digits)) return undefined;
    numbers[letter as string] = Number(digits);
  }
  return text.length > format.length ? undefined : numbers;
}

function validDate(year: number | undefined, month = 0, day = 0): PrintedDate | undefined {
  return day >= 1 && day <= (DAYS_IN_MONTH[month - 1] ?? 0) ? { year, month, day } : undefined;
}

function validTime(date: PrintedDate | undefined, hour: number, minute: number, second: number) {
  return hour < 24 && minute < 60 && second <= 60 ? { date, seconds: hour * 3600 + minute * 60 + second } : undefined;
}

/** Without an order, only a date that begins with a year of four digits can be read. */
export function readDate({ text, format }: Field, order: DateOrder | undefined): PrintedDate | undefined {
  if (format !== undefined) {
    const { Y, M, D } = byFormat(text.padStart(format.length), format) ?? {};
    return validDate(Y, M, D);
  }
  const [, first = "", second, third] = DATE.exec(text) ?? [];
  const [a, b, c] = [Number(first), Number(second), third === undefined ? undefined : Number(third)];
  if (first.length === 4 || (order === "ymd" && c !== undefined)) return validDate(a, b, c);
  if (order === undefined) return undefined;
  return order === "dmy" ? validDate(c, b, a) : validDate(c, a, b);
}

/** A time of day, perhaps with a date before it. */
export function readTime({ text, format }: Field, order: DateOrder | undefined): PrintedTime | undefined {
  if (format !== undefined) {
    // Cutting has taken the blank from before an hour of one digit.
    const { Y, M, D, h, m, s = 0 } = byFormat(text.length === format.length - 1 ? ` ${text}` : text, format) ?? {};
    const date = validDate(Y, M, D);
    return h === undefined || m === undefined || (format.includes("D") && !date) ? undefined : validTime(date, h, m, s);
  }
  const [, dateText, hours, minutes, seconds = 0, half] = DATE_AND_CLOCK.exec(text) ?? [];
  const date = dateText === undefined ? undefined : readDate({ text: dateText as Field["text"], format }, order);
  if (hours === undefined || (dateText !== undefined && !date)) return undefined;
  const hour =
    half === undefined || Number(hours) > 12 ? Number(hours) : (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0);
  return validTime(date, hour, Number(minutes), Number(seconds));
}

/** In whole seconds. Without a format, two numbers are minutes and seconds. In one, `t` is tenths of a minute. */
export function readDuration({ text, format }: Field): number | undefined {
  if (format !== undefined) {
    const numbers = byFormat(text.padStart(format.length), format);
    const { h = 0, m = 0, s = 0, t = 0 } = numbers ?? {};
    return numbers && h * 3600 + m * 60 + s + t * 6;
  }
  const [, hours = 0, minutes = 0, seconds] = DURATION.exec(text) ?? [];
  return seconds === undefined ? undefined : Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
}
