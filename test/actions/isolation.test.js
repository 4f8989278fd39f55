// One part is sick in a way that only shows with many destinations, a queue in front of the rules, or little memory.
import { once } from "node:events";
import { mkdirSync, readdirSync, rmSync } from "node:fs";
import ava from "ava";
import { formatFrame } from "../../dist/transport/relp/frames.js";
import { startDaemon, temporaryFolder } from "../support/daemon.js";
import { HUNG_DISK, hang, PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import { asLines, collectTcp, connectTo, freePorts, inputs, sendStream } from "../support/network.js";
import { needs } from "../support/peers.js";
import { counting, SWITCH_CONFIG, waitForAction } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

const withHangs = needs(ava, ...HUNG_DISK);
const BY_HOST = `${SWITCH_CONFIG}template(name="byHost" type="string" string="@DIR@/hosts/%hostname%/log")\n`;
const byHost = (more = "") => `action(name="out" type="omfile" dynaFile="byHost" template="text" ${more})`;
const from = (host, number) => `<14>Mar  3 10:15:02 ${host} app: ${number}`;

/** Sends one message from each host. The result's function gives the places of those that are acknowledged. */
async function sendRelp(t, port, hosts) {
  const socket = await connectTo(t, port);
  let replies = "";
  socket.on("data", (chunk) => {
    replies += chunk;
  });
  const frames = hosts.map((host, place) => formatFrame(place + 2, "syslog", from(host, place)));
  socket.write(formatFrame(1, "open", "relp_version=0\ncommands=syslog") + frames.join(""));
  return () => [...replies.matchAll(/^(\d+) rsp 6 200 OK$/gm)].map(([, txnr]) => txnr - 2).sort((a, b) => a - b);
}

withHangs("RELP acknowledges each message by itself, and none whose file hangs", async (t) => {
  const [dir, ports] = [temporaryFolder(t), await freePorts("in")];
  mkdirSync(`${dir}/hosts/sick`, { recursive: true });
  const daemon = await startDaemon(t, BY_HOST + inputs("imrelp", ports, { in: "" }) + byHost(), {
    dir,
    wrapper: PRIVATE_MOUNTS,
  });
  const endHang = await hang(t, daemon.child.pid, `${dir}/hosts/sick`);
  const acknowledged = await sendRelp(t, ports.in, ["sick", "well", "sick", "well"]);
  await waitForAction(daemon, "out", ({ state }) => state === "down");
  t.deepEqual(acknowledged(), [1, 3]);
  await endHang();
  await waitFor(() => acknowledged().length === 4);
  t.deepEqual(
    [daemon.lines("hosts/sick/log"), daemon.lines("hosts/well/log")],
    [
      ["0", "2"],
      ["1", "3"],
    ],
  );
});

ava("one bad name is confirmed after a while and keeps its messages, but a bad folder never is", async (t) => {
  const ports = await freePorts("name", "folder");
  const begin = (port, files) =>
    startDaemon(t, BY_HOST + inputs("imrelp", { in: port }, { in: "" }) + byHost(), { files });
  const [badFolder, badName] = [
    await begin(ports.folder, { hosts: "" }),
    await begin(ports.name, { "hosts/bad/log/in-the-way": "" }),
  ];
  const never = await sendRelp(t, ports.folder, ["bad"]);
  const late = await sendRelp(t, ports.name, ["bad", "good", "bad"]);
  t.deepEqual(await waitFor(() => late().length > 0 && late()), [1]);
  await waitFor(() => late().length === 3);
  rmSync(badName.path("hosts/bad/log"), { recursive: true });
  t.deepEqual(await badName.waitForLines("hosts/bad/log", 2), ["0", "2"]);
  await waitForAction(badFolder, "out", ({ state }) => state === "down");
  t.deepEqual(never(), []);
});

for (const signal of ["SIGTERM", "SIGKILL"]) {
  ava(`a spool goes on past a bad name, and still has its messages after ${signal}`, async (t) => {
    const ports = await freePorts("in");
    const queue = 'queue.type="Disk" queue.filename="q"';
    const config = `${BY_HOST}global(workDirectory="@DIR@")${inputs("imtcp", ports, { in: "" })}${byHost(queue)}`;
    const daemon = await startDaemon(t, config, { files: { "hosts/bad/log/in-the-way": "" } });
    const good = counting(80_000);
    await sendStream(
      t,
      ports.in,
      asLines([from("bad", 0), from("bad", 1), ...good.map((number) => from("good", number))]),
    );
    await waitForAction(daemon, "out", ({ delivered }) => delivered === good.length);
    assertBalanced(t, await daemon.status());
    await daemon.stop(signal);
    rmSync(daemon.path("hosts/bad/log"), { recursive: true });
    const again = await startDaemon(t, config, { dir: daemon.dir });
    await waitForAction(again, "out", ({ waiting }) => waiting === 0);
    t.deepEqual([...new Set(again.lines("hosts/bad/log"))], ["0", "1"]);
    if (signal === "SIGTERM") t.is(again.lines("hosts/good/log").join(), good.join());
  });
}

ava("a ruleset's spool keeps a bad name's messages through a crash, and does not stop for them", async (t) => {
  const ports = await freePorts("in");
  const config = `${BY_HOST}global(workDirectory="@DIR@")${inputs("imtcp", ports, { in: 'ruleset="r"' })}
    ruleset(name="r" queue.type="Disk" queue.filename="q" queue.maxDiskSpace="500k") { ${byHost()} }`;
  const daemon = await startDaemon(t, config, { files: { "hosts/bad/log/in-the-way": "" } });
  await sendStream(t, ports.in, asLines([from("bad", 0)]));
  // That many attempts take longer than the five seconds in which nothing is confirmed anyway.
  await waitForAction(daemon, "out", ({ counters }) => counters["failed-attempts"] >= 11);
  await daemon.stop("SIGKILL");
  const again = await startDaemon(t, config, { dir: daemon.dir });
  const good = counting(10_000);
  await sendStream(t, ports.in, asLines(good.map((number) => from("good", number))));
  await waitForAction(again, "out", ({ delivered }) => delivered === good.length);
  rmSync(again.path("hosts/bad/log"), { recursive: true });
  t.deepEqual(await again.waitForLines("hosts/bad/log", 1), ["0"]);
});

const smallDisk = (dir) => ["unshare", "-m", "sh", "-c", `mount -t tmpfs -o size=300k spool ${dir}; exec "$@"`, "sh"];

for (const [what, test, settings, wrapperFor] of [
  ["limit", ava, 'queue.type="Disk" queue.maxDiskSpace="300k"', () => undefined],
  ["disk", needs(ava, "root", "unshare", "mount"), 'queue.type="LinkedList"', smallDisk],
]) {
  test(`a bad name does not pin a spool whose ${what} is reached`, async (t) => {
    const [spool, ports] = [temporaryFolder(t), await freePorts("in")];
    const queue = `${settings} queue.filename="q" queue.spoolDirectory="${spool}"`;
    const daemon = await startDaemon(t, BY_HOST + inputs("imtcp", ports, { in: "" }) + byHost(queue), {
      files: { "hosts/bad/log/in-the-way": "" },
      wrapper: wrapperFor(spool),
    });
    const good = counting(12_000);
    await sendStream(t, ports.in, asLines([from("bad", 0), ...good.map((number) => from("good", number))]));
    t.is((await daemon.waitForLines("hosts/good/log", good.length)).join(), good.join());
    rmSync(daemon.path("hosts/bad/log"), { recursive: true });
    t.deepEqual(await daemon.waitForLines("hosts/bad/log", 1), ["0"]);
    assertBalanced(t, await daemon.status());
  });
}

ava("a pipe that is missing holds up no acknowledgement, with a queue or without", async (t) => {
  const ports = await freePorts("in");
  const pipes = `*.* |@DIR@/none\naction(type="ompipe" pipe="@DIR@/none" queue.type="LinkedList" queue.size="2")`;
  const daemon = await startDaemon(t, `${BY_HOST}${inputs("imrelp", ports, { in: "" })}${byHost()}\n${pipes}`);
  for (const round of [1, 2]) {
    const acknowledged = await sendRelp(t, ports.in, Array(50).fill("a"));
    await waitFor(() => acknowledged().length === 50);
    t.is(daemon.lines("hosts/a/log").length, 50 * round);
  }
});

withHangs("behind a Disk queue, a file that hangs stops no other, and has its messages after a restart", async (t) => {
  const [dir, ports] = [temporaryFolder(t), await freePorts("in")];
  mkdirSync(`${dir}/hosts/sick`, { recursive: true });
  const queue = 'queue.type="Disk" queue.filename="q" queue.dequeueBatchSize="10"';
  const config = `${BY_HOST}global(workDirectory="@DIR@")${inputs("imtcp", ports, { in: "" })}${byHost(queue)}`;
  const daemon = await startDaemon(t, config, { dir, wrapper: PRIVATE_MOUNTS });
  await hang(t, daemon.child.pid, `${dir}/hosts/sick`);
  await sendStream(
    t,
    ports.in,
    asLines(counting(50).flatMap((number) => [from("sick", number), from("well", number)])),
  );
  t.deepEqual(await daemon.waitForLines("hosts/well/log", 50), counting(50));
  assertBalanced(t, await daemon.status());
  t.is(await daemon.stop(), 0);
  t.deepEqual(await (await startDaemon(t, config, { dir })).waitForLines("hosts/sick/log", 50), counting(50));
});

needs(ava, "prlimit")("700 hosts with a connection and a file each are served under a limit of 1,024", async (t) => {
  const ports = await freePorts("in");
  const wrapper = ["prlimit", "--nofile=1024:1024"];
  const daemon = await startDaemon(
    t,
    BY_HOST + inputs("imtcp", ports, { in: "" }) + byHost('dynaFileCacheSize="1000"'),
    { wrapper },
  );
  const sockets = [];
  for (const host of counting(700)) {
    sockets.push(await connectTo(t, ports.in));
    sockets[host].write(`${from(`h${host}`, 0)}\n`);
  }
  for (const [host, socket] of sockets.entries()) socket.write(`${from(`h${host}`, 1)}\n`);
  t.like(await waitForAction(daemon, "out", ({ delivered }) => delivered === 1400), { state: "up", lastError: null });
  t.is(readdirSync(daemon.path("hosts")).length, 700);
});

ava("local messages pass a main queue that waits for a full action", async (t) => {
  const ports = await freePorts("in");
  const config = `${SWITCH_CONFIG}${inputs("imtcp", ports, { in: 'ruleset="remote"' })} main_queue(queue.size="5000")
    ruleset(name="remote") { action(type="omswitch" name="far" file="@DIR@/far" queue.type="LinkedList" queue.size="100") }
    user.* action(type="omfile" file="@DIR@/near" template="text")`;
  const daemon = await startDaemon(t, config, { files: { "far.down": "" } });
  (await connectTo(t, ports.in)).write(asLines(numbered(50_000, 0, "<22>host app:")));
  await waitFor(async () =>
    (await daemon.status()).queues.some(({ name, waiting }) => name === "main Q" && waiting > 0),
  );
  await daemon.send("log", numbered(3));
  t.deepEqual(await daemon.waitForLines("near", 3), counting(3));
  rmSync(daemon.path("far.down"));
  daemon.child.kill("SIGHUP");
  await waitForAction(daemon, "far", ({ delivered }) => delivered === 50_000);
  t.is(daemon.lines("far").join(), counting(50_000).join());
});

ava("a target that stops reading is down, fails over, and is up again when it reads", async (t) => {
  const ports = await freePorts("in");
  const target = await collectTcp(t, 0, (socket) => socket.pause());
  const config = `${SWITCH_CONFIG}${inputs("imtcp", ports, { in: "" })}
    action(type="omfwd" name="far" target="127.0.0.1" port="${target.port}" protocol="tcp" template="text")
    action(type="omfile" file="@DIR@/spare" template="text" action.execOnlyWhenPreviousIsSuspended="on")`;
  const daemon = await startDaemon(t, config);
  const padded = counting(5000).map((number) => number.padStart(4000, "0"));
  await sendStream(t, ports.in, asLines(padded.map((number) => from("h", number))));
  t.regex(
    (await waitForAction(daemon, "far", ({ accepted, waiting }) => accepted === 5000 && waiting === 0)).lastError,
    /no progress/,
  );
  for (const socket of target.connections) socket.resume();
  await waitForAction(daemon, "far", ({ state }) => state === "up");
  await waitFor(() => new Set([...target.lines(), ...daemon.lines("spare")]).size === 5000);
  t.is(target.connections.length, 1);
  assertBalanced(t, await daemon.status());
});

ava("a queue that is larger than the heap ends in counted drops", async (t) => {
  const ports = await freePorts("in");
  const config = `${SWITCH_CONFIG}${inputs("imtcp", ports, { in: 'flowControl="off"' })}
    action(type="omswitch" name="far" file="@DIR@/far" queue.type="LinkedList" queue.size="9000000" queue.maxBytes="8g")`;
  const env = { NODE_OPTIONS: "--max-old-space-size=64" };
  const daemon = await startDaemon(t, config, { files: { "far.down": "" }, env });
  const socket = await connectTo(t, ports.in);
  const block = asLines(Array(1000).fill(from("h", "x".repeat(4000))));
  for (let sent = 0; sent < 50; sent++) if (!socket.write(block)) await once(socket, "drain");
  t.true((await waitForAction(daemon, "far", ({ accepted }) => accepted === 50_000)).drops["queue-full"] > 0);
  assertBalanced(t, await daemon.status());
});

withHangs("hundreds of folders below one mount that hangs stop no file beside it", async (t) => {
  const [dir, ports] = [temporaryFolder(t), await freePorts("in")];
  mkdirSync(`${dir}/logs/sick`, { recursive: true });
  const config = `${SWITCH_CONFIG}${inputs("imtcp", ports, { in: "" })}
    template(name="path" type="string" string="@DIR@/logs/%programname%/%hostname%/log")
    action(type="omfile" dynaFile="path" template="text")`;
  const daemon = await startDaemon(t, config, { dir, wrapper: PRIVATE_MOUNTS });
  await hang(t, daemon.child.pid, `${dir}/logs/sick`);
  const sick = counting(400).map((host) => from(`h${host}`, 0).replace("app", "sick"));
  await sendStream(t, ports.in, asLines([...sick, from("h", 0)]));
  t.deepEqual(await daemon.waitForLines("logs/app/h/log", 1), ["0"]);
  t.true(readdirSync(`/proc/${daemon.child.pid}/task`).length < 50);
});
