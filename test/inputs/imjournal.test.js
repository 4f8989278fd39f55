import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import test from "ava";
import { run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { JOURNALD_PEERS, privateJournal } from "../support/journald.js";
import { findProgram, needs } from "../support/peers.js";
import { counting } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

const withJournal = needs(test.serial, "journalctl", "systemd-journal-remote");

const configOf = (more = "", format = "%msg%") => `global(workDirectory="@DIR@")
  module(load="imjournal" directory="@DIR@/journal" stateFile="cursor" ${more})
  template(name="line" type="string" string="${format}\\n")
  action(type="omfile" file="@DIR@/out" template="line")`;

/** Appends entries to a real journal file. The nth is n seconds after 2021-03-07T09:00:00.123456Z. */
async function append(dir, first, entries, boot = "0b781b0870814c1da164673889d81e88") {
  mkdirSync(`${dir}/journal`, { recursive: true });
  const header = (n) => `__REALTIME_TIMESTAMP=${1_615_107_600 + n}123456\n__MONOTONIC_TIMESTAMP=${n}\n_BOOT_ID=${boot}`;
  const input = entries.map((fields, index) => `${header(first + index)}\n${fields}\n\n`).join("");
  const { code, stderr } = await run(
    findProgram("systemd-journal-remote"),
    ["-o", `${dir}/journal/test.journal`, "-"],
    { input },
  );
  if (code !== 0) throw new Error(stderr);
}

const messages = (count, first) => counting(count, first).map((n) => `MESSAGE=${n}`);

withJournal("entries become messages as in rsyslog, with all fields in $!", async (t) => {
  const dir = temporaryFolder(t);
  await append(dir, 1, [
    "MESSAGE=hello\nPRIORITY=3\nSYSLOG_FACILITY=4\nSYSLOG_IDENTIFIER=sshd\nSYSLOG_PID=7\n_PID=8\n_SYSTEMD_UNIT=ssh.service",
    "MESSAGE=two\n_COMM=comm\n_PID=9",
    "MESSAGE\n\x03\0\0\0\0\0\0\0a\nb\nPRIORITY=9\nSYSLOG_FACILITY=99",
  ]);
  const format = "%pri% %timereported:::date-rfc3339% %syslogtag% %msg% %$!_SYSTEMD_UNIT%%$!__CURSOR%";
  const daemon = await startDaemon(t, configOf("", format), { dir, env: { TZ: "UTC" } });
  t.deepEqual(await daemon.waitForLines("out", 3), [
    "35 2021-03-07T09:00:01.123456+00:00 sshd[7]: hello ssh.service",
    "13 2021-03-07T09:00:02.123456+00:00 comm[9]: two ",
    "13 2021-03-07T09:00:03.123456+00:00 journal: a#012b ",
  ]);
});

withJournal("it follows, survives the death of journalctl, and resumes from its cursor after kill -9", async (t) => {
  const dir = temporaryFolder(t);
  await append(dir, 1, messages(30, 0));
  const first = await startDaemon(t, configOf(), { dir });
  await first.waitForLines("out", 30);
  await append(dir, 31, messages(5, 30));
  await first.waitForLines("out", 35);
  const { pid } = first.child;
  process.kill(Number(readFileSync(`/proc/${pid}/task/${pid}/children`, "latin1")), "SIGKILL");
  await append(dir, 36, messages(5, 35));
  await first.waitForLines("out", 40);
  await waitFor(() => first.lines("cursor")[0]?.includes(";m=28;"));
  await first.stop("SIGKILL");
  await append(dir, 41, messages(20, 40));
  const second = await startDaemon(t, configOf(), { dir });
  t.deepEqual(await second.waitForLines("out", 60), counting(60));
});

withJournal("a state file of format 1 is honoured, as is rsyslog's, and a damaged one is reported", async (t) => {
  const sample = readFileSync(new URL("samples/imjournal-1.state", import.meta.url), "utf8");
  for (const [state, expected] of [
    [sample, counting(2, 3)],
    [sample.split("\n")[0], counting(2, 3)],
    ["nonsense", counting(4, 1)],
  ]) {
    const dir = temporaryFolder(t);
    await append(dir, 1, messages(4, 1));
    writeFileSync(`${dir}/cursor`, state);
    const daemon = await startDaemon(t, configOf(), { dir });
    await waitFor(() => daemon.lines("out").includes("4"));
    // The sample's cursor is from another file, so journalctl finds its place by time and may repeat that entry.
    t.deepEqual(daemon.lines("out").slice(-expected.length), expected);
    t.is(daemon.lines("out").includes("1"), state === "nonsense");
    if (state === "nonsense") await daemon.waitForNotice(/holds no journal cursor/);
  }
});

withJournal("no entry is skipped when the cursor's own has left the journal", async (t) => {
  const dir = temporaryFolder(t);
  await append(dir, 1, messages(3, 0));
  const first = await startDaemon(t, configOf(), { dir });
  await first.waitForLines("out", 3);
  await first.stop();
  rmSync(`${dir}/journal`, { recursive: true });
  await append(dir, 10, messages(3, 3));
  const second = await startDaemon(t, configOf(), { dir });
  t.deepEqual(await second.waitForLines("out", 6), counting(6));
});

withJournal("a cursor that lies ahead of the journal hides no entry", async (t) => {
  const dir = temporaryFolder(t);
  const config = configOf();
  const runUntil = async (count) => {
    const daemon = await startDaemon(t, config, { dir });
    t.deepEqual(await daemon.waitForLines("out", count), counting(count));
    await daemon.stop();
  };
  await append(dir, 900, messages(2, 0));
  await runUntil(2);
  // A reboot with a volatile journal and a clock that is behind.
  rmSync(`${dir}/journal`, { recursive: true });
  await append(dir, 500, messages(2, 2), "b".repeat(32));
  const beforeLoss = readFileSync(`${dir}/journal/test.journal`);
  await append(dir, 502, messages(2, 4), "b".repeat(32));
  await runUntil(6);
  // A power cut takes the last entries of a journal on disk.
  writeFileSync(`${dir}/journal/test.journal`, beforeLoss);
  await append(dir, 502, messages(1, 6), "c".repeat(32));
  await runUntil(7);
  t.regex(readFileSync(`${dir}/own`, "utf8"), /position is not in the journal/);
});

withJournal("with remote, an entry keeps the name of its host", async (t) => {
  const dir = temporaryFolder(t);
  await append(dir, 1, ["MESSAGE=hello\n_HOSTNAME=far"]);
  const daemon = await startDaemon(t, configOf('remote="on"', "%hostname% %msg%"), { dir });
  t.deepEqual(await daemon.waitForLines("out", 1), ["far hello"]);
});

withJournal("the rate limit drops, counts and says so", async (t) => {
  const dir = temporaryFolder(t);
  await append(dir, 1, messages(10, 0));
  const daemon = await startDaemon(t, configOf('ratelimit.burst="4"'), { dir });
  await waitFor(async () => (await daemon.status()).inputs[0].dropped === 6);
  await daemon.stop();
  t.deepEqual(daemon.lines("out"), counting(4));
  t.regex(daemon.lines("own").join("\n"), /lost 6 messages from the journal/);
});

test.serial("without journalctl it says so and the rest runs", async (t) => {
  const daemon = await startDaemon(t, configOf(), { env: { PATH: "/nonexistent" } });
  t.truthy(await daemon.waitForNotice(/journalctl is not installed/));
});

withJournal("each input() reads the whole journal for its ruleset, with a cursor of its own", async (t) => {
  const dir = temporaryFolder(t);
  await append(dir, 1, messages(3, 0));
  const config = `${configOf()} input(type="imjournal" main="on") input(type="imjournal" ruleset="second")
    ruleset(name="second") { action(type="omfile" file="@DIR@/second" template="line") }`;
  const daemon = await startDaemon(t, config, { dir });
  t.deepEqual(await daemon.waitForLines("second", 3), await daemon.waitForLines("out", 3));
  await daemon.stop();
  t.deepEqual([daemon.lines("out").length, daemon.lines("cursor").length], [3, 2]);
  t.deepEqual(daemon.lines("cursor-second"), daemon.lines("cursor"));
});

needs(test.serial, ...JOURNALD_PEERS)("imjournal reads its namespace and no other", async (t) => {
  const journal = await privateJournal(t);
  await journal.start();
  await journal.start({ namespace: "apart" });
  const log = (folder, text) =>
    journal.inside(["logger", "--socket", `/run/systemd/${folder}/dev-log`, "-t", "app", text]);
  await log("journal", "outside");
  await waitFor(async () => (await journal.inside(["journalctl", "-t", "app"])).stdout.includes("outside"));
  await log("journal.apart", "inside");
  const config = `module(load="imjournal" namespace="apart") template(name="text" type="string" string="%msg%\\n")
    if $programname == "app" then action(type="omfile" file="@DIR@/out" template="text")`;
  const daemon = await startDaemon(t, config, { wrapper: journal.wrapper });
  t.deepEqual(await daemon.waitForLines("out", 1), ["inside"]);
});
