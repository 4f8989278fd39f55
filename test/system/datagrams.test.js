import { execFileSync, spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readdirSync, readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import test from "ava";
import { DatagramSocket } from "../../dist/system/datagrams.js";
import { bindUdpSocket, bindUnixSocket, describeSocket, setReceiveBuffer } from "../../dist/system/sockets.js";
import { run, sendDatagrams, temporaryFolder } from "../support/daemon.js";
import { PYTHON_SENDER } from "../support/senders.js";
import { counting } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

function collect(t, fd, options = {}) {
  const socket = new DatagramSocket(fd);
  const got = [];
  const start = () =>
    socket.start({ maxBytes: 8096, ...options }, (batch, first, end) => {
      for (let row = first; row < end; row++) {
        got.push({
          text: batch.datagram(row),
          sentBytes: batch.sentBytes(row),
          unixMs: batch.time(row).unixMs,
          sender: batch.localSender(row),
          address: batch.peerAddress(row),
          port: batch.peerPort(row),
        });
      }
    });
  t.teardown(() => socket.close());
  return { socket, got, start, texts: () => got.map(({ text }) => text), has: (n) => waitFor(() => got.length >= n) };
}

function unix(t, options) {
  const path = join(temporaryFolder(t), "s");
  return { path, ...collect(t, bindUnixSocket(path), options) };
}

const openDescriptors = () => readdirSync("/proc/self/fd").length;

test.serial("gives each datagram's bytes, size, time and credentials", async (t) => {
  const { path, got, start, has, texts } = unix(t, { maxBytes: 300 });
  const everyByte = String.fromCharCode(...Array(256).keys());
  const before = Date.now();
  start();
  await sendDatagrams(path, [everyByte, "", "x".repeat(300), "y".repeat(301), "last"]);
  await has(5);
  t.deepEqual(texts(), [everyByte, "", "x".repeat(300), "y".repeat(300), "last"]);
  t.deepEqual(
    got.map(({ sentBytes }) => sentBytes),
    [256, 0, 300, 301, 4],
  );
  t.like(got[0].sender, { uid: process.getuid(), gid: process.getgid(), process: undefined });
  t.true(got[0].sender.pid > 0);
  t.true(got[0].unixMs >= before && got[0].unixMs <= Date.now() + 1);
});

test.serial("takes datagrams larger than a batch, beside a socket with a small limit", async (t) => {
  const [small, large] = [unix(t, { maxBytes: 128 }), unix(t, { maxBytes: 2 ** 26 })];
  small.start();
  large.start();
  const sent = ["a", "b".repeat(200_000), "c".repeat(150_000), "d"];
  await Promise.all([sendDatagrams(large.path, sent), sendDatagrams(small.path, sent)]);
  await Promise.all([large.has(4), small.has(4)]);
  t.true(large.texts().join() === sent.join());
  t.deepEqual(small.texts(), ["a", "b".repeat(128), "c".repeat(128), "d"]);
});

test.serial("keeps reading, in order, while JavaScript is blocked", async (t) => {
  const { path, start, has, texts } = unix(t);
  start();
  execFileSync("python3", ["-c", `${PYTHON_SENDER}for n in range(20000): send(b"%d" % n)`, path]);
  await has(20_000);
  t.true(texts().join() === counting(20_000).join());
});

test.serial("holds a bounded backlog, then makes the sender wait and loses nothing", async (t) => {
  const { path, socket, got, start } = unix(t);
  start();
  const untilBlocked = `${PYTHON_SENDER}
peer.settimeout(0.5)
n = 0
try:
    while n < 50000: send(b"x" * 4000); n += 1
except socket.timeout: pass
print(n)`;
  const sent = Number(execFileSync("python3", ["-c", untilBlocked, path]));
  t.true(sent < 50_000);
  socket.close();
  t.is(got.length, sent);
});

test.serial("delivers what was queued before the start, during a pause and at the stop", async (t) => {
  const { path, socket, start, has, texts } = unix(t);
  const other = unix(t);
  await sendDatagrams(path, ["early"]);
  start();
  other.start();
  await has(1);
  socket.pause();
  await sendDatagrams(path, ["paused"]);
  await sendDatagrams(other.path, ["unaffected"]);
  await other.has(1);
  t.deepEqual(texts(), ["early"]);
  socket.resume();
  await has(2);
  socket.pause();
  await sendDatagrams(path, ["queued"]);
  socket.stop();
  t.deepEqual(texts(), ["early", "paused", "queued"]);
  await sendDatagrams(path, ["between"]);
  start();
  await has(4);
  t.is(texts()[3], "between");
});

test.serial("a flood starves no other socket, and every send that succeeded is delivered at the close", async (t) => {
  const path = join(temporaryFolder(t), "flood");
  const flooded = new DatagramSocket(bindUnixSocket(path));
  const quiet = unix(t);
  let count = 0;
  flooded.start({ maxBytes: 128 }, (_, first, end) => {
    count += end - first;
  });
  quiet.start();
  const flood = `${PYTHON_SENDER}
n = 0
try:
    while True: send(b"x"); n += 1
except OSError: print(n)`;
  const flooding = run("python3", ["-c", flood, path]);
  await waitFor(() => count > 1000);
  await sendDatagrams(quiet.path, ["heard"]);
  await quiet.has(1);
  flooded.refuse();
  flooded.close();
  t.is(count, Number((await flooding).stdout));
});

test.serial("names the sender from /proc, and notices an exec", async (t) => {
  const { path, got, start, has } = unix(t, { detail: "cgroup" });
  start();
  const second = `${PYTHON_SENDER}send(b"after"); sys.stdin.read()`;
  const first = `${PYTHON_SENDER}
open("/proc/self/comm", "w").write("a) b (c")
send(b"before")
sys.stdin.readline()
os.execv(sys.executable, ["renamed", "-c", os.environ["SECOND"], sys.argv[1]])`;
  const child = spawn("python3", ["-c", first, path], { env: { ...process.env, SECOND: second } });
  t.teardown(() => child.kill());
  await has(1);
  t.like(got[0].sender, {
    pid: child.pid,
    process: {
      name: "a) b (c",
      executable: realpathSync(`/proc/${child.pid}/exe`),
      commandLine: readFileSync(`/proc/${child.pid}/cmdline`, "latin1"),
      cgroups: readFileSync(`/proc/${child.pid}/cgroup`, "latin1"),
    },
  });
  child.stdin.write("\n");
  await has(2);
  t.is(got[1].sender.pid, child.pid);
  t.true(got[1].sender.process.commandLine.startsWith("renamed\0-c\0"));
});

test.serial("a sender that is gone keeps its ids and has no name", async (t) => {
  const { path, got, start, has } = unix(t, { detail: "process" });
  await sendDatagrams(path, ["gone"]);
  start();
  await has(1);
  t.like(got[0].sender, { uid: process.getuid(), process: undefined });
});

test.serial("descriptors attached to a datagram are not kept", async (t) => {
  const { path, start, has } = unix(t);
  start();
  const before = openDescriptors();
  execFileSync("python3", ["-c", `${PYTHON_SENDER}for n in range(50): socket.send_fds(peer, [b"x"], [0, 1])`, path]);
  await has(50);
  t.true(openDescriptors() <= before);
});

test.serial("holds more of UDP than of a local socket, as its sender cannot wait", async (t) => {
  const fd = bindUdpSocket({ address: "127.0.0.1", port: 0 });
  const { got, start, has } = collect(t, fd);
  start();
  // Each few datagrams, it waits until the kernel's queue is empty. It fails if the reader has stopped.
  const sevenMegabytes = `import select, socket, sys, time
peer = socket.socket(type=socket.SOCK_DGRAM)
for n in range(1750):
    peer.sendto(b"x" * 4000, ("127.0.0.1", int(sys.argv[1])))
    while n % 10 == 0 and select.select([3], [], [], 0)[0]: time.sleep(0.001)`;
  const options = { stdio: ["ignore", "ignore", "inherit", fd], timeout: 60_000 };
  execFileSync("python3", ["-c", sevenMegabytes, describeSocket(fd).port], options);
  await has(1750);
  t.is(got.length, 1750);
});

test.serial("gives a UDP peer's address and port, and the kernel's count of drops", async (t) => {
  const fd = bindUdpSocket({ address: "127.0.0.1", port: 0 });
  setReceiveBuffer(fd, 4096);
  const { port } = describeSocket(fd);
  const { socket, got, start } = collect(t, fd);
  const client = createSocket("udp4").bind(0, "127.0.0.1");
  t.teardown(() => client.close());
  for (const text of counting(100)) await new Promise((sent) => client.send(text, port, "127.0.0.1", sent));
  start();
  await waitFor(() => got.length + describeSocket(fd).drops === 100);
  t.true(describeSocket(fd).drops > 0);
  socket.close();
  t.like(got[0], { text: "0", address: "127.0.0.1", port: client.address().port });
});

test.serial("the thread and its descriptors go with the last socket, or with the environment", async (t) => {
  const readers = () =>
    readdirSync("/proc/self/task").filter((task) => {
      try {
        return readFileSync(`/proc/self/task/${task}/comm`, "utf8") === "logweir-reader\n";
      } catch {
        return false;
      }
    }).length;
  const before = openDescriptors();
  for (let round = 0; round < 20; round++) {
    const { socket, start } = unix(t);
    start();
    socket.close();
  }
  t.true(openDescriptors() <= before);

  const path = join(temporaryFolder(t), "worker");
  const script = `
    const { parentPort, workerData: { path, dist } } = require("node:worker_threads");
    Promise.all([import(dist + "datagrams.js"), import(dist + "sockets.js")]).then(([datagrams, sockets]) => {
      new datagrams.DatagramSocket(sockets.bindUnixSocket(path)).start({ maxBytes: 128 }, () => {});
      parentPort.postMessage("started");
    });`;
  const dist = new URL("../../dist/system/", import.meta.url).href;
  const worker = new Worker(script, { eval: true, workerData: { path, dist } });
  await once(worker, "message");
  await sendDatagrams(path, counting(100));
  t.is(readers(), 1);
  await worker.terminate();
  await waitFor(() => readers() === 0);
});

test.serial("refuses what is no datagram socket, and a size out of range", (t) => {
  t.throws(() => new DatagramSocket(9999).start({ maxBytes: 128 }, () => {}), { message: /no datagram socket/ });
  t.throws(unix(t, { maxBytes: 0 }).start, { message: /out of range/ });
});
