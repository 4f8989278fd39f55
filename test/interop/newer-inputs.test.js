/** What rsyslog has added to its other inputs and parsers since 8.2302, and the defaults of the legacy directives. */
import { existsSync, readFileSync } from "node:fs";
import test from "ava";
import { FOREIGN_MODULES } from "../../dist/config/foreign-modules.js";
import { inputChanges } from "../../dist/config/input-changes.js";
import { MODULE_NAMES } from "../../dist/config/registry.js";
import { splitRecords } from "../../dist/inputs/imkafka/json-records.js";
import { load } from "../config/helpers.js";
import { startDaemon } from "../support/daemon.js";
import { assertBalanced } from "../support/ledger.js";
import { asLines, entryOf, freePorts, inputs, sendUdp } from "../support/network.js";
import { needs } from "../support/peers.js";
import { sideBySide } from "../support/side-by-side.js";
import { waitFor } from "../support/wait.js";

const writing = (format, file = "out") =>
  `template(name="${file}" type="string" string="${format}\\n") action(type="omfile" file="@DIR@/${file}" template="${file}")\n`;

test.serial("a legacy file monitor does not escape line ends", (t) =>
  sideBySide(
    t,
    "imfile-legacy-defaults",
    `$ModLoad imfile\n$WorkDirectory @DIR@\n$InputFileName @DIR@/in\n$InputFileTag app:\n$InputFileStateFile state
$InputFileReadMode 2\n$InputRunFileMonitor\n${writing("%pri% [%msg%]")}`,
    (daemon) => daemon.waitForLines("out", 5),
    { files: { in: "one\n goes on\ntwo\nthree\n" } },
  ),
);

test.serial("a legacy file monitor sets $!metadata, which no directive could switch on", async (t) => {
  const config = `$ModLoad imfile\n$WorkDirectory @DIR@\n$InputFileName @DIR@/in\n$InputFileTag app:
$InputRunFileMonitor\n${writing("%$!metadata!filename% %$!metadata!fileoffset%")}`;
  const daemon = await startDaemon(t, config, { files: { in: "one\n" } });
  t.regex((await daemon.waitForLines("out", 1))[0], /\/in 0$/);
});

test.serial("delay.message spreads the lines of a file, and loses none", async (t) => {
  const config = `global(workDirectory="@DIR@") module(load="imfile")
    input(type="imfile" file="@DIR@/in" tag="app" delay.message="100000")
    input(type="imfile" file="@DIR@/many" tag="app" delay.message="10" ruleset="many")
    template(name="text" type="string" string="%msg%\\n")
    ruleset(name="many") { action(type="omfile" file="@DIR@/all" template="text") }
    ${writing("%timegenerated:::date-rfc3339% %msg%")}`;
  const many = Array.from({ length: 2500 }, (_, index) => `line ${index}`);
  const play = async (daemon) => {
    const rows = (await daemon.waitForLines("out", 4)).map((line) => line.split(" "));
    t.deepEqual(await daemon.waitForLines("all", many.length), many);
    const gapsMs = rows.slice(1).map(([time], index) => Date.parse(time) - Date.parse(rows[index][0]));
    return { texts: rows.map(([, text]) => text), isSpread: gapsMs.reduce((sum, gap) => sum + gap) >= 150 };
  };
  await sideBySide(t, "imfile-delay", config, play, { files: { in: "a\nb\nc\nd\n", many: asLines(many) } });
});

const WITH_INTERFACES = `ip link set lo up && ip address flush dev lo && ip address add 127.0.0.9/8 dev lo && exec "$@"`;

needs(
  test.serial,
  "root",
  "ip",
)("$LocalHostIPIF and $IMUXSockLocalIPIF give local messages an interface's address", async (t) => {
  const wrapper = ["unshare", "-n", "sh", "-c", WITH_INTERFACES, "sh"];
  const rest = `$ModLoad imuxsock\n$SystemLogSocketName @DIR@/log\n${writing("%inputname% %fromhost-ip%")}`;
  const play = async (daemon) => {
    await waitFor(() => existsSync(daemon.path("log")));
    await daemon.send("log", "<13>app: text");
    return daemon.waitForLines("out", 1);
  };
  await sideBySide(t, "local-host-interface", `$LocalHostIPIF lo\n${rest}`, play, { wrapper });
  const twin = await startDaemon(t, `${rest}$IMUXSockLocalIPIF lo\n`, { wrapper });
  t.deepEqual(await play(twin), ["imuxsock 127.0.0.9"]);
});

test("an unknown interface is an error, and local messages go on", async (t) => {
  const { errors, config } = await load("$LocalHostIPIF none9\n$ModLoad imuxsock\n$IMUXSockLocalIPIF none9\n");
  t.deepEqual([errors, config.inputs.length], [["1:16 bad-value", "3:20 bad-value"], 1]);
});

const HEADERLESS = ["no header at all", "Mar  7 10:11:12 host app: a time", '{"json":1}'];

test.serial("a headerless message goes to its own ruleset and to the error file", async (t) => {
  const ports = await freePorts("in");
  const config = `${inputs("imudp", ports, { in: 'ruleset="in"' })}
    parser(name="p" type="pmrfc3164" detect.headerless="on" headerless.ruleset="apart" headerless.errorFile="@DIR@/copies")
    template(name="raw" type="string" string="%rawmsg%\\n")
    ruleset(name="in" parser="p") { action(type="omfile" file="@DIR@/out" template="raw") }
    ruleset(name="apart") { action(type="omfile" file="@DIR@/apart" template="raw") }`;
  await sideBySide(t, "headerless", config, async (daemon) => {
    await sendUdp(ports.in, HEADERLESS);
    const lines = await Promise.all([daemon.waitForLines("out", 2), daemon.waitForLines("apart", 1)]);
    await daemon.stop();
    return [...lines, daemon.lines("copies")];
  });
});

