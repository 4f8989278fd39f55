import { spawn } from "node:child_process";
import { readFileSync, realpathSync } from "node:fs";
import test from "ava";
import { run, startDaemon } from "../../support/daemon.js";
import { needs } from "../../support/peers.js";
import { PYTHON_SENDER } from "../../support/senders.js";
import { waitFor } from "../../support/wait.js";

const NO_SYSTEM_SOCKET = 'module(load="imuxsock" SysSock.Use="off")\n';

function writing(format) {
  return `\ntemplate(name="line" type="string" string="${format}\\n")\naction(type="omfile" file="@DIR@/out" template="line")\n`;
}

/** Runs a sender that stays until the test ends, so that /proc still knows it. */
function lingering(t, script, ...args) {
  const child = spawn("python3", ["-c", `${PYTHON_SENDER}${script}\nsys.stdin.read()`, ...args]);
  t.teardown(() => child.kill());
  return child;
}

test.serial("times, host names and parsers follow each socket's settings", async (t) => {
  const daemon = await startDaemon(
    t,
    `module(load="imuxsock" SysSock.Name="@DIR@/log")
     input(type="imuxsock" socket="@DIR@/kept" ignoreTimestamp="off" useSysTimeStamp="off" hostname="jail")
     input(type="imuxsock" socket="@DIR@/full" useSpecialParser="off" parseHostname="on" ignoreTimestamp="off")
     $InputUnixListenSocketHostName legacy
     $AddUnixListenSocket @DIR@/old
     ${writing("%timereported:::date-year%|%hostname%|%inputname%|%syslogtag%|%msg%")}`,
  );
  const sends = {
    log: "<14>2001-03-07T09:00:01Z app: a\tb\xff\n\0",
    kept: "<14>2001-03-07T09:00:01Z app: kept",
    full: "<14>1 2002-03-07T09:00:01Z web app 7 - - full",
    old: "<14>app: old",
  };
  for (const [index, [socket, text]] of Object.entries(sends).entries()) {
    await daemon.send(socket, "", text);
    await daemon.waitForLines("out", index + 1);
  }
  const [arrived, kept, full, old] = daemon.lines("out");
  t.regex(arrived, /^(?!2001)\d{4}\|[^|]+\|imuxsock\|app:\| a#011b\xff$/);
  t.is(kept, "2001|jail|imuxsock|app:| kept");
  t.is(full, "2002|web|imuxsock|app[7]|full");
  t.regex(old, /\|legacy\|imuxsock\|app:\| old$/);
});

test.serial("trusted properties name the sender, as text or as variables", async (t) => {
  const daemon = await startDaemon(
    t,
    `module(load="imuxsock" SysSock.Name="@DIR@/text" SysSock.Annotate="on")
     input(type="imuxsock" socket="@DIR@/vars" annotate="on" parseTrusted="on" usePIDFromSystem="on"
           annotate.extended="on")
     if $!pid > 0 then set $!seen = $!seen & "x";
     ${writing("%syslogtag%%msg%|%$!%")}`,
  );
  const script = 'open("/proc/self/comm", "w").write("my\\napp"); send(b"<14>app[1]: a"); send(b"<14>app[1]: b")';
  const { pid: first } = lingering(t, script, daemon.path("text"), 'say "hi"');
  const [text] = await daemon.waitForLines("out", 2);
  const exe = realpathSync(`/proc/${first}/exe`);
  const [uid, gid] = [process.getuid(), process.getgid()];
  t.true(text.startsWith(`app[1]: a @[_PID=${first} _UID=${uid} _GID=${gid} _COMM=my app _EXE=${exe} _CMDLINE="`));
  t.true(text.endsWith(' say \\"hi\\" "]|'));

  const { pid } = lingering(t, script, daemon.path("vars"));
  for (const line of (await daemon.waitForLines("out", 4)).slice(2)) {
    const variables = JSON.parse(line.slice(line.indexOf("|") + 1));
    t.true(line.startsWith(`app[${pid}]: `));
    t.like(variables, { pid, uid, gid, appname: "my app", exe, seen: "x" });
    t.true(readFileSync(`/proc/${pid}/cgroup`, "utf8").includes(`:${variables.cgroup}\n`));
  }
});

test.serial("the rate limit holds for each process, spares severe messages, and reports its losses", async (t) => {
  const daemon = await startDaemon(
    t,
    `module(load="imuxsock" SysSock.Name="@DIR@/log" SysSock.RateLimit.Interval="3600" SysSock.RateLimit.Burst="2"
            SysSock.RateLimit.Severity="4")
     input(type="imuxsock" socket="@DIR@/brief" rateLimit.interval="1" rateLimit.burst="0")
     ${writing("%msg%")}`,
  );
  await daemon.send("log", "<11>a: error", "<14>a: 1", "<14>a: 2", "<14>a: 3", "<12>a: 4", "<11>a: error");
  await daemon.send("log", "<14>b: other");
  t.deepEqual(await daemon.waitForLines("out", 5), [" error", " 1", " 2", " error", " other"]);
  await daemon.waitForNotice(/log\): began to drop messages from process \d+/);
  t.like(
    (await daemon.status()).inputs.find(({ name }) => name.endsWith("/log)")),
    {
      received: 7,
      passed: 5,
      drops: { "rate-limit": 2 },
      counters: { "ratelimit.numratelimiters": 2 },
    },
  );
  await daemon.send("brief", "<14>c: then silence");
  await daemon.waitForNotice(/brief\): lost 1 message from process/);
  t.is(await daemon.stop(), 0);
  await daemon.waitForNotice(/log\): lost 2 messages from process/);
});

