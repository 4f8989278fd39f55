import { once } from "node:events";
import { existsSync, mkdirSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import test from "ava";
import { logweir, startDaemon } from "../support/daemon.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import { counting, SWITCH_CONFIG, waitForAction } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

const BASE = `${SWITCH_CONFIG}global(workDirectory="@DIR@")\n`;
const SPOOL = 'queue.type="Disk" queue.filename="q"';
const FALLBACK = 'action.execOnlyWhenPreviousIsSuspended="on"';
const file = (name, more = "") => `action(type="omfile" file="@DIR@/${name}" template="text" ${more})\n`;
const target = (name, more = "") => `action(type="omswitch" name="${name}" file="@DIR@/${name}" ${more})\n`;

async function assertHealthy(t, daemon) {
  const status = await daemon.status();
  assertBalanced(t, status);
  t.deepEqual(status.queues.map(({ lastError }) => lastError).filter(Boolean), []);
}

test.serial("a spool passes to a ruleset that is renamed", async (t) => {
  const config = (name, pace) => `${BASE}ruleset(name="${name}" ${SPOOL} ${pace}) { ${file("out")} }\ncall ${name}`;
  const daemon = await startDaemon(t, config("old", 'queue.dequeueBatchSize="1" queue.dequeueSlowDown="100000000"'));
  await daemon.send("log", numbered(50));
  await waitFor(async () => (await daemon.status()).queues[0].accepted === 50);
  t.like(await daemon.reload(config("new", "")), { ok: true });
  await assertHealthy(t, daemon);
  t.deepEqual(await daemon.waitForLines("out", 50), counting(50));
});

test.serial("an action that is added back gets its spool, though the old one is still closing", async (t) => {
  const omprog = 'module(load="omprog")\n';
  const slow = `${omprog}action(type="omprog" binary="@DIR@/mute" confirmMessages="on" confirmTimeout="60000" ${SPOOL})`;
  const files = { mute: "#!/bin/sh\necho OK\nexec cat 3>&1 >@DIR@/seen\n" };
  const daemon = await startDaemon(t, BASE + slow, { files });
  await daemon.send("log", numbered(50));
  await daemon.waitForLines("seen", 1);
  await waitFor(async () => (await daemon.status()).queues[0].accepted === 50);
  t.like(await daemon.reload(BASE + file("other")), { ok: true });
  t.like(await daemon.reload(BASE + file("other") + target("back", SPOOL)), { ok: true });
  await assertHealthy(t, daemon);
  t.deepEqual(await daemon.waitForLines("back", 50), counting(50));
});

test.serial("a new queue without its spool is reported, runs, and gets the spool at the next reload", async (t) => {
  const base = `${BASE}global(abortOnFailedQueueStartup="on")\n${file("all")}`;
  const daemon = await startDaemon(t, base, { files: { "out.down": "" } });
  mkdirSync(daemon.path("q.lock"));
  const { ok, report } = await daemon.reload(base + target("out", SPOOL));
  t.true(ok);
  t.regex(report, /^warning: .*cannot open the spool/m);
  await daemon.send("log", numbered(20));
  await waitForAction(daemon, "out", ({ waiting }) => waiting === 20);

  rmSync(daemon.path("q.lock"), { recursive: true });
  t.deepEqual(await daemon.reload(), { ok: true, report: "" });
  await assertHealthy(t, daemon);
  t.is(await daemon.stop(), 0);
  rmSync(daemon.path("out.down"));
  const again = await startDaemon(t, base + target("out", SPOOL), { dir: daemon.dir });
  t.deepEqual(await again.waitForLines("out", 20), counting(20));
});

test.serial("reload says which new inputs could not open", async (t) => {
  const taken = createServer().listen(0, "127.0.0.1");
  t.teardown(() => taken.close());
  await once(taken, "listening");
  const daemon = await startDaemon(t, BASE + file("out"));
  const inputs = `module(load="imtcp") input(type="imtcp" address="127.0.0.1" port="${taken.address().port}")
    input(type="imuxsock" socket="@DIR@/absent/log")`;
  const { ok, report } = await daemon.reload(BASE + file("out") + inputs);
  t.true(ok);
  t.regex(report, /^warning: imtcp.*in use/m);
  t.regex(report, /^warning: imuxsock.*absent/m);
  t.is((await logweir(["reload", "-i", daemon.path("pid")])).code, 0);
});

test.serial("a refused reload leaves no claim on a socket", async (t) => {
  const input = (more) => `input(type="imuxsock" socket="@DIR@/side" ${more})\n`;
  const broken = `export default { ...(await import("${new URL("../support/switch-module.js", import.meta.url)}")).default,
    name: "ombroken", create() { throw new Error("cannot be made"); } };`;
  const daemon = await startDaemon(t, BASE + file("out") + input(""), { files: { "broken.mjs": broken } });
  const failing = 'module(load="@DIR@/broken.mjs") action(type="ombroken" file="x")';
  t.regex((await daemon.reload(BASE + input('annotate="on"') + failing)).report, /cannot be made/);
  t.like(await daemon.reload(BASE + file("out")), { ok: true });
  t.false(existsSync(daemon.path("side")));
});

const DEAD = { files: { "first.down": "", "second.down": "" } };

test.serial("the backlog of a dead chain goes to the fallback that replaces a dead one", async (t) => {
  const daemon = await startDaemon(t, BASE + target("first") + target("second", FALLBACK), DEAD);
  await daemon.send("log", numbered(20));
  await waitForAction(daemon, "first", ({ waiting }) => waiting === 20);
  t.like(await daemon.reload(BASE + target("first") + file("spare", FALLBACK)), { ok: true });
  await daemon.send("log", numbered(5, 20));
  t.deepEqual(await daemon.waitForLines("spare", 25), counting(25));
  await waitForAction(daemon, "first", ({ waiting }) => waiting === 0);
  t.like((await daemon.status()).actions.at(-1), { module: "omfile", delivered: 25 });
  await assertHealthy(t, daemon);
});

test.serial("messages whose fallback was removed do not keep later ones from a new fallback", async (t) => {
  const daemon = await startDaemon(t, BASE + target("first") + target("second", FALLBACK), DEAD);
  await daemon.send("log", numbered(20));
  await waitForAction(daemon, "first", ({ waiting }) => waiting === 20);
  await daemon.reload(BASE + target("first"));
  await daemon.reload(BASE + target("first") + file("spare", FALLBACK));
  let sent = 20;
  await waitFor(async () => {
    await daemon.send("log", numbered(1, sent++));
    return daemon.lines("spare").length > 0;
  });
  rmSync(daemon.path("first.down"));
  const arrived = () => [...daemon.lines("first"), ...daemon.lines("spare")].sort((a, b) => a - b);
  await waitFor(() => arrived().length >= sent);
  t.deepEqual(arrived(), counting(sent));
});
