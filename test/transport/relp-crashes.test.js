// RELP_MESSAGES=1000000 RELP_KILLS=10 runs it at full size.

import { statSync } from "node:fs";
import test from "ava";
import { startDaemon } from "../support/daemon.js";
import { numbered } from "../support/ledger.js";
import { asLines, freePorts, inputs, sendStream } from "../support/network.js";
import { sized } from "../support/property.js";
import { waitFor } from "../support/wait.js";

const MESSAGES = Number(process.env.RELP_MESSAGES ?? sized(10_000, 30_000));
const KILLS = Number(process.env.RELP_KILLS ?? sized(1, 2));
const PATIENCE_MS = 170_000;
const DISK_QUEUE = 'queue.type="Disk" queue.filename="spool" queue.size="5000000"';
const COMMON = 'global(workDirectory="@DIR@")\ntemplate(name="raw" type="string" string="%rawmsg%\\n")\n';

async function isDrained(daemon) {
  return (await daemon.status()).queues.every(({ waiting }) => waiting === 0);
}

test("no message goes missing between two disk queues, with each end killed again and again", async (t) => {
  t.timeout(10 * PATIENCE_MS);
  const ports = await freePorts("feed", "link");
  const configs = {
    client: `${COMMON}${inputs("imtcp", ports, { feed: "" })} module(load="omrelp")
      action(type="omrelp" target="127.0.0.1" port="${ports.link}" template="raw" ${DISK_QUEUE}
             action.resumeInterval="1" queue.timeoutEnqueue="600000")`,
    server: `${COMMON}${inputs("imrelp", ports, { link: "" })}
      action(type="omfile" file="@DIR@/out" template="raw" ${DISK_QUEUE})`,
  };
  const messages = numbered(MESSAGES);
  const stream = asLines(messages);

  // Plain TCP promises nothing, so the messages are on the client's disk before the first kill.
  const feeder = await startDaemon(t, configs.client);
  await sendStream(t, ports.feed, stream);
  t.is(await feeder.stop(), 0);

  const ends = { server: await startDaemon(t, configs.server) };
  ends.client = await startDaemon(t, configs.client, { dir: feeder.dir });
  const written = () => statSync(ends.server.path("out"), { throwIfNoEntry: false })?.size ?? 0;
  for (let kill = 1; kill <= 2 * KILLS; kill++) {
    const end = kill % 2 === 0 ? "client" : "server";
    await waitFor(() => written() >= (stream.length * kill) / (2 * KILLS + 2), "more messages", PATIENCE_MS);
    await ends[end].stop("SIGKILL");
    ends[end] = await startDaemon(t, configs[end], { dir: ends[end].dir });
  }
  await waitFor(async () => (await isDrained(ends.client)) && isDrained(ends.server), "empty queues", PATIENCE_MS);
  t.deepEqual([await ends.client.stop(), await ends.server.stop()], [0, 0]);

  const lines = ends.server.lines("out");
  const arrived = new Set(lines);
  t.deepEqual(messages.filter((message) => !arrived.has(message)).slice(0, 10), []);
  t.log(`${MESSAGES} messages, ${2 * KILLS} kills, ${lines.length - MESSAGES} repeats`);
});
