// Listeners on their senders' bad days, on the addon's sockets. without-addon.test.js has Node's.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect } from "node:net";
import { Worker } from "node:worker_threads";
import test from "ava";
import { freePort, run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { BY_INPUT, connectTo, entryOf, freePorts, inputs, LOOPBACK, sendStream } from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";
import { listenForText, resetAfter, testStreamSockets } from "./stream-cases.js";

const LIBRARY = new URL("../../dist/index.js", import.meta.url).href;

testStreamSockets(test.serial);

/** Makes connections that each send one byte and close, while this process waits and so cannot accept them. */
function sendBurst(port, count) {
  const script = `import socket
for _ in range(${count}):
    with socket.create_connection(("${LOOPBACK}", ${port})) as peer: peer.send(b"x")`;
  execFileSync("python3", ["-c", script]);
}

test.serial("a burst of short connections is not refused for being more than maxSessions", async (t) => {
  const server = await listenForText(t, { maxSessions: 3 });
  sendBurst(server.port, 50);
  await waitFor(() => server.text.length === 50 || server.notices.length > 0);
  sendBurst(server.port, 50);
  await server.stop();
  t.deepEqual([server.text.length, server.notices], [100, []]);
});

test.serial("a stop with no time left still reads a little from each connection, and tells of others", async (t) => {
  const server = await listenForText(t, { stopMs: 0 });
  const clients = await Promise.all(Array.from({ length: 20 }, () => connectTo(t, server.port)));
  await waitFor(() => server.opened === clients.length);
  for (const client of clients) client.write("y");
  sendBurst(server.port, 3);
  await server.stop();
  t.is(server.text.replaceAll("x", ""), "y".repeat(clients.length));
  t.regex(
    server.notices.join("\n"),
    /^cannot accept: the input had to stop, and connections may still have been waiting$/,
  );
});

test.serial("a connection that was reset before it was accepted is still read", async (t) => {
  const ports = await freePorts("tcp");
  const daemon = await startDaemon(t, inputs("imtcp", ports, { tcp: "" }) + BY_INPUT);
  daemon.child.kill("SIGSTOP");
  await resetAfter(await connectTo(t, ports.tcp), "whole\nunfinished");
  daemon.child.kill("SIGCONT");
  t.deepEqual(await daemon.waitForLines("tcp", 2), ["whole", "unfinished"]);
});

needs(test.serial, "prlimit")("connections wait in the kernel while no descriptor is left", async (t) => {
  const ports = await freePorts("tcp");
  const daemon = await startDaemon(t, inputs("imtcp", ports, { tcp: "" }) + BY_INPUT);
  const limitTo = async (soft) => t.is((await run("prlimit", [`-p${daemon.child.pid}`, `-n${soft}:`])).code, 0);
  await daemon.waitForNotice(/./);
  await limitTo(3);
  const sent = sendStream(t, ports.tcp, "waited\n");
  await daemon.waitForNotice(/cannot accept: .*(EMFILE|[Tt]oo many open files)/);
  await limitTo(256);
  await sent;
  t.deepEqual(await daemon.waitForLines("tcp", 1), ["waited"]);
  t.is((await entryOf(daemon, "tcp")).counters["sessions.opened"], 1);
});

test.serial("connections that end in every way leave no descriptor behind", async (t) => {
  const count = () => readdirSync("/proc/self/fd").length;
  const server = await listenForText(t);
  // The listener has one, and the poller three.
  const before = count() - 4;
  await sendStream(t, server.port, "a");
  await resetAfter(await connectTo(t, server.port), "b");
  const open = await connectTo(t, server.port, { allowHalfOpen: true });
  open.write("c");
  await waitFor(() => server.text.length === 3);
  await server.stop();
  open.destroy();
  await waitFor(() => count() <= before);
  t.pass();
});

async function libraryConfig(t) {
  const port = await freePort();
  return { port, config: `${inputs("imtcp", { tcp: port }, { tcp: "" })}*.* ${temporaryFolder(t)}/out\n` };
}

test.serial("a listener keeps a program alive until it is stopped, and no longer", async (t) => {
  const { port, config } = await libraryConfig(t);
  const script = `const logweir = await (await import("${LIBRARY}")).start(process.argv[1]);
    for await (const { input } of logweir.messages()) if (input === "tcp") break;
    await logweir.stop();`;
  const exited = run(process.execPath, ["--input-type=module", "-e", script, config], { timeout: 45_000 });
  let result;
  exited.then((value) => {
    result = value;
  });
  await waitFor(async () => {
    (await connectTo(t, port).catch(() => undefined))?.write("<14>app: stop\n");
    return result;
  });
  t.like(result, { code: 0, stderr: "" });
});

test.serial("a worker thread that is terminated takes its port and connections with it", async (t) => {
  const { port, config } = await libraryConfig(t);
  const script = `const { parentPort, workerData } = process.getBuiltinModule("node:worker_threads");
    import("${LIBRARY}").then(({ start }) => start(workerData)).then(() => parentPort.postMessage("started"));`;
  const worker = new Worker(script, { eval: true, workerData: config, stderr: true });
  await once(worker, "message");
  const open = await connectTo(t, port);
  await sendStream(t, port, "<14>app: one\n");
  await worker.terminate();
  await t.throwsAsync(once(connect(port, LOOPBACK), "connect"), { code: "ECONNREFUSED" });
  await open.whenClosed;
  t.is((await worker.stderr.toArray()).join(""), "");
});
