import test from "ava";
import { FORMATS } from "../../dist/inputs/impstats/formats.js";
import { startDaemon } from "../support/daemon.js";
import { waitFor } from "../support/wait.js";

const configOf = (parameters) => `
module(load="impstats" interval="1" ${parameters})
module(load="imuxsock" sysSock.name="@DIR@/log")
dyn_stats(name="programs" resettable="off")
template(name="line" type="string" string="%pri% %inputname% %syslogtag%%msg%\\n")
action(name="all" type="omfile" file="@DIR@/out" queue.type="LinkedList")
set $.failed = dyn_inc("programs", $programname);
ruleset(name="stats") { action(type="omfile" file="@DIR@/stats" template="line") }
template(name="byName" type="string" string="@DIR@/by-%programname%")
action(type="omfile" dynaFile="byName")`;

const THREE = Array(3).fill("<13>app: text");

test.serial("reports rsyslog's counters to a ruleset and to a file", async (t) => {
  const daemon = await startDaemon(t, configOf('ruleset="stats" severity="7" bracketing="on" log.file="@DIR@/file"'));
  await daemon.send("log", THREE);
  const expected = [
    "BEGIN",
    "programs: origin=dynstats.bucket app=3 ",
    "imuxsock: origin=imuxsock submitted=3 ratelimit.discarded=0 ratelimit.numratelimiters=0 ",
    "all: origin=core.action processed=3 failed=0 suspended=0 suspended.duration=0 resumed=0 ",
    "all queue: origin=core.queue size=0 enqueued=3 full=0 discarded.full=0 discarded.nf=0 maxqsize=",
    "action-2-builtin:omfile: origin=core.action processed=",
    "dynafile cache byName: origin=omfile requests=3 level0=2 missed=1 evicted=0 maxused=1 closetimeouts=0 ",
    "main Q: origin=core.queue size=0 enqueued=",
    "END",
  ];
  const missing = () =>
    expected.filter(
      (text) => !daemon.lines("stats").some((line) => line.startsWith(`47 impstats rsyslogd-pstats:${text}`)),
    );
  await waitFor(
    () => missing().length === 0 && daemon.lines("file").length > 0,
    () => missing().join("\n"),
  );
  t.regex(
    daemon.lines("file").join("\n"),
    /^\w{3} \w{3} [ \d]\d [\d:]{8} \d{4}: resource-usage: origin=impstats utime=\d+ .* openfiles=[1-9]\d* $/m,
  );
});

test.serial("with resetCounters, each report has what was counted since the last", async (t) => {
  const daemon = await startDaemon(
    t,
    configOf('format="json" resetCounters="on" log.syslog="off" log.file="@DIR@/file"'),
  );
  await daemon.send("log", THREE);
  const processed = await waitFor(() => {
    const records = daemon.lines("file").map((line) => JSON.parse(line.slice(line.indexOf("{"))));
    const counts = records.filter(({ name }) => name === "all").map((record) => record.processed);
    return counts.reduce((sum, count) => sum + count, 0) >= 3 && counts.at(-1) === 0 && counts;
  });
  t.is(
    processed.reduce((sum, count) => sum + count),
    3,
  );
  t.is(daemon.lines("out").length, 3);
});

test("writes each format as rsyslog does", (t) => {
  const queue = { name: "a.b", origin: "core.queue", values: [["discarded.nf", 1]] };
  const bucket = { name: "hosts", origin: "dynstats.bucket", values: [['x."y', 2]], nested: true };
  t.is(FORMATS.legacy(queue), "a.b: origin=core.queue discarded.nf=1 ");
  t.is(FORMATS.cee(queue), '@cee: { "name": "a.b", "origin": "core.queue", "discarded.nf": 1 }');
  t.is(FORMATS["json-elasticsearch"](queue), '{ "name": "a.b", "origin": "core.queue", "discarded!nf": 1 }');
  t.is(FORMATS.json(bucket), '{ "name": "hosts", "origin": "dynstats.bucket", "values": { "x.\\"y": 2 } }');
  const sender = { name: "_sender_stat", origin: "impstats", sender: "web1", values: [["messages", 4]] };
  t.is(FORMATS.legacy(sender), "_sender_stat: sender=web1 messages=4");
});
