import { readdirSync, readFileSync } from "node:fs";
import test from "ava";
import { startDaemon } from "../support/daemon.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import {
  asLines,
  BY_INPUT,
  connectTo,
  entryOf,
  freePorts,
  inputs,
  sendStream,
  sendUdp,
  waitForCounter,
} from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const RELP_OPEN = "1 open 30 relp_version=0\ncommands=syslog\n";

/** Binds a TCP port, a UDP port and a RELP port, and passes them to the rest of its arguments as systemd would. */
const SERVICE_MANAGER = `
import os, socket, sys
kinds = socket.SOCK_STREAM, socket.SOCK_DGRAM, socket.SOCK_STREAM
sockets = [socket.socket(socket.AF_INET, kind) for kind in kinds]
for fd, (one, port) in enumerate(zip(sockets, sys.argv[1:4]), 3):
    assert one.fileno() == fd
    one.set_inheritable(True)
    # As systemd does. An earlier test's connection may linger on the port.
    if one.type == socket.SOCK_STREAM: one.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    one.bind(("127.0.0.1", int(port)))
    if one.type == socket.SOCK_STREAM: one.listen()
socket.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(b"early", sockets[1].getsockname())
os.environ.update(LISTEN_PID=str(os.getpid()), LISTEN_FDS="3")
os.execv(sys.argv[4], sys.argv[4:])`;

function isStopped(pid) {
  const tasks = `/proc/${pid}/task`;
  return readdirSync(tasks).every((task) => readFileSync(`${tasks}/${task}/stat`, "latin1").includes(") T "));
}

function configOf(ports, parameters = "") {
  const modules = { tcp: "imtcp", udp: "imudp", relp: "imrelp" };
  const listeners = Object.entries(modules).map(([name, type]) => inputs(type, ports, { [name]: parameters }));
  return listeners.join("") + BY_INPUT;
}

test.serial("connections and their unfinished frames outlive a reload that leaves their input alone", async (t) => {
  const ports = await freePorts("tcp", "udp", "relp");
  const daemon = await startDaemon(t, configOf(ports));
  const [tcp, relp] = [await connectTo(t, ports.tcp), await connectTo(t, ports.relp)];
  tcp.write("before\nhalf and ");
  relp.write(`${RELP_OPEN}2 syslog 6 before\n3 syslog 13 half and `);
  await Promise.all(["tcp", "relp"].map((name) => daemon.waitForLines(name, 1)));
  t.like(await daemon.reload(configOf(ports).replace("%rawmsg%", "new: %rawmsg%")), { ok: true });
  tcp.write("half\n");
  relp.write("half\n");
  for (const name of ["tcp", "relp"]) t.deepEqual(await daemon.waitForLines(name, 2), ["before", "new: half and half"]);
  await waitFor(() => relp.received.endsWith("2 rsp 6 200 OK\n3 rsp 6 200 OK\n"));

  // An input that moves hands in what it has, and tells its peers.
  tcp.write("unended");
  await waitForCounter(daemon, "tcp", "bytes.received", 28);
  const moved = await freePorts("tcp", "udp", "relp");
  t.like(await daemon.reload(configOf(moved)), { ok: true });
  await Promise.all([tcp.whenClosed, relp.whenClosed]);
  t.true(relp.received.endsWith("0 serverclose 0\n"));
  await sendStream(t, moved.tcp, "after\n");
  t.regex((await daemon.waitForLines("tcp", 4)).slice(2).join(), /unended,after$/);
  assertBalanced(t, await daemon.status());
});

needs(test.serial, "python3")("sockets from systemd are used, also by the inputs of a reload", async (t) => {
  const ports = await freePorts("tcp", "udp", "relp");
  const wrapper = ["python3", "-c", SERVICE_MANAGER, ...Object.values(ports).map(String)];
  const daemon = await startDaemon(t, configOf(ports), { wrapper });
  for (const text of ["first", "again"]) {
    await sendStream(t, ports.tcp, `${text}\n`);
    await sendUdp(ports.udp, [text]);
    t.regex(await sendStream(t, ports.relp, `${RELP_OPEN}2 syslog 5 ${text}\n`), /2 rsp 6 200 OK/);
    t.like(await daemon.reload(configOf(ports, 'defaultTZ="+01:00"')), { ok: true });
  }
  t.is(await daemon.stop(), 0);
  t.deepEqual(
    Object.keys(ports).map((name) => daemon.lines(name).join()),
    ["first,again", "early,first,again", "first,again"],
  );
});

