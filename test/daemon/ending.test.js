// How the daemon ends when not all is well.
import test from "ava";
import { run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { numbered } from "../support/ledger.js";
import { counting, SWITCH_CONFIG } from "../support/switch.js";

const moduleThat = (code) => `import { open } from "node:fs/promises";
  import { defineInput, Message } from "logweir";
  export default defineInput({ name: "imodd", help: "", parameters: {}, implicitInput: () => ({}),
    create: () => ({ open() {}, start() {}, stop() {}, refresh() { ${code} } }) });`;
const CONFIG = `${SWITCH_CONFIG}module(load="@DIR@/odd.mjs") action(type="omfile" file="@DIR@/out" template="text")`;

test("after an exception in its own code the daemon writes what it has, and exits with 1", async (t) => {
  // With no frame of the module's on the stack, the daemon cannot tell this from a fault of its own.
  const daemon = await startDaemon(t, CONFIG, {
    files: { "odd.mjs": moduleThat("setImmediate(Message.prototype.copy);") },
  });
  await daemon.send("log", numbered(100));
  daemon.child.kill("SIGHUP");
  t.is(await daemon.exited, 1);
  t.deepEqual(daemon.lines("out"), counting(100));
  t.regex(daemon.stderr, /unexpected error: TypeError/);
});

test("a call of a user's module that hangs in Node's pool does not hold up the exit", async (t) => {
  const dir = temporaryFolder(t);
  await run("mkfifo", [`${dir}/pipe`]);
  const daemon = await startDaemon(t, CONFIG, { dir, files: { "odd.mjs": moduleThat('open("@DIR@/pipe");') } });
  daemon.child.kill("SIGHUP");
  await daemon.waitForNotice(/reopened/);
  t.is(await daemon.stop(), 0);
});
