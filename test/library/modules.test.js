import { cpSync, writeFileSync } from "node:fs";
import test from "ava";
import { contain } from "../../dist/module/contain.js";
import { startDaemon, temporaryFolder } from "../support/daemon.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import { counting } from "../support/switch.js";

test.serial("the four example modules work together, from a folder where logweir is not installed", async (t) => {
  const dir = temporaryFolder(t);
  cpSync(new URL("../../examples/modules", import.meta.url), dir, { recursive: true });
  const daemon = await startDaemon(
    t,
    `module(load="./imtick.js") module(load="./pmbar.js") module(load="./mmshout.js") module(load="./omappend.js")
    template(name="line" type="string" string="%syslogtag% %msg%\\n")
    ruleset(name="ticks" parser="example.bar") { action(type="mmshout") action(type="omappend" file="@DIR@/out" template="line") }
    input(type="imtick" ms="5" ruleset="ticks")`,
    { dir },
  );
  t.deepEqual((await daemon.waitForLines("out", 2)).slice(0, 2), ["tick NUMBER 1", "tick NUMBER 2"]);
  t.is(daemon.stderr, "");
});

const loading = (files) =>
  Object.keys(files)
    .map((file) => `module(load="./${file}")`)
    .join("\n");

const faulty = (kind, name, create) => `import { define${kind} } from "logweir";
  const boom = () => { throw new Error("${name} broke"); };
  export default define${kind}({ name: "${name}", help: "", parameters: {}, defaultInstance: "${name}", create: ${create} });`;

test.serial("modules that throw are reported, and cost the others nothing", async (t) => {
  const files = {
    "imstart.mjs": faulty("Input", "imstart", "() => ({ open() {}, start: boom, stop: boom })"),
    "imlater.mjs": faulty(
      "Input",
      "imlater",
      "() => ({ open() {}, start() { setImmediate(boom); Promise.reject(new Error('unheard')); }, stop() {} })",
    ),
    "pmbad.mjs": faulty("Parser", "pmbad", "() => boom"),
    "mmbad.mjs": faulty("Modifier", "mmbad", "() => boom"),
    "ombad.mjs": faulty("Output", "ombad", "() => ({ deliver: boom, close: boom })"),
    "omodd.mjs": faulty(
      "Output",
      "omodd",
      "() => ({ deliver: () => ({ retry: { indexes: [99] }, rejected: 5 }), close() {} })",
    ),
    "omnever.mjs": faulty("Output", "omnever", "boom"),
  };
  const daemon = await startDaemon(
    t,
    `${loading(files)}
    module(load="imuxsock" sysSock.use="off")
    template(name="text" type="string" string="%msg:2:$%\\n")
    ruleset(name="r" parser=["pmbad", "rsyslog.rfc3164"]) {
      action(type="mmbad") action(type="ombad") action(type="omodd") action(type="omnever")
      action(type="omfile" file="@DIR@/out" template="text")
    }
    input(type="imuxsock" socket="@DIR@/log" useSpecialParser="off" ruleset="r")
    input(type="imstart") input(type="imlater")`,
    { files },
  );
  await daemon.send("log", numbered(20));
  t.deepEqual(await daemon.waitForLines("out", 20), counting(20));
  for (const name of ["imstart", "imlater", "pmbad", "mmbad", "ombad", "omnever"])
    await daemon.waitForNotice(new RegExp(`${name} broke`));
  await daemon.waitForNotice(/omodd.*outcome/);
  assertBalanced(t, await daemon.status());
  t.is(await daemon.stop(), 0);
});

const ON_A_SOCKET = `module(load="imuxsock" sysSock.use="off")
  input(type="imuxsock" socket="@DIR@/log")
  template(name="text" type="string" string="%msg:2:$%\\n")`;
const TO_A_FILE = 'action(type="omfile" file="@DIR@/out" template="text")';

