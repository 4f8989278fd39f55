// What a config names may hang: a disk, a directory server, a name server. The daemon goes on.
import { mkdirSync, writeFileSync } from "node:fs";
import test from "ava";
import { certificateMaker, driverFiles } from "../support/certificates.js";
import { CLI, freePort, run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { HUNG_DISK, hang, PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { entryOf } from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const asRoot = needs(test, ...HUNG_DISK, "openssl");
const BASE = `module(load="imuxsock" sysSock.name="@DIR@/log")
  template(name="text" type="string" string="%msg%\\n")
  user.* action(type="omfile" file="@DIR@/out" template="text")\n`;
const many = (count, make) => Array.from({ length: count }, (_, number) => make(number)).join("\n");

/** Runs a program in the daemon's mount namespace. */
function beside(daemon, ...command) {
  return run("nsenter", ["--mount", "--target", String(daemon.child.pid), ...command]);
}

async function startWithHungDisk(t, config, options) {
  const daemon = await startDaemon(t, BASE + config, { wrapper: PRIVATE_MOUNTS, ...options });
  mkdirSync(daemon.path("disk"), { recursive: true });
  return { daemon, recover: await hang(t, daemon.child.pid, daemon.path("disk")) };
}

/** Gives the outcome of some slow work, during which a message is logged. */
async function logsDuring(daemon, work) {
  await daemon.send("log", "<14>app: meanwhile");
  await Promise.all([daemon.waitForLines("out", 1), daemon.status()]);
  return work;
}

asRoot("a reload succeeds though its lookup tables hang, and a table in use keeps its contents", async (t) => {
  const rules = `lookup_table(name="old" file="@DIR@/disk/old.json")
    if lookup("old", $programname) == "yes" then action(type="omfile" file="@DIR@/found" template="text")\n`;
  const files = { "disk/old.json": '{"table": [{"index": "known", "value": "yes"}]}' };
  const { daemon } = await startWithHungDisk(t, rules, { files });
  const tables = many(300, (number) => `lookup_table(name="t${number}" file="@DIR@/disk/${number}/table.json")`);
  const { ok, report } = await logsDuring(daemon, daemon.reload(BASE + rules + tables));
  t.true(ok, report);
  await daemon.waitForNotice(/"t0": cannot load .* so it is empty: ETIMEDOUT/);
  await daemon.send("log", "<14>known: later");
  t.deepEqual(await daemon.waitForLines("found", 1), [" later"]);
  t.true((await daemon.reload(BASE)).ok);
  t.is(await daemon.stop(), 0);
});

asRoot("check ends, and warns of each folder that hangs", async (t) => {
  const { daemon } = await startWithHungDisk(t, "");
  const queue = (number) =>
    `queue.type="Disk" queue.filename="q" queue.spoolDirectory="${daemon.dir}/disk/${number}/q"`;
  const actions = many(100, (number) => `action(type="omfwd" target="127.0.0.1" ${queue(number)})`);
  writeFileSync(daemon.path("other"), `global(workDirectory="${daemon.dir}/disk/work") ${actions}`);
  const { code, stdout } = await beside(daemon, process.execPath, CLI, "check", daemon.path("other"));
  t.is(code, 0, stdout);
  t.regex(stdout, /the work directory \S+ gave no answer for 5 s/);
  t.is(stdout.match(/the spool directory \S+ gave no answer/g).length, 100);
});

asRoot("a reload is refused while a part of the config hangs", async (t) => {
  const { daemon, recover } = await startWithHungDisk(t, "", { files: { "disk/a.conf": "", "disk/text": "a" } });
  const includes = `include(file="@DIR@/disk/*.conf") include(file="@DIR@/disk/a.conf" mode="optional")
    set $!text = \`cat @DIR@/disk/text\`;\n`;
  const modules = many(20, (number) => `module(load="@DIR@/disk/${number}/module.js")`);
  const { ok, report } = await logsDuring(daemon, daemon.reload(BASE + includes + modules));
  t.false(ok);
  for (const name of ["\\*.conf", "a.conf", "text", "19/module.js"]) {
    t.regex(report, new RegExp(`disk/${name}: no answer for 5 s`));
  }
  await recover();
  t.true(await waitFor(async () => (await daemon.reload(BASE + includes)).ok));
});

asRoot("a reload is refused while the list of groups or services hangs", async (t) => {
  const daemon = await startDaemon(t, BASE, { wrapper: PRIVATE_MOUNTS });
  const script = 'mkfifo "$0"; for name in group services; do mount --bind "$0" /etc/$name; done';
  t.is((await beside(daemon, "sh", "-ec", script, daemon.path("pipe"))).code, 0);
  const config = `${BASE} action(type="omfile" file="@DIR@/b" fileGroup="adm")
    action(type="omfwd" target="127.0.0.1" port="syslog")`;
  const { ok, report } = await logsDuring(daemon, daemon.reload(config));
  t.false(ok);
  t.regex(report, /"fileGroup" cannot be read: ETIMEDOUT/);
  t.regex(report, /"port" cannot be read: ETIMEDOUT/);
});

asRoot("certificates, programs and a report's file that hang fail alone", async (t) => {
  const dir = temporaryFolder(t);
  mkdirSync(`${dir}/disk`);
  const maker = certificateMaker(`${dir}/disk`);
  const ca = maker.make("ca");
  const port = await freePort();
  const tls = `streamDriver.mode="1" streamDriver.authMode="x509/certvalid" ${driverFiles(ca, maker.make("me", { issuer: ca }))}`;
  const config = `module(load="imtcp") module(load="omprog")
    module(load="impstats" interval="1" log.syslog="off" log.file="@DIR@/disk/stats")
    ruleset(name="remote") { action(type="omfile" file="@DIR@/remote" template="text") }
    input(type="imtcp" address="127.0.0.1" port="${port}" ruleset="remote" ${tls})
    mail.* action(type="omfwd" protocol="tcp" target="127.0.0.1" port="${port}" ${tls})
    mail.* action(type="omprog" binary="@DIR@/disk/program")
    mail.* action(type="omprog" binary="@DIR@/script")`;
  const { daemon } = await startWithHungDisk(t, config, { dir, files: { script: "#!@DIR@/disk/shell\n" } });
  daemon.child.kill("SIGHUP");
  await daemon.send("log", "<22>app: mail");
  await logsDuring(daemon, daemon.waitForNotice(/ETIMEDOUT.*the certificates that were read before stay in use/));
  t.deepEqual(await daemon.waitForLines("remote", 1), [" mail"]);
  await daemon.waitForNotice(/cannot start \S+program: ETIMEDOUT/);
  await daemon.waitForNotice(/cannot start \S+script: ETIMEDOUT.*disk\/shell/);
  await daemon.waitForNotice(/cannot write log.file: ETIMEDOUT/);
  t.is(await daemon.stop(), 0);
});

/** Runs a command on a network of its own. The name server at 127.0.0.1 is silent; the one at 127.0.0.2 answers. */
const OWN_NAME_SERVERS = `
import fcntl, os, socket, struct, subprocess, sys
silent, alive = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
fcntl.ioctl(silent, 0x8914, struct.pack("16sH22x", b"lo", 1))  # Brings the loopback interface up.
silent.bind(("127.0.0.1", 53))
alive.bind(("127.0.0.2", 53))
for name in ("resolv.conf", "hosts", "nsswitch.conf"):
    subprocess.run(["mount", "--bind", sys.argv[1] + "/" + name, "/etc/" + name], check=True)
daemon = os.getpid()
if os.fork(): os.execv(sys.argv[2], sys.argv[2:])
os.closerange(0, 3)
alive.settimeout(0.2)
while os.getppid() == daemon:
    try: query, peer = alive.recvfrom(512)
    except OSError: continue
    record = bytes.fromhex("c00c00010001000000000004" "7f000001") if query[-3] == 1 else b""
    alive.sendto(query[:2] + struct.pack(">5H", 0x8180, 1, len(record) > 0, 0, 0) + query[12:] + record, peer)`;

function startWithNameServers(t, resolver, config) {
  const dir = temporaryFolder(t);
  const files = { "resolv.conf": resolver, hosts: "127.0.0.1 listed\n", "nsswitch.conf": "hosts: files dns\n" };
  const wrapper = [...PRIVATE_MOUNTS, "--net", "python3", "-c", OWN_NAME_SERVERS, dir];
  const collector = `module(load="imtcp") input(type="imtcp" address="127.0.0.1" port="514" ruleset="remote")
    ruleset(name="remote") { action(type="omfile" file="@DIR@/remote" template="text") }\n`;
  return startDaemon(t, BASE + collector + config, { dir, files, wrapper });
}

asRoot("a silent name server fails its targets, and neither other names, compression nor the exit", async (t) => {
  const targets = {
    omfwd: 'target="NAME" protocol="tcp"',
    omrelp: 'target="NAME"',
    omhttp: 'server="NAME" useHttps="off"',
    omkafka: 'broker="NAME:9092" topic="logs"',
    ompgsql: 'server="NAME" db="logs"',
    ommysql: 'server="NAME" db="logs" uid="me"',
  };
  const names = Object.keys(targets).flatMap((type) => [1, 2, 3, 4].map((number) => `${type}-${number}`));
  const actions = names.map((name) => {
    const [type] = name.split("-");
    return `module(load="${type}") mail.* action(type="${type}" name="${name}" ${targets[type].replace("NAME", `${name}.test`)})`;
  });
  const config = `${actions.map((action, at) => (at % 4 ? action.replace(/^\S+/, "") : action)).join("\n")}
    user.* action(type="omfwd" target="listed" protocol="tcp" compression.mode="single")
    user.* action(type="omfile" name="packed" file="@DIR@/out.gz" zipLevel="1")`;
  const daemon = await startWithNameServers(t, "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n", config);
  await daemon.send("log", "<22>app: mail");
  // omhttp's own limit on connecting is the shorter one.
  const cause = ": no answer from the name server|:443: no connection within";
  for (const name of names) await daemon.waitForNotice(new RegExp(`${name}.test(${cause})`));
  await daemon.send("log", "<14>app: other");
  t.deepEqual(await daemon.waitForLines("remote", 1), [" other"]);
  await waitFor(async () => (await entryOf(daemon, "packed")).delivered === 1);
  t.is(await daemon.stop(), 0);
});

asRoot("a name that only the second name server knows in the end is reached", async (t) => {
  const resolver = "nameserver 127.0.0.1\nnameserver 127.0.0.2\noptions timeout:6\n";
  const daemon = await startWithNameServers(
    t,
    resolver,
    'mail.* action(type="omfwd" target="late.test" protocol="tcp")',
  );
  await daemon.send("log", "<22>app: mail");
  t.deepEqual(await daemon.waitForLines("remote", 1), [" mail"]);
});
