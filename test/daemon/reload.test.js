import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import test from "ava";
import { freePort, logweir, startDaemon } from "../support/daemon.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import { sized } from "../support/property.js";
import { counting, SWITCH_CONFIG, waitForAction } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

const file = (name, more = "") => `action(type="omfile" file="@DIR@/${name}" template="text" ${more})\n`;

test.serial("a reload swaps rules and templates, and keeps sockets, connections and global variables", async (t) => {
  const port = await freePort();
  const config = (label) => `module(load="imuxsock" sysSock.name="@DIR@/log") module(load="imtcp")
    input(type="imtcp" address="127.0.0.1" port="${port}")
    template(name="text" type="string" string="${label} %$/count%%msg%\\n")
    set $/count = $/count + 1;
    ${file("out")}`;
  const daemon = await startDaemon(t, config("old"));
  const socketBefore = statSync(daemon.path("log"), { bigint: true });
  const peer = connect(port, "127.0.0.1");
  t.teardown(() => peer.destroy());
  peer.write("<14>host app: one\n<14>host app: t");
  await daemon.waitForLines("out", 1);

  writeFileSync(daemon.path("conf"), readFileSync(daemon.path("conf"), "utf8").replace("old %", "new %"));
  t.like(await logweir(["reload", "-i", daemon.path("pid")]), { code: 0, stdout: "reloaded\n" });
  peer.write("wo\n");
  t.deepEqual(await daemon.waitForLines("out", 2), ["old 1 one", "new 2 two"]);
  t.is(statSync(daemon.path("log"), { bigint: true }).ctimeNs, socketBefore.ctimeNs);
});

test.serial("a config with errors changes nothing, and SIGUSR2 reloads a good one", async (t) => {
  const daemon = await startDaemon(t, SWITCH_CONFIG + file("old"));
  const good = readFileSync(daemon.path("conf"), "utf8").replace("/old", "/new");
  writeFileSync(daemon.path("conf"), `${good}action(type="omfile" fiel="x")\n`);
  const refused = await logweir(["reload", "--control", daemon.path("pid.ctl")]);
  t.is(refused.code, 1);
  t.regex(refused.stderr, /fiel[\s\S]*did you mean/);
  rmSync(daemon.path("conf"));
  t.is((await logweir(["reload", "-i", daemon.path("pid")])).code, 1);
  await daemon.send("log", numbered(1));
  await daemon.waitForLines("old", 1);

  writeFileSync(daemon.path("conf"), good);
  daemon.child.kill("SIGUSR2");
  await daemon.waitForNotice(/reloaded the config/);
  await daemon.send("log", numbered(1, 1));
  t.deepEqual(await daemon.waitForLines("new", 1), ["1"]);
});

const QUEUES = {
  "its default queue": ["", ""],
  "a memory queue that is resized": [
    'queue.type="LinkedList" queue.size="5000"',
    'queue.type="LinkedList" queue.size="100"',
  ],
  "a queue that becomes a disk queue": ["", 'queue.type="Disk" queue.filename="q"'],
  "a disk queue with new limits": [
    'queue.type="Disk" queue.filename="q"',
    'queue.type="Disk" queue.filename="q" queue.maxFileSize="2m"',
  ],
};

for (const [title, [before, after]] of Object.entries(QUEUES)) {
  test.serial(`the backlog of a dead target goes to its replacement, with ${title}`, async (t) => {
    const config = (target, queue) =>
      `${SWITCH_CONFIG}global(workDirectory="@DIR@") action(type="omswitch" file="@DIR@/${target}" ${queue})`;
    const daemon = await startDaemon(t, config("dead", before), { files: { "dead.down": "" } });
    await daemon.send("log", numbered(500));
    await waitForAction(daemon, `omswitch(${daemon.path("dead")})`, ({ waiting }) => waiting === 500);
    t.like(await daemon.reload(config("alive", after)), { ok: true });
    await daemon.send("log", numbered(5, 500));
    t.deepEqual(await daemon.waitForLines("alive", 505), counting(505));
    await waitForAction(daemon, `omswitch(${daemon.path("alive")})`, ({ delivered }) => delivered === 505);
    assertBalanced(t, await daemon.status());
  });
}

