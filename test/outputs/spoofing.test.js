/** Every packet here is sent in a network namespace that has nothing but its loopback interface. */
import { spawn } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import test from "ava";
import { usableSource } from "../../dist/outputs/forwarding/spoofing-sender.js";
import { ipv4Number, OWN_ADDRESS, udpPackets } from "../../dist/transport/ip/udp-packets.js";
import { logweir, run, temporaryFolder } from "../support/daemon.js";
import { findProgram, needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";
import { INPUT, NO_ADDON, numbers, start, withMounts } from "./support.js";

const inNamespace = needs(test.serial, "root", "unshare", "nsenter", "ip", "setpriv", "python3");

/** The kernel checks the checksums and joins the fragments of what this prints. */
const RECEIVER = `
import socket
SO_RCVBUFFORCE = 33
peer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
peer.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2 ** 24)
peer.bind(("127.0.0.1", 514))
print("ready", flush=True)
while True:
    data, (address, port) = peer.recvfrom(65536)
    print(address, port, data.decode().strip(), flush=True)`;

async function startNetwork(t, mtu = 1500) {
  const script = `${findProgram("ip")} link set lo up mtu ${mtu}; exec python3 -c "$0"`;
  const receiver = spawn("unshare", ["--net", "sh", "-ec", script, RECEIVER], { stdio: ["ignore", "pipe", "inherit"] });
  t.teardown(() => receiver.kill("SIGKILL"));
  const lines = [];
  createInterface(receiver.stdout).on("line", (line) => lines.push(line));
  await waitFor(() => lines.shift(), "the receiver");
  const wrapper = ["nsenter", `--net=/proc/${receiver.pid}/ns/net`];
  return {
    wrapper,
    /** The next datagrams, as [address, port, text]. */
    async receive(count) {
      await waitFor(
        () => lines.length >= count,
        () => `${count} datagrams, after ${lines.length}`,
      );
      return lines.splice(0, count).map((line) => line.split(" "));
    },
    async sendFrom(address, text) {
      const script = `import socket; s = socket.socket(type=socket.SOCK_DGRAM); s.bind(("${address}", 0)); s.sendto(b"${text}", ("127.0.0.1", 1514))`;
      t.like(await run(wrapper[0], [wrapper[1], "python3", "-c", script]), { code: 0 });
    },
  };
}

const LOAD = 'module(load="omudpspoof")\ntemplate(name="source" type="string" string="127.0.0.9")\n';
const spoof = (more = "") =>
  `action(type="omudpspoof" name="out" target="127.0.0.1" template="line" sourceTemplate="source" ${more})\n`;

inNamespace("a legacy relay sends from each first sender's address, through its ports in turn", async (t) => {
  const network = await startNetwork(t);
  const config = `global(net.enableDNS="off")
    module(load="imudp") input(type="imudp" address="127.0.0.1" port="1514")
    $ModLoad omudpspoof
    $ActionOMUDPSpoofTargetHost 127.0.0.1
    $ActionOMUDPSpoofTargetPort 514
    $ActionOMUDPSpoofSourcePortStart 7000
    $ActionOMUDPSpoofSourcePortEnd 7001
    $ActionOMUDPSpoofDefaultTemplate line
    *.* :omudpspoof:\n`;
  await start(t, config, network);
  for (const host of [2, 3, 4]) await network.sendFrom(`127.0.0.${host}`, `<14>app: from-${host}`);
  t.deepEqual(await network.receive(3), [
    ["127.0.0.2", "7000", "from-2"],
    ["127.0.0.3", "7001", "from-3"],
    ["127.0.0.4", "7000", "from-4"],
  ]);
});

inNamespace("long messages arrive whole, also where the link carries less than mtu says", async (t) => {
  const network = await startNetwork(t, 1400);
  const daemon = await start(t, `global(maxMessageSize="60k")\n${LOAD}${spoof()}`, network);
  const texts = [1, 2, 1251, 1371, 1372, 1252, 2507, 2508, 60_000].map((length) =>
    "abcdefg".repeat(9000).slice(0, length),
  );
  await daemon.say(texts);
  await daemon.count(0, 2000);
  const expected = [...texts, ...numbers(0, 2000)];
  t.deepEqual(
    (await network.receive(expected.length)).map(([address, , text]) => [address, text]),
    expected.map((text) => ["127.0.0.9", text]),
  );
  await daemon.waitForNotice(/does not carry packets of 1401 bytes; using an MTU of 1280/);
});

inNamespace("spoofAddress takes an address or a property, looks up names, and falls back on our own", async (t) => {
  const network = await startNetwork(t);
  const dir = temporaryFolder(t);
  writeFileSync(`${dir}/hosts`, "127.0.0.8 gate.test\n");
  writeFileSync(`${dir}/nsswitch.conf`, "hosts: files\n");
  const mounts = withMounts(`for name in hosts nsswitch.conf; do mount --bind ${dir}/$name /etc/$name; done`);
  const forward = (more) => `action(type="omfwd" target="127.0.0.1" template="line" ${more})`;
  const config = `if $msg == " fixed" then ${forward('spoofAddress="127.0.0.7" rebindInterval="2"')}
    else ${forward('name="out" spoofAddress="%msg%"')}`;
  const daemon = await start(t, config, { wrapper: [...network.wrapper, ...mounts] });
  await daemon.say("fixed", "fixed", "fixed");
  const fixed = await network.receive(3);
  t.deepEqual(
    fixed.map(([address, port]) => [address, port === fixed[0][1]]),
    [true, true, false].map((isSamePort) => ["127.0.0.7", isSamePort]),
  );

  await daemon.say("127.0.0.6", "unknown.test", "::1", "0.0.0.0", "7", "a/b");
  t.deepEqual(
    (await network.receive(6)).map(([address]) => address),
    ["127.0.0.6", ...Array(5).fill("127.0.0.1")],
  );
  await daemon.until(({ counters }) => counters["not-spoofed"] === 5);
  await daemon.waitForNotice(/own address, as "unknown.test" gives no IPv4 source/);
  // A look-up is waited for only briefly, so on a busy host it may serve only a later message.
  await waitFor(() => daemon.say("gate.test").then(async () => (await network.receive(1))[0][0] === "127.0.0.8"));
});

inNamespace("it goes on after privileges are dropped, and with a changed action", async (t) => {
  const network = await startNetwork(t);
  const config = (port) =>
    `$PrivDropToUser nobody\n${LOAD}${spoof(`sourcePort.start="${port}" sourcePort.end="${port}"`)}`;
  const daemon = await start(t, config(7000), network);
  await daemon.say("before");
  t.deepEqual(await network.receive(1), [["127.0.0.9", "7000", "before"]]);
  t.like(await daemon.reload(INPUT + config(8000)), { ok: true });
  await daemon.say("after");
  t.deepEqual(await network.receive(1), [["127.0.0.9", "8000", "after"]]);
});

inNamespace("without the capability it says so at the start, and messages wait", async (t) => {
  const network = await startNetwork(t);
  const daemon = await start(t, LOAD + spoof(), {
    wrapper: [...network.wrapper, "setpriv", "--bounding-set=-net_raw"],
  });
  await daemon.waitForNotice(/needs a raw socket, so logweir must be started as root or with CAP_NET_RAW/);
  await daemon.say("kept");
  t.like(await daemon.until(({ lastError }) => /CAP_NET_RAW/.test(lastError)), { waiting: 1, dropped: 0 });
});

inNamespace("with targetSrv too, the raw socket is opened before privileges are dropped", async (t) => {
  const { wrapper } = await startNetwork(t);
  const action = 'action(type="omfwd" targetSrv="example.test" spoofAddress="127.0.0.7")';
  const env = { RSYSLOG_DNS_SERVER: "127.0.0.1" };
  const daemon = await start(t, `$PrivDropToUser nobody\n${action}`, { wrapper, env });
  // After its heading, this table has a line for each raw socket of the namespace.
  t.is(readFileSync(`/proc/${daemon.child.pid}/net/raw`, "utf8").trim().split("\n").length, 2);
});

test("no packet is larger than mtu, and none leaves the host with a loopback source", (t) => {
  const envelope = { source: 1, sourcePort: 1, target: 2, targetPort: 2, id: 1 };
  const lengthsOf = (bytes, mtu) => udpPackets(Buffer.alloc(bytes), envelope, mtu).map(({ length }) => length);
  t.deepEqual([lengthsOf(72, 100), lengthsOf(73, 100), lengthsOf(73, 99)], [[100], [100, 21], [92, 29]]);
  t.is(usableSource("127.0.0.1", ipv4Number("192.0.2.1")), OWN_ADDRESS);
  t.is(usableSource("192.0.2.7", ipv4Number("192.0.2.1")), ipv4Number("192.0.2.7"));
});

test("check names what cannot work, and the sandbox keeps the capability", async (t) => {
  const path = `${temporaryFolder(t)}/conf`;
  const action = (more) => `action(type="omudpspoof" ${more})\n`;
  const faults = ['target="::1"', 'target="127.0.0.1" sourcePort.end="9"', 'target="127.0.0.1" mtu="20"'];
  writeFileSync(path, LOAD + faults.map(action).join(""));
  const { stdout, stderr } = await logweir(["check", "-f", path], { env: { ...process.env, ...NO_ADDON } });
  for (const pattern of [/IPv4 only/, /32000 is above sourcePort.end, 9/, /at least 68/, /spoofing needs .* addon/]) {
    t.regex(stdout + stderr, pattern);
  }
  for (const config of [
    LOAD + action('target="127.0.0.1"'),
    'action(type="omfwd" target="127.0.0.1" spoofAddress="source")',
  ]) {
    writeFileSync(path, config);
    t.regex((await logweir(["service", "--sandbox", "-f", path])).stdout, /^CapabilityBoundingSet=.*CAP_NET_RAW/m);
  }
});
