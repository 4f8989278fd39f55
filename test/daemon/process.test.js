import { chmodSync, existsSync, mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import test from "ava";
import { isRunning } from "../../dist/system/locks.js";
import { linesOf, logweir, sendDatagrams, startDaemon, temporaryFolder } from "../support/daemon.js";
import { numbered } from "../support/ledger.js";
import { needs } from "../support/peers.js";
import { counting } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

const CONFIG = `module(load="imuxsock" sysSock.name="@DIR@/log")
template(name="text" type="string" string="%msg:2:$%\\n")
user.* @DIR@/out;text
`;

function writeConfig(t, text) {
  const dir = temporaryFolder(t);
  writeFileSync(`${dir}/conf`, text.replaceAll("@DIR@", dir));
  return dir;
}

for (const signal of ["SIGTERM", "SIGINT", "SIGQUIT"]) {
  test.serial(`${signal} writes out everything, cleans up and exits with 0`, async (t) => {
    const daemon = await startDaemon(t, CONFIG);
    await daemon.send("log", numbered(3000));
    t.is(await daemon.stop(signal), 0);
    t.deepEqual(daemon.lines("out"), counting(3000));
    t.deepEqual(
      ["pid", "pid.ctl", "log"].filter((name) => existsSync(daemon.path(name))),
      [],
    );
    t.regex(daemon.lines("own").at(-1), new RegExp(`logweir: exiting on ${signal}`));
  });
}

test.serial(
  "SIGHUP reopens files, SIGUSR1 toggles debugging, and only the owner can open the control socket",
  async (t) => {
    const daemon = await startDaemon(t, CONFIG);
    await daemon.send("log", numbered(1));
    await daemon.waitForLines("out", 1);
    renameSync(daemon.path("out"), daemon.path("out.1"));
    daemon.child.kill("SIGHUP");
    await daemon.waitForNotice(/SIGHUP/);
    await daemon.send("log", numbered(1, 1));
    t.deepEqual(await daemon.waitForLines("out", 1), ["1"]);

    daemon.child.kill("SIGUSR1");
    await waitFor(() => daemon.stderr.includes("ledger: {"));
    daemon.child.kill("SIGUSR1");
    await daemon.waitForNotice(/debugging is off/);
    t.notRegex(daemon.stderr, /Debugger|inspector/);
    t.is(statSync(daemon.path("pid.ctl")).mode & 0o777, 0o600);
  },
);

test.serial("a second daemon is refused without harm, and a killed one's files are taken over", async (t) => {
  const daemon = await startDaemon(t, CONFIG);
  const second = await logweir(["-n", "-f", daemon.path("conf"), "-i", daemon.path("pid")]);
  t.is(second.code, 1);
  t.regex(second.stderr, new RegExp(`already running.*process ${daemon.child.pid}`));
  t.is(Number(readFileSync(daemon.path("pid"))), daemon.child.pid);
  await daemon.stop("SIGKILL");
  const next = await startDaemon(t, CONFIG, { dir: daemon.dir });
  await next.send("log", numbered(1));
  t.deepEqual(await next.waitForLines("out", 1), ["0"]);
});

test.serial("without -n the parent exits once the daemon is ready, and shows the config's errors", async (t) => {
  const dir = writeConfig(t, `${CONFIG}action(type="omfile" fiel="x")\n`);
  const parent = await logweir(["-f", "conf", "-i", "pid"], { cwd: dir });
  const pid = Number(readFileSync(`${dir}/pid`));
  t.teardown(() => isRunning(pid) && process.kill(pid, "SIGKILL"));
  t.is(parent.code, 0);
  t.regex(parent.stderr, /conf:4:\d+[\s\S]*action\(type="omfile" fiel="x"\)/);
  await sendDatagrams(`${dir}/log`, numbered(1));
  await waitFor(() => linesOf(`${dir}/out`).length === 1);
  t.is((await logweir(["reload", "-i", `${dir}/pid`])).code, 1);
  process.kill(pid, "SIGTERM");
  await waitFor(() => !existsSync(`${dir}/pid`));
});

test.serial("a daemon that cannot start says why and exits with 1, in the background too", async (t) => {
  const dir = writeConfig(t, `${CONFIG}global(abortOnUncleanConfig="on") action(type="nonsense")\n`);
  for (const flags of [["-n"], []]) {
    const { code, stderr } = await logweir([...flags, "-f", `${dir}/conf`, "-i", `${dir}/pid`]);
    t.is(code, 1);
    t.regex(stderr, /abortOnUncleanConfig/);
  }
  t.false(existsSync(`${dir}/pid`));
  const missing = await logweir(["-f", `${dir}/absent`, "-i", `${dir}/pid`]);
  t.is(missing.code, 1);
  t.regex(missing.stderr, /absent/);
});

needs(test.serial, "root")(
  "privileges are dropped before any file is made, and an unknown user stops the start",
  async (t) => {
    const dir = temporaryFolder(t);
    const config = `${CONFIG.replace("@DIR@/out", "@DIR@/open/out")}$PrivDropToUser daemon\n$PrivDropToGroup daemon\n`;
    mkdirSync(`${dir}/open`);
    chmodSync(`${dir}/open`, 0o777);
    const daemon = await startDaemon(t, config, { dir, prologue: "" });
    await daemon.send("log", numbered(1));
    await daemon.waitForLines("open/out", 1);
    t.is(statSync(daemon.path("open/out")).uid, 1);
    t.regex(readFileSync(`/proc/${daemon.child.pid}/status`, "utf8"), /Uid:\t1\t1\t1\t1\nGid:\t1\t1\t1\t1\n/);
    t.is(await daemon.stop(), 0);
    t.is(readFileSync(daemon.path("pid"), "utf8"), "");

    const other = writeConfig(t, `${CONFIG}$PrivDropToUser no-such-user\n`);
    t.is((await logweir(["-n", "-f", `${other}/conf`, "-i", `${other}/pid`])).code, 1);
  },
);

test.serial("repeats are summed up, also at exit, and counted", async (t) => {
  const daemon = await startDaemon(t, `$RepeatedMsgReduction on\n${CONFIG}`);
  await daemon.send(
    "log",
    ["a", "a", "a", "a", "b", "b", "c", "c", "c"].map((text) => `<14>app: ${text}`),
  );
  await daemon.waitForLines("out", 5);
  await waitFor(async () => (await daemon.status()).inputs[0].drops.repeated === 3);
  await daemon.stop();
  t.deepEqual(daemon.lines("out"), [
    "a",
    "message repeated 3 times: [ a]",
    "b",
    "b",
    "c",
    "message repeated 2 times: [ c]",
  ]);
});

test.serial("a message keeps its ruleset through a main queue on disk", async (t) => {
  const daemon = await startDaemon(
    t,
    `${CONFIG}global(workDirectory="@DIR@") main_queue(queue.type="Disk" queue.filename="main")
    template(name="locals" type="string" string="%msg%[%$.ruleset%]\\n")
    ruleset(name="side") { action(type="omfile" file="@DIR@/side" template="locals") }
    input(type="imuxsock" socket="@DIR@/other" ruleset="side")`,
  );
  await daemon.send("other", numbered(1));
  await daemon.send("log", numbered(1, 1));
  t.deepEqual([await daemon.waitForLines("side", 1), await daemon.waitForLines("out", 1)], [[" 0[]"], ["1"]]);
});
