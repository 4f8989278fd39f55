import { asBytes, detached, isDigit } from "../message/bytes.js";
import { MONTH_NAMES, offsetOfLocalClock } from "../message/time.js";
import { DAY_SECONDS } from "../support/duration.js";
import { SECOND } from "./model.js";

const [SPACE, PLUS, COMMA, MINUS, POINT, COLON, ZULU] = [32, 43, 44, 45, 46, 58, 90];
const ISO_MINUTE = /(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d):(\d\d)/y;
const BSD_MINUTE = new RegExp(`(${MONTH_NAMES.join("|")}) ([ \\d]?\\d) (\\d\\d):(\\d\\d)`, "y");
/** A sender's clock or zone can put a line this far after the last change of its file. */
const AHEAD_SECONDS = 2 * DAY_SECONDS;
/** The longest wait for a 29 February. */
const MAX_YEARS_BACK = 8;

/** NaN unless both are digits. */
function twoDigits(text: string, at: number): number {
  const [tens, ones] = [text.charCodeAt(at), text.charCodeAt(at + 1)];
  return isDigit(tens) && isDigit(ones) ? (tens - 48) * 10 + ones - 48 : Number.NaN;
}

/** Seconds, as if the wall clock showed UTC. NaN for a time that no calendar has. */
function wallSeconds(year: number, month: number, day: number, hour: number, minute: number): number {
  const ms = Date.UTC(year, month - 1, day, hour, minute);
  return month >= 1 && month <= 12 && minute < 60 && new Date(ms).getUTCDate() === day ? ms / 1000 : Number.NaN;
}

function inLocalZone(wall: number): number {
  return Number.isNaN(wall) ? wall : wall - offsetOfLocalClock(wall) * 60;
}

/**
 * Reads the times in the lines of one file, as Unix microseconds. Each method gives NaN if no time stands at that place.
 * Most lines share their minute with the line before, so that part is worked out once.
 */
export class Clock {
  private isoMinute = "\n";
  private isoWall = 0;
  private bsdMinute = "\n";
  private bsdSeconds = 0;

  /** A time without a year is the last one before the file was last written. */
  constructor(private readonly writtenAt: number) {}

  /** "2026-03-07T03:00:01.5+01:00". A space may stand for the T, and all after the minutes may be missing. */
  iso(text: string, start: number): number {
    if (text.slice(start, start + this.isoMinute.length) !== this.isoMinute) {
      ISO_MINUTE.lastIndex = start;
      const [minute, ...parts] = ISO_MINUTE.exec(text) ?? [];
      if (minute === undefined) return Number.NaN;
      this.isoMinute = detached(asBytes(minute));
      this.isoWall = wallSeconds(...(parts.map(Number) as Parameters<typeof wallSeconds>));
    }
    let at = start + this.isoMinute.length;
    let micros = 0;
    if (text.charCodeAt(at) === COLON) {
      micros = twoDigits(text, at + 1) * SECOND;
      at += 3;
    }
    if (text.charCodeAt(at) === POINT || text.charCodeAt(at) === COMMA) {
      for (let weight = SECOND / 10; isDigit(text.charCodeAt(++at)); weight = Math.floor(weight / 10)) {
        micros += (text.charCodeAt(at) - 48) * weight;
      }
    }
    if (text.charCodeAt(at) === ZULU) return this.isoWall * SECOND + micros;
    if (text.charCodeAt(at) === SPACE) at++;
    const sign = text.charCodeAt(at) === PLUS ? 1 : text.charCodeAt(at) === MINUS ? -1 : Number.NaN;
    const minutesAt = at + (text.charCodeAt(at + 3) === COLON ? 4 : 3);
    const offset = sign * (twoDigits(text, at + 1) * 3600 + twoDigits(text, minutesAt) * 60);
    return (Number.isNaN(offset) ? inLocalZone(this.isoWall) : this.isoWall - offset) * SECOND + micros;
  }

  /** "Mar  7 03:00:01" */
  bsd(text: string, start: number): number {
    if (text.slice(start, start + this.bsdMinute.length) !== this.bsdMinute) {
      BSD_MINUTE.lastIndex = start;
      const [minute, month = "", ...parts] = BSD_MINUTE.exec(text) ?? [];
      if (minute === undefined) return Number.NaN;
      this.bsdMinute = minute;
      this.bsdSeconds = this.withYear(
        MONTH_NAMES.indexOf(month) + 1,
        ...(parts.map(Number) as [number, number, number]),
      );
    }
    const at = start + this.bsdMinute.length;
    return text.charCodeAt(at) === COLON ? (this.bsdSeconds + twoDigits(text, at + 1)) * SECOND : Number.NaN;
  }

  private withYear(month: number, day: number, hour: number, minute: number): number {
    const latest = this.writtenAt / SECOND + AHEAD_SECONDS;
    const lastYear = new Date(latest * 1000).getUTCFullYear();
    for (let year = lastYear; year >= lastYear - MAX_YEARS_BACK; year--) {
      const seconds = inLocalZone(wallSeconds(year, month, day, hour, minute));
      if (seconds <= latest) return seconds;
    }
    return Number.NaN;
  }
}
