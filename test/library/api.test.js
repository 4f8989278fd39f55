import { existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import test from "ava";
import * as logweir from "logweir";
import { freePort, linesOf, run, sendDatagrams, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const example = (name, ...args) => run(process.execPath, [`${ROOT}examples/library/${name}.js`, ...args]);

test("the exports are these, and stay", (t) => {
  t.deepEqual(
    Object.keys(logweir).sort().join(" "),
    "ConfigError JsonObject Message SerialFramer decodeUtf8 defineInput defineModifier defineOutput defineParser encodeUtf8 listenDatagrams now parameters parseSyslog start",
  );
});

needs(test.serial, "logger")("each example runs and exits by itself", async (t) => {
  t.like(await example("embed", String(await freePort())), {
    code: 0,
    stdout: "warning from shop: stock is low (13 bytes)\n",
  });
  t.like(await example("parse"), {
    code: 0,
    stdout: "local4.notice 2026-03-07T09:00:01.000Z db1 shop: order placed\n",
  });
  t.like(await example("framer"), { code: 0, stdout: "call 204 (sequence)\ncall 311 (timeout)\n" });
  t.like(await example("datagrams"), { code: 0, stdout: `uid ${process.getuid()} says hello\n` });
});

test.serial("an embedded daemon runs, reloads, refuses a bad config, and ends the loop when it stops", async (t) => {
  const dir = temporaryFolder(t);
  const config = (file) => `module(load="imuxsock" sysSock.name="${dir}/log")\nuser.* ${dir}/${file}\n`;
  await t.throwsAsync(logweir.start('action(type="omfile" fiel="x")'), {
    instanceOf: logweir.ConfigError,
    message: /1:\d+.*fiel/,
  });
  await t.throwsAsync(logweir.start(`$PrivDropToUser root\n${config("a")}`), { message: /whole process/ });
  const daemon = await logweir.start(config("a"));
  const messages = daemon.messages();
  await sendDatagrams(`${dir}/log`, ["<14>app[3]: caf\xc3\xa9"]);
  t.like((await messages.next()).value, {
    facility: "user",
    severity: "info",
    appName: "app",
    procId: "3",
    text: " café",
  });
  await t.throwsAsync(daemon.reload("nonsense("), { instanceOf: logweir.ConfigError });
  await daemon.reload(config("b"));
  await sendDatagrams(`${dir}/log`, ["<14>app: two"]);
  await daemon.stop();
  const rest = [];
  for await (const { text } of messages) rest.push(text);
  t.deepEqual([rest, linesOf(`${dir}/a`).length, linesOf(`${dir}/b`).length], [[" two"], 1, 1]);
  t.is(daemon.status().inputs.find(({ module }) => module === "imuxsock").received, 2);
});

test.serial(
  "a datagram socket marks what it cuts, refuses a second listener, and is removed when the loop is left",
  async (t) => {
    const path = `${temporaryFolder(t)}/socket`;
    const socket = logweir.listenDatagrams(path, { maxBytes: 4 });
    t.throws(() => logweir.listenDatagrams(path), { message: /another process is listening/ });
    await sendDatagrams(path, ["abcdef"]);
    for await (const datagram of socket) {
      t.like(datagram, { data: Buffer.from("abcd"), truncated: true, uid: process.getuid() });
      break;
    }
    t.false(existsSync(path));
  },
);

test("what cannot be parsed is kept whole", (t) => {
  t.like(logweir.parseSyslog(Buffer.from("<999>\xff", "latin1")), { facility: "invld", text: "<999>\ufffd" });
});

test.serial("the types work in a strict TypeScript project", async (t) => {
  const dir = temporaryFolder(t);
  mkdirSync(`${dir}/node_modules`);
  symlinkSync(ROOT, `${dir}/node_modules/logweir`);
  symlinkSync(`${ROOT}node_modules/@types`, `${dir}/node_modules/@types`);
  writeFileSync(
    `${dir}/use.mts`,
    `import { defineOutput, parameters as p, parseSyslog } from "logweir";
    export const time: Date = parseSyslog("x").time;
    export default defineOutput({ name: "o", help: "", parameters: { n: p.integer({ default: 1, help: "" }) },
      create: ({ n }) => ({ batchSize: n, async deliver() {}, close() {} }) });
    // @ts-expect-error
    parseSyslog(1);`,
  );
  const flags = ["--strict", "--noEmit", "--module", "nodenext", "--types", "node", "use.mts"];
  t.like(await run(`${ROOT}node_modules/.bin/tsc`, flags, { cwd: dir }), { code: 0, stdout: "" });
});
