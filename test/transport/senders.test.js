import test from "ava";
import { asBytes } from "../../dist/message/bytes.js";
import { Message } from "../../dist/message/message.js";
import { globalParameters } from "../../dist/module/globals.js";
import { defaultsOf } from "../../dist/module/parameters.js";
import { InputAccount } from "../../dist/stats/ledger.js";
import { checkAllowedSenders } from "../../dist/transport/listen/allowed-senders.js";
import { DatagramListener } from "../../dist/transport/listen/datagram-listener.js";
import { ReverseDns, reverseZoneName } from "../../dist/transport/listen/reverse-dns.js";
import { Senders } from "../../dist/transport/listen/senders.js";
import { freePort } from "../support/daemon.js";
import { sendUdp } from "../support/network.js";
import { waitFor } from "../support/wait.js";

const NAMES = { "192.0.2.1": "Web1.Example.NET", "192.0.2.2": "db1.example.org", "192.0.2.3": "198.51.100.9" };
const OPTIONS = { inputName: asBytes("in"), list: "UDP", preservesCase: false };

function contextWith(globals, lookup = async (address) => NAMES[address]) {
  const log = { error() {}, warn() {}, info() {}, debug() {} };
  const dns = new ReverseDns(lookup);
  const submitted = [];
  return {
    globals: { ...defaultsOf(globalParameters), ...globals },
    log,
    account: new InputAccount("in", "imudp", log),
    sanitizer: { isClean: () => true },
    shared: () => dns,
    state: {},
    submitted,
    submit: (messages) => submitted.push(...messages),
  };
}

async function identify(context, addresses, options = OPTIONS) {
  const senders = new Senders(options, context);
  await senders.load();
  const found = addresses.map((address) => senders.identify(address));
  for (const sender of found) await sender.wait;
  for (const sender of found) sender.update();
  return found.map(({ origin, refusal }) => refusal ?? origin.fromHost);
}

test("a sender goes by its name, or by its address if it has none or a deceitful one", async (t) => {
  const addresses = ["192.0.2.1", "192.0.2.3", "192.0.2.4"];
  t.deepEqual(await identify(contextWith({}), addresses), [
    "web1.example.net",
    "[MALICIOUS:IP=192.0.2.3]",
    "192.0.2.4",
  ]);
  const strict = contextWith({ dropMsgsWithMaliciousDnsPTRRecords: true });
  const kept = await identify(strict, addresses, { ...OPTIONS, preservesCase: true });
  t.deepEqual(kept, ["Web1.Example.NET", "malicious-dns-name", "192.0.2.4"]);
  t.deepEqual(await identify(contextWith({ "net.enableDNS": false }), addresses), addresses);
});

test("$AllowedSender takes networks of both IP versions and names with wildcards", async (t) => {
  const allowedSenders = ["UDP, 198.51.100.0/25, [2001:db8::]/32", "TCP, 192.0.2.2", "udp, *.example.net"];
  const addresses = ["192.0.2.1", "192.0.2.2", "198.51.100.127", "198.51.100.128", "2001:db8::7", "2001:db9::7"];
  const no = "sender-not-allowed";
  const verdicts = await identify(contextWith({ allowedSenders }), addresses);
  t.deepEqual(verdicts, ["web1.example.net", no, "198.51.100.127", no, "2001:db8::7", no]);
  for (const line of ["UDP, 192.0.2.300", "192.0.2.1", "UDP, 192.0.2.0/x"]) {
    t.is([...checkAllowedSenders({ allowedSenders: [line] }, "UDP")].length, 1, line);
  }
});

test("an address is asked about once, and an expired name serves until the new one comes", async (t) => {
  let questions = 0;
  const dns = new ReverseDns(async () => `name${++questions}`);
  await dns.find("192.0.2.1", Number.POSITIVE_INFINITY).wait;
  t.is(dns.find("192.0.2.1", Number.POSITIVE_INFINITY).name, "name1");
  await dns.find("192.0.2.2", 0).wait;
  const stale = dns.find("192.0.2.2", 0);
  t.like(stale, { name: "name2", wait: undefined });
  await waitFor(() => stale.name === "name3");
});

test("addresses are spelled as the reverse zones want them", (t) => {
  t.is(reverseZoneName("192.0.2.1"), "1.2.0.192.in-addr.arpa");
  t.is(reverseZoneName("2001:db8::a%eth0"), `a.${"0.".repeat(23)}8.b.d.0.1.0.0.2.ip6.arpa`);
});

test("a name server that never answers costs no message, and holds up no other sender", async (t) => {
  const context = contextWith({}, (address) =>
    address === "127.0.9.1" ? new Promise(() => {}) : Promise.resolve("quick"),
  );
  const port = await freePort();
  const made = [];
  const decoder = {
    decode: (text, origin, time) => made.push(new Message(text, origin, time)),
    take: () => made.splice(0),
  };
  const listener = new DatagramListener({ ports: [{ ...OPTIONS, host: "127.0.0.1", port }], decoder }, context);
  await listener.open();
  listener.start();
  t.teardown(() => listener.stop());
  await sendUdp(port, ["1", "2", "3"], { from: "127.0.9.1" });
  await sendUdp(port, ["4"], { from: "127.0.9.2" });
  await waitFor(() => context.submitted.length === 4);
  const from = (name) => context.submitted.filter(({ origin }) => origin.fromHost === name).map(({ raw }) => raw);
  t.deepEqual([from("127.0.9.1"), from("quick")], [["1", "2", "3"], ["4"]]);
});
