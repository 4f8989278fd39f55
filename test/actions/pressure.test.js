import { once } from "node:events";
import { rmSync } from "node:fs";
import { connect } from "node:net";
import test from "ava";
import { freePort, startDaemon } from "../support/daemon.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import { counting, SWITCH_CONFIG, waitForAction } from "../support/switch.js";

async function startWithStream(t, rules, count) {
  const port = await freePort();
  const config = `${SWITCH_CONFIG}module(load="imtcp") input(type="imtcp" address="127.0.0.1" port="${port}")\n${rules}`;
  const daemon = await startDaemon(t, config, { files: { "far.down": "" } });
  const socket = connect(port, "127.0.0.1");
  t.teardown(() => socket.destroy());
  await once(socket, "connect");
  socket.on("error", () => {}).end(`${numbered(count, 0, "<14>host app:").join("\n")}\n`);
  return daemon;
}

test.serial("a full queue that the config asks for stops a stream, and loses nothing", async (t) => {
  const rules = 'action(type="omswitch" name="far" file="@DIR@/far" queue.type="LinkedList" queue.size="1000")';
  const daemon = await startWithStream(t, rules, 200_000);
  const stalled = await waitForAction(daemon, "far", ({ counters }) => counters["failed-attempts"] >= 4);
  t.true(stalled.accepted < 200_000);
  rmSync(daemon.path("far.down"));
  await waitForAction(daemon, "far", ({ delivered }) => delivered === 200_000);
  t.is(daemon.lines("far").join(), counting(200_000).join());
});

test.serial("a dead target without a queue of its own sheds load rather than hold up a file", async (t) => {
  const rules = `action(type="omswitch" name="far" file="@DIR@/far")
    action(type="omfile" name="near" file="@DIR@/near" template="text")`;
  const daemon = await startWithStream(t, rules, 600_000);
  await waitForAction(daemon, "near", ({ delivered }) => delivered === 600_000);
  await waitForAction(daemon, "far", ({ dropped }) => dropped > 0);
  await daemon.waitForNotice(/far.*dropped \d+ message/);
  assertBalanced(t, await daemon.status());
});
