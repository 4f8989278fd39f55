/** Hours that come back every week, such as "Mon-Fri 08:00-18:00". */

const DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const DAY_MINUTES = 24 * 60;
const WEEK_MINUTES = 7 * DAY_MINUTES;
/** Unix time began on a Thursday. */
const EPOCH_MINUTE = 3 * DAY_MINUTES;
const HOURS = /(?:^|\s)(\d\d?)(?::([0-5]\d))?-(\d\d?)(?::([0-5]\d))?$/;

/** `start` counts from the midnight with which Monday begins. */
export interface Period {
  readonly start: number;
  readonly minutes: number;
}

function dayOf(name: string): number {
  return name.length < 3 ? -1 : DAYS.findIndex((day) => day.startsWith(name));
}

function daysOf(text: string): number[] | undefined {
  const days: number[] = [];
  for (const range of (text || "mon-sun").split(",")) {
    const [first = -1, last = first, ...more] = range.split("-").map(dayOf);
    if (first < 0 || last < 0 || more.length > 0) return undefined;
    for (let step = 0; step <= (last - first + 7) % 7; step++) days.push((first + step) % 7);
  }
  return days;
}

/** Takes days, hours or both. Hours that end before they begin run into the next day. Undefined if it is faulty. */
export function parseWeeklyHours(written: string): Period[] | undefined {
  const text = written
    .trim()
    .toLowerCase()
    .replace(/\s*([-,])\s*/g, "$1");
  const [hours = "", fromHour = 0, fromMinute = 0, toHour = 24, toMinute = 0] = HOURS.exec(text) ?? [];
  const from = Number(fromHour) * 60 + Number(fromMinute);
  const to = Number(toHour) * 60 + Number(toMinute);
  if (text === "" || from >= DAY_MINUTES || to > DAY_MINUTES || from === to) return undefined;
  const minutes = to > from ? to - from : to + DAY_MINUTES - from;
  const days = daysOf(text.slice(0, text.length - hours.length).trim());
  return days?.map((day) => ({ start: day * DAY_MINUTES + from, minutes }));
}

/** `localSeconds` is Unix time plus the zone's offset. */
export function isWithin(periods: readonly Period[], localSeconds: number): boolean {
  const minute = Math.floor(localSeconds / 60) + EPOCH_MINUTE + WEEK_MINUTES;
  return periods.some(({ start, minutes }) => (minute - start) % WEEK_MINUTES < minutes);
}
