import { existsSync, writeFileSync } from "node:fs";
import test from "ava";
import { logweir, run, startDaemon } from "../support/daemon.js";
import { likeRsyslog } from "../support/messages-side-by-side.js";
import { asLines, connectTo, entryOf, freePorts, sendStream } from "../support/network.js";
import { needs, rsyslogModule } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const external = (binary, more = "") => `action(type="mmexternal" binary="${binary}" ${more})`;
const out = (name) => `action(type="omfile" file="@DIR@/${name}" template="line")`;
const numbered = (count, word = "m") => Array.from({ length: count }, (_, index) => `${word}${index}`);
const isRunning = (pid) => existsSync(`/proc/${pid}/fd/0`);

/** Answers each text with that text in capitals, or does what the text says. */
const PROGRAM = `#!/usr/bin/env python3
import json, os, sys, time
dir = os.path.dirname(sys.argv[0])
with open(dir + "/pids", "a") as pids: print(os.getpid(), file=pids)
for line in sys.stdin:
    text = line.strip()
    if text == "die": sys.exit(3)
    if text == "junk": print("junk", flush=True); continue
    if text == "hang":
        with open(dir + "/hangs", "a") as hangs: print(os.getpid(), file=hangs)
        while os.path.exists(dir) and not os.path.exists(dir + "/go"): time.sleep(0.02)
    while text == "flood": sys.stdout.write("{}\\n" * 10000)
    while text == "endless": sys.stdout.write("x" * 10000)
    if text == "chat": print("on standard error", file=sys.stderr, flush=True)
    print(json.dumps({"msg": text.upper() + "".join(sys.argv[1:])}, indent=1 if text == "wide" else None), flush=True)
    if text == "last": break
`;

/** The input `slow` feeds the ruleset of that name, and `other` one without a program. */
async function start(t, rules, { head = "", more = "", dir } = {}) {
  const ports = await freePorts("slow", "other");
  const configOf = (
    text,
  ) => `global(net.enableDNS="off" workDirectory="@DIR@") module(load="imtcp") module(load="mmexternal")
    template(name="line" type="string" string="%msg%\\n") ${more}
    ruleset(name="slow" ${head}) { ${text} } ruleset(name="other") { ${out("other")} }
    ${Object.entries(ports)
      .map(([name, port]) => `input(type="imtcp" address="127.0.0.1" port="${port}" ruleset="${name}")`)
      .join("\n")}`;
  const daemon = await startDaemon(t, configOf(rules), { dir, files: { program: PROGRAM } });
  const frames = (texts) => asLines(texts.map((text) => `<13>Mar  3 10:15:02 h t:${text}`));
  return {
    daemon,
    slow: String(ports.slow),
    change: (text) => daemon.reload(configOf(text)),
    send: (texts, name = "slow") => sendStream(t, ports[name], frames(texts)),
    stream: async (texts) => (await connectTo(t, ports.slow)).write(frames(texts)),
    backlog: async () => (await daemon.status()).queues.find(({ name }) => name === "slow backlog"),
  };
}

needs(
  test,
  "rsyslogd",
  rsyslogModule("mmexternal"),
)("mmexternal sends and sets what rsyslog does", (t) => {
  const format = ["pri", "hostname", "syslogtag", "programname", "procid", "msgid", "structured-data"]
    .concat(["fromhost-ip", "msg", "parsesuccess", "$!", "$."])
    .map((name) => `%${name}%`)
    .join("|");
  const answers = [
    "{}",
    '{"msg":"caf\\u00e9 \xff","syslogtag":"n[7]:","hostname":"hh","fromhost-ip":"192.0.2.4","procid":"77","msgid":"id"}',
    '{"$!":{"a":{"b":1}},"x":"y","$.":{"l":1},"$!z":2,"structured-data":"[a]"}',
    '{"syslogfacility":5,"syslogseverity":"6"}',
    '{"syslogfacility":25,"syslogseverity":-1}',
    '{"pri":165,"source":"src","app-name":"app","MSG":"up"}',
    '{"msg":5,"hostname":{"a":1},"syslogtag":true}',
    '{"msg":"x"} trailing',
    "not json",
    "[1]",
    "",
  ].map((answer) => `<34>Mar  3 10:15:02 h t[5]:${answer}`);
  const wrap = `#!/usr/bin/env python3
import json, sys
for line in sys.stdin:
    got = line[:-1] if sys.argv[1] == "raw" else [json.loads(line)[key] for key in ("msg", "hostname", "pri", "$!")]
    print(json.dumps({"$!": {"got": got}}), flush=True)`;
  const texts = ['<34>Mar  3 10:15:02 h t: a "b"\tc'];
  const cases = {
    answers: { rules: `set $!old = 1; ${external("/bin/cat")}`, format, texts: answers },
    text: { rules: external("/bin/cat"), format: "%rawmsg%", texts: answers.slice(0, 2) },
    raw: { rules: external("@DIR@/wrap raw", 'interface.input="rawmsg"'), format, texts },
    full: { rules: `set $!v = 1; ${external("@DIR@/wrap full", 'interface.input="fulljson"')}`, format, texts },
  };
  return likeRsyslog(t, 'module(load="mmexternal")', cases, { files: { wrap } });
});

