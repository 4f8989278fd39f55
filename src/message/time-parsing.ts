/**
 * The times of syslog headers, as loosely as rsyslog reads them: numbers need no padding, and a day that the month
 * lacks is kept as written. A time ends at a space or at the end of the text.
 */
import { type Bytes, isDigit } from "./bytes.js";
import { EPOCH, MONTH_NAMES, Timestamp, WallSecond } from "./time.js";

export interface ParsedTime {
  readonly time: Timestamp;
  /** Past the time and the space after it. */
  readonly end: number;
}

export interface BsdTimeOptions {
  /** The zone of the time, in minutes east of UTC. Without it, that of `received`. */
  readonly offsetMinutes?: number | undefined;
  /** The year of a time that has none. Without it, one near `received`. */
  readonly year?: number;
  /** Takes a number from 2000 to 2099 after the time as its year. */
  readonly yearAfterTime?: boolean;
  /** Takes a zone name after the time, which a colon must follow. An unknown name changes nothing. */
  readonly zones?: ReadonlyMap<string, number>;
}

const [SPACE, PLUS, MINUS, DOT, COLON, LETTER_T, LETTER_Z] = [32, 43, 45, 46, 58, 84, 90];
const END = -1;
const MAX_FRACTION_DIGITS = 6;
/** How long before New Year a January date counts as next year's: enough for any zone and a clock that is fast. */
const EARLY_DAYS = 7;

const monthKey = (text: string, at: number): number =>
  ((text.charCodeAt(at) | 32) << 16) | ((text.charCodeAt(at + 1) | 32) << 8) | (text.charCodeAt(at + 2) | 32);
const MONTHS = new Map(MONTH_NAMES.map((name, index) => [monthKey(name, 0), index + 1]));

/** 1 to 12 for three letters in any case, otherwise 0. */
export function monthAt(text: string, at: number): number {
  return at + 3 <= text.length ? (MONTHS.get(monthKey(text, at)) ?? 0) : 0;
}

class Cursor {
  fraction = 0;
  fractionDigits = 0;

  /** The byte at the cursor. It is read once, as reading from a slice is slow. */
  next = END;
  at = 0;

  constructor(
    readonly text: Bytes,
    start: number,
  ) {
    this.advance(start);
  }

  advance(count: number): void {
    this.at += count;
    this.next = this.at < this.text.length ? this.text.charCodeAt(this.at) : END;
  }

  take(code: number): boolean {
    if (this.next !== code) return false;
    this.advance(1);
    return true;
  }

  /** No digits read as 0. */
  number(): number {
    let value = 0;
    for (; isDigit(this.next); this.advance(1)) value = value * 10 + this.next - 48;
    return value;
  }

  /** Infinity, which no range admits, unless the separator comes first. */
  numberAfter(separator: number): number {
    return this.take(separator) ? this.number() : Number.POSITIVE_INFINITY;
  }

  readFraction(): void {
    if (!this.take(DOT)) return;
    for (let code = this.next; isDigit(code); code = this.next) {
      this.advance(1);
      if (this.fractionDigits === MAX_FRACTION_DIGITS) continue;
      this.fraction = this.fraction * 10 + code - 48;
      this.fractionDigits++;
    }
  }

  finish(wall: WallSecond): ParsedTime | undefined {
    if (this.next !== END && !this.take(SPACE)) return undefined;
    return { time: new Timestamp(wall, this.fraction, this.fractionDigits), end: this.at };
  }
}

export function isValidTime(month: number, day: number, hour: number, minute: number, second: number): boolean {
  return month >= 1 && month <= 12 && day >= 1 && day <= 31 && hour <= 23 && minute <= 59 && second <= 60;
}

/** The seconds that were last seen, each in the place of its minute and second. Senders' clocks and backlogs differ. */
const recentWalls = new Array<WallSecond>(1024).fill(EPOCH.wall);

