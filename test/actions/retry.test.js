import { rmSync, statSync, writeFileSync } from "node:fs";
import test from "ava";
import { startDaemon } from "../support/daemon.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import { counting, SWITCH_CONFIG, waitForAction } from "../support/switch.js";

test.serial("a dead target keeps its messages, delays no file, and is reported once each way", async (t) => {
  const daemon = await startDaemon(
    t,
    `${SWITCH_CONFIG}
    action(type="omswitch" name="far" file="@DIR@/far")
    action(type="omfile" file="@DIR@/near" template="text")`,
    { files: { "far.down": "" } },
  );
  await daemon.send("log", numbered(5000));
  t.deepEqual(await daemon.waitForLines("near", 5000), counting(5000));
  await daemon.waitForLines("far.attempts", 3);
  t.like(await waitForAction(daemon, "far", ({ state }) => state === "down"), {
    waiting: 5000,
    lastError: "switched off",
  });
  assertBalanced(t, await daemon.status());

  rmSync(daemon.path("far.down"));
  t.deepEqual(await daemon.waitForLines("far", 5000), counting(5000));
  await daemon.waitForNotice(/far: resumed/);
  t.is(daemon.lines("own").filter((line) => line.includes("suspended")).length, 1);
  assertBalanced(t, await daemon.status());
});

test.serial("a chain fails over member by member, waits when all are down, and returns to the first", async (t) => {
  const daemon = await startDaemon(
    t,
    `${SWITCH_CONFIG}
    action(type="omswitch" name="a" file="@DIR@/a" action.resumeIntervalMax="1")
    action(type="omswitch" name="b" file="@DIR@/b" action.execOnlyWhenPreviousIsSuspended="on")
    action(type="omswitch" name="c" file="@DIR@/c" action.execOnlyWhenPreviousIsSuspended="on")`,
  );
  for (const [step, name] of ["a", "b", "c"].entries()) {
    await daemon.send("log", numbered(3, step * 3));
    t.deepEqual(await daemon.waitForLines(name, 3), counting(3, step * 3));
    writeFileSync(daemon.path(`${name}.down`), "");
  }
  await daemon.send("log", numbered(3, 9));
  await waitForAction(daemon, "c", ({ state }) => state === "down");
  await waitForAction(daemon, "a", ({ waiting }) => waiting === 3);
  rmSync(daemon.path("a.down"));
  t.deepEqual(await daemon.waitForLines("a", 6), [...counting(3), ...counting(3, 9)]);
  const status = await daemon.status();
  assertBalanced(t, status);
  t.deepEqual(status.actions.find(({ name }) => name === "a").drops, { "failed-over": 6 });
  t.is(status.queues.length, 1);
  t.deepEqual([daemon.lines("b").length, daemon.lines("c").length], [3, 3]);
});

test.serial("a file that cannot be opened fails over, and only for the messages that reach the fallback", async (t) => {
  const daemon = await startDaemon(
    t,
    `${SWITCH_CONFIG}
    action(type="omfile" file="@DIR@/conf/impossible")
    if $msg != " 1" then action(type="omfile" file="@DIR@/spare" template="text" action.execOnlyWhenPreviousIsSuspended="on")`,
  );
  await daemon.send("log", numbered(3));
  await daemon.waitForLines("spare", 2);
  await daemon.send("log", numbered(1, 3));
  t.deepEqual(await daemon.waitForLines("spare", 3), ["0", "2", "3"]);
  assertBalanced(t, await daemon.status());
});

test.serial("resumeRetryCount says how many retries come before the fallback", async (t) => {
  const daemon = await startDaemon(
    t,
    `${SWITCH_CONFIG}
    action(type="omswitch" file="@DIR@/a" action.resumeRetryCount="3")
    action(type="omswitch" file="@DIR@/b" action.execOnlyWhenPreviousIsSuspended="on")
    action(type="omswitch" file="@DIR@/never" action.resumeRetryCount="-1")
    action(type="omswitch" file="@DIR@/unused" action.execOnlyWhenPreviousIsSuspended="on")`,
    { files: { "a.down": "", "never.down": "" } },
  );
  await daemon.send("log", numbered(1));
  await daemon.waitForLines("b", 1);
  t.true(daemon.lines("a.attempts").length >= 4);
  await daemon.waitForLines("never.attempts", 5);
  t.deepEqual(daemon.lines("unused"), []);
});

