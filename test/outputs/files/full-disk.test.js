/** The disk is a small tmpfs that only the daemon's mount namespace has. */
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { fileURLToPath } from "node:url";
import { gunzipSync } from "node:zlib";
import ava from "ava";
import { freePort, run, temporaryFolder } from "../../support/daemon.js";
import { needs } from "../../support/peers.js";
import { INPUT, numbers, start, withMounts } from "../support.js";

const test = needs(ava.serial, "root", "unshare", "nsenter");
const writing = (parameters = "") =>
  `action(name="out" type="omfile" file="@DIR@/disk/out" template="line" ${parameters})`;

/** It has 64 KiB free until `makeRoom`. */
async function startOnSmallDisk(t, rules, { dir = temporaryFolder(t), env } = {}) {
  mkdirSync(`${dir}/disk`);
  const daemon = await start(t, rules, {
    dir,
    env,
    wrapper: withMounts(`mount -t tmpfs -o size=64k none ${dir}/disk`),
  });
  const pid = String(daemon.child.pid);
  const path = `/proc/${pid}/root${dir}/disk/out`;
  return Object.assign(daemon, {
    content: () => readFileSync(path),
    written: () => readFileSync(path, "latin1").split("\n"),
    remove: () => rmSync(path),
    makeRoom: (size = "100m") =>
      run("nsenter", ["-m", "-t", pid, "mount", "-o", `remount,size=${size}`, `${dir}/disk`]),
  });
}

for (const [how, parameters] of Object.entries({
  directly: "",
  "with sync": 'sync="on"',
  "behind a queue": 'queue.type="LinkedList" queue.size="10000"',
})) {
  test(`written ${how}, a full disk suspends its file alone, and no line is torn or repeated`, async (t) => {
    const daemon = await startOnSmallDisk(t, `${writing(parameters)}\n*.* @DIR@/other;line`);
    await daemon.count(0, 3000, 98);
    await daemon.waitForLines("other", 3000);
    await daemon.waitForNotice(/suspended.*ENOSPC/);
    await daemon.makeRoom("128k");
    await daemon.until(({ delivered, state }) => delivered > 1000 && state === "down");
    await daemon.makeRoom();
    await daemon.until(({ delivered, state }) => delivered === 3000 && state === "up");
    t.deepEqual(daemon.written(), [...numbers(0, 3000, 98), ""]);
    await daemon.waitForNotice(/resumed/);
  });
}

test("the backlog is bounded, and what does not fit is counted", async (t) => {
  const daemon = await startOnSmallDisk(t, writing());
  await daemon.count(0, 6000, 7999);
  const { waiting, drops } = await daemon.until(({ accepted }) => accepted === 6000);
  t.true(waiting * 8000 < 33 << 20);
  await daemon.waitForNotice(/dropped.*backlog-full/);
  await daemon.makeRoom();
  await daemon.until(({ waiting }) => waiting === 0);
  t.deepEqual(daemon.written().map(Number).slice(0, -1), numbers(0, 6000 - drops["backlog-full"]).map(Number));
});

test("deleting the file that fills the disk frees it, and the backlog follows", async (t) => {
  const daemon = await startOnSmallDisk(t, writing());
  await daemon.count(0, 1000, 98);
  const { delivered } = await daemon.until(({ state, accepted }) => state === "down" && accepted === 1000);
  t.deepEqual(daemon.written(), [...numbers(0, delivered, 98), ""]);
  daemon.remove();
  await daemon.until(({ waiting }) => waiting === 0);
  t.deepEqual(daemon.written(), [...numbers(delivered, 1000, 98), ""]);
});

test("a compressed file is left with no broken member", async (t) => {
  const daemon = await startOnSmallDisk(t, writing('zipLevel="1"'));
  await daemon.count(0, 60_000);
  await daemon.until(({ state }) => state === "down");
  await daemon.makeRoom();
  await daemon.until(({ delivered }) => delivered === 60_000);
  t.is(gunzipSync(daemon.content()).toString(), `${numbers(0, 60_000).join("\n")}\n`);
});

test("a fallback takes exactly what did not fit", async (t) => {
  const fallback =
    'action(type="omfile" file="@DIR@/spare" template="line" action.execOnlyWhenPreviousIsSuspended="on")';
  const daemon = await startOnSmallDisk(t, writing() + fallback);
  await daemon.count(0, 2000, 98);
  const { delivered } = await daemon.until(({ accepted, waiting }) => accepted === 2000 && waiting === 0);
  const spare = await daemon.waitForLines("spare", 2000 - delivered);
  t.deepEqual([...daemon.written().slice(0, -1), ...spare].sort(), numbers(0, 2000, 98));
});

test("the backlog outlives a reload, and what is left at the end is counted", async (t) => {
  const port = await freePort();
  const daemon = await startOnSmallDisk(
    t,
    `module(load="imtcp") input(type="imtcp" address="127.0.0.1" port="${port}") ${writing()}`,
  );
  connect(port, "127.0.0.1").end(
    numbers(0, 2000, 98)
      .map((number) => `<14>Mar  3 10:15:02 h app: ${number}\n`)
      .join(""),
  );
  const { waiting } = await daemon.until(({ state, accepted }) => state === "down" && accepted === 2000);
  t.true((await daemon.reload(`${INPUT} ${writing('fileCreateMode="0600"')}`)).ok);
  t.like(await daemon.action(), { waiting, dropped: 0 });
  t.is(await daemon.stop(), 0);
  t.regex(daemon.text("own"), new RegExp(`dropped ${waiting} messages \\(shutdown`));
});

const withCompiler = needs(ava.serial, "root", "unshare", "gcc");

withCompiler("a disk that hangs stops no other disk and no exit, and resumes with nothing repeated", async (t) => {
  const dir = temporaryFolder(t);
  const source = fileURLToPath(new URL("hang.c", import.meta.url));
  t.like(await run("gcc", ["-shared", "-fPIC", "-o", `${dir}/hang.so`, source]), { code: 0 });
  const env = { LD_PRELOAD: `${dir}/hang.so`, HANG_DISK: `${dir}/disk`, HANG_FLAG: `${dir}/hangs` };
  const daemon = await startOnSmallDisk(t, `${writing()}\n*.* @DIR@/other;line`, { dir, env });
  writeFileSync(env.HANG_FLAG, "");
  await daemon.count(0, 1000);
  await daemon.waitForLines("other", 1000);
  await daemon.waitForNotice(/suspended.*no answer for 5 s/);
  rmSync(env.HANG_FLAG);
  await daemon.until(({ delivered, state }) => delivered === 1000 && state === "up");
  t.deepEqual(daemon.written(), [...numbers(0, 1000), ""]);

  writeFileSync(env.HANG_FLAG, "");
  await daemon.say("never written");
  t.is(await daemon.stop(), 0);
  // On a busy host, the deadline for the write may pass before the stop does.
  const cause = /dropped 1 message \(shutdown: (the write did not return|\S+ no answer for 5 s)/;
  t.regex(daemon.text("own") + daemon.stderr, cause);
});
