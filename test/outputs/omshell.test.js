import { writeFileSync } from "node:fs";
import ava from "ava";
import { start } from "./support.js";

const test = ava.serial;
const RULES = 'template(name="text" type="string" string="%msg:2:$%")\n*.* ^@DIR@/notify;text';
const NOTIFY = '#!/bin/sh\nprintf "%s [%s]\\n" $# "$1" >>@DIR@/out\n[ "$1" != fail ]\n';

test("the text is one argument, whatever it holds", async (t) => {
  const daemon = await start(t, RULES, { files: { notify: NOTIFY } });
  const texts = ["two words", "$(echo a) `echo b`; echo c > d", '"it\'s" * \\', "caf\xc3\xa9"];
  await daemon.say(texts);
  t.deepEqual(
    await daemon.waitForLines("out", 4),
    texts.map((text) => `1 [${text}]`),
  );
});

test("a program that fails is reported, and not run again for that message", async (t) => {
  const daemon = await start(t, RULES, { files: { notify: NOTIFY } });
  await daemon.say("fail", "next");
  t.deepEqual(await daemon.waitForLines("out", 2), ["1 [fail]", "1 [next]"]);
  await daemon.waitForNotice(/notify exited with status 1/);
});

test("messages wait for a program that is missing", async (t) => {
  const daemon = await start(t, RULES);
  await daemon.say("early");
  await daemon.waitForNotice(/suspended.*does not exist/);
  writeFileSync(daemon.path("notify"), NOTIFY.replace("@DIR@", daemon.dir), { mode: 0o755 });
  t.deepEqual(await daemon.waitForLines("out", 1), ["1 [early]"]);
});

test("a program that hangs holds up neither the files nor the exit", async (t) => {
  const notify = "#!/bin/sh\necho >>@DIR@/began\nwhile [ -e @DIR@/began ]; do sleep 0.2; done\n";
  const daemon = await start(t, `${RULES}\n*.* @DIR@/local;line`, { files: { notify } });
  await daemon.say("a", "b");
  await daemon.waitForLines("began", 1);
  t.deepEqual(await daemon.waitForLines("local", 2), ["a", "b"]);
  t.is(await daemon.stop(), 0);
});
