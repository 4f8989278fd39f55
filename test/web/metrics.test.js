import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import test from "ava";
import { freePort, run, startDaemon } from "../support/daemon.js";
import { LOOPBACK, waitForCounter } from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";
import { get } from "./support.js";

function config(port, parameters = "") {
  return `
    module(load="prometheus" port="${port}" ${parameters})
    module(load="imuxsock" sysSock.name="@DIR@/log")
    action(name="odd \\"name\\" \\\\ é" type="omfile" file="@DIR@/all")
    action(name="held" type="omfile" file="@DIR@/out" action.externalState.file="@DIR@/state"
           action.resumeInterval="1" queue.type="LinkedList" queue.size="3" queue.timeoutEnqueue="0")`;
}

async function start(t, parameters, port) {
  const chosen = port ?? (await freePort());
  const daemon = await startDaemon(t, config(chosen, parameters), { files: { state: "SUSPENDED" } });
  return { daemon, port: chosen, ask: (path) => get(`http://${LOOPBACK}:${chosen}${path}`) };
}

needs(test, "promtool")("/metrics is the ledger, passes promtool, and is documented", async (t) => {
  const { daemon, ask } = await start(t);
  await daemon.send("log", Array(5).fill("<13>app: text"));
  await waitForCounter(daemon, "held", "queue-full", 2);
  await waitForCounter(daemon, "held", "suspended", 1);
  const { body, headers } = await ask("/metrics");
  t.is(headers["content-type"], "text/plain; version=0.0.4; charset=utf-8");
  t.deepEqual(await run("promtool", ["check", "metrics"], { input: body }), { code: 0, stdout: "", stderr: "" });
  const lines = body.split("\n");
  for (const expected of [
    `logweir_input_received_total{input="imuxsock(${daemon.path("log")})",module="imuxsock"} 5`,
    'logweir_action_accepted_total{action="odd \\"name\\" \\\\ é",module="omfile"} 5',
    'logweir_action_delivered_total{action="held",module="omfile"} 0',
    'logweir_action_waiting{action="held",module="omfile"} 3',
    'logweir_action_drops_total{action="held",module="omfile",reason="queue-full"} 2',
    'logweir_action_up{action="held",module="omfile"} 0',
  ]) {
    t.true(lines.includes(expected), expected);
  }
  t.regex(body, /^logweir_queue_memory_bytes\{queue="held queue".*\} [1-9]/m);
  const manual = readFileSync(new URL("../../docs/operations/metrics.md", import.meta.url), "utf8");
  for (const [, name] of body.matchAll(/^# TYPE (?:logweir_(?:input|queue|action)_)?(\w+)/gm)) {
    t.true(manual.includes(`\`${name}\``), name);
  }
});

test("/healthz fails while messages wait and nothing moves, and only then", async (t) => {
  const { daemon, ask } = await start(t, 'stallTimeout="1"');
  t.like(await ask("/healthz"), { status: 200, body: "ok\n" });
  await daemon.send("log", "<13>app: text");
  await waitFor(async () => {
    const { status, body } = await ask("/healthz");
    return status === 503 && /^held: 1 waiting, none delivered for \d+ s$/m.test(body);
  });
  writeFileSync(daemon.path("state"), "READY");
  daemon.child.kill("SIGHUP");
  await waitFor(async () => (await ask("/healthz")).status === 200);
  t.is((await ask("/")).status, 404);
});

test("a port in use is reported and tried again, and a reload can change the settings", async (t) => {
  const port = await freePort();
  const squatter = createServer().listen(port, LOOPBACK);
  t.teardown(() => squatter.close());
  await once(squatter, "listening");
  const { daemon, ask } = await start(t, "", port);
  await daemon.waitForNotice(/prometheus: .*EADDRINUSE/);
  squatter.close();
  await daemon.waitForNotice(/prometheus: resumed/);
  t.like(await daemon.reload(config(port, 'stallTimeout="60"')), { ok: true });
  t.is((await ask("/metrics")).status, 200);
  t.is(await daemon.stop(), 0);
});
