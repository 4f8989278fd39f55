import { readFileSync } from "node:fs";
import { crc32 } from "node:zlib";
import test from "ava";
import { freePort, startDaemon } from "../support/daemon.js";
import { POSTGRES, startDatabase } from "../support/databases.js";
import { startKafka, waitForAccount } from "../support/kafka.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const guide = readFileSync(new URL("../../docs/network/scaling-out.md", import.meta.url), "utf8");
const PATIENCE_MS = 120_000;
const ROUND = 500;

/** The config under a heading of the guide, with this test's addresses and folders for the guide's. */
function configOf(heading, replacements) {
  const [, config] = /```rsyslog\n(.*?)```/s.exec(guide.slice(guide.indexOf(`\n## ${heading}\n`)));
  const local = replacements.reduce((text, [from, to]) => text.replace(from, () => to), config);
  if (/example\.net|\/var\/|"imuxsock"\)/.test(local)) throw new Error(`this would reach outside the test:\n${local}`);
  return local;
}

/** A host whose key falls on a partition. Of the four, each consumer gets the first two or the last two. */
function hostFor(partition) {
  return Array.from({ length: 50 }, (_, index) => `edge${index}`).find((name) => crc32(name) % 4 === partition);
}

needs(
  test,
  "kcat",
  POSTGRES.program,
)("the guide's fleet loses no message when one of two consumers is killed", async (t) => {
  const kafka = await startKafka(t);
  const server = await startDatabase(POSTGRES);
  t.teardown(() => server.remove());
  const database = await server.createDatabase();
  const port = await freePort();
  const replacements = [
    [/broker=\[.*?\]/, kafka.broker],
    [/type="ompgsql" server=.*/, database.login],
    ['target="relay.example.net" port="2514"', `target="127.0.0.1" port="${port}"`],
    ['type="imrelp" port="2514"', `type="imrelp" address="127.0.0.1" port="${port}"`],
    ['load="imuxsock"', 'load="imuxsock" sysSock.name="@DIR@/log"'],
    [/\/var\/(?:spool\/logweir|log)/, "@DIR@"],
  ];
  const start = (heading, more = "") => startDaemon(t, more + configOf(heading, replacements));
  const hosts = [hostFor(0), hostFor(3)];
  await start("The relay");
  const edges = [
    await start("An edge host that writes to Kafka", `global(localHostname="${hosts[0]}")\n`),
    await start("An edge host that sends to a relay", `global(localHostname="${hosts[1]}")\n`),
  ];
  const [victim, survivor] = [await start("The consumers"), await start("The consumers")];
  for (const consumer of [victim, survivor]) {
    await waitForAccount(consumer, "imkafka", (own) => own.counters.partitions === 2, PATIENCE_MS);
  }

  const expected = [];
  async function sendRound(round) {
    for (const [index, edge] of edges.entries()) {
      await edge.send("log", numbered(ROUND, round * ROUND, "<34>app:"));
      expected.push(...numbered(ROUND, round * ROUND, `${hosts[index]} 4.2`));
    }
  }
  const rows = () =>
    database.column(
      "select distinct concat(FromHost, ' ', Facility, '.', Priority, ' ', trim(Message)) from SystemEvents",
    );
  const allStored = () => waitFor(async () => (await rows()).length >= expected.length, "all rows", PATIENCE_MS);

  await sendRound(0);
  await allStored();
  await server.stop();
  await sendRound(1);
  await waitForAccount(victim, "ompgsql", (own) => own.waiting >= ROUND, PATIENCE_MS);
  await victim.stop("SIGKILL");
  await server.start();
  await sendRound(2);
  await allStored();
  t.deepEqual((await rows()).sort(), expected.sort());
  t.like(await waitForAccount(survivor, "imkafka", (own) => own.counters.lag === 0), { counters: { partitions: 4 } });
  assertBalanced(t, await survivor.status());
});