needs(
  test.serial,
  "root",
  "unshare",
)("senders outside the pid namespace are limited by user", async (t) => {
  const config = `module(load="imuxsock" SysSock.Name="@DIR@/log" SysSock.RateLimit.Interval="3600"
    SysSock.RateLimit.Burst="1" SysSock.Annotate="on") ${writing("%msg%")}`;
  const daemon = await startDaemon(t, config, { wrapper: ["unshare", "--pid", "--kill-child", "--mount-proc"] });
  await daemon.send("log", "<14>a: first");
  await daemon.send("log", "<14>a: same user");
  await run("python3", ["-c", `${PYTHON_SENDER}os.setuid(1); send(b"<14>a: another user")`, daemon.path("log")]);
  t.deepEqual(await daemon.waitForLines("out", 2), [
    " first @[_PID=0 _UID=0 _GID=0]",
    " another user @[_PID=0 _UID=1 _GID=0]",
  ]);
  await daemon.waitForNotice(/began to drop messages from user 0 /);
});

test.serial("a long message is cut, split or accepted, and counted", async (t) => {
  const configOf = (globals) =>
    `global(${globals}) module(load="imuxsock" SysSock.Name="@DIR@/log") ${writing("%syslogtag%%msg%")}`;
  const daemon = await startDaemon(t, configOf('maxMessageSize="128"'));
  const text = "0123456789".repeat(30);
  const outcome = async (body, count) => {
    const before = daemon.lines("out").length;
    await daemon.send("log", `<14>app:${body}`);
    return (await daemon.waitForLines("out", before + count)).slice(before);
  };
  t.deepEqual(await outcome(` ${text}`, 1), [`app: ${text.slice(0, 119)}`]);
  t.like((await daemon.status()).inputs.find(({ module }) => module === "imuxsock").counters, { truncated: 1 });
  await daemon.reload(configOf('maxMessageSize="128" oversizemsg.input.mode="split"'));
  t.deepEqual(await outcome(` ${text}`, 3), [
    `app: ${text.slice(0, 119)}`,
    `app:${text.slice(119, 247)}`,
    `app:${text.slice(247)}`,
  ]);
  await daemon.reload(configOf('maxMessageSize="128" oversizemsg.input.mode="accept"'));
  t.deepEqual(await outcome(` ${text}`, 1), [`app: ${text}`]);
  await daemon.reload(configOf('maxMessageSize="256k"'));
  t.is((await outcome(` ${"x".repeat(200_000)}`, 1))[0].length, 200_005);
});

test.serial("no send fails over reloads, and each that succeeded is written by the exit", async (t) => {
  const configOf = (burst) =>
    `module(load="imuxsock" SysSock.Name="@DIR@/log" SysSock.RateLimit.Burst="${burst}") ${writing("%msg%")}`;
  const daemon = await startDaemon(t, configOf(0));
  const script = `${PYTHON_SENDER}import time
n = 0
try:
    while True: send(b"<14>app: %d" % n); n += 1; time.sleep(0.0005)
except OSError: print(n)`;
  let sending = true;
  const sender = run("python3", ["-c", script, daemon.path("log")]).finally(() => {
    sending = false;
  });
  for (let burst = 1; burst <= 3; burst++) {
    await daemon.waitForLines("out", daemon.lines("out").length + 20);
    t.true((await daemon.reload(configOf(burst))).ok);
  }
  await daemon.waitForLines("out", daemon.lines("out").length + 20);
  t.true(sending);
  t.is(await daemon.stop(), 0);
  const sent = Number((await sender).stdout);
  t.true(daemon.lines("out").join() === Array.from({ length: sent }, (_, n) => ` ${n}`).join());
});

test.serial("with flow control a sender waits for a slow output, and nothing is dropped", async (t) => {
  const daemon = await startDaemon(
    t,
    `${NO_SYSTEM_SOCKET} input(type="imuxsock" socket="@DIR@/log" flowControl="on")
     action(type="omfile" file="@DIR@/out" queue.type="LinkedList" queue.size="100" queue.timeoutEnqueue="0"
            queue.dequeueBatchSize="50" queue.dequeueSlowdown="2000")`,
  );
  await run("python3", [
    "-c",
    `${PYTHON_SENDER}for n in range(5000): send(b"<14>a: " + b"x" * 200)`,
    daemon.path("log"),
  ]);
  await daemon.waitForLines("out", 5000);
  t.is((await daemon.status()).actions[0].dropped, 0);
  t.is(await daemon.stop(), 0);
});

test.serial("what the daemon sends to its own socket does not go round", async (t) => {
  const daemon = await startDaemon(
    t,
    `${NO_SYSTEM_SOCKET} input(type="imuxsock" socket="@DIR@/log") module(load="omuxsock")
     $OMUxSockSocket @DIR@/log
     *.* :omuxsock:
     ${writing("%msg%")}`,
  );
  await daemon.send("log", "<14>app: once");
  await waitFor(async () => (await daemon.status()).inputs.some(({ drops }) => drops["own-message"] === 1));
  t.deepEqual(await daemon.waitForLines("out", 1), [" once"]);
});

test.serial("the system socket expects a host name by default, and the last input on a path gets it", async (t) => {
  const daemon = await startDaemon(
    t,
    `module(load="imuxsock" SysSock.Name="@DIR@/log" SysSock.UseSpecialParser="off")
     input(type="imuxsock" socket="@DIR@/side" hostname="early")
     input(type="imuxsock" socket="@DIR@/side" hostname="late" useSpecialParser="off")
     ${writing("%hostname%|%syslogtag%")}`,
  );
  for (const socket of ["log", "side"]) await daemon.send(socket, "<14>Mar  7 09:00:01 web app: text");
  t.deepEqual((await daemon.waitForLines("out", 2)).sort(), ["late|web", "web|app:"]);
  t.regex((await daemon.reload()).report, /side\) is set up again further down/);
});
