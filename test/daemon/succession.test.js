// Which action gets the messages that wait when the config changes.
import { mkdirSync, readFileSync, rmSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import test from "ava";
import { startDaemon } from "../support/daemon.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import { collectTcp } from "../support/network.js";
import { counting, SWITCH_CONFIG, waitForAction } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

const to = (file, name) => `action(type="omswitch" file="@DIR@/${file}" ${name ? `name="${name}"` : ""})`;

const CASES = {
  "the same name": [`user.* ${to("old", "a")}`, `*.* ${to("new", "a")}`, true],
  "no name, and the same filter": [`user.* ${to("old")}`, `user.* ${to("new")}`, true],
  "another name": [`user.* ${to("old", "a")}`, `user.* ${to("new", "b")}`, false],
  "a name for the first time": [`user.* ${to("old")}`, `user.* ${to("new", "b")}`, false],
  "no name, and another filter": [`user.* ${to("old")}`, `*.* ${to("new")}`, false],
  "no name, and a new stop before it": [`*.* ${to("old")}`, `:msg, contains, "secret" stop\n*.* ${to("new")}`, false],
};

for (const [title, [before, after, inherits]] of Object.entries(CASES)) {
  test(`a new target with ${title} ${inherits ? "gets" : "does not get"} the backlog, and reload says so`, async (t) => {
    const daemon = await startDaemon(t, SWITCH_CONFIG + before, { files: { "old.down": "" } });
    await daemon.send("log", numbered(5, 0, "<14>app: secret"));
    await waitFor(async () => (await daemon.status()).actions[1].waiting === 5);
    const { report } = await daemon.reload(SWITCH_CONFIG + after);
    t.regex(
      report,
      inherits ? /^note: the 5 .*\/old\).* now go to .*\/new\)$/m : /^note: the 5 .*\/old\).* stay with it/m,
    );
    await daemon.send("log", "<14>app: later");
    await waitFor(() => daemon.lines("new").includes("later"));
    t.is(daemon.lines("new").length, inherits ? 6 : 1);
    if (!inherits) await daemon.waitForNotice(/dropped 5 messages/);
  });
}

test("a file's backlog follows it to a new path, in the new template", async (t) => {
  const config = (folder, template) => `${SWITCH_CONFIG}template(name="new" type="string" string="new%msg%\\n")
    action(name="out" type="omfile" file="@DIR@/${folder}/out" template="${template}" createDirs="off")`;
  const daemon = await startDaemon(t, config("a", "text"), { files: { "a/out": "" } });
  await daemon.send("log", numbered(1));
  await waitForAction(daemon, "out", ({ delivered }) => delivered === 1);
  rmSync(daemon.path("a"), { recursive: true });
  daemon.child.kill("SIGHUP");
  await daemon.waitForNotice(/reopened/);
  await daemon.send("log", numbered(1, 1));
  await waitForAction(daemon, "out", ({ state }) => state === "down");
  await daemon.send("log", numbered(2, 2));
  await waitForAction(daemon, "out", ({ waiting }) => waiting === 3);
  mkdirSync(daemon.path("b"));
  await daemon.reload(config("b", "new"));
  t.deepEqual(await daemon.waitForLines("b/out", 3), ["new 1", "new 2", "new 3"]);
  assertBalanced(t, await daemon.status());
});

const busyFileIn = (folder) => `${SWITCH_CONFIG}
  action(name="out" type="omfile" file="@DIR@/${folder}/out" template="text" createDirs="off" zipLevel="1" flushOnTXEnd="off" flushInterval="3600")`;

/** Gives a daemon whose file has delivered 40 messages, and has failed while it was writing 2000 more. */
async function failWhileBusy(t) {
  const daemon = await startDaemon(t, busyFileIn("a"), { files: { "a/out": "" } });
  const hangUp = async (condition) => {
    daemon.child.kill("SIGHUP");
    await waitForAction(daemon, "out", condition);
  };
  // Enough text to be written without waiting for the interval.
  await daemon.send("log", Array(40).fill(`<14>app: ${"x".repeat(7000)}`));
  await waitForAction(daemon, "out", ({ accepted }) => accepted === 40);
  await hangUp(({ delivered }) => delivered === 40);
  await daemon.send("log", numbered(2000));
  await waitForAction(daemon, "out", ({ accepted }) => accepted === 2040);
  rmSync(daemon.path("a"), { recursive: true });
  await hangUp(({ state }) => state === "down");
  return daemon;
}

test("what a busy file was writing when it failed is neither lost nor repeated", async (t) => {
  const daemon = await failWhileBusy(t);
  mkdirSync(daemon.path("b"));
  await daemon.reload(busyFileIn("b"));
  await waitForAction(daemon, "out", ({ delivered }) => delivered === 2040);
  t.is(gunzipSync(readFileSync(daemon.path("b/out"))).toString(), `${counting(2000).join("\n")}\n`);
});

test("what a busy file was writing when it failed reaches a server that takes its place, with its text", async (t) => {
  const [daemon, { port, waitForLines }] = await Promise.all([failWhileBusy(t), collectTcp(t)]);
  await daemon.reload(
    `${SWITCH_CONFIG}action(name="out" type="omfwd" target="127.0.0.1" port="${port}" protocol="tcp")`,
  );
  const lines = await waitForLines(2000);
  t.deepEqual(
    lines.map((line) => /^<1[34]>.*[ :](\d+)$/.exec(line)?.[1]),
    counting(2000),
  );
});
