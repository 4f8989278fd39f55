import test from "ava";
import { INVALID_PRI } from "../../dist/message/priority.js";
import { chainOf, checkRows, summary } from "./support.js";

const parse = await chainOf(["pmrfc5424", "pmrfc3164"]);

test("RFC 3164 splits into time, host, tag and text as in rsyslog", (t) => {
  const rows = `
<34>Mar  3 22:14:15 gate su[23]: refused => 2026-03-03T22:14:15+00:00|gate|su[23]:| refused
<14> mar 3 1:2:3.50: h1 app:tight => 2026-03-03T01:02:03.50+00:00|h1|app:|tight
<14>Mar 13 2021 10:15:02 h1 words without a tag => 2021-03-13T10:15:02+00:00|h1|words| without a tag
<14>2021 Mar 13 10:15:02 ntpd[55]: no host => 2021-03-13T10:15:02+00:00|peer|ntpd[55]:| no host
<14>2021-03-13T10:15:02.316+01:00 h1 a/b:c => 2021-03-13T10:15:02.316+01:00|h1|a/b:|c
<14>Mar 32 10:15:02 h1 => now|Mar|32| 10:15:02 h1
<14>Mar  3 10:15:02 h1  app: x => 2026-03-03T10:15:02+00:00|h1|| app: x
<14>Mar  3 10:15:02 => 2026-03-03T10:15:02+00:00|peer||
<14>Mar  3 10:15:025 h1 => 2026-03-03T10:15:25+00:00|h1||
<14>h1. x => now|peer|h1.| x
<14> {"a":1} => now|peer|| {"a":1}
no priority here => now|no|priority| here`;
  checkRows(t, parse, rows);
});

test("a malformed PRI keeps the message whole", (t) => {
  for (const raw of ["<>x y", "<192>x y", "<abc>x", "<14 x", "<"]) {
    t.like(parse(raw), { pri: INVALID_PRI, tag: "", msg: raw });
  }
  t.deepEqual(
    ["<0>x", "<014>x", "<191>x", "x"].map((raw) => parse(raw).pri),
    [0, 14, 191, 13],
  );
});

test("a date is of the year of arrival, except across New Year", (t) => {
  const yearOf = (date, at) => parse(`<14>${date} 23:59:59 h1 app: x`, { at }).reported.wall.year;
  t.is(yearOf("Dec 31", "2027-01-01T00:00:05Z"), 2026);
  t.is(yearOf("Jan  1", "2026-12-31T23:00:00Z"), 2027);
  t.is(yearOf("Mar  3", "2026-12-18T00:00:00Z"), 2026);
});

test("equal times share a Timestamp, but not across inputs that differ", (t) => {
  const raw = "<14>Mar  3 10:15:02 h1 app: x";
  t.is(parse(raw).reported, parse(raw).reported);
  t.is(parse(raw, { defaultOffsetMinutes: 330 }).reported.rfc3339, "2026-03-03T10:15:02+05:30");
  t.is(summary(parse(raw, { ignoreTimestamp: true, parseHostname: false })), "now|peer|h1| app: x");
});

test("the options of pmrfc3164", async (t) => {
  const cases = [
    ["permit.squareBracketsInHostname", "[192.0.2.4] a: x", "2026|[192.0.2.4]|a:| x"],
    ["permit.squareBracketsInHostname", "[192.0.2.4]: x", "2026|peer|[192.0.2.4]:| x"],
    ["permit.slashesInHostname", "relay/h1 a: x", "2026|relay/h1|a:| x"],
    ["permit.atSignsInHostname", "src@h1 a: x", "2026|src@h1|a:| x"],
    ["detect.yearAfterTimestamp", "2021 h1 a: x", "2021|h1|a:| x"],
    ["detect.yearAfterTimestamp", "1234 a: x", "2026|1234|a:| x"],
    ["force.tagEndingByColon", "h1 two words", "2026|h1|-| two words"],
    ["remove.msgFirstSpace", "h1 a:  x", "2026|h1|a:| x"],
  ];
  for (const [option, rest, expected] of cases) {
    const parseWith = await chainOf([["pmrfc3164", { [option]: true }]]);
    t.is(summary(parseWith(`<14>Mar  3 10:15:02 ${rest}`)).replace(/-03-03T[^|]*/, ""), expected, option);
  }
  const bare = await chainOf(["pmrfc3164"], { "parser.parseHostnameAndTag": false });
  t.like(bare("<14>Mar  3 10:15:02 h1 a: x"), { hostname: "peer", tag: "", msg: "h1 a: x" });
});

