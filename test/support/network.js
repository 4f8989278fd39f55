import { spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { freePort, linesOf, RSYSLOG_PROLOGUE, temporaryFolder } from "./daemon.js";
import { findProgram } from "./peers.js";
import { waitFor } from "./wait.js";

export const LOOPBACK = "127.0.0.1";

/** Writes each input's messages, as received, into a file of the input's name. */
export const BY_INPUT = `
template(name="raw" type="string" string="%rawmsg%\\n")
template(name="byInput" type="string" string="@DIR@/%inputname%")
action(type="omfile" dynaFile="byInput" template="raw")
`;

/** A free port for each name. */
export async function freePorts(...names) {
  const ports = {};
  for (const name of names) ports[name] = await freePort();
  return ports;
}

/** One input for each entry of `{ name: parameters }`, on the port of that name. */
export function inputs(type, ports, parametersByName) {
  const input = ([name, parameters]) =>
    `input(type="${type}" address="${LOOPBACK}" port="${ports[name]}" name="${name}" ${parameters})`;
  return [`module(load="${type}")`, ...Object.entries(parametersByName).map(input), ""].join("\n");
}

/** A socket that gathers what it gets in `received`, and whose `whenClosed` resolves when it has closed. */
export function watched(t, socket, destroyAtEnd = socketDestroyer(t)) {
  socket.received = "";
  socket.on("data", (chunk) => {
    socket.received += chunk.toString("latin1");
  });
  socket.on("error", () => socket.destroy());
  socket.whenClosed = new Promise((resolve) => socket.on("close", resolve));
  destroyAtEnd(socket);
  return socket;
}

/**
 * Gives a function that has a socket destroyed when the test ends. A server makes one before it listens: a daemon may
 * connect again while the test is ending, and AVA fails a test that asks for a teardown then.
 */
export function socketDestroyer(t) {
  let sockets = [];
  t.teardown(() => {
    for (const socket of sockets) socket.destroy();
    sockets = undefined;
  });
  return (socket) => sockets?.push(socket) ?? socket.destroy();
}

export async function connectTo(t, port, options = {}) {
  const socket = watched(t, connect({ host: LOOPBACK, port, ...options }));
  await Promise.race([once(socket, "connect"), socket.whenClosed]);
  return socket;
}

/** Sends a Buffer or a string of bytes on a new connection, and waits until the server has closed its side too. */
export async function sendStream(t, port, data, options) {
  const socket = await connectTo(t, port, options);
  socket.end(data, "latin1");
  await socket.whenClosed;
  return socket.received;
}

export function asLines(texts) {
  return texts.map((text) => `${text}\n`).join("");
}

export async function sendUdp(port, datagrams, { from = LOOPBACK, to = LOOPBACK } = {}) {
  const socket = createSocket(to.includes(":") ? "udp6" : "udp4").bind(0, from);
  for (const data of datagrams) {
    await new Promise((resolve) => socket.send(Buffer.from(data, "latin1"), port, to, resolve));
  }
  socket.close();
}

/** A TCP server that keeps what each connection sends. `onConnection` may do more with the socket. */
export async function collectTcp(t, port = 0, onConnection = () => {}) {
  const connections = [];
  const destroyAtEnd = socketDestroyer(t);
  const server = createServer((socket) => {
    connections.push(watched(t, socket, destroyAtEnd));
    onConnection(socket);
  });
  await once(server.listen(port, LOOPBACK), "listening");
  const text = () => connections.map((socket) => socket.received).join("");
  const lines = () => text().split("\n").slice(0, -1);
  const close = async () => {
    server.close();
    await Promise.all(connections.map((socket) => socket.end().whenClosed));
  };
  t.teardown(() => server.close());
  const waitForLines = (count) =>
    waitFor(
      () => lines().length >= count && lines(),
      () => `${count} lines, after ${JSON.stringify(text().slice(-200))}`,
    );
  return { port: server.address().port, connections, text, lines, waitForLines, close };
}

export async function collectUdp(t) {
  const datagrams = [];
  const sources = [];
  const socket = createSocket("udp4").bind(0, LOOPBACK);
  socket.on("message", (data, source) => {
    datagrams.push(data.toString("latin1"));
    sources.push(source);
  });
  await once(socket, "listening");
  t.teardown(() => socket.close());
  const waitForCount = (count) => waitFor(() => datagrams.length >= count && datagrams, `${count} datagrams`);
  return { port: socket.address().port, sources, waitForCount };
}

/** The ledger's entry of an input or action. */
export async function entryOf(daemon, name) {
  const { inputs: sources, actions } = await daemon.status();
  return [...sources, ...actions].find((entry) => entry.name === name);
}

/** Waits until a counter of an input or action has reached a value. */
export function waitForCounter(daemon, name, counter, value) {
  let seen;
  const reached = async () => {
    seen = await entryOf(daemon, name);
    return (seen.counters[counter] ?? seen.drops[counter] ?? seen[counter]) >= value && seen;
  };
  return waitFor(reached, () => `${counter} to reach ${value} in ${JSON.stringify(seen)}`);
}

/** Waits until each TCP port takes a connection. rsyslogd logs its start before all of its ports are open. */
export async function whenListening(t, ports, what = `the ports ${ports}`) {
  for (const port of ports) {
    await waitFor(
      () =>
        connectTo(t, port).then(
          (socket) => socket.end(),
          () => false,
        ),
      what,
    );
  }
}

/** The real rsyslogd, once it takes connections on the given TCP ports. `@DIR@` is its own folder. */
export async function startRsyslog(t, config, ports) {
  const dir = temporaryFolder(t);
  writeFileSync(join(dir, "conf"), (RSYSLOG_PROLOGUE + config).replaceAll("@DIR@", dir));
  const child = spawn(findProgram("rsyslogd"), ["-n", "-f", join(dir, "conf"), "-i", join(dir, "pid")], {
    stdio: "ignore",
  });
  const exited = once(child, "exit");
  t.teardown(() => child.kill("SIGKILL") && exited);
  const lines = (name) => linesOf(join(dir, name));
  const said = () => `rsyslogd, which said:\n${lines("own").join("\n")}`;
  await waitFor(() => existsSync(join(dir, "pid")), said);
  await whenListening(t, ports, said);
  const waitForLines = (name, count) =>
    waitFor(
      () => lines(name).length >= count && lines(name),
      () => `${count} lines in ${name} of ${said()}`,
    );
  return { lines, waitForLines };
}