needs(test.serial, "prlimit")(
  "connections leave descriptors for the files, and are served once some close",
  async (t) => {
    const ports = await freePorts("in");
    const config = inputs("imptcp", ports, { in: "" }) + BY_INPUT;
    const daemon = await startDaemon(t, config, { wrapper: ["prlimit", "--nofile=128"] });
    const first = await connectTo(t, ports.in);
    first.write("<14>unfinished ");
    await waitForCounter(daemon, "in", "bytes.received", 1);
    const crowd = await Promise.all(Array.from({ length: 200 }, () => connectTo(t, ports.in)));
    await daemon.waitForNotice(/too few file descriptors|another needs its place/);
    first.write("line\n");
    t.deepEqual(await daemon.waitForLines("in", 1), ["<14>unfinished line"]);
    for (const socket of crowd) socket.destroy();
    await waitFor(async () => (await entryOf(daemon, "in")).counters["sessions.open"] === 1);
    await sendStream(t, ports.in, asLines(numbered(3)));
    t.deepEqual((await daemon.waitForLines("in", 4)).slice(1), numbered(3));
  },
);

needs(test.serial, "prlimit")("700 connections are served with a limit of 1,024 descriptors", async (t) => {
  const ports = await freePorts("in");
  const config = inputs("imtcp", ports, { in: "" }) + BY_INPUT;
  const daemon = await startDaemon(t, config, { wrapper: ["prlimit", "--nofile=1024"] });
  const lines = numbered(700);
  await Promise.all(lines.map(async (line) => (await connectTo(t, ports.in)).write(`${line}\n`)));
  t.deepEqual((await daemon.waitForLines("in", 700)).sort(), lines.sort());
  t.is((await entryOf(daemon, "in")).counters["sessions.open"], 700);
});

test.serial("impstats names listeners and targets as rsyslog does", async (t) => {
  const ports = await freePorts("tcp", "udp", "relp", "out");
  const config = `module(load="impstats" interval="1" log.file="@DIR@/stats" log.syslog="off") ${configOf(ports)}
    action(type="omfwd" target="127.0.0.1" port="${ports.out}")`;
  const daemon = await startDaemon(t, config);
  await sendStream(t, ports.tcp, "one\n");
  const expected = [
    `tcp(${ports.tcp}): origin=imtcp submitted=1 `,
    `udp(127.0.0.1/${ports.udp}/IPv4): origin=imudp submitted=0 `,
    `relp(${ports.relp}): origin=imrelp submitted=0 `,
    `UDP-127.0.0.1-${ports.out}: origin=omfwd bytes.sent=`,
  ];
  const missing = () => expected.filter((text) => !daemon.lines("stats").some((line) => line.includes(text)));
  await waitFor(() => missing().length === 0, missing);
  t.is(await daemon.stop(), 0);
});

test.serial("datagrams that the kernel drops are in the ledger", async (t) => {
  const ports = await freePorts("in");
  const daemon = await startDaemon(t, inputs("imudp", ports, { in: 'rcvbufSize="16k"' }) + BY_INPUT);
  daemon.child.kill("SIGSTOP");
  await waitFor(() => isStopped(daemon.child.pid));
  await sendUdp(ports.in, numbered(500));
  daemon.child.kill("SIGCONT");
  const { drops } = await waitForCounter(daemon, "in", "received", 500);
  t.true(drops.kernel > 0);
  assertBalanced(t, await daemon.status());
  t.is(await daemon.stop(), 0);
  t.is(daemon.lines("in").length, 500 - drops.kernel);
});
