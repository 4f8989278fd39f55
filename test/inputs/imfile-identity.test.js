import {
  appendFileSync,
  closeSync,
  copyFileSync,
  cpSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import test from "ava";
import { missedRotations } from "../../dist/inputs/imfile/rotations.js";
import { stateFileName } from "../../dist/inputs/imfile/state.js";
import { startDaemon, temporaryFolder } from "../support/daemon.js";
import { configOf, followed, freeze, text } from "../support/imfile.js";
import { counting } from "../support/switch.js";

/** The two ways in which the daemon misses changes. Each resolves with the daemon that then runs. */
const UNSEEN = {
  async frozen(_t, daemon, _config, change) {
    await freeze(daemon);
    change();
    daemon.child.kill("SIGCONT");
    return daemon;
  },
  async stopped(t, daemon, config, change) {
    await daemon.stop();
    change();
    return startDaemon(t, config, { dir: daemon.dir });
  },
};

for (const [how, unseen] of Object.entries(UNSEEN)) {
  test.serial(`a link's target rotates twice, ${how}, and the link then dangles`, async (t) => {
    const dir = temporaryFolder(t);
    const [config, log] = [configOf("containers/*.log"), `${dir}/pods/0.log`];
    mkdirSync(`${dir}/containers`);
    symlinkSync("../pods/0.log", `${dir}/containers/cart.log`);
    const files = { "pods/0.log": text(1), "pods/0.log.20260303-101500": "ancient\n" };
    const first = await startDaemon(t, config, { dir, files });
    await first.waitForLines("out", 1);
    const daemon = await unseen(t, first, config, () => {
      for (const n of [1, 2]) {
        appendFileSync(log, text(1, n));
        renameSync(log, `${log}.20260303-10150${n}`);
      }
    });
    await daemon.waitForLines("out", 3);
    writeFileSync(log, text(1, 3));
    t.deepEqual(await daemon.waitForLines("out", 4), counting(4));
  });

  test.serial(`neighbours and times do not mislead the search for rotations, ${how}`, async (t) => {
    const config = configOf("shard");
    const files = { shard: text(1), "shard.1": "ancient\n", "shard-2": "other\n" };
    const first = await startDaemon(t, config, { files });
    const { path } = first;
    await first.waitForLines("out", 1);
    const daemon = await unseen(t, first, config, () => {
      renameSync(path("shard-2"), path("shard-2.1"));
      writeFileSync(path("shard-2"), "other again\n");
      renameSync(path("shard.1"), path("shard.4"));
      utimesSync(path("shard.4"), 4e9, 4e9);
      renameSync(path("shard"), path("shard.3"));
      for (const [name, line, time] of [
        ["shard.2", 1, 2000],
        ["shard.1", 2, 1000],
        ["shard", 3, 0],
      ]) {
        writeFileSync(path(name), text(1, line));
        utimesSync(path(name), time, time);
      }
    });
    t.deepEqual(await daemon.waitForLines("out", 4), counting(4));
  });

  test.serial(`a file that seems to stay empty was copied and truncated, ${how}`, async (t) => {
    const config = configOf("logs/app.log", "", 'pollingInterval="1"');
    const first = await startDaemon(t, config, { files: { "logs/app.log": "" } });
    await followed(first, 1);
    const daemon = await unseen(t, first, config, () => writeFileSync(first.path("logs/app.log.1"), text(2)));
    t.deepEqual(await daemon.waitForLines("out", 2), counting(2));
  });

  test.serial(`a new file that begins like the old one is read whole, ${how}`, async (t) => {
    const [config, banner] = [configOf("app.log"), text(400)];
    const first = await startDaemon(t, config, { files: { "app.log": `${banner}old\n` } });
    await first.waitForLines("out", 401);
    const daemon = await unseen(t, first, config, () => {
      rmSync(first.path("app.log"));
      writeFileSync(first.path("app.log"), `${banner}new\nmore\n`);
    });
    t.deepEqual((await daemon.waitForLines("out", 803)).slice(401), [...counting(400), "new", "more"]);
  });

  test.serial(`a name that is not UTF-8 passes to another that matches, ${how}`, async (t) => {
    const config = configOf("logs/*");
    const first = await startDaemon(t, config, { files: { "logs/plain": "" } });
    const [odd, older] = ["k\xfcche", "k\xfcche.1"].map((name) => Buffer.from(first.path(`logs/${name}`), "latin1"));
    writeFileSync(odd, text(1));
    await first.waitForLines("out", 1);
    const daemon = await unseen(t, first, config, () => {
      appendFileSync(odd, text(1, 1));
      renameSync(odd, older);
      writeFileSync(odd, text(1, 2));
    });
    t.deepEqual(await daemon.waitForLines("out", 3), counting(3));
  });
}

test.serial("the hole that copytruncate leaves is no text, however large", async (t) => {
  const daemon = await startDaemon(t, configOf("app.log"), { files: { "app.log": text(1) } });
  const writer = openSync(daemon.path("app.log"), "r+");
  t.teardown(() => closeSync(writer));
  for (const [line, offset] of [
    [1, 100],
    [2, 300_001],
    [3, 2 ** 36],
  ]) {
    await daemon.waitForLines("out", line);
    copyFileSync(daemon.path("app.log"), daemon.path(`app.log-2026010${line}`));
    truncateSync(daemon.path("app.log"));
    writeSync(writer, text(1, line), offset);
  }
  t.deepEqual(await daemon.waitForLines("out", 4), counting(4));
});

for (const [what, start] of [
  ["hole", "\0".repeat(2000)],
  ["header", text(400)],
]) {
  test.serial(`a copy made while the log seemed empty is read, though both begin with the same ${what}`, async (t) => {
    const daemon = await startDaemon(t, configOf("app.log", "", 'pollingInterval="1"'), { files: { "app.log": "" } });
    await followed(daemon, 1);
    await freeze(daemon);
    writeFileSync(daemon.path("app.log.1"), `${start}missed\n`);
    writeFileSync(daemon.path("app.log"), `${start}latest\n`);
    daemon.child.kill("SIGCONT");
    const lines = await daemon.waitForLines("out", what === "hole" ? 2 : 802);
    t.deepEqual(lines.filter((line) => ["missed", "latest"].includes(line)).sort(), ["latest", "missed"]);
  });
}

test.serial("a folder that is away, even behind another with a file of that name, goes on where it was", async (t) => {
  const config = configOf("share/*.log", "", 'pollingInterval="0"');
  const daemon = await startDaemon(t, config, { files: { "share/app.log": text(2), "share/app.log.1": "ancient\n" } });
  const { path } = daemon;
  await daemon.waitForLines("out", 2);
  renameSync(path("share"), path("away"));
  mkdirSync(path("share"));
  writeFileSync(path("share/app.log"), text(1, 2));
  await daemon.waitForLines("out", 3);
  await followed(daemon, 1);
  appendFileSync(path("away/app.log"), text(1, 3));
  rmSync(path("share"), { recursive: true });
  renameSync(path("away"), path("share"));
  t.deepEqual(await daemon.waitForLines("out", 4), counting(4));
});

test.serial("a state file of format 2 is honoured", async (t) => {
  const dir = temporaryFolder(t);
  cpSync(new URL("samples/imfile-2", import.meta.url), dir, { recursive: true });
  const state = readFileSync(`${dir}/state.json`, "utf8").replaceAll("/var/log", dir);
  writeFileSync(`${dir}/${stateFileName(`${dir}/app.log`, 0)}`, state);
  const daemon = await startDaemon(t, configOf("app.log"), { dir });
  t.deepEqual(await daemon.waitForLines("out", 1), ["third"]);
});

test("only names that continue the log's own series count as missed rotations", (t) => {
  const missed = (fresh, last, others = []) => missedRotations(fresh, [...fresh, ...others], last);
  t.deepEqual(missed([".1", ".2", ".7", "-2"], ".3"), [".2", ".1"]);
  t.deepEqual(missed([".10", ".9", ".12"], ".8"), [".9", ".10"]);
  t.deepEqual(missed([".2"], ".1", [".2.1"]), []);
  t.deepEqual(missed(["-20260103", "-20260102", "-2", ".1"], "-20260101"), ["-20260102", "-20260103"]);
  t.deepEqual(missed([".1", "-2", "_3", "-2.1", "-8080", "-10.0.0.1"], undefined), [".1"]);
});