test.serial("the error file gets what is rejected or given up, and at its limit the rest waits", async (t) => {
  const daemon = await startDaemon(
    t,
    `${SWITCH_CONFIG}
    action(type="omswitch" name="store" file="@DIR@/a" action.errorFile="@DIR@/errors" action.errorFile.maxSize="500")`,
  );
  await daemon.send("log", "<14>app: 0", "<14>app: bad", "<14>app: 1");
  t.deepEqual(await daemon.waitForLines("a", 2), ["0", "1"]);
  const [rejected] = await daemon.waitForLines("errors", 1);
  t.deepEqual(JSON.parse(rejected), { action: "store", status: -2218, template0: "<14>app: bad", reason: "it is bad" });

  writeFileSync(daemon.path("a.down"), "");
  await daemon.send("log", numbered(20, 2));
  await daemon.waitForNotice(/at its size limit/);
  rmSync(daemon.path("a.down"));
  await waitForAction(daemon, "store", ({ accepted, waiting }) => accepted === 23 && waiting === 0);
  const givenUp = daemon
    .lines("errors")
    .slice(1)
    .map((line) => JSON.parse(line).template0.split(" ")[1]);
  t.deepEqual([...givenUp, ...daemon.lines("a").slice(2)], counting(20, 2));
  t.true(statSync(daemon.path("errors")).size <= 500);
  assertBalanced(t, await daemon.status());
});

test.serial("the error file has rsyslog's layout, and keeps bytes that are no UTF-8", async (t) => {
  const config = `${SWITCH_CONFIG}action(type="ompipe" pipe="@DIR@/none" template="text" action.errorFile="@DIR@/errors")`;
  const daemon = await startDaemon(t, config, { prologue: 'if $programname == "logweir" then stop\n' });
  await daemon.send("log", '<14>app: a/"\xff');
  t.deepEqual(await daemon.waitForLines("errors", 1), [
    '{ "action": "action-0-builtin:ompipe", "status": -2007, "template0": "a\\/\\"\xff\\n" }',
  ]);
});

test.serial("an external state file suspends an action", async (t) => {
  const daemon = await startDaemon(
    t,
    `${SWITCH_CONFIG}action(type="omfile" name="held" file="@DIR@/out" template="text" action.externalState.file="@DIR@/state")`,
    { files: { state: "SUSPENDED\n" } },
  );
  await daemon.send("log", numbered(2));
  await waitForAction(daemon, "held", ({ state }) => state === "down");
  writeFileSync(daemon.path("state"), "READY\n");
  t.deepEqual(await daemon.waitForLines("out", 2), counting(2));
});

test.serial("what a dead target still holds at exit is reported in the log", async (t) => {
  const daemon = await startDaemon(t, `${SWITCH_CONFIG}action(type="omswitch" name="far" file="@DIR@/far")`, {
    files: { "far.down": "" },
  });
  await daemon.send("log", numbered(7));
  await waitForAction(daemon, "far", ({ state, waiting }) => state === "down" && waiting === 7);
  t.is(await daemon.stop(), 0);
  t.regex(daemon.lines("own").join("\n"), /far.*dropped 7 messages/);
});

test.serial("a fallback follows whichever action ran last, after branches and calls too", async (t) => {
  const dead = (name) => `action(type="omswitch" name="${name}" file="@DIR@/dead")`;
  const spare = 'action(type="omfile" file="@DIR@/spare" template="text" action.execOnlyWhenPreviousIsSuspended="on")';
  const branches = `if $msg == " 0" then ${dead("a")} else ${dead("b")}`;
  for (const rules of [`${branches}\n${spare}`, `call other\n${spare}\nruleset(name="other") { ${branches} }`]) {
    const daemon = await startDaemon(t, SWITCH_CONFIG + rules, { files: { "dead.down": "" } });
    await daemon.send("log", numbered(2));
    t.deepEqual((await daemon.waitForLines("spare", 2)).sort(), counting(2));
  }
});