test.serial("the backlog of a ruleset's queue outlives the queue", async (t) => {
  const config = (queue) => `${SWITCH_CONFIG}ruleset(name="slow" ${queue}) { ${file("out")} }\ncall slow`;
  const slow = 'queue.type="LinkedList" queue.dequeueBatchSize="1" queue.dequeueSlowDown="100000000"';
  const daemon = await startDaemon(t, config(slow));
  await daemon.send("log", numbered(300));
  await waitFor(async () => (await daemon.status()).queues[0].accepted === 300);
  t.like(await daemon.reload(config("")), { ok: true });
  t.deepEqual(await daemon.waitForLines("out", 300), counting(300));
});

test.serial("a reload adds and removes inputs, and moves one to another ruleset", async (t) => {
  const input = (name, more = "") => `input(type="imuxsock" socket="@DIR@/${name}" ${more})\n`;
  const rules = `${SWITCH_CONFIG}ruleset(name="side") { ${file("side")} }\n${file("main")}`;
  const daemon = await startDaemon(t, rules + input("gone") + input("moved"));
  t.like(await daemon.reload(rules + input("moved", 'ruleset="side"') + input("added")), { ok: true });
  await daemon.send("moved", numbered(1));
  await daemon.send("added", numbered(1, 1));
  t.deepEqual([await daemon.waitForLines("side", 1), await daemon.waitForLines("main", 1)], [["0"], ["1"]]);
  t.is(statSync(daemon.path("gone"), { throwIfNoEntry: false }), undefined);
});

/** Sends at full speed from each line of its input until the next, but no more than a slow machine can work off. */
const FLOOD = `
import select, socket, sys
peer = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
peer.connect(sys.argv[1])
sent = 0
while sys.stdin.buffer.raw.read(1):
    for _ in range(50):
        for _ in range(100):
            peer.send(b"<14>app: %d" % sent)
            sent += 1
        if select.select([sys.stdin], [], [], 0)[0]: break
print(sent)`;

const RELOADS = sized(21, 100);

test.serial(`${RELOADS} reloads under full load lose and repeat nothing`, async (t) => {
  // Each round changes a file's action, a queue's size, a ruleset's queue or the main queue.
  const config = (round) => `${SWITCH_CONFIG}global(workDirectory="@DIR@")
    ${round % 4 < 2 ? "" : 'main_queue(queue.size="100000")'}
    ruleset(name="called" ${round % 5 === 4 ? "" : `queue.type="LinkedList" queue.size="${500_000 + (round % 3)}"`}) { ${file("called")} }
    ${file("plain", `closeTimeout="${1 + (round % 2)}"`)}
    ${file("memory", `queue.type="LinkedList" queue.size="${500_000 + (round % 3)}"`)}
    ${file("disk", `queue.type="Disk" queue.filename="q" queue.size="${9_000_000 + (round % 7 === 0)}"`)}
    ${file(`turn${round % 2}`)}
    call called`;
  const daemon = await startDaemon(t, config(0));
  const sender = spawn("python3", ["-c", FLOOD, daemon.path("log")]);
  t.teardown(() => sender.kill());
  sender.stdin.write("\n");
  await daemon.waitForLines("plain", 1);
  for (let round = 1; round <= RELOADS; round++) {
    sender.stdin.write("\n");
    t.like(await daemon.reload(config(round)), { ok: true });
  }
  sender.stdin.end();
  const sent = Number((await once(sender.stdout, "data"))[0]);
  let status;
  await waitFor(
    async () => {
      status = await daemon.status();
      const { received } = status.inputs.find(({ module }) => module === "imuxsock");
      return received === sent && [...status.queues, ...status.actions].every(({ waiting }) => waiting === 0);
    },
    () => `${sent} messages to pass: ${JSON.stringify(status)}`,
    120_000,
  );
  assertBalanced(t, await daemon.status());
  t.is(await daemon.stop(), 0);

  const expected = counting(sent).join();
  const sorted = (...names) =>
    Int32Array.from(names.flatMap((name) => daemon.lines(name)))
      .sort()
      .join();
  for (const name of ["plain", "memory", "disk"]) t.true(daemon.lines(name).join() === expected, name);
  // A new batch may overtake the last of a queue that is being removed.
  t.true(sorted("called") === expected);
  t.true(sorted("turn0", "turn1") === expected);
});
