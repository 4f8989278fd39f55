import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  appendFileSync,
  closeSync,
  copyFileSync,
  cpSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import test from "ava";
import { parseState, stateFileName } from "../../dist/inputs/imfile/state.js";
import { linesOf, run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { configOf, followed, freeze, text } from "../support/imfile.js";
import { findProgram, needs } from "../support/peers.js";
import { counting, SWITCH_CONFIG, waitForAction } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

test.serial("wildcards find files at any depth, in folders that appear later, and through links", async (t) => {
  const config = configOf("logs/**/*.log").replace("%msg%", "%$!metadata!filename% %$!metadata!fileoffset% %msg%");
  const daemon = await startDaemon(t, config.replace('load="imfile"', 'load="imfile" pollingInterval="3600"'), {
    files: { "far/real": "" },
  });
  mkdirSync(daemon.path("logs/a/b"), { recursive: true });
  writeFileSync(daemon.path("logs/a/b/deep.log"), "one\ntwo\n");
  writeFileSync(daemon.path("logs/a/b/other.txt"), "no\n");
  await daemon.waitForLines("out", 2);
  symlinkSync(daemon.path("far/real"), daemon.path("logs/link.log"));
  await followed(daemon, 2);
  appendFileSync(daemon.path("far/real"), "three\n");
  await daemon.waitForLines("out", 3);
  rmSync(daemon.path("logs/a"), { recursive: true });
  mkdirSync(daemon.path("logs/a"));
  writeFileSync(daemon.path("logs/a/again.log"), "four\n");
  t.deepEqual(
    (await daemon.waitForLines("out", 4)).map((line) => line.replace(daemon.path("logs/"), "")),
    ["a/b/deep.log 0 one", "a/b/deep.log 4 two", "link.log 0 three", "a/again.log 0 four"],
  );
});

test.serial("a renamed file is read to its end, also what its writer adds late", async (t) => {
  const daemon = await startDaemon(t, configOf("app.log"), { files: { "app.log": text(2) } });
  await daemon.waitForLines("out", 2);
  const writer = openSync(daemon.path("app.log"), "a");
  await freeze(daemon);
  writeSync(writer, text(2, 2));
  renameSync(daemon.path("app.log"), daemon.path("app.log.1"));
  writeFileSync(daemon.path("app.log"), text(2, 4));
  daemon.child.kill("SIGCONT");
  writeSync(writer, "late\nunfinished");
  closeSync(writer);
  const lines = await daemon.waitForLines("out", 8);
  t.deepEqual(
    lines.filter((line) => line !== "late"),
    [...counting(6), "unfinished"],
  );
});

test.serial("copytruncate loses nothing, even if the file has outgrown its old size", async (t) => {
  const daemon = await startDaemon(t, configOf("app.log"), { files: { "app.log": text(3) } });
  await daemon.waitForLines("out", 3);
  await freeze(daemon);
  appendFileSync(daemon.path("app.log"), text(3, 3));
  copyFileSync(daemon.path("app.log"), daemon.path("app.log.1"));
  truncateSync(daemon.path("app.log"));
  appendFileSync(daemon.path("app.log"), text(50, 6));
  daemon.child.kill("SIGCONT");
  t.deepEqual(await daemon.waitForLines("out", 56), counting(56));
});

for (const method of ["create", "copytruncate"]) {
  needs(test.serial, "logrotate")(
    `three rotations by ${method} that it did not see lose and repeat nothing`,
    async (t) => {
      const files = { "app.log": text(400), rotate: `@DIR@/app.log {\nrotate 9\n${method}\n}\n` };
      const first = await startDaemon(t, configOf("app.log"), { files });
      await first.waitForLines("out", 400);
      await freeze(first);
      for (const start of [400, 800, 1200]) {
        appendFileSync(first.path("app.log"), text(400, start));
        t.like(await run(findProgram("logrotate"), ["-f", "-s", first.path("rotated"), first.path("rotate")]), {
          code: 0,
        });
      }
      appendFileSync(first.path("app.log"), text(400, 1600));
      first.child.kill("SIGCONT");
      await first.waitForLines("out", 2000);
      // Once the rotated files are forgotten, a restart must not take them for news.
      await followed(first, 1);
      await first.stop();
      appendFileSync(first.path("app.log"), text(1, 2000));
      const second = await startDaemon(t, configOf("app.log"), { dir: first.dir });
      t.deepEqual((await second.waitForLines("out", 2001)).sort(), counting(2001).sort());
    },
  );
}

test.serial("a copy that lacks the last lines that were read is not read again", async (t) => {
  const daemon = await startDaemon(t, configOf("app.log"), { files: { "app.log": text(500) } });
  await daemon.waitForLines("out", 500);
  writeFileSync(daemon.path("app.log.1"), text(490));
  writeFileSync(daemon.path("app.log"), text(1, 500));
  t.deepEqual(await daemon.waitForLines("out", 501), counting(501));
});

test.serial("positions outlast a start at which their folder is not mounted yet", async (t) => {
  const config = configOf("mount/*.log");
  const first = await startDaemon(t, config, { files: { "mount/app.log": text(3) } });
  await first.waitForLines("out", 3);
  await first.stop();
  renameSync(first.path("mount"), first.path("away"));
  const second = await startDaemon(t, config, { dir: first.dir });
  await second.stop();
  const third = await startDaemon(t, config, { dir: first.dir });
  appendFileSync(first.path("away/app.log"), text(1, 3));
  renameSync(first.path("away"), first.path("mount"));
  t.deepEqual(await third.waitForLines("out", 4), counting(4));
});

test.serial("a restart goes on where it stopped, through two rotations and inside a record", async (t) => {
  const config = configOf("app.log", 'readMode="2"');
  const first = await startDaemon(t, config, { files: { "app.log.9": "ancient\nlines\n", "app.log": "a\nb\n more" } });
  await first.waitForLines("out", 1);
  await first.stop();
  appendFileSync(first.path("app.log"), " of b\nc\n");
  renameSync(first.path("app.log"), first.path("app.log.2"));
  writeFileSync(first.path("app.log.1"), "d\ne\n");
  writeFileSync(first.path("app.log"), "f\ng\n");
  const second = await startDaemon(t, config, { dir: first.dir });
  t.deepEqual((await second.waitForLines("out", 6)).sort(), ["a", "b#012 more of b", "c", "d", "e", "f"]);
});

test.serial("the position does not pass lines that wait in memory for a dead target", async (t) => {
  const config = `${SWITCH_CONFIG}${configOf("app.log")}action(type="omswitch" name="far" file="@DIR@/far")`;
  const first = await startDaemon(t, config, { files: { "app.log": text(100), "far.down": "" } });
  await waitForAction(first, "far", ({ waiting, state }) => waiting === 100 && state === "down");
  await first.stop();
  rmSync(first.path("far.down"));
  const second = await startDaemon(t, config, { dir: first.dir });
  t.deepEqual(await second.waitForLines("far", 100), counting(100));
});

const ROTATING_WRITER = `
import os, sys, time
n = 0
for generation in range(1, 10000):
    with open("app.log", "a", buffering=1) as log:
        for _ in range(300):
            print(n, file=log)
            n += 1
            if n % 10 == 0: time.sleep(0.005)
    if os.path.exists("enough"): break
    os.rename("app.log", "app.log.%d" % generation)
print(n)`;

test.serial("no line is lost across rotations and kill -9", async (t) => {
  let daemon = await startDaemon(t, configOf("app.log"), { files: { "app.log": "" } });
  const { dir } = daemon;
  await waitFor(() => readdirSync(dir).some((name) => name.endsWith(".json")));
  const writer = spawn("python3", ["-c", ROTATING_WRITER], { cwd: dir });
  t.teardown(() => writer.kill());
  for (const more of [50, 700, 1, 1300, 400]) {
    await daemon.waitForLines("out", daemon.lines("out").length + more);
    await daemon.stop("SIGKILL");
    daemon = await startDaemon(t, configOf("app.log"), { dir });
  }
  writeFileSync(`${dir}/enough`, "");
  const written = Number((await once(writer.stdout, "data"))[0]);
  const missing = () => {
    const seen = new Set(daemon.lines("out"));
    return counting(written).filter((line) => !seen.has(line));
  };
  await waitFor(
    () => missing().length === 0,
    () => `lines ${missing().slice(0, 10)}`,
  );
  t.true(written > 2400);
});

test.serial("options: tail start, timeout, end pattern, replacement, size, limit, parsing and polling", async (t) => {
  const input = (name, more) => `input(type="imfile" file="@DIR@/${name}" tag="${name}" ${more})`;
  const daemon = await startDaemon(
    t,
    `global(workDirectory="@DIR@" maxMessageSize="128") module(load="imfile" mode="polling" pollingInterval="0")
    template(name="path" type="string" string="@DIR@/out-%programname%") template(name="msg" type="string" string="%pri% %msg%\\n")
    ${input("tail", 'freshStartTail="on"')} ${input("timeout", 'startmsg.regex="^S" readTimeout="1"')}
    ${input("end", 'endmsg.regex="F$" escapeLF.replacement=" + "')} ${input("long", 'startmsg.regex="^S"')}
    ${input("limit", 'maxLinesPerMinute="2" trimLineOverBytes="3" addCeeTag="on"')} ${input("parse", 'needParse="on"')}
    action(type="omfile" dynaFile="path" template="msg")`,
    {
      files: {
        tail: "old\n",
        timeout: "S1\nx\n",
        end: "a\nb F\nc\n",
        long: `S${"x".repeat(200)}\nS\n`,
        limit: "abcdef\nb\nc\n",
        parse: "<34>Mar  7 09:00:01 su: a\tb\n",
      },
    },
  );
  await waitFor(() => readdirSync(daemon.dir).some((name) => /^logweir-imfile-tail.*json$/.test(name)));
  appendFileSync(daemon.path("tail"), "new\n");
  const expected = {
    tail: ["133 new"],
    timeout: ["133 S1\\nx"],
    end: ["133 a + b F"],
    long: [`133 S${"x".repeat(127)}`, `133 ${"x".repeat(73)}`],
    limit: ["133 @cee:abc", "133 @cee:b"],
    su: ["34  a#011b"],
  };
  for (const [name, lines] of Object.entries(expected))
    t.deepEqual(await daemon.waitForLines(`out-${name}`, lines.length), lines);
  await daemon.waitForNotice(/dropped 1 message \(rate-limit/);
});

test.serial("a state file of format 1 is honoured, and a damaged one is set aside", async (t) => {
  const dir = temporaryFolder(t);
  cpSync(new URL("samples/imfile-1", import.meta.url), dir, { recursive: true });
  const statePath = `${dir}/${stateFileName(`${dir}/app.log`, 0)}`;
  writeFileSync(statePath, readFileSync(`${dir}/state.json`, "utf8").replace("/var/log", dir));
  const daemon = await startDaemon(t, configOf("app.log"), { dir });
  t.deepEqual(await daemon.waitForLines("out", 1), ["third"]);
  await daemon.stop();
  t.is(parseState(readFileSync(statePath, "utf8")).files[0].offset, 19);

  writeFileSync(statePath, '{"version":1,"files":[{');
  const next = await startDaemon(t, configOf("app.log"), { dir });
  t.deepEqual(await next.waitForLines("out", 4), ["third", "first", "second", "third"]);
  await next.waitForNotice(/aside/);
});

needs(test.serial, "rsyslogd")("it takes over where rsyslog stopped", async (t) => {
  const dir = temporaryFolder(t);
  writeFileSync(`${dir}/app.log`, text(400));
  writeFileSync(`${dir}/old.conf`, configOf("app.log").replaceAll("@DIR@", dir));
  const rsyslog = spawn("/usr/sbin/rsyslogd", ["-n", "-f", `${dir}/old.conf`, "-iNONE"], {
    env: { RSYSLOG_DFLT_LOG_INTERNAL: "1" },
  });
  t.teardown(() => rsyslog.kill("SIGKILL"));
  await waitFor(() => linesOf(`${dir}/out`).length === 400);
  rsyslog.kill();
  await once(rsyslog, "exit");
  appendFileSync(`${dir}/app.log`, text(2, 400));
  const daemon = await startDaemon(t, configOf("app.log"), { dir });
  t.deepEqual(await daemon.waitForLines("out", 402), counting(402));
});
