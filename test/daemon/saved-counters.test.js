import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { load } from "../config/helpers.js";
import { startDaemon, temporaryFolder } from "../support/daemon.js";
import { sideBySide } from "../support/side-by-side.js";
import { waitFor } from "../support/wait.js";

const configWith = (parameters) => `global(workDirectory="@DIR@")
  module(load="imuxsock" sysSock.use="off") input(type="imuxsock" socket="@DIR@/log")
  dyn_stats(name="a/b" resettable="off" ${parameters})
  set $.failed = dyn_inc("a/b", $programname);
  action(type="omfile" file="@DIR@/out")`;
/** Without it, rsyslogd counts nothing. */
const IMPSTATS = 'module(load="impstats" interval="3600" log.syslog="off" log.file="@DIR@/stats")\n';
const FILE = "dynstats-state:a_b";

const saved = (path) => JSON.parse(readFileSync(path, "utf8"));
const waitForCount = (path, name, count) =>
  waitFor(() => readdirSync(join(path, "..")).includes(FILE) && saved(path).values[name] === count);

async function log(daemon, ...programs) {
  const before = daemon.lines("out").length;
  await daemon.send(
    "log",
    programs.map((program) => `<13>${program}: text`),
  );
  await daemon.waitForLines("out", before + programs.length);
}

test("counters are saved at the exit, in rsyslog's file", (t) =>
  sideBySide(t, "language/saved-counters", IMPSTATS + configWith('persistStateInterval="100"'), async (daemon) => {
    await log(daemon, "cron", "cron", "sshd");
    await daemon.stop();
    const { name, values } = saved(daemon.path(FILE));
    return { name, values };
  }));

test("counting goes on from a saved file, once, and a timer saves too", async (t) => {
  const dir = temporaryFolder(t);
  const path = join(dir, "state", FILE);
  mkdirSync(join(dir, "state"));
  copyFileSync(new URL("samples/dynstats-1.json", import.meta.url), path);
  const config = configWith('persistStateTimeInterval="1" stateFile.directory="@DIR@/state"');
  const stats = '\nmodule(load="impstats" interval="1" format="json" log.syslog="off" log.file="@DIR@/stats")';
  const daemon = await startDaemon(t, config, { dir });
  await log(daemon, "cron");
  await waitForCount(path, "cron", 41);
  t.like(await daemon.reload(config + stats), { ok: true });
  await log(daemon, "cron");
  await waitFor(() => daemon.lines("stats").some((line) => /"a.*b_flushed_counts": [1-9]/.test(line)));
  await daemon.stop();
  t.deepEqual(saved(path).values, { cron: 42, "caf\u00e9": 7 });
  t.deepEqual(readdirSync(join(dir, "state")), [FILE]);
});

test("a damaged file is set aside, and so many changes cause a save", async (t) => {
  const dir = temporaryFolder(t);
  writeFileSync(join(dir, FILE), '{"values": {"cron": "many"}}');
  const daemon = await startDaemon(t, configWith('persistStateInterval="1"'), { dir });
  await daemon.waitForNotice(/the counters start at 0.*a value is no count/);
  await log(daemon, "cron");
  await waitForCount(daemon.path(FILE), "cron", 1);
  t.deepEqual(saved(daemon.path(`${FILE}.bad`)).values, { cron: "many" });
});

test("check warns of counters that have no folder, and of a second bucket of a name", async (t) => {
  const { errors, warnings } = await load('dyn_stats(name="a" persistStateInterval="1")\ndyn_stats(name="a")');
  t.deepEqual([errors, warnings], [[], ["1:1 bad-settings", "2:16 duplicate"]]);
});
