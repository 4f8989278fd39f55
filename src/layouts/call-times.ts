/** Works out when a call began and how long it rang and lasted, from whichever times its record has. */
import type { ZoneRule } from "../message/zone-rule.js";
import { unixTimeOf } from "./calendar.js";
import type { Field, Fields } from "./fields.js";
import type { DateOrder } from "./model.js";
import { type PrintedDate, readDate, readDuration, readTime } from "./printed-time.js";

export interface CallTimes {
  /** A Unix time. */
  readonly start: number | undefined;
  readonly duration: number | undefined;
  readonly ring: number | undefined;
}

export interface Clock {
  readonly zone: ZoneRule;
  readonly dateOrder: DateOrder | undefined;
  /** The Unix time at which the record came. */
  readonly arrival: number;
  readonly headerDate: PrintedDate | undefined;
}

/** A PBX prints asterisks for what it does not know, as after its clock was set. */
const UNKNOWN = /^\*|\*$/;

/** `unreadable` is told of each field that holds something else than it should. */
export function callTimesOf(fields: Fields, clock: Clock, unreadable: (name: string) => void): CallTimes {
  const { zone, dateOrder, arrival } = clock;
  const read = <Value>(name: string, reader: (field: Field) => Value | undefined): Value | undefined => {
    const field = fields.get(name);
    if (field === undefined || field.text === "" || UNKNOWN.test(field.text)) return undefined;
    const value = reader(field);
    if (value === undefined) unreadable(name);
    return value;
  };
  const isBlank = (name: string): boolean => fields.get(name)?.text === "";

  const ownDate = read("date", (field) => readDate(field, dateOrder));
  const hasBadDate = ownDate === undefined && Boolean(fields.get("date")?.text);
  const timeOf = (name: string, reference: number, date: PrintedDate | undefined): number | undefined => {
    if (hasBadDate) return undefined;
    return read(name, (field) => {
      const time = readTime(field, dateOrder);
      return time && unixTimeOf({ date: time.date ?? date, seconds: time.seconds }, reference, zone);
    });
  };
  const between = (from: number | undefined, to: number | undefined): number | undefined =>
    from === undefined || to === undefined || to < from ? undefined : to - from;

  // A date of its own column goes with the last time of the record, and earlier times may be of the day before.
  const date = ownDate ?? clock.headerDate;
  const end = timeOf("end", arrival, date);
  const printed = isBlank("duration") ? 0 : read("duration", readDuration);
  const earlier = (name: string): number | undefined =>
    end === undefined ? timeOf(name, arrival - (printed ?? 0), date) : timeOf(name, end, undefined);
  const [start, answer] = [earlier("start"), earlier("answer")];

  const measured = isBlank("answer") ? 0 : between(answer ?? start, end);
  const duration = fields.has("duration") ? printed : measured;
  return {
    start: start ?? (end === undefined || duration === undefined ? undefined : end - duration),
    duration,
    ring: read("ring", readDuration) ?? between(start, isBlank("answer") ? end : answer),
  };
}
