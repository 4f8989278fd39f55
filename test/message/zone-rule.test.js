import test from "ava";
import { localOffsetMinutes } from "../../dist/message/time.js";
import { parseZoneRule } from "../../dist/message/zone-rule.js";

test("a rule in TZ gives the offsets that the C library gives", (t) => {
  for (const [rule, time, minutes] of [
    ["IST-5:30", "2021-03-07T00:00:00Z", 330],
    ["<-03>3", "2021-03-07T00:00:00Z", -180],
    ["CET-1 ", "2021-07-01T00:00:00Z", 60],
    ["CET-1CEST,M3.5.0,M10.5.0/3\r", "2021-07-01T00:00:00Z", 120],
    ["UTC0", "2021-03-07T00:00:00Z", 0],
    ["CET-1CEST,M3.5.0,M10.5.0/3", "2021-03-28T00:59:59Z", 60],
    ["CET-1CEST,M3.5.0,M10.5.0/3", "2021-03-28T01:00:00Z", 120],
    ["CET-1CEST,M3.5.0,M10.5.0/3", "2021-10-31T00:59:59Z", 120],
    ["CET-1CEST,M3.5.0,M10.5.0/3", "2021-10-31T01:00:00Z", 60],
    ["LHST-10:30LHDT-11,M10.1.0,M4.1.0", "2021-01-01T00:00:00Z", 660],
    ["LHST-10:30LHDT-11,M10.1.0,M4.1.0", "2021-07-01T00:00:00Z", 630],
    ["AAA0BBB,J60/0,300", "2024-02-29T12:00:00Z", 0],
    ["AAA0BBB,59/0,300", "2024-02-29T12:00:00Z", 60],
  ]) {
    t.is(parseZoneRule(rule)(Date.parse(time) / 1000), minutes, `${rule} at ${time}`);
  }
});

test("the local offset follows TZ, be it a name or a rule", (t) => {
  for (const [zone, minutes] of Object.entries({ "Asia/Tokyo": 540, "NPT-5:45": 345, "Etc/GMT+3": -180 })) {
    process.env.TZ = zone;
    t.is(localOffsetMinutes(1_615_107_601), minutes);
  }
});