// One at a time, as each starts a daemon and programs, and all of them together outlast a wait on a busy machine.
test.serial("order is kept through conditions, loops and calls, also of messages that skip the program", async (t) => {
  const filler = numbered(300).map((word) => `if $msg == "no${word}" then stop`);
  const { daemon, send } = await start(
    t,
    `${filler.join("\n")}
     if $msg contains "1" then call inner
     else if $msg contains "2" then call_indirect "in" & "ner";
     else if $msg contains "3" then {
       set $.ok = parse_json("[1,2]", "\\$.list");
       foreach ($.item in $.list) do { ${external("@DIR@/program +")} }
     } ${out("out")}`,
    { more: `ruleset(name="inner") { ${external("@DIR@/program")} if $msg == "M10" then stop }` },
  );
  const texts = numbered(40).toSpliced(20, 0, ...Array(360).fill("plain"));
  await send(texts);
  const changed = (text) =>
    /[12]/.test(text) ? text.toUpperCase() : /3/.test(text) ? `${text.toUpperCase()}++` : text;
  t.deepEqual(await daemon.waitForLines("out", 399), texts.filter((text) => text !== "m10").map(changed));
  t.is(daemon.lines("pids").length, 2);
});

test.serial(
  "a program that dies, floods or talks nonsense costs one message its change, which is counted",
  async (t) => {
    const action = external("@DIR@/program", 'name="up" output="@DIR@/said"');
    const { daemon, send } = await start(t, `${action} ${out("out")}`);
    const texts = ["a", "die", "b", "junk", "c", "flood", "d", "endless", "e", "last", "wide", "chat"];
    await send(texts);
    const lines = await daemon.waitForLines("out", texts.length);
    t.is(lines.join(" "), "A die B junk C flood D endless E LAST WIDE CHAT");
    t.like(await entryOf(daemon, "up"), { accepted: 12, delivered: 12, counters: { unchanged: 4 } });
    await daemon.waitForNotice(/up: 1 message went on unchanged: .*program (exited with status 3|has closed)/);
    await waitFor(() => ["on standard error", '{"msg": "CHAT"}'].every((line) => daemon.lines("said").includes(line)));
  },
);

test.serial("without a program, or without its answer in time, messages go on unchanged", async (t) => {
  const rules = `${external("@DIR@/missing", 'name="missing"')}
    ${external("/bin/sleep 600", 'name="mute" responseTimeout="50"')}
    ${external("/usr/bin/tee @DIR@/copy", 'interface.output="none"')} ${out("out")}`;
  const { daemon, send, slow } = await start(t, rules);
  await send(numbered(3));
  t.deepEqual(await daemon.waitForLines("out", 3), numbered(3));
  t.deepEqual(await daemon.waitForLines("copy", 3), numbered(3));
  await daemon.waitForNotice(/missing: .*cannot start .*does not exist/);
  await daemon.waitForNotice(/mute: .*did not respond within 50 ms/);
  t.like(await entryOf(daemon, "missing"), { state: "down", counters: { unchanged: 3 } });
  const { stdout } = await logweir(["explain", "-f", daemon.path("conf"), "--input", slow, "hello"]);
  t.regex(stdout, /sleep is not run here/);
});

