import { readFileSync, writeFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { deflateSync } from "node:zlib";
import test from "ava";
import { startDaemon } from "../support/daemon.js";
import { assertBalanced } from "../support/ledger.js";
import { BY_INPUT, freePorts, inputs, sendStream, sendUdp, waitForCounter } from "../support/network.js";
import { waitFor } from "../support/wait.js";

const packed = (text) => `z${deflateSync(text).toString("latin1")}`;
const hasIpv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === "::1"));

for (const [how, env] of [
  ["the addon", {}],
  ["Node alone", { LOGWEIR_ADDON: "/nonexistent" }],
]) {
  test.serial(`datagrams are unpacked, cut, filtered and counted with ${how}`, async (t) => {
    const ports = await freePorts("a", "b", "tcp");
    const config = `global(maxMessageSize="128")
      $AllowedSender UDP, 127.0.0.1
      module(load="imudp")
      input(type="imudp" address="127.0.0.1" port=["${ports.a}", "${ports.b}"] name="udp" name.appendPort="on")
      ${inputs("imtcp", ports, { tcp: 'keepAlive="on" keepAlive.time="60"' })}${BY_INPUT}`;
    const daemon = await startDaemon(t, config, { env });
    const long = `<14>${"x".repeat(200)}`;
    await sendUdp(ports.a, ["<14>stranger"], { from: "127.0.0.2" });
    await sendUdp(ports.a, ["<14>a\nb\n", long, packed("<14>unpacked"), packed("0".repeat(9_000_000)), "zx\x9cebra"]);
    await sendUdp(ports.b, ["<14>caf\xe9"]);
    await sendStream(t, ports.tcp, "<14>stream\n");
    const expected = ["<14>a#012b", long.slice(0, 128), "<14>unpacked", "zx\x9cebra"];
    t.deepEqual(await daemon.waitForLines(`udp${ports.a}`, 4), expected);
    t.deepEqual(await daemon.waitForLines(`udp${ports.b}`, 1), ["<14>caf\xe9"]);
    t.deepEqual(await daemon.waitForLines("tcp", 1), ["<14>stream"]);
    const { drops, counters } = await waitForCounter(daemon, "udp", "received", 7);
    t.deepEqual(drops, { "sender-not-allowed": 1, "compression-bomb": 1 });
    t.like(counters, { oversize: 1, "decompression-errors": 1 });
    assertBalanced(t, await daemon.status());
    t.is(await daemon.stop(), 0);
  });
}

test.serial("a long datagram is split on request, and what waits in the kernel at SIGTERM is written", async (t) => {
  const ports = await freePorts("in");
  const globals = 'global(maxMessageSize="128" oversizemsg.input.mode="split")\n';
  const daemon = await startDaemon(t, globals + inputs("imudp", ports, { in: "" }) + BY_INPUT);
  daemon.child.kill("SIGSTOP");
  await sendUdp(ports.in, ["a".repeat(128) + "b".repeat(128) + "c".repeat(3)]);
  daemon.child.kill("SIGTERM");
  t.is(await daemon.stop("SIGCONT"), 0);
  t.deepEqual(daemon.lines("in"), ["a".repeat(128), "b".repeat(128), "ccc"]);
});

test("a backlog for slow rules is dropped and counted at a stop, which leaves time to write the rest", async (t) => {
  const ports = await freePorts("idle", "busy");
  // The first message holds the rules while the backlog forms, and the others take 30 s in all.
  const slow = `import { existsSync, writeFileSync } from "node:fs";
    import { defineModifier } from "logweir";
    const wait = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    const create = () => () => {
      writeFileSync("@DIR@/held", "yes\\n");
      while (!existsSync("@DIR@/go")) wait(10);
      wait(50);
    };
    export default defineModifier({ name: "slow", help: "Waits.", parameters: {}, create });`;
  const config = `${inputs("imudp", ports, { idle: "", busy: "" })}
    module(load="./slow.mjs") action(type="slow") ${BY_INPUT}`;
  const daemon = await startDaemon(t, config, { files: { "slow.mjs": slow } });
  await sendUdp(ports.busy, ["<14>first"]);
  await daemon.waitForLines("held", 1);
  // The receive buffer may be small, so the addon's thread must empty it between groups.
  const isEmpty = new RegExp(`:${ports.busy.toString(16).padStart(4, "0")} \\S+ 07 0+:0+ `, "i");
  for (let group = 0; group < 60; group++) {
    await sendUdp(ports.busy, Array(10).fill(`<14>${"x".repeat(8000)}`));
    await waitFor(() => isEmpty.test(readFileSync("/proc/net/udp", "latin1")), "an empty receive buffer");
  }
  const exited = daemon.stop();
  writeFileSync(daemon.path("go"), "");
  t.is(await exited, 0);
  const own = daemon.lines("own").join("\n");
  t.regex(own, /dropped \d+ messages? \(shutdown: the rules were too slow/);
  const dropped = [...own.matchAll(/dropped (\d+) message/g)].reduce((sum, [, count]) => sum + Number(count), 0);
  t.is(daemon.lines("busy").length + dropped, 601);
});

(hasIpv6 ? test.serial : test.serial.skip)("IPv6 works in both directions", async (t) => {
  const ports = await freePorts("first", "second");
  const config = `module(load="imudp") module(load="imtcp")
    template(name="from" type="string" string="%inputname% %fromhost-ip%%msg%\\n")
    input(type="imudp" address="::1" port="${ports.first}")
    input(type="imtcp" address="::1" port="${ports.second}")
    action(type="omfile" file="@DIR@/out" template="from")
    :inputname, isequal, "imudp" @@[::1]:${ports.second}
  `;
  const daemon = await startDaemon(t, config);
  await sendUdp(ports.first, ["<14>web1 app: six"], { from: "::1", to: "::1" });
  t.deepEqual(await daemon.waitForLines("out", 2), ["imudp ::1 six", "imtcp ::1 six"]);
});
