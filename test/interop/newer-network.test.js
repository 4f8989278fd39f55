/** The parameters that rsyslog has gained since 8.2302 for the network and for unix sockets, beside 8.2608. */
import { spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { rmSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:tls";
import { deflateSync } from "node:zlib";
import test from "ava";
import { ZstdPacker } from "../../dist/system/zstd.js";
import { load } from "../config/helpers.js";
import { certificateMaker, driverFiles } from "../support/certificates.js";
import { startDaemon, temporaryFolder } from "../support/daemon.js";
import {
  asLines,
  BY_INPUT,
  collectTcp,
  connectTo,
  freePorts,
  inputs,
  sendStream,
  sendUdp,
  waitForCounter,
  whenListening,
} from "../support/network.js";
import { needs } from "../support/peers.js";
import { asRsyslog, recorded, sideBySide } from "../support/side-by-side.js";
import { waitFor } from "../support/wait.js";

const line = (text) => `<13>Mar  7 10:11:12 host app: ${text}`;
const RAW = 'template(name="raw" type="string" string="%rawmsg%")\n';

test.serial("allowedSender of input() replaces that of module(), which replaces $AllowedSender", async (t) => {
  const ports = await freePorts("tcp-module", "tcp-own", "udp-module", "udp-own");
  const own = 'allowedSender=["127.0.0.1", "127.0.0.4/31"]';
  const loading = (type, name) =>
    inputs(type, ports, { [`${name}-module`]: "", [`${name}-own`]: own }).replace(
      '")',
      '" allowedSender=["127.0.0.1", "127.0.0.2"])',
    );
  const config = loading("imtcp", "tcp") + loading("imudp", "udp") + BY_INPUT;
  await sideBySide(t, "allowed-sender", config, async (daemon) => {
    await whenListening(t, [ports["tcp-module"], ports["tcp-own"]]);
    const heard = {};
    for (const [name, port] of Object.entries(ports)) {
      for (const from of ["127.0.0.3", "127.0.0.2", "127.0.0.5", "127.0.0.1"]) {
        if (name.startsWith("udp")) await sendUdp(port, [line(from)], { from });
        else await sendStream(t, port, `${line(from)}\n`, { localAddress: from });
      }
      heard[name] = (await daemon.waitForLines(name, 2)).sort();
    }
    return heard;
  });
});

test.serial("imtcp joins lines and unpacks zlib, and imptcp tells zlib from plain text", async (t) => {
  const ports = await freePorts("multi", "regex", "zlib", "auto");
  const config = `${inputs("imtcp", ports, {
    multi: 'multiLine="on"',
    regex: 'framing.delimiter.regex="^<[0-9]+>Mar"',
    zlib: 'compression.mode="stream:always" socketBacklog="16"',
  })}${inputs("imptcp", ports, { auto: 'compression.mode="stream:auto"' })}${BY_INPUT}`;
  await sideBySide(t, "imtcp-joining-and-zlib", config, async (daemon) => {
    await whenListening(t, Object.values(ports));
    const text = asLines([line("one"), "  goes on", line("two"), line("three")]);
    for (const name of ["multi", "regex"]) await sendStream(t, ports[name], text);
    for (const name of ["zlib", "auto"]) await sendStream(t, ports[name], deflateSync(asLines([line("a"), line("b")])));
    await daemon.waitForLines("auto", 2);
    await sendStream(t, ports.auto, `${line("plain")}\n`);
    const counts = Object.entries({ multi: 2, regex: 2, zlib: 2, auto: 3 });
    return Promise.all(counts.map(async ([name, count]) => (await daemon.waitForLines(name, count)).slice(0, count)));
  });
});

const ZSTD = 'compression.mode="stream:always" compression.driver="zstd"';

test.serial("zstd goes from omfwd to imtcp, in both directions with 8.2608", async (t) => {
  const ports = await freePorts("in", "zstd");
  const texts = Array.from({ length: 50 }, (_, index) => line(`message ${index}`));
  const sender = (port) => `${RAW}${inputs("imtcp", ports, { in: "" })}
    action(type="omfwd" target="127.0.0.1" port="${port}" protocol="tcp" template="raw" zipLevel="3" ${ZSTD})`;
  const streamOf = async (kind) => {
    const server = await collectTcp(t);
    const daemon = await startDaemon(t, sender(server.port), kind);
    await whenListening(t, [ports.in]);
    await sendStream(t, ports.in, asLines(texts));
    await waitFor(() => server.text() !== "");
    await daemon.stop();
    await server.connections[0].whenClosed;
    return Buffer.from(server.text(), "latin1");
  };
  const theirs = await recorded("zstd-stream", async (path) => (await streamOf(asRsyslog(path))).toString("base64"));
  const streams = [Buffer.from(theirs, "base64"), await streamOf({})];
  await sideBySide(t, "zstd-received", inputs("imtcp", ports, { zstd: ZSTD }) + BY_INPUT, async (daemon) => {
    await whenListening(t, [ports.zstd]);
    for (const [index, stream] of streams.entries()) {
      await sendStream(t, ports.zstd, stream);
      await daemon.waitForLines("zstd", (index + 1) * texts.length);
    }
    t.deepEqual(daemon.lines("zstd"), [...texts, ...texts]);
    return daemon.lines("zstd").length;
  });
});

test.serial("a compressed stream that breaks a limit costs only its connection", async (t) => {
  const ports = await freePorts("ratio", "read", "window");
  const daemon = await startDaemon(
    t,
    inputs("imtcp", ports, {
      ratio: ZSTD,
      read: 'compression.mode="stream:always" compression.maxDecompressedBytesPerReceive="1000"',
      window: `${ZSTD} compression.maxTotalZstdWindowBytes="2m"`,
    }) + BY_INPUT,
  );
  const packed = (text) => new ZstdPacker(3).pack(text);
  await sendStream(t, ports.ratio, packed("\n".repeat(2 ** 23)));
  await daemon.waitForNotice(/maxExpansionRatio/);
  await sendStream(t, ports.ratio, "no zstd at all");
  await waitForCounter(daemon, "ratio", "decompression-errors", 2);
  await sendStream(t, ports.read, deflateSync("\n".repeat(2000)));
  await daemon.waitForNotice(/maxDecompressedBytesPerReceive/);

  const first = await connectTo(t, ports.window, { noDelay: true });
  for (const byte of packed("first\n")) await new Promise((resolve) => first.write(Buffer.of(byte), resolve));
  await daemon.waitForLines("window", 1);
  await sendStream(t, ports.window, packed("refused\n"));
  await daemon.waitForNotice(/maxTotalZstdWindowBytes/);
  await first.end().whenClosed;
  const long = Array.from({ length: 20_000 }, (_, index) => `line ${index}`);
  await sendStream(t, ports.window, packed(asLines(long)));
  t.deepEqual(await daemon.waitForLines("window", long.length + 1), ["first", ...long]);
});

test.serial("imudp writes the port that it was given", (t) =>
  sideBySide(
    t,
    "imudp-port-file",
    `module(load="imudp") input(type="imudp" address="127.0.0.1" port="0" listenPortFileName="@DIR@/port")${BY_INPUT}`,
    async (daemon) => {
      const port = await waitFor(() => readFile(daemon.path("port"), "utf8").then(Number, () => 0));
      await sendUdp(port, [line("here")]);
      return [await daemon.waitForLines("imudp", 1), statSync(daemon.path("port")).mode & 0o777];
    },
  ),
);

test.serial(
  "omfwd takes its files from module(), names a server, and under strict defaults needs no mode",
  async (t) => {
    const { make } = certificateMaker(temporaryFolder(t));
    const [other, ca] = [make("other"), make("ca")];
    const [own, theirs] = [make("client", { issuer: ca }), make("server", { issuer: ca })];
    let seen = [];
    const server = createServer({ ...theirs.pem, ca: ca.pem.cert, requestCert: true }, (socket) => {
      socket
        .on("error", () => {})
        .once("data", () => seen.push([socket.servername, socket.getPeerCertificate().subject.CN]));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    t.teardown(() => server.close());
    const ports = await freePorts("in");
    const config = `global(compatibility.defaults.secure="strict") ${inputs("imudp", ports, { in: "" })}
    module(load="builtin:omfwd" ${driverFiles(other, own)})
    action(type="omfwd" target="127.0.0.1" port="${server.address().port}" protocol="tcp" tcp_user_timeout="10000"
      streamDriver="ossl" streamDriverAuthMode="x509/certvalid" streamDriver.caExtraFiles="${ca.cert}"
      streamDriverRemoteSNI="logs.example.net")`;
    await sideBySide(t, "omfwd-tls-defaults", config, async () => {
      seen = [];
      await sendUdp(ports.in, [line("secret")]);
      return waitFor(() => seen[0]);
    });
  },
);

/** A name server that gives these ports of localhost for every SRV question. */
async function serveRecords(t, ports) {
  const questions = [];
  const socket = createSocket("udp4").bind(0, "127.0.0.1");
  socket.on("message", (query, peer) => {
    const question = query.subarray(12, query.indexOf(0, 12) + 5);
    questions.push(question.subarray(1, -5).toString("latin1").replace(/[^\w]/g, "."));
    const answers = ports.map(
      (port) => `c00c002100010000003c0011000a0001${port.toString(16).padStart(4, "0")}096c6f63616c686f737400`,
    );
    const counts = `81800001000${ports.length}00000000`;
    socket.send(
      [query.subarray(0, 2), Buffer.from(counts, "hex"), question, Buffer.from(answers.join(""), "hex")],
      peer.port,
      peer.address,
    );
  });
  await once(socket, "listening");
  t.teardown(() => socket.close());
  return { questions, env: { RSYSLOG_DNS_SERVER: "127.0.0.1", RSYSLOG_DNS_PORT: String(socket.address().port) } };
}

const bySrv = (ports) => `${RAW}global(net.ipProtocol="ipv4-only") ${inputs("imudp", ports, { in: "" })}
  action(type="omfwd" targetSrv="example.test" protocol="tcp" template="raw")`;

test.serial("the targets of targetSrv take turns", async (t) => {
  const servers = [await collectTcp(t), await collectTcp(t)];
  const { questions, env } = await serveRecords(
    t,
    servers.map(({ port }) => port),
  );
  const ports = await freePorts("in");
  const play = async () => {
    const counts = () => servers.map((server) => server.lines().length);
    const before = counts();
    await sendUdp(ports.in, ["1", "2", "3", "4"].map(line));
    const added = () => counts().map((count, index) => count - before[index]);
    await waitFor(() => added()[0] + added()[1] === 4);
    return [questions.splice(0)[0], added()];
  };
  await sideBySide(t, "omfwd-target-srv", bySrv(ports), play, { env });
});

test.serial("messages wait while targetSrv has no records, and follow a target that moves", async (t) => {
  const [first, second, records] = [await collectTcp(t), await collectTcp(t), []];
  const { env } = await serveRecords(t, records);
  const ports = await freePorts("in");
  const daemon = await startDaemon(t, bySrv(ports), { env });
  await sendUdp(ports.in, [line("early")]);
  await daemon.waitForNotice(/suspended.*cannot look up _syslog._tcp.example.test/);
  records.push(first.port);
  t.deepEqual(await first.waitForLines(1), [line("early")]);
  records[0] = second.port;
  await first.close();
  await sendUdp(ports.in, [line("late")]);
  t.deepEqual(await second.waitForLines(1), [line("late")]);
});

const RECEIVER = `
import socket, sys
kind, name, size = sys.argv[1:]
peer = socket.socket(socket.AF_UNIX, getattr(socket, "SOCK_" + kind))
peer.bind(name.replace("@", "\\0", 1))
if kind != "DGRAM": peer.listen()
print("ready", flush=True)
if kind != "DGRAM": peer = peer.accept()[0]
got = b""
while got.count(b"<") < int(size): got += peer.recv(65536) + (b"" if kind == "STREAM" else b"|")
print(got.decode())`;

test.serial("omuxsock has three types of socket, abstract names and defaults in module()", async (t) => {
  const ports = await freePorts("in");
  const dir = temporaryFolder(t);
  const abstract = `logweir-test-${process.pid}`;
  const sockets = { DGRAM: `@${abstract}`, STREAM: `${dir}/stream`, SEQPACKET: `${dir}/packets` };
  const config = `${RAW}${inputs("imudp", ports, { in: "" })}
    module(load="omuxsock" socketName="${abstract}" abstract="1" template="raw")
    action(type="omuxsock")
    action(type="omuxsock" socketName="${sockets.STREAM}" socketType="STREAM")
    action(type="omuxsock" socketName="${sockets.SEQPACKET}" socketType="SEQPACKET")
    action(type="omfile" file="@DIR@/out")`;
  await sideBySide(t, "omuxsock-types", config, async (daemon) => {
    const receivers = Object.entries(sockets).map(([kind, name]) => {
      if (kind !== "DGRAM") rmSync(name, { force: true });
      const child = spawn("python3", ["-c", RECEIVER, kind, name, "2"]);
      const receiver = { text: "" };
      child.stdout.on("data", (chunk) => {
        receiver.text += chunk;
      });
      t.teardown(() => child.kill());
      return receiver;
    });
    await waitFor(() => receivers.every(({ text }) => text !== ""));
    for (const count of [1, 2]) {
      await sendUdp(ports.in, [line(count)]);
      await daemon.waitForLines("out", count);
    }
    await waitFor(
      () => receivers.every(({ text }) => /\n.*\n/.test(text)),
      () => JSON.stringify(receivers),
    );
    return receivers.map(({ text }) => text.split("\n")[1]);
  });
});

const IN_BLUE = `mount -t tmpfs tmpfs /run && mkdir /run/netns && touch /run/netns/blue &&
  unshare --net=/run/netns/blue ip link set lo up && exec "$@"`;

needs(
  test.serial,
  "root",
  "ip",
)("imtcp listens in a network namespace, and not outside it", async (t) => {
  const ports = await freePorts("in", "blue");
  const config = `${inputs("imudp", ports, { in: 'ruleset="relay"' })}${inputs("imtcp", ports, { blue: 'networkNamespace="blue"' })}${BY_INPUT}
    ruleset(name="relay") {
      action(type="omfwd" target="127.0.0.1" port="${ports.blue}" protocol="tcp" networkNamespace="blue" template="raw"
        action.resumeRetryCount="-1" action.resumeInterval="1")
    }`;
  const play = async (daemon) => {
    await sendUdp(ports.in, [line("inside")]);
    const [first] = await daemon.waitForLines("blue", 1);
    return [
      first,
      await connectTo(t, ports.blue).then(
        () => "open",
        ({ code }) => code,
      ),
    ];
  };
  await sideBySide(t, "imtcp-namespace", config, play, { wrapper: ["unshare", "-m", "sh", "-c", IN_BLUE, "sh"] });
});

test.serial("the time of arrival over TCP has microseconds", async (t) => {
  const ports = await freePorts("in");
  const daemon = await startDaemon(
    t,
    `${inputs("imtcp", ports, { in: "" })}template(name="t" type="string" string="%timegenerated:::date-subseconds%\\n")
     action(type="omfile" file="@DIR@/out" template="t")`,
  );
  for (let count = 0; count < 10; count++) await sendStream(t, ports.in, "text\n");
  t.true((await daemon.waitForLines("out", 10)).some((digits) => !/000$|999$/.test(digits)));
});

const TLS = 'streamDriver.mode="1" streamDriver.authMode="anon"';
const listener = (parameters) => `module(load="imtcp") input(type="imtcp" port="514" ${parameters})`;
const forwarder = (parameters) => `action(type="omfwd" protocol="tcp" ${parameters})`;
const UNMET = [
  [listener(`${TLS} streamDriver.tlsRevocationCheck="on"`), /OCSP is not supported/],
  [listener('allowedSender="192.0.2.300"'), /no address, network or host name/],
  [
    `global(compatibility.defaults.secure="strict") ${listener('streamDriver.name="ossl" streamDriver.mode="0"')}`,
    /rules out/,
  ],
  [forwarder(`target="127.0.0.1" ${TLS} streamDriver.caFile="pkcs11:object=ca"`), /pkcs11: URIs are not supported/],
  [
    forwarder('targetSrv="example.test" streamDriver.mode="1" streamDriver.caFile="/ca"'),
    /needs streamDriverPermittedPeers/,
  ],
  [forwarder('targetSrv="example.test" target="127.0.0.1"'), /excludes target/],
];

test("a security setting that cannot be met keeps its input or action from starting", async (t) => {
  for (const [text, pattern] of UNMET) {
    const { config, diagnostics } = await load(text);
    t.deepEqual([diagnostics.length, config.inputs, config.actions], [1, [], []], text);
    t.regex(diagnostics[0].message, pattern);
  }
});

test('compatibility.defaults.secure="warn" points at plain text and anonymous TLS', async (t) => {
  const text = `${listener(TLS)}\n${forwarder('target="127.0.0.1"')}`;
  t.deepEqual((await load(text)).diagnostics, []);
  const { diagnostics } = await load(`global(compatibility.defaults.secure="warn") ${text}`);
  t.deepEqual(
    diagnostics.map(({ severity, message }) => `${severity}: ${message}`),
    ["warning: this TLS does not authenticate its peer", "warning: this is plain text, without TLS"],
  );
});
