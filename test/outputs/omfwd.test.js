import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { inflateSync } from "node:zlib";
import test from "ava";
import { logweir, startDaemon, temporaryFolder } from "../support/daemon.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import {
  asLines,
  collectTcp,
  collectUdp,
  entryOf,
  freePorts,
  inputs,
  sendStream,
  waitForCounter,
} from "../support/network.js";
import { waitFor } from "../support/wait.js";

const forward = (port, parameters = "", template = "raw") =>
  `action(type="omfwd" target="127.0.0.1" port="${port}" template="${template}" ${parameters})\n`;
const overTcp = (port, parameters = "") => forward(port, `protocol="tcp" ${parameters}`);

async function startRelay(t, actions) {
  const ports = await freePorts("in");
  const config = `${inputs("imtcp", ports, { in: "" })}template(name="raw" type="string" string="%rawmsg%")\n${actions}`;
  const daemon = await startDaemon(t, config);
  return Object.assign(daemon, { relay: (messages) => sendStream(t, ports.in, asLines(messages)) });
}

test.serial("the TCP modes, rebinding, idle time-out and stream compression", async (t) => {
  const [counted, single, idle, rebound, zipped] = await Promise.all(Array.from({ length: 5 }, () => collectTcp(t)));
  const daemon = await startRelay(
    t,
    overTcp(counted.port, 'tcp_framing="octet-counted" address="127.0.0.3" keepAlive="on"') +
      overTcp(single.port, 'tcp_connection="per-message"') +
      overTcp(idle.port, 'idleTimeout="1"') +
      overTcp(rebound.port, 'rebindInterval="1"') +
      overTcp(zipped.port, 'compression.mode="stream:always"'),
  );
  await daemon.relay(["<14>a", "<14>b"]);
  await idle.waitForLines(2);
  await idle.connections[0].whenClosed;
  await rebound.waitForLines(2);
  await daemon.relay(["<14>c"]);
  for (const target of [single, idle, rebound]) t.deepEqual(await target.waitForLines(3), ["<14>a", "<14>b", "<14>c"]);
  t.deepEqual([single.connections.length, idle.connections.length, rebound.connections.length], [3, 2, 2]);
  t.is(counted.connections[0].remoteAddress, "127.0.0.3");
  t.is(await daemon.stop(), 0);
  await Promise.all([counted.close(), zipped.close()]);
  t.is(counted.text(), "5 <14>a5 <14>b5 <14>c");
  t.is(String(inflateSync(Buffer.from(zipped.text(), "latin1"))), "<14>a\n<14>b\n<14>c\n");
});

test.serial("records are converted, marked, relabelled and limited as asked", async (t) => {
  const [latin, wide, marked, relabelled, limited, rebound] = await Promise.all(
    Array.from({ length: 6 }, () => collectUdp(t)),
  );
  const daemon = await startRelay(
    t,
    forward(latin.port, 'encoding="latin1" udp.sendDelay="500" udp.sendBuf="64k"') +
      forward(wide.port, 'encoding="utf-16le" bom="on"') +
      forward(marked.port, 'bom="on"') +
      forward(relabelled.port, 'facility="local3" severity="err" insertSource="on"') +
      forward(limited.port, 'name="limited" rateLimit.interval="3600" rateLimit.burst="1"') +
      forward(rebound.port, 'rebindInterval="1" address="127.0.0.4"'),
  );
  const [bsd, modern] = ["<14>Mar  7 09:00:01 web1 app: ", '<14>1 2026-03-07T09:00:01Z web1 app - - [a b="\\]"] '];
  await daemon.relay([`${bsd}caf\xc3\xa9`, `${modern}tea`]);
  t.deepEqual(await latin.waitForCount(2), [`${bsd}caf\xe9`, `${modern}tea`]);
  t.is(Buffer.from((await wide.waitForCount(2))[0], "latin1").toString("utf16le"), `\ufeff${bsd}café`);
  t.deepEqual(await marked.waitForCount(2), [`${bsd}\xef\xbb\xbfcaf\xc3\xa9`, `${modern}\xef\xbb\xbftea`]);
  t.is((await relabelled.waitForCount(2))[0], "<155>Mar  7 09:00:01 web1 app: FromHost:127.0.0.1 caf\xc3\xa9");
  t.like(await waitForCounter(daemon, "limited", "dropped", 1), { delivered: 1, dropped: 1 });
  await rebound.waitForCount(2);
  t.is(rebound.sources[1].address, "127.0.0.4");
  assertBalanced(t, await daemon.status());
});

