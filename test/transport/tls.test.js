import { once } from "node:events";
import { copyFileSync, writeFileSync } from "node:fs";
import { Duplex } from "node:stream";
import { connect, createServer } from "node:tls";
import test from "ava";
import { certificateMaker, driverFiles, relpFiles } from "../support/certificates.js";
import { run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { numbered } from "../support/ledger.js";
import {
  BY_INPUT,
  connectTo,
  entryOf,
  freePorts,
  inputs,
  LOOPBACK,
  sendStream,
  socketDestroyer,
  waitForCounter,
  watched,
} from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const withOpenSsl = needs(test.serial, "openssl");

function makeCertificates(t) {
  const { make, revoke } = certificateMaker(temporaryFolder(t));
  const [ca, otherCa] = [make("Example CA"), make("Other CA")];
  const clients = {
    web: make("web1.example.net", { issuer: ca }),
    deep: make("a.web1.example.net", { issuer: ca }),
    alt: make("web2.example.net", { issuer: ca, extensions: ["subjectAltName=DNS:db1.example.org,IP:127.0.0.1"] }),
    expired: make("web3.example.net", { issuer: ca, expired: true }),
    revoked: make("web4.example.net", { issuer: ca }),
    serverOnly: make("web5.example.net", { issuer: ca, extensions: ["extendedKeyUsage=serverAuth"] }),
    stranger: make("web1.example.net", { issuer: otherCa }),
    expiredStranger: make("web1.example.net", {
      issuer: otherCa,
      expired: true,
      extensions: ["extendedKeyUsage=serverAuth"],
    }),
    selfSigned: make("web1.example.net"),
  };
  return { ca, clients, server: make("logs.example.net", { issuer: ca }), crl: revoke(ca, clients.revoked) };
}

/** Resolves with the socket once it has closed. */
async function sendTls(t, port, text, options) {
  const socket = watched(t, connect({ host: LOOPBACK, port, rejectUnauthorized: false, ...options }));
  socket.on("secureConnect", () => {
    socket.shown = socket.getPeerCertificate().subject.CN;
    socket.end(text);
  });
  await socket.whenClosed;
  return socket;
}

withOpenSsl("a listener takes messages from the clients that its mode permits, and from no others", async (t) => {
  const { ca, clients, server, crl } = makeCertificates(t);
  const mode = (name) => `streamDriver.mode="1" streamDriver.authMode="${name}" ${driverFiles(ca, server)}`;
  const modes = {
    anon: 'streamDriver.mode="1" streamDriver.authMode="anon"',
    valid: mode("x509/certvalid"),
    strict: `${mode("x509/certvalid")} streamDriver.crlFile="${crl}" streamDriver.name="ossl"`,
    lenient: `${mode("x509/certvalid")} streamDriver.permitExpiredCerts="warn"`,
    name: `${mode("x509/name")} permittedPeer="WEB*.example.net"`,
    altName: `${mode("x509/name")} permittedPeer="*.example.net" streamDriver.prioritizeSAN="on"`,
    print: `${mode("x509/fingerprint")} permittedPeer=["${clients.selfSigned.sha256}", "${clients.deep.sha1.toLowerCase()}"]`,
  };
  const permitted = {
    anon: [...Object.keys(clients), "none"],
    valid: ["web", "deep", "alt", "revoked", "serverOnly"],
    strict: ["web", "deep", "alt"],
    lenient: ["web", "deep", "alt", "expired", "revoked", "serverOnly"],
    name: ["web", "alt", "revoked", "serverOnly"],
    altName: ["web", "revoked", "serverOnly"],
    print: ["deep", "selfSigned"],
  };
  const ports = await freePorts(...Object.keys(modes));
  const daemon = await startDaemon(t, inputs("imtcp", ports, modes) + BY_INPUT);
  for (const port of Object.values(ports)) {
    await sendStream(t, port, "plain\n");
    for (const [name, client] of Object.entries({ ...clients, none: {} }))
      await sendTls(t, port, `${name}\n`, client.pem);
  }
  t.is((await entryOf(daemon, "strict")).counters["sessions.refused.tls"], 8);
  t.is(await daemon.stop(), 0);
  t.deepEqual(Object.fromEntries(Object.keys(modes).map((name) => [name, daemon.lines(name)])), permitted);
  const said = daemon.lines("own").join("\n");
  for (const cause of [
    "plain text",
    "has expired",
    "unknown CA",
    "is revoked",
    "no certificate",
    "no permitted name",
  ]) {
    t.regex(said, new RegExp(`refused the connection from 127\\.0\\.0\\.1:\\d+: .*${cause}`));
  }
  t.true(said.includes(`${clients.web.sha1} ${clients.web.sha256}`));
  t.regex(said, /accepted the expired certificate/);
});

withOpenSsl("intermediate CAs, the depth of a chain and wildcard certificates count as in each driver", async (t) => {
  const { make } = certificateMaker(temporaryFolder(t));
  const root = make("Root");
  const [middle, other] = ["Middle", "Other"].map((name) => make(name, { issuer: root, isCa: true }));
  const low = make("Low", { issuer: middle, isCa: true });
  const client = (name, chain, options) => {
    const { pem } = make(name, { issuer: chain[0], ...options });
    return { key: pem.key, cert: [pem, ...chain.map((one) => one.pem)].map(({ cert }) => cert).join("") };
  };
  const clients = {
    two: client("web1.example.net", [middle]),
    three: client("web1.example.net", [low, middle]),
    expired: client("web1.example.net", [middle], { expired: true }),
    sibling: client("web1.example.net", [other]),
    underLeaf: client("web1.example.net", [make("no CA", { issuer: middle }), middle]),
    wild: client("*.example.net", [middle]),
    tooWild: client("*.*.net", [middle]),
  };
  const mode = (name, ca) => `streamDriver.mode="1" streamDriver.authMode="${name}" ${driverFiles(ca, root)}`;
  const modes = {
    partial: mode("x509/certvalid", middle),
    shallow: `${mode("x509/certvalid", root)} streamDriver.tlsVerifyDepth="2"`,
    gtls: `${mode("x509/name", root)} permittedPeer="web1.example.net" streamDriver.name="gtls"`,
    ossl: `${mode("x509/name", root)} permittedPeer="web1.example.net" streamDriver.name="ossl"`,
  };
  const ports = await freePorts(...Object.keys(modes));
  const daemon = await startDaemon(t, inputs("imtcp", ports, modes) + BY_INPUT);
  for (const port of Object.values(ports)) {
    for (const [name, pem] of Object.entries(clients)) await sendTls(t, port, `${name}\n`, pem);
  }
  t.is(await daemon.stop(), 0);
  t.deepEqual(Object.fromEntries(Object.keys(modes).map((name) => [name, daemon.lines(name)])), {
    partial: ["two", "three", "wild", "tooWild"],
    shallow: ["two", "sibling", "wild", "tooWild"],
    gtls: ["two", "three", "sibling"],
    ossl: ["two", "three", "sibling", "wild"],
  });
});

withOpenSsl("versions and ciphers follow the config, and HUP reads the certificates again", async (t) => {
  const { make } = certificateMaker(temporaryFolder(t));
  const [first, second] = [make("first"), make("second")];
  const files = `streamDriver.mode="1" streamDriver.authMode="anon" ${driverFiles(first, first)}`;
  const ports = await freePorts("modern", "narrow");
  const config = inputs("imtcp", ports, {
    modern: `${files} gnutlsPriorityString="MinProtocol=TLSv1.3"`,
    narrow: `${files} gnutlsPriorityString="NORMAL:-VERS-TLS1.3:-CIPHER-ALL:+AES-128-GCM"`,
  });
  const daemon = await startDaemon(t, config + BY_INPUT);
  await sendTls(t, ports.modern, "old\n", { maxVersion: "TLSv1.2" });
  await sendTls(t, ports.narrow, "other cipher\n", { ciphers: "ECDHE-ECDSA-AES256-GCM-SHA384" });
  await sendTls(t, ports.narrow, "right cipher\n");
  await daemon.waitForNotice(/no TLS version suits both/);
  await daemon.waitForNotice(/no cipher suits both/);
  t.deepEqual(await daemon.waitForLines("narrow", 1), ["right cipher"]);

  writeFileSync(first.cert, "half written");
  daemon.child.kill("SIGHUP");
  await daemon.waitForNotice(/no certificate in PEM format.*stay in use/);
  t.is((await sendTls(t, ports.modern, "")).shown, "first");
  copyFileSync(second.cert, first.cert);
  copyFileSync(second.key, first.key);
  daemon.child.kill("SIGHUP");
  await waitFor(async () => (await sendTls(t, ports.modern, "")).shown === "second");
  t.deepEqual(daemon.lines("modern"), []);
});

needs(test.serial, "python3")("a long stream arrives whole, and its close_notify is answered", async (t) => {
  const ports = await freePorts("in");
  const config = inputs("imtcp", ports, { in: 'streamDriver.mode="1" streamDriver.authMode="anon"' });
  const daemon = await startDaemon(t, config + BY_INPUT);
  const script = `
import socket, ssl, sys
context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
peer = context.wrap_socket(socket.create_connection(("${LOOPBACK}", ${ports.in})))
peer.sendall(sys.stdin.buffer.read())
peer.unwrap()`;
  const messages = numbered(50_000);
  t.like(await run("python3", ["-c", script], { input: messages.join("\n") }), { code: 0, stderr: "" });
  t.is((await daemon.waitForLines("in", messages.length)).join(), messages.join());
});

needs(
  test.serial,
  "python3",
  "openssl",
)("a TLS 1.3 sender that never reads is sent nothing, and loses nothing", async (t) => {
  const own = certificateMaker(temporaryFolder(t)).make("logs");
  const ports = await freePorts("in");
  const tls = `streamDriver.mode="1" streamDriver.authMode="anon" ${driverFiles(own, own)}`;
  const daemon = await startDaemon(t, inputs("imtcp", ports, { in: tls }) + BY_INPUT);
  const script = `
import os, select, socket, ssl, sys, time
context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
peer = context.wrap_socket(socket.create_connection(("${LOOPBACK}", ${ports.in})))
peer.sendall(b"first\\n")
while not os.path.exists(sys.argv[1]): time.sleep(0.01)
print(peer.version(), select.select([peer], [], [], 0)[0])
peer.sendall(sys.stdin.buffer.read())
peer.close()`;
  const messages = numbered(20_000);
  const sent = await run("python3", ["-c", script, daemon.path("in")], { input: messages.join("\n") });
  t.like(sent, { code: 0, stdout: "TLSv1.3 []\n" });
  t.is((await daemon.waitForLines("in", messages.length + 1)).join(), `first,${messages}`);
});

withOpenSsl("a client sends nothing to a server that it cannot trust, says why, and keeps trying", async (t) => {
  const { ca, clients } = makeCertificates(t);
  const sockets = [];
  const destroyAtEnd = socketDestroyer(t);
  const server = createServer(clients.stranger.pem, (socket) => sockets.push(watched(t, socket, destroyAtEnd)));
  await once(server.listen(0, LOOPBACK), "listening");
  t.teardown(() => server.close());
  const received = () => sockets.map((socket) => socket.received).join("");
  const ports = await freePorts("in");
  const target = `target="127.0.0.1" port="${server.address().port}"`;
  const config = `${inputs("imtcp", ports, { in: "" })} module(load="omrelp")
    action(type="omfwd" ${target} protocol="tcp" streamDriverMode="1" ${driverFiles(ca)} name="syslog")
    action(type="omrelp" ${target} ${relpFiles(ca, clients.web)} tls.permittedPeer="db1.example.org" name="relp")`;
  const daemon = await startDaemon(t, config);
  await sendStream(t, ports.in, "<14>web1 app: secret\n");
  for (const name of ["syslog", "relp"]) {
    await daemon.waitForNotice(new RegExp(`${name}: .*127\\.0\\.0\\.1:\\d+: .*unknown CA.*${clients.stranger.sha256}`));
  }
  t.is(received(), "");
  server.setSecureContext(clients.alt.pem);
  await waitFor(() => received().includes("app: secret\n") && received().includes("1 open "));
});

withOpenSsl("the first line of a RELP access list that matches the common name decides", async (t) => {
  const { ca, clients, server } = makeCertificates(t);
  const ports = await freePorts("in");
  const rules = 'tls.acl=["reject web2*", "accept web*", "reject *"]';
  const daemon = await startDaemon(t, inputs("imrelp", ports, { in: `${relpFiles(ca, server)} ${rules}` }) + BY_INPUT);
  for (const name of ["alt", "deep", "stranger", "web"]) {
    const frames = `1 open 30 relp_version=0\ncommands=syslog\n2 syslog ${name.length} ${name}\n`;
    const { received } = await sendTls(t, ports.in, frames, clients[name].pem);
    t.is(received.includes("2 rsp 6 200 OK"), name === "web");
  }
  t.deepEqual(await daemon.waitForLines("in", 1), ["web"]);
  await daemon.waitForNotice(/"reject web2\*" matches/);
});

test.serial("a peer that leaves in the middle of its handshake gives up its place at once", async (t) => {
  const ports = await freePorts("in");
  const tls = 'streamDriver.mode="1" streamDriver.authMode="anon" maxSessions="1"';
  const daemon = await startDaemon(t, inputs("imtcp", ports, { in: tls }) + BY_INPUT);
  const hello = await new Promise((write) => {
    socketDestroyer(t)(connect({ socket: new Duplex({ read() {}, write }) }));
  });
  for (const [index, sent] of [hello.subarray(0, 20), hello].entries()) {
    (await connectTo(t, ports.in)).end(sent);
    await waitForCounter(daemon, "in", "sessions.closed", index + 1);
  }
  await daemon.waitForNotice(/the TLS handshake failed: it hung up/);
  await sendTls(t, ports.in, "next\n");
  t.deepEqual(await daemon.waitForLines("in", 1), ["next"]);
  t.is((await entryOf(daemon, "in")).counters["sessions.refused.tls"], 2);
});
