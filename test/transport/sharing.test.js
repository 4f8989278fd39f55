// One sender's load or trouble stays with that sender.
import { spawn } from "node:child_process";
import { once } from "node:events";
import test from "ava";
import { Account } from "../../dist/stats/account.js";
import { DatagramListener } from "../../dist/transport/listen/datagram-listener.js";
import { StreamListener } from "../../dist/transport/listen/stream-listener.js";
import { freePort } from "../support/daemon.js";
import { connectTo, LOOPBACK, sendStream, sendUdp } from "../support/network.js";
import { waitFor } from "../support/wait.js";

const SENDERS = { inputName: "in", list: undefined, preservesCase: true };

/** Starts a listener on a free port. Its messages are the texts that it reads, and `context.submit` gets them. */
async function listen(t, make, context) {
  const notices = [];
  const account = new Account("in", "imtest", { warn: (text) => notices.push(text) });
  const globals = { "inputs.timeout.shutdown": 100, "net.ipProtocol": "ipv4-only" };
  const address = { host: LOOPBACK, port: await freePort() };
  const shared = (_, create) => create();
  const sanitizer = { isClean: () => true };
  const listener = make(address, { account, globals, shared, sanitizer, state: {}, log: { debug() {} }, ...context });
  await listener.open();
  listener.start();
  t.teardown(() => listener.stop().then(() => listener.close?.()));
  return { port: address.port, account, notices };
}

function checked(text) {
  if (text === "bad frame") throw new Error("the protocol is broken");
  return text;
}

function tcp(address, context) {
  const create = (connection) => ({
    heldBytes: 0,
    receive: (chunk) => connection.submit([checked(chunk.toString("latin1"))]),
    end() {},
  });
  return new StreamListener({ ...SENDERS, address, maxFrameBytes: 1, protocol: { name: "text", create } }, context);
}

function udp(address, context) {
  const texts = [];
  const decoder = { decode: (text) => texts.push(checked(text)), take: () => texts.splice(0) };
  return new DatagramListener({ ports: [{ ...address, ...SENDERS }], decoder }, context);
}

function fussyRules(received) {
  return (texts) => {
    if (texts.includes("bad batch")) throw new Error("the rules are broken");
    return received.push(...texts) > 0;
  };
}

test.serial("an exception ends the connection that caused it, and no other", async (t) => {
  const received = [];
  const { port, account, notices } = await listen(t, tcp, { submit: fussyRules(received) });
  const healthy = await connectTo(t, port);
  for (const text of ["bad frame", "bad batch"]) {
    const sick = await connectTo(t, port);
    sick.write(text);
    await sick.whenClosed;
  }
  healthy.write("fine");
  await waitFor(() => received.length > 0);
  t.deepEqual(received, ["fine"]);
  t.is(account.snapshot().counters["sessions.aborted.error"], 2);
  t.regex(notices[0], /closed the connection from 127\.0\.0\.1:\d+: .*the protocol is broken/);
});

test.serial("an exception costs a UDP input one datagram or one batch", async (t) => {
  const received = [];
  const { port, account, notices } = await listen(t, udp, { submit: fussyRules(received) });
  await sendUdp(port, ["bad batch"]);
  await waitFor(() => notices.length > 0);
  await sendUdp(port, ["one", "bad frame", "two"]);
  await waitFor(() => received.length === 2);
  t.like(account.snapshot(), { drops: { error: 1 }, counters: { "batches.failed": 1 } });
});

test.serial("a full queue pauses only the connections that feed it", async (t) => {
  const bytes = { f: 0, h: 0 };
  let clear;
  const cleared = new Promise((resolve) => {
    clear = resolve;
  });
  let isFull = true;
  const submit = ([text]) => {
    bytes[text[0]] += text.length;
    return !(isFull && text[0] === "f");
  };
  const { port } = await listen(t, tcp, { submit, whenClear: () => cleared });
  const feeding = sendStream(t, port, "f".repeat(2 ** 20));
  const overrun = await waitFor(() => bytes.f);
  await sendStream(t, port, "h".repeat(12 * 2 ** 20));
  t.deepEqual(bytes, { f: overrun, h: 12 * 2 ** 20 });
  isFull = false;
  clear();
  await feeding;
  t.is(bytes.f, 2 ** 20);
});

test.serial("busy connections leave turns for all else, share the rest, and let a new one in", async (t) => {
  const count = 40;
  const batches = new Map();
  let [inTurn, mostInTurn] = [0, 0];
  const submit = ([text]) => {
    batches.set(text[0], (batches.get(text[0]) ?? 0) + 1);
    mostInTurn = Math.max(mostInTurn, ++inTurn);
    if (inTurn === 1) setTimeout(() => (inTurn = 0));
    // Rules that take 2 ms for a batch.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
    return true;
  };
  const { port } = await listen(t, tcp, { submit });
  const script = `for (let n = 0; n < ${count}; n++) {
    const socket = net.connect(${port}, "${LOOPBACK}"), block = Buffer.alloc(65536, 65 + n);
    const write = (error) => error || socket.write(block, write);
    socket.on("error", () => {}).on("connect", write);
  }`;
  const flood = spawn(process.execPath, ["-e", script], { stdio: "ignore" });
  const exited = once(flood, "exit");
  t.teardown(() => flood.kill("SIGKILL") && exited);
  await waitFor(() => batches.size === count && Math.min(...batches.values()) >= 5);
  await sendStream(t, port, "!");
  t.is(batches.get("!"), 1);
  t.true(mostInTurn <= count / 4, `${mostInTurn} batches in one turn`);
});