test("RFC 5424 fills each field, and what is malformed stays text", (t) => {
  const fields = (rest) => {
    const message = parse(`<14>1 - ${rest}`);
    return [message.hostname, message.tag, message.msgId, message.structuredData, message.msg].join("|");
  };
  t.is(fields('h a:b 7 ID [x k="\\] "][y] text'), 'h|a:b[7]|ID|[x k="\\] "][y]|text');
  t.is(fields("h a - - [x] [y]"), "h|a|-|[x]|[y]");
  t.is(fields("h a - - -  two"), "h|a|-|-| two");
  t.is(fields("h a"), "h|a|-|-|");
  t.is(fields("h a 7 ID no dash"), "h|a[7]|ID|-|no dash");
  t.is(fields('h a 7 ID [x k="open'), 'h|a[7]|ID|-|[x k="open');
  const rows = `
<14>1 2021-03-03T10:15:02.123456789Z h a - - - x => 2021-03-03T10:15:02.123456Z|h|a|x
<14>1 2016-12-31T23:59:60.050-07:00 h a - - - x => 2016-12-31T23:59:60.050-07:00|h|a|x
<14>1 yesterday h a - - - x => now|peer||yesterday h a - - - x`;
  checkRows(t, parse, rows);
});

test("pmciscoios reads each layout, and leaves others to the next parser", async (t) => {
  const [origin, xr] = [{ "present.origin": true }, { "present.xr": true }];
  const cisco = await chainOf(["pmciscoios", ["pmciscoios", origin], ["pmciscoios", xr], "pmrfc3164"]);
  const rows = `
<189>52: *Apr  9 08:01:44.210: %LINK-5-UP: x => 2026-04-09T08:01:44.210-05:00|peer|%LINK-5-UP:| x
<189>53: r2: Apr  9 2021 08:01:44 IST: %LINK-5-UP: x => 2021-04-09T08:01:44+05:30|r2|%LINK-5-UP:| x
<189>54: RP/0/CPU0:Apr  9 08:01:44 XYZ: ifmgr[21]: %LINK-5-UP : x => 2026-04-09T08:01:44-05:00|peer|%LINK-5-UP:| x
<189>55: Apr  9 08:01:44: no mnemonic => 2026-04-09T08:01:44-05:00|peer|55:| Apr  9 08:01:44: no mnemonic`;
  checkRows(t, cisco, rows, { defaultOffsetMinutes: -300 });
});

test("pmlastmsg takes repeat notices only, and a message that no parser takes is kept", async (t) => {
  const rows = `
<14> Last Message Repeated 12 times => now|peer|| Last Message Repeated 12 times
<14>last message repeated many times => now|peer||<14>last message repeated many times`;
  checkRows(t, await chainOf(["pmlastmsg"]), rows);
});

test("pmnull sets the tag and priority of any text", async (t) => {
  const unparsed = await chainOf([["pmnull", { tag: "raw", syslogFacility: 3, syslogSeverity: 1 }]]);
  t.like(unparsed("<event>a: b</event>"), { pri: 25, tag: "raw", msg: "<event>a: b</event>" });
});

test("a year after the time is found whatever came before", async (t) => {
  checkRows(
    t,
    await chainOf([["pmrfc3164", { "detect.yearAfterTimestamp": true }]]),
    `<13>Mar  7 09:00:01 h a: x => 2026-03-07T09:00:01+00:00|h|a:| x
<13>Mar  7 09:00:01 2021 h a: x => 2021-03-07T09:00:01+00:00|h|a:| x`,
  );
});

test("a Cisco line without a mnemonic keeps its time, and an empty RFC 5424 field stays empty", async (t) => {
  checkRows(
    t,
    await chainOf(["pmciscoios", "pmrfc5424", "pmrfc3164"]),
    `<13>7: Mar  7 09:00:01: IP: s=192.0.2.1 => 2026-03-07T09:00:01+00:00|peer|7:| Mar  7 09:00:01: IP: s=192.0.2.1
<13>1 - h a  m - x => now|h|a[]|x`,
  );
});
