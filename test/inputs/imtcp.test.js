import { readFileSync, statSync } from "node:fs";
import { createDeflate, deflateSync, constants as zlib } from "node:zlib";
import test from "ava";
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

const counted = (text) => `${text.length} ${text}`;
const packed = (text) => `z${deflateSync(text).toString("latin1")}`;

test.serial("frames become messages, and nothing is lost at the size limit or at a close", async (t) => {
  const ports = await freePorts("plain", "cutting", "limited");
  const config = `global(maxMessageSize="128")\n${inputs("imtcp", ports, {
    plain: "",
    cutting: 'discardTruncatedMsg="on"',
    limited: 'rateLimit.interval="3600" rateLimit.burst="2"',
  })}`;
  const daemon = await startDaemon(
    t,
    `${config}if $programname == "app" then action(type="omfile" file="@DIR@/app")${BY_INPUT}`,
  );
  const long = `<14>${"0123456789".repeat(20)}`;
  const compressed = [packed("<14>unpacked\ttext"), packed("0".repeat(5_000_000))].map(counted).join("");
  await sendStream(
    t,
    ports.plain,
    `12 disks checked\n${long}\n${counted("<14>a\nb")}${compressed}9999999999 <14>x\n50 <14>short`,
  );
  t.deepEqual(await daemon.waitForLines("plain", 8), [
    ...["12 disks checked", long.slice(0, 128), long.slice(128), "<14>a#012b"],
    ...["<14>unpacked#011text", "0".repeat(128), "9999999999 <14>x", "<14>short"],
  ]);
  await sendStream(t, ports.cutting, `${long}\nunended`);
  t.deepEqual(await daemon.waitForLines("cutting", 2), [long.slice(0, 128), "unended"]);
  await sendStream(t, ports.limited, asLines(numbered(5, 0, "<14>web1 app:")));
  t.is((await daemon.waitForLines("app", 2)).length, 2);
  t.like(await entryOf(daemon, "limited"), { received: 5, drops: { "rate-limit": 3 } });
  t.like(await entryOf(daemon, "plain"), { counters: { "framing-errors": 1 } });
  assertBalanced(t, await daemon.status());
});

test.serial("a flood of bombs just below the bound is dropped, while compressed text still arrives", async (t) => {
  const ports = await freePorts("in");
  const daemon = await startDaemon(t, inputs("imtcp", ports, { in: "" }) + BY_INPUT);
  const text = `<14>${numbered(1000).join(" ")}`;
  await sendStream(t, ports.in, counted(packed("x".repeat(250_000))).repeat(300) + counted(packed(text)));
  const { drops } = await waitForCounter(daemon, "in", "received", 301);
  t.true(drops["compression-bomb"] > 0);
  const lines = await daemon.waitForLines("in", 301 - drops["compression-bomb"]);
  t.deepEqual([lines[0], lines.at(-1)], ["x".repeat(8096), text.slice(0, 8096)]);
});

test.serial("imptcp reads unix sockets, joined lines and zlib streams, on any free port", async (t) => {
  const ports = await freePorts("regex", "multi", "zlib");
  const config = `${inputs("imptcp", ports, {
    regex: 'framing.delimiter.regex="^<[0-9]+>Jan"',
    multi: 'multiLine="on"',
    zlib: 'compression.mode="stream:always"',
  })}
    input(type="imptcp" path="@DIR@/socket" fileCreateMode="0660" name="unix")
    input(type="imptcp" address="127.0.0.1" port="0" listenPortFileName="@DIR@/port" name="any" keepAlive="on" keepAlive.probes="3")
    ${BY_INPUT}`;
  const crashed = await startDaemon(t, config);
  await crashed.stop("SIGKILL");
  const daemon = await startDaemon(t, config, { dir: crashed.dir });

  await sendStream(t, undefined, "<14>local\n", { path: daemon.path("socket") });
  await sendStream(t, Number(readFileSync(daemon.path("port"), "latin1")), "<14>found\n");
  await sendStream(t, ports.multi, "<14>one\n  more\n<14>two\n");
  (await connectTo(t, ports.regex)).write("<14>Jan 1\n<14>Feb\n<14>Jan 2\n");
  t.deepEqual(await daemon.waitForLines("unix", 1), ["<14>local"]);
  t.is(statSync(daemon.path("socket")).mode & 0o777, 0o660);
  t.deepEqual(await daemon.waitForLines("any", 1), ["<14>found"]);
  t.deepEqual(await daemon.waitForLines("multi", 2), ["<14>one#012  more", "<14>two"]);
  t.deepEqual(await daemon.waitForLines("regex", 2), ["<14>Jan 1#012<14>Feb", "<14>Jan 2"]);

  const deflate = createDeflate({ finishFlush: zlib.Z_SYNC_FLUSH });
  deflate.end(asLines(numbered(20_000))).pipe(await connectTo(t, ports.zlib));
  t.deepEqual(await daemon.waitForLines("zlib", 20_000), numbered(20_000));
  await sendStream(t, ports.zlib, "<14>not compressed\n");
  await daemon.waitForNotice(/no valid zlib stream/);
});