test.serial("modules that reject, hang, spoil a message or throw from a timer cost the others nothing", async (t) => {
  const never = "() => new Promise(() => {})";
  const files = {
    "mmearly.mjs": `${faulty("Modifier", "mmearly", "() => () => {}")}
      setTimeout(boom); await new Promise((resolve) => setTimeout(resolve, 20));`,
    "mmasync.mjs": faulty("Modifier", "mmasync", "() => async () => boom()"),
    "mmspoil.mjs": faulty("Modifier", "mmspoil", "() => (message) => { message.msg = undefined; }"),
    "mmhalf.mjs": faulty("Modifier", "mmhalf", "() => (message) => { message.msg = ' half'; boom(); }"),
    "omreject.mjs": faulty("Output", "omreject", "() => ({ deliver: async (batch) => { batch.length = 0; boom(); } })"),
    "omhang.mjs": faulty("Output", "omhang", `() => ({ deliver: ${never}, close: ${never} })`),
    "imhang.mjs": faulty("Input", "imhang", `() => ({ open: ${never}, start() {} })`),
    "imreject.mjs": faulty("Input", "imreject", "() => ({ start: async () => boom() })"),
  };
  const daemon = await startDaemon(
    t,
    `${loading(files)} ${ON_A_SOCKET} input(type="imhang") input(type="imreject")
    action(type="mmasync") action(type="mmspoil") action(type="mmhalf")
    action(type="omreject") action(type="omhang") ${TO_A_FILE}`,
    { files },
  );
  await daemon.send("log", numbered(20));
  t.deepEqual(await daemon.waitForLines("out", 20), counting(20));
  const notices = [
    /mmearly broke/,
    /mmasync.*must not be async/,
    /mmspoil.*message.msg must be a byte string/,
    /mmhalf broke/,
    /omreject broke/,
    /imhang.*open\(\) did not finish/,
    /imreject broke/,
  ];
  for (const notice of notices) await daemon.waitForNotice(notice);
  const status = await daemon.status();
  assertBalanced(t, status);
  for (const name of ["omreject", "omhang"])
    t.like(
      status.actions.find((one) => one.name === name),
      { waiting: 20 },
    );
  t.is(await daemon.stop(), 0);
});

test.serial("a file that is no module is a config error, and a reload reads a changed one", async (t) => {
  const suffixing = (text) => faulty("Modifier", "mmadd", `() => (message) => { message.msg += "${text}"; }`);
  const broken = { "syntax.mjs": "export default {", "throws.mjs": "throw new Error('no')", "empty.mjs": "" };
  const sound = `module(load="./mmadd.mjs") ${ON_A_SOCKET} action(type="mmadd") ${TO_A_FILE}`;
  const daemon = await startDaemon(t, `${loading({ ...broken, "absent.mjs": "" })}\n${sound}`, {
    files: { ...broken, "mmadd.mjs": suffixing("a") },
  });
  for (const name of ["syntax", "throws", "empty", "absent"])
    await daemon.waitForNotice(new RegExp(`cannot load ./${name}`));
  await daemon.send("log", numbered(1));
  await daemon.waitForLines("out", 1);
  writeFileSync(daemon.path("mmadd.mjs"), suffixing("b"));
  t.like(await daemon.reload(sound), { ok: true });
  await daemon.send("log", numbered(1));
  t.deepEqual(await daemon.waitForLines("out", 2), ["0a", "0b"]);
});

test.serial("a reload restarts the output of a changed module", async (t) => {
  const writing = (text) => `import { appendFileSync } from "node:fs";
    ${faulty("Output", "omword", `() => ({ deliver: () => appendFileSync("@DIR@/out", "${text}\\n") })`)}`;
  const files = { "omword.mjs": writing("old") };
  const daemon = await startDaemon(t, `${loading(files)} ${ON_A_SOCKET} action(type="omword")`, { files });
  await daemon.send("log", numbered(1));
  await daemon.waitForLines("out", 1);
  writeFileSync(daemon.path("omword.mjs"), writing("new").replace("@DIR@", daemon.dir));
  t.like(await daemon.reload(), { ok: true });
  await daemon.send("log", numbered(1));
  t.deepEqual(await daemon.waitForLines("out", 2), ["old", "new"]);
});

test("each step that the daemon waits for has a time limit", async (t) => {
  const never = () => new Promise(() => {});
  const create = (kind, made) => contain({ kind, create: made }, { stepMs: 5, deliverMs: 5 }).create();
  const late = (step) => ({ message: `${step}() did not finish within 0.005 s` });
  for (const kind of ["input", "output", "service"]) await t.throwsAsync(create(kind, never), late("create"));
  await t.throwsAsync((await create("input", () => ({ start() {}, refresh: never }))).refresh(), late("refresh"));
  await t.throwsAsync((await create("service", () => ({ stop: never }))).stop(), late("stop"));
  let given;
  const deliver = (_batch, signal) => {
    given = signal;
    return never();
  };
  const output = await create("output", () => ({ deliver, refresh: never }));
  await t.throwsAsync(output.refresh(), late("refresh"));
  await t.throwsAsync(output.deliver([], new AbortController().signal), late("deliver"));
  t.true(given.aborted);
});
