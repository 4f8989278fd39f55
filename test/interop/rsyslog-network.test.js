import test from "ava";
import { certificateMaker, driverFiles, relpFiles } from "../support/certificates.js";
import { startDaemon, temporaryFolder } from "../support/daemon.js";
import { asLines, BY_INPUT, freePorts, inputs, sendStream, startRsyslog } from "../support/network.js";
import { needs } from "../support/peers.js";

const withRsyslog = needs(test.serial, "rsyslogd", "openssl");
const MESSAGES = ["<14>web1 app: short", `<11>web1 app: ${"again ".repeat(100)}caf\xc3\xa9`, "<38>web1 sshd[8]: last"];
const NO_CERTIFICATE = {};

/** Each link is [input module, its parameters, output module, its parameters], and both programs read the same. */
function plainLinks() {
  return {
    udp: ["imudp", "", "omfwd", ""],
    udpZipped: ["imudp", "", "omfwd", 'zipLevel="9"'],
    tcp: ["imtcp", "", "omfwd", 'protocol="tcp"'],
    counted: ["imtcp", "", "omfwd", 'protocol="tcp" tcp_framing="octet-counted"'],
    tcpZipped: ["imptcp", "", "omfwd", 'protocol="tcp" zipLevel="6"'],
    stream: ["imptcp", 'compression.mode="stream:always"', "omfwd", 'protocol="tcp" compression.mode="stream:always"'],
    relp: ["imrelp", "", "omrelp", 'windowSize="2"'],
  };
}

function tlsLinks(t, driver) {
  const { make } = certificateMaker(temporaryFolder(t));
  const ca = make("Example CA");
  const [server, client] = [make("logs.example.net", { issuer: ca }), make("web1.example.net", { issuer: ca })];
  const syslog = (mode, clientPeer, serverPeer, files = [driverFiles(ca, server), driverFiles(ca, client)]) => [
    "imtcp",
    `streamDriver.name="${driver}" streamDriver.mode="1" streamDriver.authMode="${mode}" ${files[0] ?? ""}
     ${clientPeer ? `permittedPeer="${clientPeer}"` : ""}`,
    "omfwd",
    `protocol="tcp" streamDriver="${driver}" streamDriverMode="1" streamDriverAuthMode="${mode}" ${files[1] ?? ""}
     ${serverPeer ? `streamDriverPermittedPeers="${serverPeer}"` : ""}`,
  ];
  const relp = (mode, clientPeer, serverPeer) => [
    "imrelp",
    `${relpFiles(ca, server)} tls.authMode="${mode}" tls.permittedPeer="${clientPeer}"`,
    "omrelp",
    `${relpFiles(ca, client)} tls.authMode="${mode}" tls.permittedPeer="${serverPeer}"`,
  ];
  return {
    bare: syslog("anon", "", "", NO_CERTIFICATE),
    anon: syslog("anon", "", "", [driverFiles(ca, server), driverFiles(ca)]),
    valid: syslog("x509/certvalid"),
    name: syslog("x509/name", "*.example.net", "logs.example.net"),
    print: syslog("x509/fingerprint", client.sha1, server.sha1),
    relpName: relp("name", "*.example.net", "logs.example.net"),
    relpValid: relp("certvalid", "not checked", "not checked"),
    relpPrint: relp("fingerprint", client.sha1, server.sha1),
  };
}

function configsOf(links, ports, library) {
  const entries = Object.entries(links);
  const withLibrary = (text) => text.replace(/load="(.mrelp)"/, `load="$1" tls.tlslib="${library}"`);
  const listeners = [...new Set(entries.map(([, [type]]) => type))].map((type) => {
    const own = entries.filter(([, link]) => link[0] === type).map(([name, link]) => [name, link[1]]);
    return inputs(type, ports, Object.fromEntries(own));
  });
  const actions = entries.map(
    ([name, [, , type, parameters]]) =>
      `action(type="${type}" target="127.0.0.1" port="${ports[name]}" template="raw" queue.type="LinkedList"
              action.resumeRetryCount="-1" action.resumeInterval="1" ${parameters})`,
  );
  const feed = `${inputs("imptcp", ports, { feed: "" })} template(name="raw" type="string" string="%rawmsg%")`;
  return {
    receiver: withLibrary(listeners.join("") + BY_INPUT),
    sender: withLibrary(`${feed} module(load="omrelp")\n${asLines(actions)}`),
  };
}

const SUITES = [
  ["UDP, TCP, zlib and RELP", "gnutls", plainLinks],
  ["TLS with GnuTLS", "gnutls", (t) => tlsLinks(t, "gtls")],
  ["TLS with OpenSSL", "openssl", (t) => tlsLinks(t, "ossl")],
  // With OpenSSL, librelp gives all links the CA of the first. With GnuTLS, it has no cipher for this one.
  ["RELP without certificates", "openssl", () => ({ bare: ["imrelp", 'tls="on"', "omrelp", 'tls="on"'] })],
];

for (const [title, library, linksOf] of SUITES) {
  for (const direction of ["to", "from"]) {
    withRsyslog(`${title}, ${direction} rsyslogd`, async (t) => {
      const links = linksOf(t);
      const names = Object.keys(links);
      const ports = await freePorts("feed", ...names);
      const configs = configsOf(links, ports, library);
      const streamPorts = names.filter((name) => links[name][0] !== "imudp").map((name) => ports[name]);
      const toRsyslog = direction === "to";
      const receiver = await (toRsyslog
        ? startRsyslog(t, configs.receiver, streamPorts)
        : startDaemon(t, configs.receiver));
      const sender = await (toRsyslog ? startDaemon(t, configs.sender) : startRsyslog(t, configs.sender, [ports.feed]));
      t.teardown(() => t.passed || t.log([...sender.lines("own"), ...receiver.lines("own")].join("\n")));
      await sendStream(t, ports.feed, asLines(MESSAGES));
      for (const name of names) t.deepEqual(await receiver.waitForLines(name, MESSAGES.length), MESSAGES, name);
    });
  }
}