test.serial("nothing is lost or repeated while the target is down or restarts", async (t) => {
  const { out: port } = await freePorts("out");
  const daemon = await startRelay(t, overTcp(port, 'name="out"'));
  await daemon.relay(numbered(3));
  await daemon.waitForNotice(/suspended.*127\.0\.0\.1:\d+.*ECONNREFUSED/);
  let target = await collectTcp(t, port);
  t.deepEqual(await target.waitForLines(3), numbered(3));
  for (const first of [3, 5, 7]) {
    await target.close();
    target = await collectTcp(t, port);
    await daemon.relay(numbered(2, first));
    t.deepEqual(await target.waitForLines(2), numbered(2, first));
  }
  t.like(await waitForCounter(daemon, "out", "delivered", 9), { delivered: 9, dropped: 0 });
});

test.serial("resendLastMsgOnReconnect repeats one message after the target's close", async (t) => {
  const target = await collectTcp(t);
  const daemon = await startRelay(t, overTcp(target.port, 'resendLastMsgOnReconnect="on"'));
  await daemon.relay(["a", "b"]);
  await target.waitForLines(2);
  await target.connections[0].end().whenClosed;
  await daemon.relay(["c"]);
  t.deepEqual(await target.waitForLines(4), ["a", "b", "b", "c"]);
});

test.serial("targets take turns by their counts, and a dead one is passed over until it is back", async (t) => {
  const ports = await freePorts("one", "two");
  const [one, two] = [await collectTcp(t, ports.one), await collectTcp(t, ports.two)];
  const daemon = await startRelay(
    t,
    `action(type="omfwd" name="pool" protocol="tcp" template="raw" target=["127.0.0.1", "127.0.0.1"]
            port=["${ports.one}", "${ports.two}"] pool.messageCount=["2", "1"] pool.resumeInterval="1")`,
  );
  await daemon.relay([..."abcd"]);
  await daemon.relay([..."ef"]);
  t.deepEqual([await one.waitForLines(4), await two.waitForLines(2)], [[..."abde"], [..."cf"]]);
  await two.close();
  await daemon.relay([..."ghi"]);
  t.deepEqual((await one.waitForLines(7)).slice(4), [..."ghi"]);
  t.like(await waitForCounter(daemon, "pool", "delivered", 9), {
    state: "up",
    counters: { [`sent.127.0.0.1:${ports.one}`]: 7, [`sent.127.0.0.1:${ports.two}`]: 2 },
  });
  const again = await collectTcp(t, ports.two);
  await waitFor(() => daemon.relay(["probe"]).then(() => again.lines().length > 0));
});

test.serial("the backup serves while the target is down, and no longer", async (t) => {
  const { primary: port } = await freePorts("primary");
  const backup = await collectTcp(t);
  const options = `name="out" backup.target="127.0.0.1" backup.port="${backup.port}" pool.resumeInterval="1"`;
  const daemon = await startRelay(t, overTcp(port, options));
  await daemon.relay(numbered(3));
  t.deepEqual(await backup.waitForLines(3), numbered(3));
  const primary = await collectTcp(t, port);
  await waitFor(() => daemon.relay(["probe"]).then(() => primary.lines().length > 0));
  await backup.connections[0].whenClosed;
  t.like(await entryOf(daemon, "out"), { state: "up", dropped: 0 });
});

test.serial("a config that would send in the clear or cannot work is refused by name", async (t) => {
  const cases = {
    'protocol="rfc3195" streamDriverMode="1"': /RFC 3195 cannot work with this streamDriverMode/,
    'protocol="rfc3195" zipLevel="9"': /RFC 3195 cannot work with this zipLevel/,
    'protocol="gssapi"': /use the module omgssapi/,
    'spoofAddress="127.0.0.2" protocol="tcp"': /spoofAddress needs protocol="udp"/,
    'spoofAddress="::1"': /IPv4 address of one host/,
    'spoofAddress="%fromhots%"': /or one property/,
    'streamDriverMode="1" streamDriverAuthMode="anon"': /streamDriverMode needs protocol="tcp"/,
    'protocol="tcp" streamDriverAuthMode="x509/name"': /needs TLS/,
    'protocol="tcp" streamDriverMode="1" streamDriverAuthMode="x509/certvalid"': /needs a CA file/,
    'port="no-such-service"': /port number or a name/,
    'port=["1", "2"]': /one for each of the 1 targets/,
    'encoding="klingon"': /no encoding "klingon"/,
  };
  const path = join(temporaryFolder(t), "conf");
  const actions = [...Object.keys(cases), 'port="syslog-tls"'].map(
    (one) => `action(type="omfwd" target="127.0.0.1" ${one})`,
  );
  writeFileSync(path, asLines(actions));
  const { code, stdout, stderr } = await logweir(["check", "-f", path]);
  t.is(code, 1);
  for (const pattern of Object.values(cases)) t.regex(stdout + stderr, pattern);
  t.notRegex(stdout + stderr, /syslog-tls/);
});
