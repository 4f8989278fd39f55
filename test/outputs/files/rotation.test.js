import { chownSync, existsSync, readdirSync, readFileSync, renameSync, rmSync, statSync, utimesSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import ava from "ava";
import { run, temporaryFolder } from "../../support/daemon.js";
import { findProgram, needs } from "../../support/peers.js";
import { waitFor } from "../../support/wait.js";
import { numbers, start } from "../support.js";

const test = ava.serial;
const writing = (parameters = "") =>
  `action(name="out" type="omfile" file="@DIR@/logs/out" template="line" ${parameters})`;

/** The rotated files, the oldest first. */
const archivesOf = (daemon) =>
  readdirSync(daemon.path("logs"))
    .filter((name) => name !== "out")
    .sort();

function linesIn(daemon, names) {
  return names.flatMap((name) => {
    const data = readFileSync(daemon.path(`logs/${name}`));
    return (name.endsWith(".gz") ? gunzipSync(data) : data).toString().split("\n").slice(0, -1);
  });
}

for (const [what, disturb] of Object.entries({
  renamed: (path) => renameSync(`${path}/out`, `${path}/old`),
  deleted: (path) => rmSync(`${path}/out`),
  "deleted with its folder": (path) => rmSync(path, { recursive: true }),
})) {
  test(`a second after a file was ${what}, messages go to a new one`, async (t) => {
    const daemon = await start(t, writing());
    await daemon.say("before");
    await daemon.until(({ delivered }) => delivered === 1);
    disturb(daemon.path("logs"));
    await delay(1000);
    await daemon.say("after");
    t.deepEqual(await daemon.waitForLines("logs/out", 1), ["after"]);
  });
}

needs(test, "logrotate")("logrotate under load loses and repeats nothing, with or without SIGHUP", async (t) => {
  const rule = (script) => `@DIR@/logs/out {\nrotate 100\nmissingok\ncreate\n${script}\n}\n`;
  const files = { hup: rule("postrotate\nkill -HUP $(cat @DIR@/pid)\nendscript"), quiet: rule("") };
  const daemon = await start(t, writing(), { files });
  for (let round = 0; round < 6; round++) {
    const sent = daemon.count(round * 10_000, (round + 1) * 10_000);
    await daemon.until(({ delivered }) => delivered > round * 10_000);
    const args = ["--force", "--state", daemon.path("state"), daemon.path(round % 2 ? "hup" : "quiet")];
    t.like(await run(findProgram("logrotate"), args), { code: 0 });
    await sent;
  }
  t.is(await daemon.stop(), 0);
  t.deepEqual(linesIn(daemon, [...archivesOf(daemon).reverse(), "out"]), numbers(0, 60_000));
});

test("rotation.size keeps each file within the size, and the lines in order", async (t) => {
  const daemon = await start(t, writing('rotation.size="10000"'));
  await daemon.count(0, 2000, 99);
  await daemon.until(({ delivered }) => delivered === 2000);
  const names = [...archivesOf(daemon), "out"];
  t.regex(names[0], /^out\.\d{8}T\d{6}\.\d{3}Z$/);
  t.deepEqual(
    names.map((name) => statSync(daemon.path(`logs/${name}`)).size),
    Array(20).fill(10_000),
  );
  t.deepEqual(linesIn(daemon, names), numbers(0, 2000, 99));
});

test("the newest rotated files are kept and compressed, and no other file is touched", async (t) => {
  const parameters = 'rotation.size="10000" rotation.keep="3" rotation.compress="on" fileCreateMode="0640"';
  const crashed = { "logs/out.20200101T000000.000Z": "old\n", "logs/out.20200101T000000.000Z.gz.part": "x" };
  const daemon = await start(t, writing(parameters), { files: { "logs/out.1": "foreign\n", ...crashed } });
  await daemon.count(0, 2000, 99);
  await daemon.until(({ delivered }) => delivered === 2000);
  await waitFor(() => /^out\.1(,[^,]+Z\.gz){3}$/.test(archivesOf(daemon).join()));
  t.is(await daemon.stop(), 0);
  const kept = archivesOf(daemon).slice(1);
  t.deepEqual(linesIn(daemon, [...kept, "out"]), numbers(1600, 2000, 99));
  t.is(statSync(daemon.path(`logs/${kept[0]}`)).mode & 0o777, 0o640);
});

test("a file of an earlier day is rotated before it is written, and named after its last write", async (t) => {
  const daemon = await start(t, writing('rotation.every="day"'), { files: { "logs/out": "old\n" } });
  utimesSync(daemon.path("logs/out"), new Date(), new Date("2020-03-03T10:15:02Z"));
  await daemon.say("new");
  await daemon.until(({ delivered }) => delivered === 1);
  t.deepEqual(archivesOf(daemon), ["out.20200303T101502.000Z"]);
  t.deepEqual(daemon.lines("logs/out"), ["new"]);
});

test("a period that ends while the daemon runs starts a new file, also behind a queue", async (t) => {
  const daemon = await start(t, writing('rotation.every="1s" queue.type="LinkedList"'));
  await daemon.say("first");
  await daemon.until(({ delivered }) => delivered === 1);
  await delay(1100);
  await daemon.say("second");
  await daemon.until(({ delivered }) => delivered === 2);
  t.deepEqual([linesIn(daemon, archivesOf(daemon)), daemon.lines("logs/out")], [["first"], ["second"]]);
});

test("each dynamic file keeps its own archives, and no message can name one", async (t) => {
  const daemon = await start(
    t,
    `template(name="path" type="string" string="@DIR@/logs/%programname%")
     action(name="out" type="omfile" dynaFile="path" template="line" rotation.size="2" rotation.keep="1")`,
  );
  await daemon.send(
    "log",
    "<14>a.99990101T000000.000Z: x",
    ...["1", "2", "3"].flatMap((n) => [`<14>a: ${n}`, `<14>ab: ${n}`]),
  );
  await daemon.until(({ delivered }) => delivered === 7);
  await waitFor(() => archivesOf(daemon).length === 5);
  t.deepEqual(linesIn(daemon, archivesOf(daemon)), ["3", "2", "x", "3", "2"]);
});

needs(test, "root")("a file that cannot be renamed is written all the same", async (t) => {
  const daemon = await start(t, `$PrivDropToUser nobody\n${writing('rotation.size="10"')}`, {
    files: { "logs/out": "" },
  });
  chownSync(daemon.path("logs/out"), 65_534, 0);
  await daemon.count(0, 100);
  t.deepEqual(await daemon.waitForLines("logs/out", 100), numbers(0, 100));
});

test("$outchannel runs its command, with its argument, as soon as the file is full", async (t) => {
  const move = '#!/bin/sh\ncd @DIR@/logs\nmv out "$1.$(ls | wc -l)"\n';
  const rules = "$outchannel small,@DIR@/logs/out,1000,@DIR@/move full one\n*.* :omfile:$small;line";
  const daemon = await start(t, rules, { files: { move } });
  await daemon.count(0, 30, 99);
  await waitFor(() => existsSync(daemon.path("logs/full one.3")));
  t.deepEqual(
    archivesOf(daemon).map((name) => linesIn(daemon, [name])),
    [0, 10, 20].map((first) => numbers(first, first + 10, 99)),
  );
});

test("a command that leaves the file full suspends it until someone makes room", async (t) => {
  const dir = temporaryFolder(t);
  const daemon = await start(t, writing('rotation.sizeLimit="1000" rotation.sizeLimitCommand="/bin/false"'), { dir });
  await daemon.count(0, 15, 99);
  await daemon.waitForNotice(/suspended.*has reached rotation.sizeLimit.*exited with status 1/);
  renameSync(daemon.path("logs/out"), daemon.path("logs/old"));
  await daemon.until(({ delivered, state }) => delivered === 15 && state === "up");
  t.deepEqual(linesIn(daemon, ["old", "out"]), numbers(0, 15, 99));
});

test("files that were rotated under a clock that was ahead are the first to go, also after a restart", async (t) => {
  const rules = writing('rotation.size="3" rotation.keep="3"');
  const files = Object.fromEntries([1, 2, 3].map((day) => [`logs/out.2099010${day}T000000.000Z`, `old${day}\n`]));
  const kept = (daemon) =>
    linesIn(
      daemon,
      archivesOf(daemon).filter((name) => name.startsWith("out.")),
    );
  const first = await start(t, rules, { files });
  await first.count(10, 12);
  await first.waitForNotice(/the clock was or is wrong/);
  t.is(await first.stop(), 0);
  t.deepEqual(kept(first), ["10", "old2", "old3"]);
  const second = await start(t, rules, { dir: first.dir });
  await second.count(12, 15);
  await second.until(({ delivered }) => delivered === 3);
  t.is(await second.stop(), 0);
  t.deepEqual(linesIn(second, archivesOf(second)), ["11", "12", "13"]);
});
