import test from "ava";
import { logweir, startDaemon } from "../support/daemon.js";
import { waitFor } from "../support/wait.js";

const CONFIG = `
module(load="imuxsock" sysSock.name="@DIR@/log")
action(name="held" type="omfile" file="@DIR@/out" action.externalState.file="@DIR@/state"
       queue.type="LinkedList" queue.size="3" queue.timeoutEnqueue="0")`;

test("shows counts, state, drops and the last error, as a table and as JSON", async (t) => {
  const daemon = await startDaemon(t, CONFIG, { files: { state: "SUSPENDED" } });
  await daemon.send("log", Array(5).fill("<13>app: text"));
  const held = (ledger) => ledger.actions.find(({ name }) => name === "held");
  await waitFor(async () => {
    const { accepted, state } = held(await daemon.status());
    return accepted === 5 && state === "down";
  });

  const { stdout } = await logweir(["status", "-i", daemon.path("pid")]);
  t.regex(stdout, /^INPUT +STATE +RECEIVED +PASSED +DROPPED +RATE\/S\nimuxsock\S* +up +5 +5 +0 /m);
  t.regex(stdout, /^held queue .* 5 +0 +3 +2 .*\n +holds: .* in memory$/m);
  t.regex(stdout, /^held +DOWN +5 +0 +3 +2 .*\n +dropped: 2 queue-full\n +last error: .*SUSPENDED$/m);
  const json = await logweir(["status", "--json", "--control", daemon.path("pid.ctl")]);
  t.like(held(JSON.parse(json.stdout)), { accepted: 5, waiting: 3, drops: { "queue-full": 2 } });
});
