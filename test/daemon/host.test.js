import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import test from "ava";
import { CLI, linesOf, logweir, run, sendDatagrams, startDaemon, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { counting } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

const ZONES = "/usr/share/zoneinfo";
const onOwnHost = needs(test.serial, "root", "unshare", "nsenter", "hostname", "ip", "python3", `${ZONES}/Asia/Tokyo`);

const configOf = (format, globals = "") => `${globals}
  module(load="imuxsock" sysSock.name="@DIR@/log")
  template(name="line" type="string" string="${format}\\n")
  action(type="omfile" file="@DIR@/out" template="line")`;
const NAMES = "%hostname% %$myhostname%";
const OFFSET = "%timegenerated:27:32:date-rfc3339%";
const FQDN = 'global(preserveFQDN="on")';

/** A host named kiln7 with its own network. Its /etc is the folder etc of `dir`, which is empty but for `files`. */
function ownHost(dir, files = {}) {
  mkdirSync(`${dir}/etc`);
  for (const [name, text] of Object.entries(files)) writeFileSync(`${dir}/etc/${name}`, text);
  const script = `hostname kiln7; ip link set lo up; mount --bind ${dir}/etc /etc; unset TZ; exec "$@"`;
  return ["unshare", "--mount", "--propagation=private", "--uts", "--net", "sh", "-ec", script, "sh"];
}

const entering = ({ child }) => ["--target", String(child.pid), "--mount", "--uts", "--net"];
const inside = (daemon, ...command) => run("nsenter", [...entering(daemon), ...command]);

async function probe(daemon) {
  const count = daemon.lines("out").length + 1;
  await daemon.send("log", "<14>app: x");
  return (await daemon.waitForLines("out", count)).at(-1);
}

async function hangUp(daemon) {
  const count = () => daemon.lines("own").filter((line) => line.includes("reopened its files")).length;
  const before = count();
  daemon.child.kill("SIGHUP");
  await waitFor(() => count() > before);
}

/** Starts the daemon with no flags but `args`. */
function launch(t, wrapper, args = []) {
  const child = spawn(wrapper[0], [...wrapper.slice(1), process.execPath, CLI, ...args]);
  const daemon = { child, stderr: "", exited: once(child, "close").then(([code]) => code) };
  child.stderr.on("data", (chunk) => {
    daemon.stderr += chunk;
  });
  t.teardown(() => child.kill("SIGKILL") && daemon.exited);
  return daemon;
}

onOwnHost("local time follows /etc/localtime and the config's TZ, and outlasts a file that hangs", async (t) => {
  const dir = temporaryFolder(t);
  const wrapper = ownHost(dir, { localtime: readFileSync(`${ZONES}/Asia/Kolkata`) });
  const daemon = await startDaemon(t, configOf(OFFSET), { dir, wrapper });
  const withZone = (zone) => daemon.reload(configOf(OFFSET, `global(environment="TZ=${zone}")`));
  t.is(await probe(daemon), "+05:30");
  copyFileSync(`${ZONES}/Asia/Tokyo`, `${dir}/etc/localtime`);
  await hangUp(daemon);
  t.is(await probe(daemon), "+09:00");
  await withZone(`:${ZONES}/Asia/Kathmandu`);
  t.is(await probe(daemon), "+05:45");
  const explained = await inside(daemon, process.execPath, CLI, "explain", "-f", daemon.path("conf"), "<14>app: x");
  t.regex(explained.stdout, /\+05:45/);
  await withZone("Europe/Nowhere");
  await daemon.waitForNotice(/TZ="Europe\/Nowhere" is neither an installed zone nor a rule/);
  t.is(await probe(daemon), "+00:00");
  await daemon.reload(configOf(OFFSET));
  t.is(await probe(daemon), "+09:00");

  execFileSync("mkfifo", [`${dir}/hung`]);
  t.true((await withZone(`${dir}/hung`)).ok);
  t.is(await probe(daemon), "+09:00");
  t.is(await daemon.stop(), 0);
});

onOwnHost("a new host name takes effect on SIGHUP without loss, and leaves the config as it was", async (t) => {
  const dir = temporaryFolder(t);
  execFileSync("mkfifo", [`${dir}/kmsg`]);
  const kernel = 'module(load="imklog" logPath="@DIR@/kmsg")';
  const daemon = await startDaemon(t, configOf(`${NAMES}%msg%`, kernel), { dir, wrapper: ownHost(dir) });
  t.is(await probe(daemon), "kiln7 kiln7 x");
  // The open pipe can no longer be opened by its name, like the kernel's log once privileges are dropped.
  execFileSync("mv", [`${dir}/kmsg`, `${dir}/moved`]);
  appendFileSync(daemon.path("conf"), "\nnonsense(");
  await inside(daemon, "hostname", "kiln8.works.example");
  const numbers = counting(20_000);
  const sending = daemon.send(
    "log",
    numbers.map((number) => `<14>app: ${number}`),
  );
  await daemon.waitForLines("out", 2);
  await Promise.all([hangUp(daemon), sending]);
  const lines = await daemon.waitForLines("out", numbers.length + 1);
  t.deepEqual(
    lines.slice(1).map((line) => line.split(" ")[2]),
    numbers,
  );
  t.is(await probe(daemon), "kiln8 kiln8 x");
  writeFileSync(`${dir}/moved`, "<3> from the kernel\n");
  t.regex((await daemon.waitForLines("out", numbers.length + 3)).at(-1), /^kiln8 kiln8 ?from the kernel/);

  await inside(daemon, "hostname", "kiln9");
  await daemon.reload(configOf(NAMES));
  t.is(await probe(daemon), "kiln9 kiln9");
});

onOwnHost("preserveFQDN gives what hostname -f gives, in explain too", async (t) => {
  const dir = temporaryFolder(t);
  const wrapper = ownHost(dir, { hosts: "127.0.1.1 kiln7.works.example kiln7\n", "nsswitch.conf": "hosts: files\n" });
  const daemon = await startDaemon(t, configOf(NAMES, FQDN), { dir, wrapper });
  const full = (await inside(daemon, "hostname", "-f")).stdout.trim();
  t.is(full, "kiln7.works.example");
  await waitFor(async () => (await probe(daemon)) === `${full} ${full}`);
  const explained = await inside(daemon, process.execPath, CLI, "explain", "-f", daemon.path("conf"), "<14>app: x");
  t.true(explained.stdout.includes(`${full} ${full}`));
  writeFileSync(`${dir}/etc/hosts`, "");
  await hangUp(daemon);
  await waitFor(async () => (await probe(daemon)) === "kiln7 kiln7");
});

/** Starts the command once it listens, and answers nothing until the file exists. */
const NAME_SERVER = `
import os, socket, sys, time
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(("127.0.0.1", 53))
daemon = os.getpid()
if os.fork(): os.execv(sys.argv[2], sys.argv[2:])
server.settimeout(0.05)
while os.getppid() == daemon:
    if not os.path.exists(sys.argv[1]):
        time.sleep(0.05)
        continue
    try: query, peer = server.recvfrom(512)
    except TimeoutError: continue
    address = b"\\xc0\\x0c\\0\\1\\0\\1\\0\\0\\0\\1\\0\\4\\x7f\\0\\1\\1" if query[-3] == 1 else b""
    server.sendto(query[:2] + b"\\x81\\x80\\0\\1\\0" + bytes([bool(address), 0, 0, 0, 0]) + query[12:] + address, peer)`;

onOwnHost("a silent name server holds up nothing, and its late answer takes effect", async (t) => {
  const dir = temporaryFolder(t);
  const resolver = "nameserver 127.0.0.1\nsearch works.example\noptions timeout:30\n";
  const host = ownHost(dir, { "nsswitch.conf": "hosts: dns\n", "resolv.conf": resolver });
  const wrapper = [...host, "python3", "-c", NAME_SERVER, `${dir}/answer`];
  const daemon = await startDaemon(t, configOf(NAMES, FQDN), { dir, wrapper });
  await hangUp(daemon);
  t.is(await probe(daemon), "kiln7 kiln7");
  writeFileSync(`${dir}/answer`, "");
  await daemon.waitForNotice(/the host name is now kiln7\.works\.example/);
  t.is(await probe(daemon), "kiln7.works.example kiln7.works.example");
});

onOwnHost("without -f, a reload notices a new /etc/logweir.conf", async (t) => {
  const dir = temporaryFolder(t);
  const writing = (word) => configOf(`${word}%msg%`).replaceAll("@DIR@", dir);
  launch(t, ownHost(dir, { "rsyslog.conf": writing("old") }), ["-n", "-i", `${dir}/pid`]);
  await waitFor(() => linesOf(`${dir}/out`).some((line) => /^old.*started/.test(line)));
  writeFileSync(`${dir}/etc/logweir.conf`, writing("new"));
  t.is((await logweir(["reload", "-i", `${dir}/pid`])).code, 0);
  await sendDatagrams(`${dir}/log`, ["<14>app: x"]);
  await t.notThrowsAsync(waitFor(() => linesOf(`${dir}/out`).includes("new x")));
});

/** Starts the daemon as process 1, without -n or -i, and with an empty /run that has these mount options. */
async function asProcess1(t, dir, options, rules = "") {
  writeFileSync(`${dir}/conf`, `${configOf("%msg%")}\n${rules}`.replaceAll("@DIR@", dir));
  const namespaces = ["--mount", "--propagation=private", "--pid", "--mount-proc", "--kill-child"];
  const script = `mount -t tmpfs -o ${options} none /run; exec "$@"`;
  const daemon = launch(t, ["unshare", ...namespaces, "sh", "-ec", script, "sh"], ["-f", `${dir}/conf`]);
  daemon.logged = (pattern, count = 1) =>
    waitFor(
      () => linesOf(`${dir}/out`).filter((line) => pattern.test(line)).length >= count,
      () => `${pattern} among:\n${linesOf(`${dir}/out`).join("\n")}\n${daemon.stderr}`,
    );
  await daemon.logged(/started, pid 1$/);
  daemon.pid = Number(childrenOf(daemon.child.pid)[0]);
  return daemon;
}

function childrenOf(pid) {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
}

onOwnHost("as process 1 it runs quietly on a read-only /run, and takes signals", async (t) => {
  const daemon = await asProcess1(t, temporaryFolder(t), "ro");
  process.kill(daemon.pid, "SIGHUP");
  await daemon.logged(/reopened its files/);
  process.kill(daemon.pid, "SIGUSR2");
  await daemon.logged(/reloaded the config/);
  process.kill(daemon.pid, "SIGINT");
  t.is(await daemon.exited, 0);
  t.is(daemon.stderr, "");
});

onOwnHost("as process 1 it writes no pid file, and reaps orphans but not its own programs", async (t) => {
  const dir = temporaryFolder(t);
  const script = `#!/bin/sh\nfor each in 1 2 3 4 5 6 7 8; do (sleep 0.1 &); done\nsleep 0.1\nexit 7\n`;
  writeFileSync(`${dir}/program`, script, { mode: 0o755 });
  const daemon = await asProcess1(t, dir, "rw", "user.* ^@DIR@/program");
  const enter = (...command) => run("nsenter", ["--target", String(daemon.pid), "--mount", "--pid", ...command]);
  t.is((await enter("ls", "/run")).stdout, "logweir.ctl\n");
  t.is((await enter(process.execPath, CLI, "status")).code, 0);
  await sendDatagrams(`${dir}/log`, ["<14>app: x"]);
  await daemon.logged(/program exited with status 7/);
  await waitFor(() => childrenOf(daemon.pid).length === 0);
  process.kill(daemon.pid, "SIGTERM");
  t.is(await daemon.exited, 0);
});