test.serial("forbidden, surplus, idle and TLS peers are turned away and counted", async (t) => {
  const ports = await freePorts("few", "slow", "idle");
  const config = `$AllowedSender TCP, 127.0.0.1
    global(senders.keepTrack="on" senders.reportNew="on")
    ${inputs("imtcp", ports, {
      few: 'maxSessions="1" notifyOnConnectionClose="on"',
      slow: 'maxConnectionsPerSecond="1"',
      idle: 'idleTimeout="1"',
    })}${BY_INPUT}`;
  const daemon = await startDaemon(t, config);
  await sendStream(t, ports.few, "<14>stranger\n", { localAddress: "127.0.0.2" });
  await daemon.waitForNotice(/refused the connection from 127\.0\.0\.2:\d+: \$AllowedSender/);
  const first = await connectTo(t, ports.few);
  first.write("<14>first\n");
  await daemon.waitForLines("few", 1);
  await sendStream(t, ports.few, "<14>second\n");
  first.end();
  await daemon.waitForNotice(/connection from 127\.0\.0\.1:\d+ closed/);
  await daemon.waitForNotice(/new sender 'localhost/);
  await sendStream(t, ports.few, "\x16\x03\x01\x02\x00\x01\x00\x01");
  await daemon.waitForNotice(/speaks TLS, but this input is not/);
  t.deepEqual(daemon.lines("few"), ["<14>first"]);
  t.like((await entryOf(daemon, "few")).counters, {
    "sessions.refused.limit": 1,
    "sessions.refused.sender-not-allowed": 1,
  });

  await waitFor(async () => {
    await sendStream(t, ports.slow, "");
    return (await entryOf(daemon, "slow")).counters["sessions.refused.rate"];
  });
  const idle = await connectTo(t, ports.idle);
  idle.write("<14>half a li");
  await idle.whenClosed;
  await waitForCounter(daemon, "idle", "sessions.aborted.idle", 1);
});

test.serial("peers that hoard unfinished frames are cut off, and an ordinary sender is not", async (t) => {
  const ports = await freePorts("in");
  const config = `global(maxMessageSize="1m")\n${inputs("imptcp", ports, { in: "" })}if $rawmsg startswith "x" then stop${BY_INPUT}`;
  const daemon = await startDaemon(t, config);
  const ordinary = await connectTo(t, ports.in);
  ordinary.write("<14>a line in two ");
  for (let count = 0; count < 40; count++) (await connectTo(t, ports.in)).write("x".repeat(1_000_000));
  await waitForCounter(daemon, "in", "sessions.aborted.memory", 1);
  ordinary.write("parts\n");
  t.deepEqual(await daemon.waitForLines("in", 1), ["<14>a line in two parts"]);
});

test.serial("a port in use is tried again, and what was sent before SIGTERM is written", async (t) => {
  const squatter = await collectTcp(t, (await freePorts("in")).in);
  const daemon = await startDaemon(t, inputs("imtcp", { in: squatter.port }, { in: "" }) + BY_INPUT);
  await daemon.waitForNotice(/EADDRINUSE/);
  await squatter.close();
  await daemon.waitForNotice(/resumed/);
  const socket = await connectTo(t, squatter.port);
  await waitForCounter(daemon, "in", "sessions.open", 1);
  daemon.child.kill("SIGSTOP");
  await new Promise((resolve) => socket.write(`${asLines(numbered(1000))}<14>unended`, resolve));
  daemon.child.kill("SIGTERM");
  t.is(await daemon.stop("SIGCONT"), 0);
  t.deepEqual(daemon.lines("in"), [...numbered(1000), "<14>unended"]);
});

test.serial("a full queue stops the reading, and every message arrives once it moves", async (t) => {
  const ports = await freePorts("in");
  let isStalled = true;
  const target = await collectTcp(t, 0, (socket) => isStalled && socket.pause());
  const config = `${inputs("imptcp", ports, { in: "" })}
    template(name="raw" type="string" string="%rawmsg%")
    action(type="omfwd" name="out" target="127.0.0.1" port="${target.port}" protocol="tcp" template="raw"
           queue.type="LinkedList" queue.size="1000" queue.timeoutEnqueue="600000")`;
  const daemon = await startDaemon(t, config);
  const messages = numbered(8000, 0, `<14>app: ${"x".repeat(4000)}`);
  const socket = await connectTo(t, ports.in);
  socket.end(asLines(messages));
  const { received } = await waitFor(
    async () => (await entryOf(daemon, "out")).waiting >= 700 && entryOf(daemon, "in"),
  );
  t.true(received < messages.length);
  isStalled = false;
  for (const connection of target.connections) connection.resume();
  await waitForCounter(daemon, "out", "delivered", messages.length);
  t.true((await target.waitForLines(messages.length)).every((line, index) => line === messages[index]));
  t.is((await entryOf(daemon, "out")).dropped, 0);
});
