// The real daemon with numbered messages, under seeded faults. KILL_ROUNDS=200 gives the long run of kill -9.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import test from "ava";
import fc from "fast-check";
import { findSpools } from "../../dist/queues/spool/folder.js";
import { inspect } from "../../dist/queues/spool/inspect.js";
import { survey } from "../../dist/queues/spool/survey.js";
import { logweir, startDaemon, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { runs, sized } from "../support/property.js";
import { waitFor } from "../support/wait.js";
import { range, segmentsIn } from "./support.js";

const KILL_ROUNDS = Number(process.env.KILL_ROUNDS ?? sized(4, 10));
/** Each round of kill -9 numbers its messages from a multiple of this. */
const ROUND = 10_000;
const BATCH = 32;

const INPUT = `
global(workDirectory="@DIR@/spool")
module(load="imuxsock" sysSock.name="@DIR@/log")
template(name="text" type="string" string="%msg%\\n")
`;

/** The action is down while the file `state` says SUSPENDED. */
function configOf(queue) {
  return `${INPUT}action(name="out" type="omfile" file="@DIR@/out" template="text" action.resumeInterval="1"
    action.externalState.file="@DIR@/state" queue.filename="q" queue.dequeueBatchSize="${BATCH}" ${queue})`;
}

function folderFor(t, state = "") {
  const dir = temporaryFolder(t);
  mkdirSync(join(dir, "spool"));
  writeFileSync(join(dir, "state"), state);
  return dir;
}

const randomBelow = (limit, count) => fc.sample(fc.noBias(fc.nat(limit - 1)), { seed: runs().seed, numRuns: count });
const texts = (start, end) => range(start, end).map((number) => `<13>app: [${number}]`);
const numbersIn = (text) => [...text.matchAll(/\[(\d+)\]/g)].map((match) => Number(match[1]));
const written = (daemon) => numbersIn(daemon.lines("out").join("\n"));

/** Waits for a state of the action and its queue. Every look at the ledger on the way must balance. */
function waitForLedger(t, daemon, condition) {
  let ledger;
  const look = async () => {
    ledger = await daemon.status();
    for (const { name, accepted, delivered, waiting, dropped } of [...ledger.queues, ...ledger.actions]) {
      t.is(accepted, delivered + waiting + dropped, name);
    }
    const action = ledger.actions.find(({ name }) => name === "out");
    const queue = ledger.queues.find(({ name }) => name === action.queue);
    return condition(queue, action) && { queue, action };
  };
  return waitFor(look, () => `${condition} in ${JSON.stringify(ledger)}`);
}

async function spooledNumbers(dir) {
  const [files] = await findSpools(join(dir, "spool"));
  const numbers = [];
  await inspect(files, await survey(files), async (messages) => {
    numbers.push(...numbersIn(messages.map((message) => message.msg).join("")));
  });
  return numbers;
}

/** Resolves once the first messages are sent. The sender ends with its last message, or with the daemon. */
async function startSender(path, first) {
  const script = `
import socket, sys, time
peer = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
peer.connect(sys.argv[1])
for n in range(${ROUND}):
    peer.send(b"<13>app: [%d]" % (${first} + n))
    if n == 100: print(flush=True)
    if n % 100 == 0: time.sleep(0.001)`;
  const sender = spawn("python3", ["-c", script, path], { stdio: ["ignore", "pipe", "ignore"] });
  const ended = once(sender, "exit");
  await once(sender.stdout, "data");
  return { ended };
}

test.serial("kill -9 at random moments loses nothing that was spooled, and repeats one batch at most", async (t) => {
  const dir = folderFor(t);
  const start = (sync) =>
    startDaemon(t, configOf(`queue.type="Disk" queue.maxFileSize="64k" queue.syncQueueFiles="${sync}"`), { dir });
  const owed = new Set();
  const linesAtKill = [];
  for (const [round, pauseMs] of randomBelow(150, KILL_ROUNDS).entries()) {
    const daemon = await start(round % 2 === 0 ? "off" : "on");
    const sender = await startSender(daemon.path("log"), round * ROUND);
    await waitForLedger(t, daemon, (queue) => queue.accepted > 0);
    await delay(pauseMs);
    await daemon.stop("SIGKILL");
    await sender.ended;
    for (const number of await spooledNumbers(dir)) owed.add(number);
    linesAtKill.push(daemon.lines("out").length);
    t.timeout(120_000);
  }
  const daemon = await start("off");
  await daemon.send("log", texts(KILL_ROUNDS * ROUND, KILL_ROUNDS * ROUND + 1));
  await waitFor(
    () =>
      daemon
        .lines("out")
        .at(-1)
        ?.includes(`[${KILL_ROUNDS * ROUND}]`),
    "the last message",
    110_000,
  );
  const { action } = await waitForLedger(t, daemon, (queue) => queue.waiting === 0);
  t.is(action.delivered, daemon.lines("out").length - linesAtKill.at(-1));
  t.is(await daemon.stop(), 0);

  const numbers = written(daemon);
  const firsts = [...new Set(numbers)];
  const follows = (number, index) => number === firsts[index - 1] + 1;
  const beginsRound = (number, index) => number % ROUND === 0 && !(number < firsts[index - 1]);
  t.deepEqual(
    firsts.filter((number, index) => !follows(number, index) && !beginsRound(number, index)),
    [],
  );
  for (const number of firsts) owed.delete(number);
  t.is(owed.size, 0);
  const lines = daemon.lines("out");
  const seen = new Set();
  for (const [index, end] of [...linesAtKill, lines.length].entries()) {
    const ofRun = numbersIn(lines.slice(linesAtKill[index - 1] ?? 0, end).join(""));
    t.true(ofRun.filter((number) => seen.has(number)).length <= BATCH);
    for (const number of ofRun) seen.add(number);
  }
  t.log(`${KILL_ROUNDS} kills, ${firsts.length} messages, ${numbers.length - firsts.length} repeats`);
});

test.serial("a truncated and bit-flipped spool starts, and the ledger counts just what is missing", async (t) => {
  const dir = folderFor(t, "SUSPENDED");
  const config = configOf('queue.type="Disk" queue.maxFileSize="32k"');
  const first = await startDaemon(t, config, { dir });
  await first.send("log", texts(0, 3000));
  await waitForLedger(t, first, (queue) => queue.counters["disk.messages"] === 3000);
  t.like(await logweir(["queue", "verify", "-f", first.path("conf")]), { code: 0, stdout: "q: ok, 3000 message(s)\n" });
  await first.stop("SIGKILL");

  const segments = segmentsIn(join(dir, "spool"));
  for (const [index, bit] of randomBelow(8 * 32_000, 5).entries()) {
    const bytes = readFileSync(segments[index]);
    bytes[bit >> 3] ^= 1 << (bit & 7);
    writeFileSync(segments[index], bytes);
  }
  truncateSync(segments.at(-1), statSync(segments.at(-1)).size - 7);
  writeFileSync(join(dir, "state"), "");
  const daemon = await startDaemon(t, config, { dir });
  const { queue, action } = await waitForLedger(t, daemon, ({ waiting }) => waiting === 0);
  const numbers = written(daemon);
  t.true(numbers.length >= 2994 && numbers.every((number, index) => index === 0 || number > numbers[index - 1]));
  const counts = { accepted: 3000, delivered: numbers.length, drops: { "spool-damaged": 3000 - numbers.length } };
  t.like(queue, counts);
  t.like(action, counts);
  await daemon.waitForNotice(/spool-damaged.*q\.damaged/);
});

needs(
  test.serial,
  "root",
  "unshare",
  "mount",
)("a full disk is a state like any other", async (t) => {
  const dir = folderFor(t, "SUSPENDED");
  const script = `mount -t tmpfs -o size=256k spool ${dir}/spool && { cat /dev/zero >${dir}/spool/filler; exec "$@"; }`;
  const config = configOf('queue.type="Disk" queue.maxBytes="512k" queue.timeoutEnqueue="0"');
  const daemon = await startDaemon(t, config, { dir, wrapper: ["unshare", "-m", "sh", "-c", script, "sh"] });
  const filler = `/proc/${daemon.child.pid}/root${dir}/spool/filler`;

  // Full from the start: messages wait in memory, and reach the disk when it has room.
  await daemon.send("log", texts(0, 1000));
  await waitForLedger(t, daemon, (queue) => queue.waiting === 1000 && /ENOSPC/.test(queue.lastError));
  rmSync(filler);
  await waitForLedger(t, daemon, (queue) => queue.counters["disk.messages"] === 1000 && queue.state === "up");

  // Filled by the spool itself: then memory fills, and the rest is dropped and counted.
  for (let sent = 1000; sent < 9000; sent += 2000) await daemon.send("log", texts(sent, sent + 2000));
  const full = await waitForLedger(t, daemon, (queue) => queue.accepted === 9000 && queue.state === "down");
  t.true(full.queue.drops["queue-full"] > 0, JSON.stringify(full.queue));
  t.true(full.queue.counters["memory.bytes"] < 2 ** 19 * (9 / 8), JSON.stringify(full.queue));

  writeFileSync(join(dir, "state"), "");
  await waitForLedger(t, daemon, (queue) => queue.waiting === 0);
  await daemon.send("log", texts(9000, 9010));
  const { action } = await waitForLedger(t, daemon, (queue) => queue.accepted === 9010 && queue.waiting === 0);
  const numbers = written(daemon);
  t.like(action, { delivered: numbers.length, dropped: full.queue.dropped });
  t.true(numbers.every((number, index) => index === 0 || number > numbers[index - 1]));
  t.deepEqual([numbers.slice(0, 1000), numbers.slice(-10)], [range(0, 1000), range(9000, 9010)]);
  t.is(await daemon.stop(), 0);
});

test.serial("a consumer that hangs delays no file and no exit, and its messages wait for the next run", async (t) => {
  const dir = folderFor(t);
  const queue = 'queue.type="LinkedList" queue.size="200" queue.saveOnShutdown="on"';
  const config = `${INPUT}module(load="omprog")
    action(type="omfile" file="@DIR@/local" template="text")
    action(name="out" type="omprog" binary="@DIR@/hang" confirmMessages="on" confirmTimeout="3600000"
      closeTimeout="100" queue.filename="q" ${queue})`;
  const hung = await startDaemon(t, config, { dir, files: { hang: "#!/bin/sh\necho OK\nexec cat 3>&1 >/dev/null\n" } });
  await hung.send("log", texts(0, 5000));
  await hung.waitForLines("local", 5000);
  await waitForLedger(t, hung, (_, action) => action.waiting === 5000);
  t.is(await hung.stop(), 0);

  const daemon = await startDaemon(t, configOf(queue), { dir });
  await waitForLedger(t, daemon, (_, action) => action.delivered === 5000);
  t.deepEqual(written(daemon), range(0, 5000));
});
