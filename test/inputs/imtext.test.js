import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { logweir, startDaemon, temporaryFolder } from "../support/daemon.js";
import { assertBalanced } from "../support/ledger.js";
import { asLines, connectTo, entryOf, freePorts, inputs, sendStream, sendUdp } from "../support/network.js";
import { startProgramInputs, texts } from "../support/programs.js";
import { counting, SWITCH_CONFIG, waitForAction } from "../support/switch.js";

test.serial("each line or datagram is a message, and none is parsed", async (t) => {
  const { daemon, records, sendPieces, ports } = await startProgramInputs(t, "imtext", {
    tcp: "",
    udp: 'protocol="udp" tag="edge:" facility="local3" severity="debug"',
  });
  await sendPieces("tcp", ["<11>Mar  3 10:15:02 web1 app: te", "xt\r", "\n12 counted?\n\n  blanks \x1b\nno end"]);
  await sendUdp(ports.udp, ["<11>one\n", "two\nlines"]);
  const datagrams = await records("udp", 2);
  t.deepEqual(texts(datagrams), ["<11>one", "two#012lines"]);
  t.like(datagrams[0], { pri: "local3.debug", tag: "edge:", metadata: { stream: "edge", source: "127.0.0.1" } });
  t.is(await daemon.stop(), 0);
  const lines = await records("tcp", 5);
  t.deepEqual(texts(lines), ["<11>Mar  3 10:15:02 web1 app: text", "12 counted?", "", "  blanks #033", "no end"]);
  t.like(lines[0], { pri: "user.notice", host: "127.0.0.1", tag: "tcp:", raw: lines[0].msg });
});

test.serial("a long line is split on request, between characters", async (t) => {
  const globals = 'maxMessageSize="200" oversizemsg.input.mode="split"';
  const { daemon, records, ports } = await startProgramInputs(t, "imtext", { in: "" }, { globals });
  await sendStream(t, ports.in, `a${"\xc3\xa9".repeat(250)}\nnext\n`);
  t.deepEqual(texts(await records("in", 4)), [`a${"é".repeat(99)}`, "é".repeat(100), "é".repeat(51), "next"]);
  t.is((await entryOf(daemon, "in")).counters.oversize, 1);
});

async function floodDeadTarget(t, onFull, count) {
  const ports = await freePorts("in");
  const action = `action(type="omswitch" name="far" file="@DIR@/far"
    queue.type="LinkedList" queue.size="1000" queue.timeoutEnqueue="1")`;
  const config = SWITCH_CONFIG + inputs("imtext", ports, { in: `onFull="${onFull}"` }) + action;
  const daemon = await startDaemon(t, config, { files: { "far.down": "" } });
  (await connectTo(t, ports.in)).end(asLines(counting(count)));
  return daemon;
}

test.serial('onFull="block" makes the sender wait, and loses nothing', async (t) => {
  const daemon = await floodDeadTarget(t, "block", 100_000);
  const stalled = await waitForAction(daemon, "far", ({ counters }) => counters["failed-attempts"] >= 3);
  t.true(stalled.accepted < 100_000);
  rmSync(daemon.path("far.down"));
  await waitForAction(daemon, "far", ({ delivered }) => delivered === 100_000);
  t.is(daemon.lines("far").join(), counting(100_000).join());
});

test.serial('onFull="discard" reads on, and counts what is dropped', async (t) => {
  const daemon = await floodDeadTarget(t, "discard", 100_000);
  await waitForAction(daemon, "far", ({ accepted, dropped }) => accepted === 100_000 && dropped >= 98_000);
  assertBalanced(t, await daemon.status());
});

test.serial("what UDP cannot do is said", async (t) => {
  const file = join(temporaryFolder(t), "conf");
  writeFileSync(file, 'module(load="imtext") input(type="imtext" protocol="udp" onFull="block" maxSessions="5")');
  const { stdout, stderr } = await logweir(["check", "-f", file]);
  t.regex(stdout + stderr, /UDP senders cannot be made to wait/);
  t.regex(stdout + stderr, /maxSessions has no effect over UDP/);
});
