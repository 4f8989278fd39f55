import { cpSync } from "node:fs";
import test from "ava";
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
    `${Object.keys(files)
      .map((file) => `module(load="./${file}")`)
      .join("\n")}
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
