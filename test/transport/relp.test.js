import test from "ava";
import { formatFrame, RelpReader } from "../../dist/transport/relp/frames.js";
import { startDaemon } from "../support/daemon.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import {
  asLines,
  BY_INPUT,
  collectTcp,
  connectTo,
  entryOf,
  freePorts,
  inputs,
  sendStream,
  waitForCounter,
} from "../support/network.js";
import { waitFor } from "../support/wait.js";

const OPEN = formatFrame(1, "open", "relp_version=1\ncommands=syslog");
const OPENED = formatFrame(1, "rsp", "200 OK\nrelp_version=1\nrelp_software=logweir\ncommands=syslog");
const BYE = "0 serverclose 0\n";
const syslog = (texts) => texts.map((text, index) => formatFrame(index + 2, "syslog", text)).join("");
const acks = (count) => Array.from({ length: count }, (_, index) => formatFrame(index + 2, "rsp", "200 OK")).join("");

/** A server that opens sessions, and leaves the rest to the test: `frames` holds each connection's messages. */
async function scriptedServer(t, onMessage = () => {}) {
  return collectTcp(t, 0, (socket) => {
    socket.frames = [];
    socket.answer = (txnr, reply = "200 OK") => socket.write(formatFrame(txnr, "rsp", reply));
    const frame = (txnr, command, data) => {
      if (command !== "syslog") return socket.answer(txnr, "200 OK\ncommands=syslog");
      socket.frames.push(data);
      onMessage(socket, txnr);
    };
    const reader = new RelpReader(1000, { frame });
    socket.on("data", (chunk) => reader.push(chunk.toString("latin1")));
  });
}

async function startClient(t, port, parameters) {
  const ports = await freePorts("in");
  const config = `${inputs("imtcp", ports, { in: "" })} module(load="omrelp")
    template(name="raw" type="string" string="%rawmsg%")
    action(type="omrelp" name="out" target="127.0.0.1" port="${port}" template="raw" ${parameters})`;
  const daemon = await startDaemon(t, config);
  return Object.assign(daemon, { relay: (messages) => sendStream(t, ports.in, asLines(messages)) });
}

test.serial("the server acknowledges what is written, and deals with long and broken frames", async (t) => {
  const ports = await freePorts("in", "strict");
  const listeners = inputs("imrelp", ports, { in: "", strict: 'oversizeMode="abort"' });
  const daemon = await startDaemon(t, `global(maxMessageSize="128")\n${listeners}${BY_INPUT}`);
  const long = "x".repeat(300_000);
  const replies = await sendStream(t, ports.in, `${OPEN}${syslog(["<14>a\nb", long, "c"])}5 starttls 0\n6 close 0\n`);
  t.is(replies, `${OPENED}${acks(3)}${formatFrame(5, "rsp", "500 command not supported")}6 rsp 0\n${BYE}`);
  t.deepEqual(daemon.lines("in"), ["<14>a#012b", long.slice(0, 128), "c"]);

  t.is(await sendStream(t, ports.strict, `${OPEN}${syslog(["kept"])}3 syslog 999999999 x`), OPENED + acks(1) + BYE);
  t.regex(await sendStream(t, ports.strict, syslog(["too early"])), /^2 rsp \d+ 500 the first command must be open/);
  t.regex(await sendStream(t, ports.strict, formatFrame(1, "open", "relp_version=x")), /500 relp_version/);
  t.true(
    (await sendStream(t, ports.strict, formatFrame(1, "open", "relp_version=7\ncommands=syslog"))).startsWith(OPENED),
  );
  t.is(await sendStream(t, ports.strict, "<14>plain syslog\n"), BYE);
  t.deepEqual(daemon.lines("strict"), ["kept"]);
  t.is((await entryOf(daemon, "strict")).counters["sessions.aborted.protocol"], 4);

  const client = await connectTo(t, ports.in);
  client.write(OPEN + syslog(["last"]));
  await waitForCounter(daemon, "in", "received", 4);
  t.is(await daemon.stop(), 0);
  await client.whenClosed;
  t.is(client.received, OPENED + acks(1) + BYE);
});

test.serial("the server withholds its acknowledgement while the file cannot be written", async (t) => {
  const ports = await freePorts("in");
  const action = 'action(type="omfile" name="file" file="@DIR@/blocked/out")';
  const daemon = await startDaemon(t, inputs("imrelp", ports, { in: "" }) + action, { files: { blocked: "a file" } });
  const client = await connectTo(t, ports.in);
  client.write(OPEN);
  await waitFor(() => client.received === OPENED);
  client.write(syslog(["<14>web1 app: precious"]));
  await waitFor(async () => (await entryOf(daemon, "file")).state === "down");
  await daemon.stop();
  await client.whenClosed;
  t.notRegex(client.received, /2 rsp/);
});

test.serial("the client keeps to its window, and sends again only what was not acknowledged", async (t) => {
  const server = await scriptedServer(t, (socket, txnr) => socket !== server.connections[0] && socket.answer(txnr));
  const daemon = await startClient(t, server.port, 'windowSize="4"');
  await daemon.relay(numbered(10));
  const first = await waitFor(() => server.connections[0]?.frames.length >= 4 && server.connections[0]);
  t.like(await entryOf(daemon, "out"), { delivered: 0, waiting: 10 });
  t.is(first.frames.length, 4);
  first.answer(2);
  first.answer(4);
  await waitFor(() => first.frames.length === 6);
  first.answer(3, "500 not now");
  t.like(await waitForCounter(daemon, "out", "delivered", 10), { dropped: 0 });
  t.deepEqual(server.connections[1].frames, [...numbered(1, 1), ...numbered(7, 3)]);
  assertBalanced(t, await daemon.status());
});

test.serial("the client gives up on a silent server, and rebinds after a number of messages", async (t) => {
  const server = await scriptedServer(t, (socket, txnr) => socket !== server.connections[0] && socket.answer(txnr));
  const daemon = await startClient(t, server.port, 'timeout="1" rebindInterval="2" localClientIp="127.0.0.5"');
  await daemon.relay(numbered(5));
  await daemon.waitForNotice(/no answer within 1 s/);
  await waitForCounter(daemon, "out", "delivered", 5);
  const answered = server.connections.slice(1);
  t.deepEqual([...new Set(answered.flatMap(({ frames }) => frames))], numbered(5));
  t.true(answered.every(({ frames }) => frames.length <= 2));
  t.is(answered.at(-1).remoteAddress, "127.0.0.5");
});
