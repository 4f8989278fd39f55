import { js } from "../../codegen/code.js";
import { type Bytes, EMPTY } from "../../message/bytes.js";
import { textOfJson } from "../../message/json-text.js";
import { now, type Timestamp, WallSecond } from "../../message/time.js";
import { monthAt, parseRfc3164, parseRfc3339 } from "../../message/time-parsing.js";
import { wholeInteger } from "../integers.js";
import type { Run } from "../limits.js";
import { numericValue, type Value } from "../values.js";
import { plain, type RuleFunctions } from "./definition.js";

/** As far from 1970 as a Date reaches. */
const MAX_SECONDS = 8.64e12;

/** A time without a year is put in the year in which it lies no later than next month. */
function bsdTime(text: Bytes, zone: "utc" | "local" = "utc"): Timestamp | undefined {
  const present = now();
  const monthsAhead = monthAt(text, 0) - present.wall.month;
  const year = present.wall.year + (monthsAhead > 1 ? -1 : monthsAhead === -11 ? 1 : 0);
  return parseRfc3164(text, 0, present, { offsetMinutes: zone === "utc" ? 0 : present.wall.offsetMinutes, year })?.time;
}

/** `zone` is that of a time which names none. As in rsyslog, the local zone is the offset that holds now. */
function timeParser(zone: "utc" | "local") {
  return function parseTime(run: Run, text: Bytes): number {
    const time = parseRfc3339(text)?.time ?? bsdTime(text, zone);
    run.scriptError = time === undefined ? 1 : 0;
    return time?.wall.unixSeconds ?? 0;
  };
}

const RECOGNISERS = new Map<string, (text: Bytes) => unknown>([
  ["date-rfc3339", parseRfc3339],
  ["date-rfc3164", bsdTime],
  ["date-unix", wholeInteger],
]);

function isTime(run: Run, text: Bytes, format?: Bytes): boolean {
  const formats = format === undefined ? [...RECOGNISERS.keys()] : [format];
  const valid = formats.some((name) => RECOGNISERS.get(name)?.(text) !== undefined);
  run.scriptError = valid ? 0 : 1;
  return valid;
}

/** What is no Unix time is given back as it came. */
function formatTime(value: Value, format: Bytes): string {
  const seconds = numericValue(value);
  if (typeof seconds !== "number" || Math.abs(seconds) > MAX_SECONDS) return textOfJson(value);
  const wall = WallSecond.at(seconds, 0);
  if (format === "date-rfc3339") return `${wall.iso}Z`;
  return format === "date-rfc3164" ? wall.bsd : EMPTY;
}

export const TIME_FUNCTIONS: RuleFunctions = {
  parse_time: plain(timeParser("utc"), ["run", "text"], "integer"),
  parse_time_localtz: plain(timeParser("local"), ["run", "text"], "integer"),
  is_time: plain(isTime, ["run", "text", "text"], "boolean", 1),
  format_time: plain(formatTime, ["value", "text"], "text"),
  script_error: { arity: [0, 0], compile: ({ unit }) => ({ type: "integer", code: js`${unit.runCode}.scriptError` }) },
};
