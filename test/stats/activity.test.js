import test from "ava";
import { loadConfig } from "../../dist/config/load.js";
import { setLocalZone } from "../../dist/message/time.js";
import { Activity, MAX_LISTED, MAX_SENDERS } from "../../dist/stats/activity.js";
import { parseDuration } from "../../dist/support/duration.js";
import { isWithin, parseWeeklyHours } from "../../dist/support/weekly-hours.js";

const HOUR = 3600;
const from = (fromIp, hostname = fromIp) => ({ origin: { fromIp, fromHost: fromIp }, hostname });

async function ruleOf(parameters) {
  const text = `module(load="imudp") input(type="imudp" ${parameters}) *.* /dev/null`;
  return (await loadConfig({ text })).config.inputs[0].silence;
}

/** An input's activity under clocks that the test moves. It begins on a Friday at 17:00, in a zone two hours east. */
async function watching(t, parameters) {
  const rule = await ruleOf(parameters);
  const real = { uptime: process.uptime, now: Date.now, setInterval };
  const clocks = { monotonic: 1000, wall: Date.parse("2026-03-06T17:00:00+02:00") / 1000 };
  const lines = [];
  const say = (text) => lines.push(text);
  const activity = new Activity({ log: { warn: say, info: say }, notice: (_, text) => say(text()) });
  let tick;
  setLocalZone(() => 120);
  process.uptime = () => clocks.monotonic;
  Date.now = () => clocks.wall * 1000;
  globalThis.setInterval = (callback) => {
    tick = callback;
    return { unref: () => 0 };
  };
  activity.watch(rule);
  globalThis.setInterval = real.setInterval;
  t.teardown(() => {
    process.uptime = real.uptime;
    Date.now = real.now;
  });
  /** Lets the seconds pass, and gives what was logged since the last call. */
  const pass = (seconds, step = 1) => {
    for (let passed = 0; passed < seconds; passed += step) {
      clocks.monotonic += step;
      clocks.wall += step;
      tick();
    }
    return lines.splice(0);
  };
  return { activity, clocks, pass };
}

test.serial("durations have units", (t) => {
  t.deepEqual(
    ["90", "90s", "15 min", "4H", "1h30m", "1.5d", "1w"].map(parseDuration),
    [90, 90, 900, 14_400, 5400, 129_600, 604_800],
  );
  for (const text of ["", "h", "-4h", "4x", "1h30", "5ms", "4 months"]) t.is(parseDuration(text), undefined, text);
});

test.serial("weekly hours take days, hours or both, and run over midnight and the week's end", (t) => {
  const within = (text, time) => isWithin(parseWeeklyHours(text), Date.parse(`2026-03-${time}Z`) / 1000);
  const [friday, saturday, sunday, monday] = ["06T", "07T", "08T", "09T"];
  for (const [text, inside, outside] of [
    ["Mon-Fri 08:00-18:00", `${friday}17:59`, `${friday}18:00`],
    ["mon, Friday 8-18", `${monday}08:00`, `${saturday}12:00`],
    ["Sat-Mon", `${sunday}23:59`, `${friday}23:59`],
    ["22:00-06:00", `${friday}05:59`, `${friday}06:00`],
    ["Sun 22:00-06:00", `${monday}05:00`, `${sunday}05:00`],
  ]) {
    t.deepEqual([within(text, inside), within(text, outside)], [true, false], text);
  }
  for (const text of ["", "Mo", "Mon-", "8-8", "08:60-09:00", "9-25", "Mon 8", "Mon-Tue-Wed"]) {
    t.is(parseWeeklyHours(text), undefined, text);
  }
});

test.serial("only the time in the window counts, and each change is logged once", async (t) => {
  const { activity, pass } = await watching(t, 'silence="4h" silence.window="Mon-Fri 08:00-18:00"');
  activity.heard([from("192.0.2.1")]);
  t.deepEqual(pass(66 * HOUR - 2), []);
  t.deepEqual(pass(HOUR + 2), ["the input is silent: no message for 2d 18h"]);
  t.like(activity.snapshot(), { silent: true, lastMessageAt: "2026-03-06T15:00:00.000Z", idleMs: 67 * HOUR * 1000 });
  activity.heard([from("192.0.2.1")]);
  activity.heard([from("192.0.2.1")]);
  t.deepEqual(pass(HOUR), ["the input speaks again after 2d 19h"]);
  t.false(activity.snapshot().silent);
});