test.serial("a headerless message gets the host and tag of the config, or is dropped and counted", async (t) => {
  const ports = await freePorts("named", "dropped");
  const daemon = await startDaemon(
    t,
    `${inputs("imudp", ports, { named: 'ruleset="named"', dropped: 'ruleset="dropped"' })}
     parser(name="named" type="pmrfc3164" detect.headerless="on" headerless.hostname="unknown" headerless.tag="raw:")
     parser(name="dropped" type="pmrfc3164" detect.headerless="on" headerless.drop="on")
     template(name="t" type="string" string="%hostname%|%syslogtag%|%msg%\\n")
     ruleset(name="named" parser="named") { action(type="omfile" file="@DIR@/named" template="t") }
     ruleset(name="dropped" parser="dropped") { action(type="omfile" file="@DIR@/rest" template="t") }`,
  );
  for (const port of Object.values(ports)) await sendUdp(port, [HEADERLESS[0], "<13>host app: a PRI"]);
  t.deepEqual(await daemon.waitForLines("named", 2), ["unknown|raw:|no header at all", "host|app:| a PRI"]);
  t.deepEqual(await daemon.waitForLines("rest", 1), ["host|app:| a PRI"]);
  t.deepEqual((await entryOf(daemon, "dropped")).drops, { headerless: 1 });
  assertBalanced(t, await daemon.status());
});

const counting = (ports, format) => `global(workDirectory="@DIR@") ${inputs("imudp", ports, { in: "" })}
  module(load="impstats" interval="1" format="${format}" log.syslog="off" log.file="@DIR@/stats" log.file.overwrite="on")
  dyn_stats(name="hosts" resettable="off" persistStateInterval="1" stateFile.directory="@DIR@")
  set $.counted = dyn_inc("hosts", $hostname);
  ${writing("%msg%")}`;
const fromHost = "<13>Mar  7 10:11:12 web.example app: text";

test.serial("dyn_stats goes on from its file, and impstats writes it for Prometheus", async (t) => {
  const ports = await freePorts("in");
  const play = async (daemon) => {
    await sendUdp(ports.in, [fromHost]);
    const samples = () => daemon.lines("stats").filter((line) => /^U__hosts/.test(line));
    await waitFor(
      () => samples().some((line) => line.endsWith(" 42")),
      () => samples().join(),
    );
    await daemon.stop();
    return [samples(), JSON.parse(readFileSync(daemon.path("dynstats-state:hosts"))).values];
  };
  const files = { "dynstats-state:hosts": '{"name":"hosts","values":{"web.example":41}}' };
  await sideBySide(t, "dyn-stats-prometheus", counting(ports, "prometheus"), play, { files });
});

test.serial("the format zabbix is one object, and the file holds only the last report", async (t) => {
  const ports = await freePorts("in");
  await sideBySide(t, "impstats-zabbix", counting(ports, "zabbix"), async (daemon) => {
    const report = () =>
      JSON.parse(
        daemon
          .lines("stats")
          .at(-1)
          ?.replace(/^.*?: /, "") ?? "{}",
      );
    for (const count of [1, 2]) {
      await sendUdp(ports.in, [fromHost]);
      await waitFor(() => report().stats_dynstats_bucket?.[0].values["web.example"] === count);
    }
    return [daemon.lines("stats").length, Object.keys(report())[0], report().stats_dynstats_bucket];
  });
});

test("split.json.records splits only a list of records", (t) => {
  const split = (text) => splitRecords(text).map(({ text: part, time }) => [part, time?.rfc3339]);
  t.deepEqual(split('{"records": [{"time": "2021-01-02T03:04:05Z", "a": 1}, {"time": "soon"}]}'), [
    ['{"time":"2021-01-02T03:04:05Z","a":1}', "2021-01-02T03:04:05Z"],
    ['{"time":"soon"}', undefined],
  ]);
  for (const text of ['{"records":[]}', '{"records":1}', '{"records":[1', "text"])
    t.deepEqual(split(text), [[text, undefined]]);
});

test("a change to what an input gives is pointed out only where the config reads it", async (t) => {
  const loads = 'module(load="imuxsock") module(load="imfile") input(type="imfile" file="/a" tag="a")';
  const changesOf = async (text) =>
    inputChanges((await load(text)).config).map(({ message }) => /rawmsg|line_number/.exec(message)[0]);
  t.deepEqual(await changesOf(`${loads} ${writing("%msg% %$!metadata!filename%")}`), []);
  t.deepEqual(await changesOf(`${loads} ${writing("%rawmsg% %$!%")}`), ["rawmsg", "line_number"]);
  t.deepEqual(await changesOf(`${loads} if $rawmsg contains "x" then stop`), ["rawmsg"]);
  t.deepEqual(await changesOf(writing("%rawmsg% %$!%")), []);
});

test("each module that is lacking is refused by name, with an alternative", async (t) => {
  t.deepEqual(
    FOREIGN_MODULES.filter((name) => MODULE_NAMES.includes(name)),
    [],
  );
  for (const name of ["imdtls", "omdtls", "imbeats", "imfifo", "mmjsontransform", "omawslogshlc"]) {
    const { diagnostics } = await load(`module(load="${name}")`);
    t.deepEqual(
      diagnostics.map(({ code, hint }) => [code, typeof hint]),
      [["unsupported-module", "string"]],
    );
  }
});
