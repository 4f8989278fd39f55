import { mkdirSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import test from "ava";
import { BeepClient } from "../../dist/outputs/omfwd/beep-client.js";
import { load } from "../config/helpers.js";
import { numbers, start } from "../outputs/support.js";
import { freePort, startDaemon } from "../support/daemon.js";
import { collectTcp, connectTo, entryOf, freePorts, inputs, LOOPBACK, sendStream } from "../support/network.js";
import { waitFor } from "../support/wait.js";

const RAW_URI = "http://xml.resource.org/profiles/syslog/RAW";
const OUT = `global(net.enableDNS="off")
  template(name="raw" type="string" string="%rawmsg%\\n")
  action(type="omfile" file="@DIR@/out" template="raw")\n`;
const forward = (port, more = "") =>
  `action(type="omfwd" name="out" protocol="rfc3195" target="${LOOPBACK}" port="${port}" template="line" ${more})\n`;

const EXCHANGE = readFileSync(new URL("rfc3195-exchange.txt", import.meta.url), "latin1")
  .split("\n")
  .filter((line) => /^[CS] /.test(line))
  .map((line) => ({ side: line[0], frame: line.slice(2).replaceAll("\\r\\n", "\r\n") }));
const recorded = (side) => EXCHANGE.filter((one) => one.side === side).map(({ frame }) => frame);

/** The whole frames in a stream, but for SEQ, read without the code under test. */
function framesOf(stream) {
  const frames = [];
  const header = /(?:SEQ .*\r\n)*(\w+) (\d+) (\d+) ([.*]) (\d+) (\d+)(?: (\d+))?\r\n/y;
  for (let match = header.exec(stream); match; match = header.exec(stream)) {
    const [, type, channel, msgno, more, , size] = match;
    const end = header.lastIndex + Number(size);
    if (!stream.startsWith("END\r\n", end)) break;
    frames.push({ name: `${type} ${channel} ${msgno}`, more, payload: stream.slice(header.lastIndex, end) });
    header.lastIndex = end + 5;
  }
  return frames;
}

const waitForFrames = (socket, count) =>
  waitFor(
    () => framesOf(socket.received).length >= count && framesOf(socket.received),
    () => `${count} frames in ${JSON.stringify(socket.received)}`,
  );

/** Makes frames with the right sequence numbers. */
function framer() {
  const sent = {};
  const frame = (type, channel, msgno, payload, more = ".", ansno = 0) => {
    const seqno = sent[channel] ?? 0;
    sent[channel] = seqno + payload.length;
    const last = type === "ANS" ? ` ${ansno}` : "";
    return `${type} ${channel} ${msgno} ${more} ${seqno} ${payload.length}${last}\r\n${payload}END\r\n`;
  };
  const startChannel = (msgno, number, uri = RAW_URI) =>
    frame("MSG", 0, msgno, `\r\n<start number="${number}"><profile uri="${uri}"/></start>`);
  return { frame, startChannel, opening: () => frame("RPY", 0, 0, "\r\n<greeting/>") + startChannel(1, 1) };
}

test.serial("the input plays the server's part of the recorded exchange, from a legacy config", async (t) => {
  const port = await freePort();
  const daemon = await startDaemon(t, `$ModLoad im3195\n$Input3195ListenPort ${port}\n${OUT}`);
  const client = await connectTo(t, port);
  let expected = 0;
  for (const { side, frame } of EXCHANGE) {
    if (side === "C") client.write(frame);
    else if (!frame.startsWith("SEQ")) await waitForFrames(client, ++expected);
    // Each SEQ is awaited at once, as a channel that is closed in the same read needs none.
    const [, seqno, size] = /^ANS 1 \d+ \. (\d+) (\d+)/.exec(frame) ?? [];
    if (size) await waitFor(() => client.received.includes(`SEQ 1 ${Number(seqno) + Number(size)} `));
  }
  await client.whenClosed;
  const essence = ({ name, payload }) => [name, /<\w+/.exec(payload)?.[0], payload.includes(RAW_URI)];
  t.deepEqual(framesOf(client.received).map(essence), framesOf(recorded("S").join("")).map(essence));
  const messages = [0, 1].map((number) => `<56>Dec 20 01:32:21 gate1 door:opened ${number}`);
  t.deepEqual(await daemon.waitForLines("out", 2), messages);
});

test.serial("the input joins and splits answers, and refuses what is not RAW or breaks a bound", async (t) => {
  const ports = await freePorts("in");
  const daemon = await startDaemon(t, `global(maxMessageSize="200")\n${inputs("im3195", ports, { in: "" })}${OUT}`);
  t.is((await daemon.status()).inputs.filter(({ module }) => module === "im3195").length, 1);
  const { frame, opening, startChannel } = framer();
  const replies = await sendStream(
    t,
    ports.in,
    opening() +
      startChannel(2, 3, RAW_URI.replace("RAW", "COOKED")) +
      startChannel(3, 2) +
      startChannel(4, 1) +
      frame("ANS", 1, 0, "Content-Type: text/plain\r\n\r\n<14>one\r\n<14>t", "*", 0) +
      frame("ANS", 1, 0, "<14>no headers", ".", 1) +
      frame("ANS", 1, 0, "wo\r", "*", 0) +
      frame("ANS", 1, 0, `\n${"x".repeat(250)}\r\n`, ".", 0) +
      frame("NUL", 1, 0, "") +
      frame("MSG", 0, 5, "\r\n<close num", "*") +
      frame("MSG", 0, 5, "ber='1' code='200'/>"),
  );
  const kept = ["<14>one", "<14>no headers", "<14>two", "x".repeat(200), "x".repeat(50)];
  t.deepEqual(await daemon.waitForLines("out", 5), kept);
  t.deepEqual(
    framesOf(replies).map(({ name, payload }) => `${name} ${/code='(\d+)/.exec(payload)?.[1] ?? ""}`.trim()),
    ["RPY 0 0", "RPY 0 1", "MSG 1 0", "ERR 0 2 550", "ERR 0 3 553", "ERR 0 4 553", "RPY 0 5"],
  );

  const faults = [
    () => "<14>plain syslog\n",
    () => "x".repeat(100),
    () => "ANS 1 0 . 0 999999999 0\r\n",
    () => "ANS 1 0 . 7 0 0\r\nEND\r\n",
    () => "ANS 1 0 . 0 1 0\r\nabEND\r\n",
    () => "SEQ 1 5000 4096\r\n",
    (own) => own.frame("ANS", 5, 0, "\r\n<14>no such channel"),
    (own) => own.frame("MSG", 0, 2, "x".repeat(20_000), "*"),
    (own) => [0, 1, 2, 3, 4].map((ansno) => own.frame("ANS", 1, 0, "\r\n", "*", ansno)).join(""),
    (own) => Array.from({ length: 400 }, (_, at) => own.frame("MSG", 0, at + 2, "\r\n<what/>")).join(""),
  ];
  for (const fault of faults) {
    const [own, client] = [framer(), await connectTo(t, ports.in)];
    client.write(own.opening() + fault(own));
    await client.whenClosed;
  }
  t.is((await entryOf(daemon, "in")).counters["sessions.aborted.protocol"], faults.length);
  await daemon.stop();
  t.deepEqual(daemon.lines("out"), kept);
});

test.serial("a close is confirmed only once the messages are written, and a reload keeps the session", async (t) => {
  const ports = await freePorts("in");
  const config = (more) => `${inputs("im3195", ports, { in: more })}
    action(type="omfile" name="file" file="@DIR@/later/out" createDirs="off" action.resumeInterval="1")`;
  const daemon = await startDaemon(t, config(""));
  const [{ frame, opening }, client] = [framer(), await connectTo(t, ports.in)];
  client.write(opening() + frame("ANS", 1, 0, "\r\n<14>app: be", "*"));
  await waitForFrames(client, 3);
  t.like(await daemon.reload(config('maxSessions="5"')), { ok: true });
  client.write(frame("ANS", 1, 0, "fore") + frame("NUL", 1, 0, "") + frame("MSG", 0, 2, "\r\n<close number='1'/>"));
  await waitFor(async () => (await entryOf(daemon, "file")).state === "down");
  t.is(framesOf(client.received).length, 3);
  mkdirSync(daemon.path("later"));
  t.regex((await waitForFrames(client, 4))[3].payload, /<ok/);
  t.regex(daemon.lines("later/out")[0], /app: before$/);
});

test.serial(
  "the output plays the client's part of the recorded exchange, and waits for the confirmation",
  async (t) => {
    const server = await collectTcp(t);
    const daemon = await start(t, forward(server.port, 'conn.timeout="0" rebindInterval="1"'));
    await daemon.say("door opened");
    const [greeting, started, invitation, , , closed, ended] = recorded("S");
    const socket = await waitFor(() => server.connections[0]);
    socket.write(greeting);
    await waitForFrames(socket, 2);
    socket.write(started + invitation);
    await waitForFrames(socket, 5);
    t.like(await daemon.action(), { delivered: 0, waiting: 1 });
    socket.write(closed);
    const frames = await waitForFrames(socket, 6);
    socket.write(ended);
    await daemon.until(({ delivered }) => delivered === 1);
    t.deepEqual(
      frames.map(({ name, payload }) => `${name} ${payload.replace(/^.*?\r\n\r\n/, "").trim()}`),
      [
        "RPY 0 0 <greeting />",
        `MSG 0 1 <start number='1'><profile uri='${RAW_URI}' /></start>`,
        "ANS 1 0 door opened",
        "NUL 1 0 ",
        "MSG 0 2 <close number='1' code='200' />",
        "MSG 0 3 <close number='0' code='200' />",
      ],
    );
  },
);

test.serial("the output keeps to a small window, and sends again what was refused or not confirmed", async (t) => {
  const server = await collectTcp(t);
  const daemon = await start(t, forward(server.port, 'conn.timeout="0" action.resumeInterval="1"'));
  const text = "x".repeat(1024);
  await daemon.say(`${text} and the rest`);
  const [greeting, started, invitation, , , closed] = recorded("S");
  const greet = async (index, own = greeting) => {
    const socket = await waitFor(() => server.connections[index]);
    socket.write(own);
    return socket;
  };
  await greet(0, framer().frame("RPY", 0, 0, "\r\n<greeting/>"));
  await daemon.until(({ lastError }) => /does not offer the RAW profile/.test(lastError));

  const refusing = await greet(1);
  await waitForFrames(refusing, 2);
  refusing.write("ERR 0 1 . 196 32\r\n\r\n<error code='550'>busy</error>END\r\n");
  await daemon.until(({ lastError }) => /it refused: .*550.*busy/.test(lastError));

  for (const index of [2, 3]) {
    const socket = await greet(index);
    await waitForFrames(socket, 2);
    socket.write(`${started}SEQ 1 0 600\r\n${invitation}`);
    t.like((await waitForFrames(socket, 3))[2], { more: "*", payload: `\r\n${text.slice(0, 598)}` });
    socket.write("SEQ 1 600 600\r\n");
    t.like((await waitForFrames(socket, 6))[3], { more: ".", payload: text.slice(598) });
    socket.end(index === 2 ? "" : closed);
  }
  t.like(await daemon.until(({ delivered }) => delivered === 1), {
    dropped: 0,
    waiting: 0,
    counters: { truncated: 1 },
  });
});

test.serial("a server's own close confirms a batch, but only after the NUL and with success", async (t) => {
  const [greeting, started, invitation] = recorded("S");
  const patience = { signal: new AbortController().signal, seconds: 0 };
  const closeAfter = async (frames, code, window = "") => {
    const server = await collectTcp(t);
    const client = new BeepClient(connect(server.port, LOOPBACK));
    t.teardown(() => client.fail(new Error("the test is over")));
    const outcome = client
      .open(patience)
      .then(() => client.send(["door opened"], patience))
      .then(
        () => "confirmed",
        (error) => error.message,
      );
    const socket = await waitFor(() => server.connections[0]);
    socket.write(greeting);
    await waitForFrames(socket, 2);
    socket.write(started + window + invitation);
    await waitForFrames(socket, frames);
    const close = `\r\n<close number='1' code='${code}' />`;
    socket.write(`MSG 0 1 . 295 ${close.length}\r\n${close}END\r\n`);
    return { client, socket, outcome: await outcome };
  };
  t.is((await closeAfter(3, 200, "SEQ 1 0 5\r\n")).outcome, "it ended the session");
  t.is((await closeAfter(5, 451)).outcome, "it ended the session");
  const { client, socket, outcome } = await closeAfter(5, 200);
  t.is(outcome, "confirmed");
  t.false(client.isUsable);
  void client.close(patience);
  const answer = (await waitForFrames(socket, 6))[5];
  t.is(answer.name, "RPY 0 1");
  t.regex(answer.payload, /<ok/);
});

test.serial("many batches cross from the output to the input, past a target that says nothing", async (t) => {
  const [ports, mute] = [await freePorts("in"), await collectTcp(t)];
  const server = await startDaemon(t, inputs("im3195", ports, { in: "" }) + OUT);
  const more = `backup.target="${LOOPBACK}" backup.port="${ports.in}" conn.timeout="1" sendTimeout="0"
    action.resumeInterval="1" queue.dequeueBatchSize="100"`;
  const client = await start(
    t,
    `template(name="two" type="string" string="a\\r\\nb%msg%\\n")
     if $msg contains "x" then ${forward(ports.in).replace('"line"', '"two"').replace('"out"', '"long"')}
     else ${forward(mute.port, more)}`,
  );
  await client.count(0, 3000, 200);
  await client.until(({ delivered }) => delivered === 3000);
  t.deepEqual(server.lines("out"), numbers(0, 3000, 200));
  await client.say("x".repeat(2000));
  await client.until(({ counters, delivered }) => delivered === 1 && counters.truncated > 0, "long");
  t.is(server.lines("out").at(-1), `a#015#012b ${"x".repeat(2000)}`.slice(0, 1024));
});

test.serial("both sides use port 601 unless told otherwise", async (t) => {
  const { config } = await load(`module(load="im3195")\naction(type="omfwd" target="${LOOPBACK}" protocol="rfc3195")`);
  const places = [...config.inputs, ...config.actions].map(({ module, values }) => module.describe(values));
  t.deepEqual(places, ["*:601", "127.0.0.1:601"]);
});
