import { chmodSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import test from "ava";
import { NO_ADDON, numbers, start, withMounts } from "../outputs/support.js";
import { CLI, freePort, logweir, run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { ANONYMOUS_PEERS, KERBEROS_PEERS, startRealm } from "../support/kerberos.js";
import { collectTcp, connectTo, entryOf, freePorts, LOOPBACK, sendStream, waitForCounter } from "../support/network.js";
import { findProgram, needs, rsyslogModule } from "../support/peers.js";
import { asRsyslog } from "../support/side-by-side.js";
import { waitFor } from "../support/wait.js";

const withKdc = needs(test.serial, ...KERBEROS_PEERS);
const withAnonymous = needs(test.serial, ...KERBEROS_PEERS, ...ANONYMOUS_PEERS);
const withRsyslog = needs(test.serial, ...KERBEROS_PEERS, "rsyslogd", rsyslogModule("imgssapi"));

const RAW_OUT = `global(net.enableDNS="off")
  template(name="raw" type="string" string="%rawmsg%\\n")
  action(type="omfile" file="@DIR@/out" template="raw")\n`;
const listener = (port, more = "") =>
  `module(load="imgssapi")\ninput(type="imgssapi" name="in" address="${LOOPBACK}" port="${port}" ${more})\n`;
const forward = (port, more = "", name = "out") =>
  `action(type="omgssapi" name="${name}" target="${LOOPBACK}" port="${port}" template="line" ${more})\n`;
const LOAD = 'module(load="omgssapi")\n';

async function startServer(t, { env }, more, before = "") {
  const port = await freePort();
  return Object.assign(await startDaemon(t, before + listener(port, more) + RAW_OUT, { env }), { port });
}

/** Stands between a client and a server, and may change what the client sends. */
function startTap(t, port, change = (chunk) => chunk) {
  return collectTcp(t, 0, (client) => {
    const server = connect(port, LOOPBACK).on("error", () => client.destroy());
    client.on("data", (chunk) => server.write(change(chunk))).on("close", () => server.end());
    server.pipe(client);
  });
}

async function realmWithTicket(t) {
  const realm = await startRealm(t);
  await realm.kinit();
  return realm;
}

withKdc("messages are encrypted unless the mode is integrity, in either byte order and over a reload", async (t) => {
  const realm = await realmWithTicket(t);
  const server = await startServer(t, realm, 'serviceName="syslog"');
  const [hidden, open] = [await startTap(t, server.port), await startTap(t, server.port)];
  const client = await start(
    t,
    `module(load="omgssapi" gssForwardServiceName="syslog")
     if $msg contains "secret" then ${forward(hidden.port)}
     else ${forward(open.port, 'gssMode="integrity" byteOrder="little-endian"', "open")}`,
    realm,
  );
  await client.say("a secret", "common knowledge");
  t.deepEqual((await server.waitForLines("out", 2)).sort(), ["a secret", "common knowledge"]);
  t.notRegex(hidden.text(), /secret/);
  t.regex(hidden.text(), /^\0\0..`/s);
  t.regex(open.text(), /^..\0\0`.*common knowledge/s);

  const connections = open.connections.length;
  t.like(await server.reload(listener(server.port, 'serviceName="syslog" maxSessions="9"') + RAW_OUT), { ok: true });
  await client.count(0, 3000, 100);
  t.deepEqual((await server.waitForLines("out", 3002)).slice(2), numbers(0, 3000, 100));
  t.is(open.connections.length, connections);

  // The tap passes on the start of a token, and then breaks the connection.
  const tapped = hidden.connections.at(-1);
  tapped.emit("data", Buffer.from("\0\0\x01\0abc"));
  tapped.destroy();
  await waitForCounter(server, "in", "sessions.aborted.unfinished-token", 1);
});

withRsyslog("rsyslog's legacy config sends to ours, with each option and plain TCP beside it", async (t) => {
  const { env } = await realmWithTicket(t);
  const server = await startDaemon(
    t,
    `$ModLoad imgssapi
     $InputGSSServerRun 0
     $InputGSSServerPermitPlainTCP on
     $InputGSSServerServiceName "syslog/${LOOPBACK}"
     $InputGSSServerMaxSessions 10
     $InputGSSServerKeepAlive on
     $InputGSSServerTokenIOTimeout 30
     $InputGSSListenPortFileName "@DIR@/port"
     ${RAW_OUT}`,
    { env },
  );
  const port = await waitFor(() => Number(readFileSync(server.path("port"), "utf8")));
  const actions = ["", "(o)", "(z9)"].map((options) => `*.* :omgssapi:${options}${LOOPBACK}:${port};text`);
  const rsyslog = await startDaemon(
    t,
    `module(load="imuxsock" sysSock.name="@DIR@/log")
     $ModLoad omgssapi
     $GSSForwardServiceName syslog
     $GSSMode encryption
     $ActionResumeRetryCount -1
     $ActionResumeInterval 1
     $template text,"<14>%msg:2:$%"
     ${actions.join("\n")}\n`,
    { ...asRsyslog(findProgram("rsyslogd")), env },
  );
  const text = "x".repeat(3000);
  await rsyslog.send("log", `<14>app: ${text}`);
  t.deepEqual(await server.waitForLines("out", 3), Array(3).fill(`<14>${text}`));
  await sendStream(t, port, "<14>a line\n11 <14>counted");
  await sendStream(t, port, "hi");
  t.deepEqual((await server.waitForLines("out", 6)).slice(3), ["<14>a line", "<14>counted", "hi"]);
});

withRsyslog("our legacy config finds rsyslog's byte order, and sends to it with each option", async (t) => {
  const realm = await realmWithTicket(t);
  const port = await freePort();
  const rsyslog = await startDaemon(t, `$ModLoad imgssapi\n$InputGSSServerRun ${port}\n${RAW_OUT}`, {
    ...asRsyslog(findProgram("rsyslogd")),
    env: realm.env,
  });
  const client = await start(
    t,
    `$ModLoad omgssapi
     $GSSTokenIOTimeout 30
     $template text,"<14>%msg:2:$%"
     $ActionGSSForwardDefaultTemplate text
     :msg, startswith, " 0" :omgssapi:${LOOPBACK}:${port}
     :msg, startswith, " x" :omgssapi:(z,o)${LOOPBACK}:${port}\n`,
    realm,
  );
  await client.count(0, 500, 400);
  const expected = numbers(0, 500, 400).map((number) => `<14>${number}`);
  t.deepEqual(await rsyslog.waitForLines("out", 500), expected);
  await client.say("x".repeat(3000));
  t.is((await rsyslog.waitForLines("out", 501)).at(-1), `<14>${"x".repeat(3000)}`);
});

withKdc(
  "messages wait, with the cause, without a ticket, with an expired one, and while the KDC is down",
  async (t) => {
    const realm = await startRealm(t);
    const server = await startServer(t, realm);
    const client = await start(t, LOAD + forward(server.port, 'action.resumeInterval="1"'), realm);
    await client.say("kept");
    await client.until(({ lastError }) => /ticket for host@127.0.0.1: .*No Kerberos credentials/.test(lastError));

    // Each ticket comes into view only while the KDC is down, so none can be used before its time.
    await realm.kinit("1s", realm.path("short"));
    await realm.kinit("1h", realm.path("long"));
    await realm.stop();
    renameSync(realm.path("short"), realm.path("tickets"));
    await client.until(({ lastError }) => /expired/.test(lastError));
    renameSync(realm.path("long"), realm.path("tickets"));
    await client.until(({ lastError }) => /Cannot contact any KDC/.test(lastError));
    await realm.start();
    t.deepEqual(await server.waitForLines("out", 1), ["kept"]);
  },
);

withKdc(
  "a KDC that hangs holds up neither other actions nor the exit, and a client keytab needs no kinit",
  async (t) => {
    const realm = await startRealm(t);
    const server = await startServer(t, realm);
    const rules = `${LOAD}${forward(server.port)}action(type="omfile" file="@DIR@/local" template="line")`;
    const env = { ...realm.env, KRB5_CLIENT_KTNAME: realm.path("sender.keytab"), KRB5CCNAME: "MEMORY:" };
    const [staying, leaving] = [await start(t, rules, { env }), await start(t, rules, { env })];
    realm.kdc.kill("SIGSTOP");
    await Promise.all([staying.say("one"), leaving.say("lost")]);
    for (const client of [staying, leaving])
      await client.waitForNotice(/no answer from the KDC|Cannot contact any KDC/);
    await staying.say("two");
    t.deepEqual(await staying.waitForLines("local", 2), ["one", "two"]);
    t.is(await leaving.stop(), 0);
    realm.kdc.kill("SIGCONT");
    t.deepEqual(await server.waitForLines("out", 2), ["one", "two"]);
  },
);

withKdc("plain text, bad tokens, replays and the wrong service are refused by name, and log nothing", async (t) => {
  const realm = await realmWithTicket(t);
  const ports = await freePorts("in", "slow", "keyless");
  const config = `${listener(ports.in, 'tokenIOTimeout="0"')}
    input(type="imgssapi" name="slow" address="${LOOPBACK}" port="${ports.slow}" tokenIOTimeout="1")
    input(type="imgssapi" address="${LOOPBACK}" port="${ports.keyless}" serviceName="imap")\n${RAW_OUT}`;
  const server = await startDaemon(t, config, realm);
  await server.waitForNotice(/nobody can authenticate until the keytab has a key of "imap"/);
  const [silent, slow] = [await connectTo(t, ports.slow), await connectTo(t, ports.slow)];
  slow.write("\0\0\x01\0`");
  await sendStream(t, ports.in, "<14>plain\n");
  await server.waitForNotice(/does not speak GSS-API, and permitPlainTcp is off/);
  await sendStream(t, ports.in, "\0\0\0\x0a<14>token\n");
  await sendStream(t, ports.in, "\0\0\0\0");

  const tap = await startTap(t, ports.in, (chunk) =>
    Buffer.from(chunk.toString("latin1").replace("pay 100", "pay 999"), "latin1"),
  );
  const client = await start(t, LOAD + forward(tap.port, 'gssMode="integrity"'), realm);
  await client.say("first");
  await server.waitForLines("out", 1);
  const tapped = tap.connections.at(-1);
  await client.say("pay 100");
  await tapped.whenClosed;
  await sendStream(t, ports.in, tapped.received);
  await Promise.all([silent.whenClosed, slow.whenClosed]);
  await waitForCounter(server, "slow", "sessions.aborted.timeout", 2);
  t.like((await entryOf(server, "in")).counters, {
    "sessions.aborted.plain-tcp": 1,
    "sessions.aborted.authentication": 2,
    "sessions.aborted.bad-token": 2,
  });

  await client.reload(
    readFileSync(client.path("conf"), "utf8").replace("gssMode=", 'gssForwardServiceName="syslog" $&'),
  );
  await client.say("for another service");
  await client.until(({ lastError }) => /the authentication failed/.test(lastError));
  await server.stop();
  t.deepEqual(server.lines("out"), ["first"]);
});

withAnonymous("an anonymous ticket is refused, and its client keeps its messages", async (t) => {
  const realm = await startRealm(t, { allowsAnonymous: true });
  await realm.kinitAnonymously();
  const server = await startServer(t, realm);
  const client = await start(t, LOAD + forward(server.port), realm);
  await client.say("from nobody");
  const entry = await client.until(({ lastError, delivered }) => delivered > 0 || /hung up/.test(lastError));
  t.like(entry, { delivered: 0, waiting: 1 });
  t.regex(entry.lastError, /hung up in the GSS-API handshake/);
  await server.waitForNotice(/its ticket is anonymous/);
});

withKdc("$AllowedSender has one list for GSS-API and one for plain TCP", async (t) => {
  const realm = await realmWithTicket(t);
  const lists = "$AllowedSender GSS, 127.0.0.2\n$AllowedSender TCP, 127.0.0.1\n";
  const server = await startServer(t, realm, 'permitPlainTcp="on"', lists);
  await sendStream(t, server.port, "<14>forbidden\n", { localAddress: "127.0.0.2" });
  await sendStream(t, server.port, "<14>allowed\n");
  const stranger = await connectTo(t, server.port, { localAddress: "127.0.0.3" });
  stranger.write("<");
  await waitForCounter(server, "in", "sessions.aborted.sender-not-allowed", 2);
  await stranger.whenClosed;
  const client = await start(t, LOAD + forward(server.port), realm);
  await client.say("forbidden too");
  await client.until(({ lastError }) => /hung up/.test(lastError));
  await waitForCounter(server, "in", "sessions.aborted.sender-not-allowed", 3);
  await server.stop();
  t.deepEqual(server.lines("out"), ["<14>allowed"]);
});

needs(
  test,
  ...KERBEROS_PEERS,
  "root",
)("a keytab that the dropped user cannot read is reported", async (t) => {
  const realm = await startRealm(t);
  chmodSync(realm.env.KRB5_KTNAME, 0o600);
  const server = await startServer(t, realm, "", "$PrivDropToUser nobody\n");
  await waitFor(() => /nobody can authenticate.*Permission denied/.test(server.stderr + server.lines("own")));
  t.pass();
});

needs(
  test,
  "root",
  "unshare",
  "ldconfig",
)("check names a missing library or addon", async (t) => {
  const path = `${temporaryFolder(t)}/conf`;
  writeFileSync(path, listener(1514) + LOAD + forward(1514).replace('template="line"', ""));
  const library = /libgssapi_krb5\.so\.2 .*=> (.*)/.exec((await run(findProgram("ldconfig"), ["-p"])).stdout)[1];
  const [command, ...args] = withMounts(`mount --bind /dev/null ${library}`);
  const { code, stdout, stderr } = await run(command, [...args, process.execPath, CLI, "check", "-f", path]);
  t.is(code, 1);
  t.is((stdout + stderr).match(/cannot load the GSS-API library.*libgssapi-krb5-2/g).length, 2);
  const bare = await logweir(["check", "-f", path], { env: { ...process.env, ...NO_ADDON } });
  t.regex(bare.stdout + bare.stderr, /GSS-API needs logweir's native addon/);
  t.like(await logweir(["check", "-f", path]), { code: 0 });
});