test.serial("a step of the clock, a daemon that stood still and a full output are no silence", async (t) => {
  const { activity, clocks, pass } = await watching(t, 'silence="60"');
  activity.heard([from("192.0.2.1")]);
  clocks.wall += 24 * HOUR;
  t.deepEqual(pass(10), []);
  t.is(activity.snapshot().lastMessageAt, "2026-03-07T15:00:00.000Z");
  t.deepEqual(pass(HOUR, HOUR), []);
  let clear;
  const held = activity.holdDuring(new Promise((resolve) => (clear = resolve)));
  t.deepEqual(pass(HOUR), []);
  clear();
  await held;
  clocks.wall -= 100 * HOUR;
  t.deepEqual(pass(47), []);
  t.deepEqual(pass(1), ["the input is silent: no message for 2h 0m"]);
});

test.serial("listed senders are watched from the start, and no others", async (t) => {
  const { activity, pass } = await watching(t, 'silence="60" silence.per="hostname" silence.senders=["fw1", "fw2"]');
  pass(30);
  activity.heard([from("192.0.2.1", "fw1"), from("192.0.2.1", "laptop"), from("192.0.2.1", "fw1")]);
  t.deepEqual(pass(30), ["sender fw2 is silent: no message for 1m 0s"]);
  t.like(activity.snapshot(), {
    silent: false,
    senderCount: 2,
    senders: [
      { name: "fw2", silent: true, lastMessageAt: null },
      { name: "fw1", silent: false, received: 2 },
    ],
  });
  t.deepEqual(pass(8 * 24 * HOUR, 2), ["sender fw1 is silent: no message for 1m 0s"]);
  t.is(activity.snapshot().silentSenders, 2);
});

test.serial("senders are bounded, logged in turns, and forgotten when room is needed or after a week", async (t) => {
  const { activity, pass } = await watching(t, 'silence="60" silence.per="sender"');
  activity.heard(Array.from({ length: MAX_SENDERS + 1 }, (_, index) => from(`2001:db8::${index}`)));
  t.deepEqual(pass(59), [`only ${MAX_SENDERS} senders are watched for silence`]);
  t.is(pass(1).length, 20);
  t.like(activity.snapshot(), { senderCount: MAX_SENDERS, silentSenders: MAX_SENDERS });
  t.is(activity.snapshot().senders.length, MAX_LISTED);
  t.is(new Set(pass(600)).size, MAX_SENDERS - 20);
  activity.heard([from("192.0.2.1")]);
  t.like(activity.snapshot(), { senderCount: 1, silentSenders: 0 });
  pass(8 * 24 * HOUR, 2);
  t.like(activity.snapshot(), { senderCount: 0, silent: true });
});

test.serial("many senders that speak again together are logged in turns, each before its next silence", async (t) => {
  const { activity, pass } = await watching(t, 'silence="10" silence.per="sender"');
  const messages = Array.from({ length: 1000 }, (_, index) => from(`2001:db8::${index}`));
  activity.heard(messages);
  t.is(pass(100).length, 1000);
  activity.heard(messages);
  t.is(pass(0).length, 20);
  t.is(activity.snapshot().silentSenders, 0);
  t.is(pass(1).length, 20);
  const kinds = pass(200).map((line) => /speaks again|is silent/.exec(line)[0]);
  t.deepEqual(kinds, [...Array(960).fill("speaks again"), ...Array(1000).fill("is silent")]);
});

test.serial("a listed jail that is missing or removed is silent, and jails of one name are told apart", async (t) => {
  const { activity, pass } = await watching(t, 'silence="60" silence.per="jail" silence.senders="web"');
  activity.useJails();
  t.deepEqual(pass(60), ["jail web is silent: no message for 1m 0s"]);
  for (const [path, name] of [
    ["/a/web", "web"],
    ["/a/db", "db"],
    ["/b/db", "db"],
  ])
    activity.addJail(path, name);
  activity.heardInJail("/a/web", 1, 0);
  activity.removeJail("/a/web");
  t.deepEqual(pass(60), ["jail web speaks again after 1m 0s", "jail web is silent: no message for 1m 0s"]);
  t.deepEqual(
    activity.snapshot().senders.map(({ name }) => name),
    ["web", "db (/a/db)", "db (/b/db)"],
  );
});
