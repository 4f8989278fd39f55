// What becomes of sockets and connections when a reload replaces their input.
import { once } from "node:events";
import { existsSync, readFileSync, statSync } from "node:fs";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { createDeflate } from "node:zlib";
import test from "ava";
import { startDaemon } from "../support/daemon.js";
import { assertBalanced } from "../support/ledger.js";
import {
  BY_INPUT,
  connectTo,
  freePorts,
  inputs,
  LOOPBACK,
  sendStream,
  sendUdp,
  waitForCounter,
  watched,
} from "../support/network.js";
import { waitFor } from "../support/wait.js";

const TLS = 'streamDriver.mode="1" streamDriver.authMode="anon"';
const ANONYMOUS = { rejectUnauthorized: false, ciphers: "ALL:@SECLEVEL=0" };

async function openTls(t, port) {
  const socket = watched(t, connectTls({ host: LOOPBACK, port, ...ANONYMOUS }));
  await once(socket, "secureConnect");
  return socket;
}

test.serial("connections keep their unfinished frames, and take the new settings", async (t) => {
  const ports = await freePorts("tcp", "tls", "zlib", "relp", "text");
  const config = (size, parameters) => `global(maxMessageSize="${size}")
    ${inputs("imtcp", ports, { tcp: parameters, tls: TLS })} ${inputs("imrelp", ports, { relp: "" })}
    ${inputs("imptcp", ports, { zlib: 'compression.mode="stream:always"' })} ${inputs("imtext", ports, { text: "" })}
    ${BY_INPUT}`;
  const daemon = await startDaemon(t, config("1k", ""));
  const [tcp, relp, text] = await Promise.all(["tcp", "relp", "text"].map((name) => connectTo(t, ports[name])));
  const zlib = createDeflate({ flush: 2 });
  zlib.pipe(await connectTo(t, ports.zlib));
  const lineSenders = [tcp, text, zlib, await openTls(t, ports.tls)];
  for (const sender of lineSenders) sender.write("before\nhalf and ");
  relp.write("1 open 30 relp_version=0\ncommands=syslog\n2 syslog 6 before\n3 syslog 13 half and ");
  for (const name in ports) await daemon.waitForLines(name, 1);

  t.like(await daemon.reload(config("4k", 'addtlFrameDelimiter="0"')), { ok: true });
  const long = "x".repeat(3000);
  for (const sender of lineSenders) sender.write(`half\n${long}${sender === tcp ? "\0" : "\n"}`);
  relp.write(`half\n4 syslog 3000 ${long}\n`);
  for (const name in ports) t.deepEqual(await daemon.waitForLines(name, 3), ["before", "half and half", long], name);
  await waitFor(() => relp.received.endsWith("4 rsp 6 200 OK\n"));

  tcp.write(long);
  await waitForCounter(daemon, "tcp", "bytes.received", 6022);
  t.like(await daemon.reload(config("2k", "")), { ok: true });
  tcp.write("\n");
  t.deepEqual((await daemon.waitForLines("tcp", 5)).slice(3), [long.slice(0, 2048), long.slice(2048)]);
  assertBalanced(t, await daemon.status());
});

test.serial("no datagram is lost and no connection refused while reloads change all but the address", async (t) => {
  const ports = await freePorts("tcp", "udp");
  const config = (round) => `global(maxMessageSize="${8 + round}k")
    ${inputs(round % 2 ? "imptcp" : "imtcp", ports, { tcp: "" })}
    ${inputs("imudp", ports, { udp: `rcvbufSize="${200 - round}k"` })} ${BY_INPUT}`;
  const daemon = await startDaemon(t, config(0));
  const lasting = await connectTo(t, ports.tcp);
  const sent = [];
  let reloading = true;
  const sending = (async () => {
    while (reloading) {
      const text = `n${sent.length}`;
      sent.push(text);
      lasting.write(`${text}\n`);
      await Promise.all([sendUdp(ports.udp, [text]), sendStream(t, ports.tcp, `short ${text}\n`)]);
    }
  })();
  for (let round = 1; round <= 6; round++) t.like(await daemon.reload(config(round)), { ok: true });
  reloading = false;
  await sending;
  t.deepEqual(await daemon.waitForLines("udp", sent.length), sent);
  const lines = await daemon.waitForLines("tcp", 2 * sent.length);
  t.deepEqual(
    lines.filter((line) => !line.startsWith("short")),
    sent,
  );
});

test.serial("a change in who may connect, or how, ends the connections that it concerns", async (t) => {
  const ports = await freePorts("plain", "secured", "udp");
  const config = (allowed, parameters) => `${inputs("imtcp", ports, { plain: "", secured: parameters })}
    ${inputs("imudp", ports, { udp: "" })} ${allowed}\n${BY_INPUT}`;
  const daemon = await startDaemon(t, config("", ""));
  const [stays, secured] = [await connectTo(t, ports.plain), await connectTo(t, ports.secured)];
  const banned = await connectTo(t, ports.plain, { localAddress: "127.0.0.2" });
  await sendUdp(ports.udp, ["welcome"], { from: "127.0.0.2" });
  secured.write("in the clear");
  await waitForCounter(daemon, "plain", "sessions.open", 2);
  await daemon.waitForLines("udp", 1);

  const allowed = "\n$AllowedSender TCP, 127.0.0.1\n$AllowedSender UDP, 127.0.0.1";
  t.like(await daemon.reload(config(allowed, TLS)), { ok: true });
  await Promise.all([banned.whenClosed, secured.whenClosed]);
  stays.write("still here\n");
  (await openTls(t, ports.secured)).write("encrypted\n");
  await sendUdp(ports.udp, ["unwelcome"], { from: "127.0.0.2" });
  t.deepEqual(await daemon.waitForLines("plain", 1), ["still here"]);
  t.deepEqual(await daemon.waitForLines("secured", 2), ["in the clear", "encrypted"]);
  await waitForCounter(daemon, "udp", "sender-not-allowed", 1);
});

test.serial("a unix socket stays and gets its new mode, and a port that the kernel chose stays too", async (t) => {
  const config = (mode, file) => `module(load="imptcp")
    input(type="imptcp" path="@DIR@/stream" name="unix" fileCreateMode="${mode}")
    input(type="imptcp" address="${LOOPBACK}" port="0" listenPortFileName="@DIR@/${file}") ${BY_INPUT}`;
  const daemon = await startDaemon(t, config("0666", "first"));
  const path = daemon.path("stream");
  const peer = watched(t, connect(path));
  peer.write("one\nhalf and ");
  await daemon.waitForLines("unix", 1);
  t.like(await daemon.reload(config("0600", "second")), { ok: true });
  peer.write("half\n");
  t.deepEqual(await daemon.waitForLines("unix", 2), ["one", "half and half"]);
  t.is(statSync(path).mode & 0o777, 0o600);
  const portIn = (name) => existsSync(daemon.path(name)) && readFileSync(daemon.path(name), "latin1");
  t.is(await waitFor(() => portIn("second")), portIn("first"));
  t.is(await daemon.stop(), 0);
  t.false(existsSync(path));
});
