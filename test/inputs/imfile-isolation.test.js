import {
  appendFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import test from "ava";
import { startDaemon, temporaryFolder } from "../support/daemon.js";
import { HUNG_DISK, hang, PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { configOf, freeze, text } from "../support/imfile.js";
import { needs } from "../support/peers.js";
import { counting, SWITCH_CONFIG, waitForAction } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

const withHungDisk = needs(test.serial, ...HUNG_DISK);
const POLLING = 'pollingInterval="1"';
const stateOf = (daemon, state) =>
  waitFor(async () =>
    (await daemon.status()).inputs.find((input) => input.module === "imfile" && input.state === state),
  );

withHungDisk("folders that hang stop no other file, and come back without repeats", async (t) => {
  const dir = temporaryFolder(t);
  const sick = counting(12).map((n) => `logs/sick${n}`);
  const files = Object.fromEntries([...sick, "logs/well"].map((folder) => [`${folder}/app.log`, `${folder}\n`]));
  // Links into a folder that hangs lie beside the healthy file.
  mkdirSync(`${dir}/logs/well`, { recursive: true });
  for (const n of counting(12)) {
    files[`far/${n}`] = `far ${n}\n`;
    symlinkSync(`${dir}/far/${n}`, `${dir}/logs/well/link${n}.log`);
  }
  const daemon = await startDaemon(t, configOf("logs/*/*.log", "", POLLING), { dir, files, wrapper: PRIVATE_MOUNTS });
  const before = await daemon.waitForLines("out", 25);
  const end = await hang(t, daemon.child.pid, ...[...sick, "far"].map(daemon.path));
  // Each part that fails sets the last error, also the listing of `logs`, which may wait behind its hung folders.
  await waitFor(async () => /no answer.*(sick|far)/.test((await stateOf(daemon, "down")).lastError));
  await daemon.waitForNotice(/suspended/);

  renameSync(daemon.path("logs/well/app.log"), daemon.path("logs/well/app.log.1"));
  writeFileSync(daemon.path("logs/well/app.log"), "rotated\n");
  await daemon.waitForLines("out", 26);
  t.like(await daemon.reload(), { ok: true });
  await end();
  await stateOf(daemon, "up");
  appendFileSync(daemon.path("logs/sick3/app.log"), "back\n");
  t.deepEqual(await daemon.waitForLines("out", 27), [...before, "rotated", "back"]);
});

withHungDisk("state files that hang stop neither the reading, nor a reload, nor the exit", async (t) => {
  const configWith = (more) =>
    `${configOf("app.log", more, 'stateFile.directory="@DIR@/state"').replace('"@DIR@"', '"@DIR@/work"')}
    module(load="imklog" logPath="@DIR@/kmsg")`;
  const files = { "app.log": text(2), "state/keep": "", "work/keep": "", kmsg: "" };
  const daemon = await startDaemon(t, configWith(""), { files, wrapper: PRIVATE_MOUNTS });
  await daemon.waitForLines("out", 2);
  await hang(t, daemon.child.pid, daemon.path("state"));
  appendFileSync(daemon.path("app.log"), text(2, 2));
  await daemon.waitForLines("out", 4);
  await stateOf(daemon, "down");
  await daemon.waitForNotice(/cannot save its position/);
  t.like(await daemon.reload(configWith('severity="info"')), { ok: true });
  await hang(t, daemon.child.pid, daemon.path("work"));
  appendFileSync(daemon.path("app.log"), text(2, 4));
  await daemon.waitForLines("out", 6);
  t.is(await daemon.stop(), 0);
  t.deepEqual(daemon.lines("out"), counting(6));
});

needs(test.serial, "prlimit")("more files than descriptors are all followed, also through rotation", async (t) => {
  const names = counting(300).map((n) => `jobs/${n}.log`);
  const files = Object.fromEntries(names.map((name) => [name, `${name} first\n`]));
  const daemon = await startDaemon(t, configOf("jobs/*.log"), { files, wrapper: ["prlimit", "--nofile=128:128"] });
  await daemon.waitForLines("out", 300);
  for (const name of names) appendFileSync(daemon.path(name), `${name} later\n`);
  await daemon.waitForLines("out", 600);
  await freeze(daemon);
  for (const [index, name] of names.entries()) {
    appendFileSync(daemon.path(name), `${name} last\n`);
    renameSync(daemon.path(name), daemon.path(index % 5 ? `${name}.1` : `jobs/done-${index}`));
    writeFileSync(daemon.path(name), `${name} new\n`);
  }
  daemon.child.kill("SIGCONT");
  const lines = await daemon.waitForLines("out", 1200);
  for (const name of names) {
    const own = lines.filter((line) => line.startsWith(name));
    t.deepEqual(
      own,
      ["first", "later", "last", "new"].map((word) => `${name} ${word}`),
    );
  }
  t.is((await daemon.status()).inputs[0].state, "up");
});

test.serial("a reload that changes the input does not read again what waits for a dead target", async (t) => {
  const configWith = (more) =>
    `${SWITCH_CONFIG}${configOf("app.log", more)}action(type="omswitch" name="far" file="@DIR@/far")`;
  const daemon = await startDaemon(t, configWith(""), { files: { "app.log": text(3), "far.down": "" } });
  await waitForAction(daemon, "far", ({ waiting, state }) => waiting === 3 && state === "down");
  await daemon.reload(configWith('severity="info"'));
  appendFileSync(daemon.path("app.log"), text(1, 3));
  t.deepEqual(await daemon.waitForLines("out", 4), counting(4));
  await daemon.stop("SIGKILL");
  rmSync(daemon.path("far.down"));
  const second = await startDaemon(t, configWith(""), { dir: daemon.dir });
  t.deepEqual(await second.waitForLines("far", 4), counting(4));
});

test.serial(
  "after a power cut it goes back to an older position, and after a crash or a stop it does not",
  async (t) => {
    const config = configOf("app.log");
    let daemon = await startDaemon(t, config, { files: { "app.log": text(2) } });
    const { dir, path } = daemon;
    const named = (end) => readdirSync(dir).find((name) => name.endsWith(end));
    const addAndKill = async (line, offset) => {
      appendFileSync(path("app.log"), text(1, line));
      await waitFor(() => readFileSync(path(named(".json")), "utf8").includes(`"offset":${offset}`));
      await daemon.stop("SIGKILL");
    };
    await daemon.waitForLines("out", 2);
    await daemon.stop();
    t.is(named(".older"), undefined);
    daemon = await startDaemon(t, config, { dir });
    await addAndKill(2, 6);
    daemon = await startDaemon(t, config, { dir });
    await addAndKill(3, 8);
    t.deepEqual(daemon.lines("out"), counting(4));

    writeFileSync(path(named(".older")), readFileSync(path(named(".older")), "utf8").replace(/^.*/, "0123-4567"));
    writeFileSync(path("out"), text(2));
    daemon = await startDaemon(t, config, { dir });
    t.deepEqual(await daemon.waitForLines("out", 4), counting(4));
    await daemon.waitForNotice(/went down/);
  },
);
