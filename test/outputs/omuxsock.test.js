import { spawn } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import ava from "ava";
import { temporaryFolder } from "../support/daemon.js";
import { numbers, start } from "./support.js";

const test = ava.serial;
const RULES = 'module(load="omuxsock") action(name="out" type="omuxsock" socketName="@DIR@/peer" template="line")';
const RECEIVER = `import socket, sys
peer = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
peer.bind(sys.argv[1])
print(flush=True)
sys.stdin.read()
with open(sys.argv[2], "ab", 0) as out:
    while True: out.write(peer.recv(65536).replace(b"\\n", b"") + b"\\n")`;
/** As after an upgrade of Node. */
const NO_LIBRARY = `const open = process.dlopen;
process.dlopen = (module, path, ...rest) => {
  if (path.includes("unix_dgram")) throw new Error("built for another version");
  return open(module, path, ...rest);
};`;

/** Writes a line for each datagram. It starts to read when its input ends. */
async function listen(t, daemon, name) {
  rmSync(daemon.path("peer"), { force: true });
  const child = spawn("python3", ["-c", RECEIVER, daemon.path("peer"), daemon.path(name)]);
  t.teardown(() => child.kill("SIGKILL"));
  await once(child.stdout, "data");
  return child;
}

for (const way of ["as installed", "without unix-dgram"]) {
  const startWith = (t, rules) => {
    const dir = temporaryFolder(t);
    const env = way === "as installed" ? {} : { NODE_OPTIONS: `--require ${dir}/preload.cjs` };
    return start(t, rules, { dir, env, files: { "preload.cjs": NO_LIBRARY } });
  };

  test(`${way}: messages wait for a receiver that is absent, stuck or replaced`, async (t) => {
    const daemon = await startWith(t, RULES);
    await daemon.count(0, 2000);
    await daemon.waitForNotice(/suspended.*peer: no such file/);
    const first = await listen(t, daemon, "first");
    await daemon.until(({ lastError }) => lastError.includes("nothing is reading it"));
    first.stdin.end();
    t.deepEqual(await daemon.waitForLines("first", 2000), numbers(0, 2000));
    await daemon.until(({ delivered }) => delivered === 2000);

    (await listen(t, daemon, "second")).stdin.end();
    await daemon.say("again");
    t.deepEqual(await daemon.waitForLines("second", 1), ["again"]);
    t.is(await daemon.stop(), 0);
  });

  test(`${way}: a record too long for a datagram is dropped alone`, async (t) => {
    const template = `template(name="huge" type="string" string="${"%msg:2:$%".repeat(2000)}")`;
    const daemon = await startWith(t, template + RULES.replace('"line"', '"huge"'));
    (await listen(t, daemon, "out")).stdin.end();
    await daemon.say("x".repeat(8000), "y");
    t.deepEqual(await daemon.waitForLines("out", 1), ["y".repeat(2000)]);
    t.deepEqual((await daemon.until(({ delivered }) => delivered === 1)).drops, { rejected: 1 });
  });
}
