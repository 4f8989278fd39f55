import test from "ava";
import { parseZoneRule } from "../../dist/message/zone-rule.js";
import { parseRange } from "../../dist/search/moment.js";

const BERLIN = parseZoneRule("CET-1CEST,M3.5.0,M10.5.0/3");
/** Nine in the morning, on the day that summer time has begun. */
const NOW = Date.parse("2026-03-29T09:00:00+02:00") * 1000;
const shown = (time) => time && new Date(Math.floor(time / 1000)).toISOString().slice(5, 23);
const rangeOf = (since, until) => Object.values(parseRange(since, until, NOW, BERLIN)).map(shown);

test("each way to write a time names its moment, and an end includes its whole second or day", (t) => {
  const cases = [
    ["2026-03-07T03:00:00Z", "2026-03-07T05:00:00.25+01:00", "03-07T03:00:00.000", "03-07T04:00:00.250"],
    ["2026-03-07T03:00:00 01:00", "2026-03-07 04:00", "03-07T02:00:00.000", "03-07T03:00:00.999"],
    ["03:00", "3:30:15", "03-29T01:00:00.000", "03-29T01:30:15.999"],
    ["23:00", "01:00", "03-28T22:00:00.000", "03-29T00:00:00.999"],
    ["Yesterday 03:00", "04:00", "03-28T02:00:00.000", "03-28T03:00:00.999"],
    ["yesterday", "yesterday", "03-27T23:00:00.000", "03-28T22:59:59.999"],
    ["today", "2026-03-29", "03-28T23:00:00.000", "03-29T21:59:59.999"],
    ["2h", "now", "03-29T05:00:00.000", "03-29T07:00:00.000"],
    ["1 day 30min ago", "-1.5h", "03-28T06:30:00.000", "03-29T05:30:00.000"],
    [undefined, "08:00", undefined, "03-29T06:00:00.999"],
  ];
  for (const [since, until, ...expected] of cases) t.deepEqual(rangeOf(since, until), expected, `${since} ${until}`);
});

test("what is no time is refused with examples", (t) => {
  for (const text of ["", "3", "2026-02-30", "25:00", "03:61", "last night", "2 months", "2026-03-07T"]) {
    t.throws(() => rangeOf(text), { message: /is not a time; write it as/ }, text);
  }
  t.throws(() => rangeOf("1h", "2h"), { message: "the range ends (2h) before it begins (1h)" });
});