test.serial(
  "a program that hangs holds up only its own ruleset, which loses nothing, also across a reload",
  async (t) => {
    const rules = `${external("@DIR@/program")} ${out("out")}`;
    const { daemon, send, stream, change, backlog } = await start(t, rules, { more: 'main_queue(queue.size="100")' });
    await stream(["hang", ...numbered(1200)]);
    await daemon.waitForLines("hangs", 1);
    await waitFor(async () => (await backlog()).waiting > 1000);
    await send(numbered(500), "other");
    t.deepEqual(await daemon.waitForLines("other", 500), numbered(500));
    // Each answer waits for the scheduler twice, so the new program is asked about few of them.
    t.true((await change(`if $msg contains "00" then ${external("@DIR@/program !")} ${out("out")}`)).ok);
    const changed = (text) => (text.includes("00") ? `${text.toUpperCase()}!` : text);
    t.deepEqual(await daemon.waitForLines("out", 1201), ["hang", ...numbered(1200).map(changed)]);
    await waitFor(() => !isRunning(daemon.lines("hangs")[0]));
  },
);

test.serial("a reload keeps an unchanged program, and the order of a ruleset that no longer has one", async (t) => {
  const rules = `${external("@DIR@/program")} ${out("out")}`;
  const { daemon, send, change, backlog } = await start(t, rules);
  await send(["a"]);
  await daemon.waitForLines("out", 1);
  await change(rules);
  await send(["hang", "b"]);
  t.deepEqual(await daemon.waitForLines("hangs", 1), daemon.lines("pids"));
  await change(out("out"));
  await send(["c"]);
  t.deepEqual(await daemon.waitForLines("out", 4), ["A", "hang", "b", "c"]);
  await waitFor(async () => (await backlog()) === undefined);
});

test.serial("SIGTERM ends a program that hangs, and the messages go on without it", async (t) => {
  const { daemon, send } = await start(t, `${external("@DIR@/program")} ${out("out")}`);
  await send(["a", "hang", "b"]);
  const [pid] = await daemon.waitForLines("hangs", 1);
  t.is(await daemon.stop(), 0);
  t.deepEqual(daemon.lines("out"), ["A", "hang", "b"]);
  t.regex(daemon.lines("own").join("\n"), /went on unchanged: the daemon is stopping/);
  t.false(isRunning(pid));
});

test.serial("a backlog that cannot wait is bounded, and what it took arrives at the end", async (t) => {
  const daemon = await startDaemon(
    t,
    `module(load="imuxsock" sysSock.name="@DIR@/log") module(load="mmexternal")
     template(name="line" type="string" string="%msg:1:5%\\n") ${external("@DIR@/program")} ${out("out")}`,
    { files: { program: PROGRAM } },
  );
  const flood = `import socket, sys
peer = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
for text in [b"hang"] + [b"x" * 8000] * 4200: peer.sendto(b"<13>app: " + text, sys.argv[1])`;
  t.like(await run("python3", ["-c", flood, daemon.path("log")]), { code: 0 });
  const backlog = await waitFor(async () => (await daemon.status()).queues.find(({ accepted }) => accepted === 4201));
  t.true(backlog.drops["queue-full"] > 0);
  t.is(backlog.waiting + backlog.dropped, 4201);
  await daemon.waitForNotice(/backlog: dropped .*queue-full/);
  t.is(await daemon.stop(), 0);
  t.is(daemon.lines("out").length, backlog.waiting);
});

test.serial("a ruleset's spool keeps what the program has not answered", async (t) => {
  const [rules, head] = [`${external("@DIR@/program")} ${out("out")}`, 'queue.type="Disk" queue.filename="spool"'];
  const { daemon, send } = await start(t, rules, { head });
  await send(["hang", "b"]);
  await daemon.waitForLines("hangs", 1);
  t.is(await daemon.stop(), 0);
  t.deepEqual(daemon.lines("out"), []);
  writeFileSync(daemon.path("go"), "");
  const again = await start(t, rules, { head, dir: daemon.dir });
  t.deepEqual(await again.daemon.waitForLines("out", 2), ["HANG", "B"]);
});