/** Times that differ only in their fraction share one second, and so its formatted text. */
function wallSecond(
  year: number,
  month: number,
  day: number,
  hour: number,
  minute: number,
  second: number,
  offsetMinutes: number,
  zulu: boolean,
): WallSecond {
  const place = (minute * 60 + second) % recentWalls.length;
  const last = recentWalls[place] as WallSecond;
  const sameClock = last.second === second && last.minute === minute && last.hour === hour;
  const sameDate = last.day === day && last.month === month && last.year === year;
  if (!sameClock || !sameDate || !Object.is(last.offsetMinutes, offsetMinutes) || last.zulu !== zulu) {
    recentWalls[place] = new WallSecond(year, month, day, hour, minute, second, offsetMinutes, zulu);
  }
  return recentWalls[place] as WallSecond;
}

/** "2021-03-07T09:00:01.5+01:00" */
export function parseRfc3339(text: Bytes, start = 0): ParsedTime | undefined {
  const cursor = new Cursor(text, start);
  if (!isDigit(cursor.next)) return undefined;
  const year = cursor.number();
  const month = cursor.numberAfter(MINUS);
  const day = cursor.numberAfter(MINUS);
  const hour = cursor.numberAfter(LETTER_T);
  const minute = cursor.numberAfter(COLON);
  const second = cursor.numberAfter(COLON);
  if (year > 2099 || !isValidTime(month, day, hour, minute, second)) return undefined;
  cursor.readFraction();
  const zulu = cursor.take(LETTER_Z);
  const offset = zulu ? 0 : readOffset(cursor);
  if (offset === undefined) return undefined;
  return cursor.finish(wallSecond(year, month, day, hour, minute, second, offset, zulu));
}

function readOffset(cursor: Cursor): number | undefined {
  const west = cursor.take(MINUS);
  const hours = west ? cursor.number() : cursor.numberAfter(PLUS);
  const minutes = cursor.numberAfter(COLON);
  if (hours > 23 || minutes > 59) return undefined;
  return west ? -(hours * 60 + minutes) : hours * 60 + minutes;
}

/** The year of arrival, as in rsyslog, except for a date from the other side of New Year. */
function yearOf(month: number, received: WallSecond): number {
  if (month === 12 && received.month === 1) return received.year - 1;
  if (month === 1 && received.month === 12 && received.day > 31 - EARLY_DAYS) return received.year + 1;
  return received.year;
}

/** "Mar  7 09:00:01", also with a fraction, a closing colon, and a year before the month or the hour. */
export function parseRfc3164(
  text: Bytes,
  start: number,
  received: Timestamp,
  options: BsdTimeOptions = {},
): ParsedTime | undefined {
  const cursor = new Cursor(text, start);
  let year: number | undefined;
  if (isDigit(cursor.next)) {
    year = cursor.number();
    if (year < 1970 || year > 2100 || !cursor.take(SPACE)) return undefined;
  }
  const month = monthAt(text, cursor.at);
  cursor.advance(3);
  if (month === 0 || !cursor.take(SPACE)) return undefined;
  cursor.take(SPACE);
  const day = cursor.number();
  let hour = cursor.numberAfter(SPACE);
  if (year === undefined && hour > 1970 && hour < 2100) {
    year = hour;
    hour = cursor.numberAfter(SPACE);
  }
  const minute = cursor.numberAfter(COLON);
  const second = cursor.numberAfter(COLON);
  if (!isValidTime(month, day, hour, minute, second)) return undefined;
  cursor.readFraction();
  const named = options.zones === undefined ? undefined : readZone(cursor, options.zones);
  if (options.yearAfterTime) year ??= readTrailingYear(cursor);
  if (!cursor.take(COLON) && options.zones !== undefined) return undefined;
  const offset = named ?? options.offsetMinutes ?? received.wall.offsetMinutes;
  year ??= options.year ?? yearOf(month, received.wall);
  return cursor.finish(wallSecond(year, month, day, hour, minute, second, offset, false));
}

function readZone(cursor: Cursor, zones: ReadonlyMap<string, number>): number | undefined {
  if (!cursor.take(SPACE)) return undefined;
  const start = cursor.at;
  while (cursor.next !== END && cursor.next !== COLON && cursor.next !== SPACE) cursor.advance(1);
  return zones.get(cursor.text.slice(start, cursor.at));
}

function readTrailingYear(cursor: Cursor): number | undefined {
  const start = cursor.at;
  const year = cursor.numberAfter(SPACE);
  if (year >= 2000 && year <= 2099 && cursor.next === SPACE) return year;
  cursor.advance(start - cursor.at);
  return undefined;
}
