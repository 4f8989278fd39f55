/** The ratelimit() object, beside rsyslog 8.2608 and on its own. */
import { writeFileSync } from "node:fs";
import test from "ava";
import { configFiles, load } from "../config/helpers.js";
import { startDaemon } from "../support/daemon.js";
import { assertBalanced } from "../support/ledger.js";
import {
  asLines,
  collectTcp,
  entryOf,
  freePorts,
  inputs,
  sendStream,
  waitForCounter,
  whenListening,
} from "../support/network.js";
import { sideBySide } from "../support/side-by-side.js";

const OUT = `template(name="t" type="string" string="%inputname% %hostname%%msg%\\n")
  action(type="omfile" file="@DIR@/out" template="t")\n`;
const outputPolicy = (mode, interval, burst) =>
  `scope: output\nmode: ${mode}\ninterval: ${interval}\nburst: ${burst}\n`;

/** Each word is a message's host, with an optional PRI before it. The text is its number. */
function send(t, port, words) {
  const lines = words.split(" ").map((word, index) => {
    const [, pri, host] = /^(\d*)(.*)$/.exec(word);
    return `<${pri || 13}>Mar  7 10:11:12 ${host} app: ${index}`;
  });
  return sendStream(t, port, asLines(lines));
}

test.serial("inputs and actions drop what 8.2608 drops", async (t) => {
  const ports = await freePorts("one", "two", "severe", "file", "split", "split2", "free");
  const config = `ratelimit(name="plain" interval="3600" burst="2")
    template(name="initial" type="string" string="%hostname:1:1%")
    ratelimit(name="severe" interval="3600" burst="1" severity="info")
    ratelimit(name="file" interval="3600" burst="1" policy="@DIR@/file.yaml")
    ratelimit(name="split" perSource="on" perSourcePolicy="@DIR@/split.yaml" perSourceKeyTpl="initial")
    ratelimit(name="output" policy="@DIR@/output.yaml")
    ${inputs("imtcp", ports, {
      one: 'rateLimit.name="plain"',
      two: 'rateLimit.name="plain"',
      severe: 'rateLimit.name="severe"',
      file: 'rateLimit.name="file"',
      split: 'rateLimit.name="split"',
      split2: 'rateLimit.name="split"',
      free: "",
    })}${OUT}action(type="omfile" file="@DIR@/limited" template="t" action.rateLimit.name="output")`;
  const files = {
    "file.yaml":
      "burst: 7\nperSource:\n  enabled: true\n  default: {max: 2, window: 1h}\n  overrides:\n    - {key: z, max: 0, window: 1h}\n",
    "split.yaml": "default: {max: 1, window: 1h}\noverrides:\n  - key: b\n    max: 2\n",
    "output.yaml": outputPolicy("drop", 3600, 3),
  };
  const steps = [
    ["one", "a b c", 2],
    ["two", "a b c", 4],
    ["severe", "14a 14b 15c 13d 13e", 7],
    ["file", "z z z a a a b b c", 13],
    ["split", "a1 a2 b1 b2 b3", 16],
    ["split2", "a3 c1", 17],
    ["free", "last", 18],
  ];
  const play = async (daemon) => {
    await whenListening(t, Object.values(ports));
    for (const [name, words, total] of steps) {
      await send(t, ports[name], words);
      await daemon.waitForLines("out", total);
    }
    return { out: daemon.lines("out"), limited: await daemon.waitForLines("limited", 3) };
  };
  await sideBySide(t, "ratelimit", config, play, { files });
});

test.serial("a named limit serves local sockets and omfwd, and every drop is in the ledger", async (t) => {
  const server = await collectTcp(t);
  const daemon = await startDaemon(
    t,
    `ratelimit(name="three" interval="3600" burst="3") ratelimit(name="one" interval="3600" burst="1")
     module(load="imuxsock" sysSock.name="@DIR@/log" sysSock.rateLimit.name="three")
     action(type="omfwd" name="relay" target="127.0.0.1" port="${server.port}" protocol="tcp" rateLimit.name="one")
     action(type="omusrmsg" name="users" users="nobody-at-all" rateLimit.interval="3600" rateLimit.burst="2")
     ${OUT}`,
  );
  await daemon.send(
    "log",
    ["1", "2", "3", "4", "5"].map((text) => `<13>app: ${text}`),
  );
  await daemon.waitForNotice(/dropped \d+ messages? \(rate-limit: "three" allows 3 in 3600 s\)/);
  await Promise.all([daemon.waitForLines("out", 3), server.waitForLines(1)]);
  t.is((await waitForCounter(daemon, "relay", "rate-limit", 2)).dropped, 2);
  t.is((await waitForCounter(daemon, "users", "rejected", 1)).dropped, 1);
  const { name } = (await daemon.status()).inputs.find(({ module }) => module === "imuxsock");
  t.is((await waitForCounter(daemon, name, "rate-limit", 2)).dropped, 2);
  assertBalanced(t, await daemon.status());
});

test.serial("a paced action keeps the excess, and follows its file on SIGHUP and by watching", async (t) => {
  const ports = await freePorts("in");
  const config = `ratelimit(name="hup" policy="@DIR@/hup.yaml")
    ratelimit(name="watched" policy="@DIR@/watched.yaml" policyWatch="on" policyWatchDebounce="100ms")
    ${inputs("imtcp", ports, { in: "" })}${OUT}
    action(type="omfile" name="hup" file="@DIR@/hup" template="t" queue.type="LinkedList" action.rateLimit.name="hup")
    action(type="omfile" file="@DIR@/watched" template="t" queue.type="LinkedList" action.rateLimit.name="watched")`;
  const files = { "hup.yaml": outputPolicy("pace", 3600, 2), "watched.yaml": outputPolicy("pace", 3600, 1) };
  const daemon = await startDaemon(t, config, { files });
  await send(t, ports.in, "a b c d e");
  const all = await daemon.waitForLines("out", 5);
  t.deepEqual(await daemon.waitForLines("hup", 2), all.slice(0, 2));
  t.deepEqual(await daemon.waitForLines("watched", 1), all.slice(0, 1));

  writeFileSync(daemon.path("hup.yaml"), "interval: 1\n");
  daemon.child.kill("SIGHUP");
  await daemon.waitForNotice(/ratelimit "hup": keeps its old limits: .*scope: output/);
  writeFileSync(daemon.path("hup.yaml"), outputPolicy("pace", 3600, 3));
  daemon.child.kill("SIGHUP");
  t.deepEqual(await daemon.waitForLines("hup", 3), all.slice(0, 3));
  t.true((await daemon.reload()).ok);

  writeFileSync(daemon.path("watched.yaml"), outputPolicy("pace", 1, 3));
  t.deepEqual(await daemon.waitForLines("watched", 5), all);
  t.is(daemon.lines("hup").length, 3);
  t.is((await entryOf(daemon, "hup")).dropped, 0);
});

test.serial("the table of sources is bounded, and forgets the quietest", async (t) => {
  const ports = await freePorts("in");
  const files = { "p.yaml": "perSource:\n  maxStates: 3\n  default: {max: 1, window: 1h}\n" };
  const config = `ratelimit(name="p" policy="@DIR@/p.yaml") ${inputs("imtcp", ports, { in: 'rateLimit.name="p"' })}${OUT}`;
  const daemon = await startDaemon(t, config, { files });
  await send(t, ports.in, "a b c a d a b");
  t.deepEqual(await daemon.waitForLines("out", 5), ["in a 0", "in b 1", "in c 2", "in d 4", "in b 6"]);
});

const INPUT = 'module(load="imudp") input(type="imudp" rateLimit.name="r") action(type="omfile" file="/a")';
const ACTION = 'module(load="imudp") input(type="imudp") action(type="omfile" file="/a" action.rateLimit.name="r")';
const FAULTS = [
  ["brust: 5", INPUT, /no setting "brust"; did you mean "burst"/],
  ["interval: soon", INPUT, /interval must be a whole number/],
  ["burst: [", INPUT, /cannot be used: .*line 1/],
  ["- a", INPUT, /must hold names with values/],
  ["perSource: {default: {max: 1}}", INPUT, /default.max and default.window/],
  ["perSource: {keyTemplate: none, default: {max: 1, window: 1}}", INPUT, /no template "none"/],
  ["mode: drop", INPUT, /mode needs scope: output/],
  [outputPolicy("drop", 1, 1), INPUT, /for action.rateLimit.name only/],
  ["burst: 1", ACTION, /needs a policy file with scope: output/],
  [outputPolicy("pace", 1, 1), ACTION, /pace needs a queue/],
  [outputPolicy("pace", 1, 0), ACTION, /burst above 0/],
  ["burst: 1", INPUT.replace('"r"', '"s"'), /no ratelimit "s"/],
  [undefined, INPUT, /cannot read .*p.yaml/],
];

test("a faulty limit is one clear error, and costs no input or action", async (t) => {
  for (const [policy, rules, pattern] of FAULTS) {
    const files = { "main.conf": `ratelimit(name="r" policy="p.yaml") ${rules}`, ...(policy && { "p.yaml": policy }) };
    const { config, diagnostics } = await load(configFiles(t, files));
    t.deepEqual(
      [diagnostics.map(({ severity }) => severity), config.inputs.length, config.actions.length],
      [["error"], 1, 1],
      policy,
    );
    t.regex(diagnostics[0].message, pattern);
  }
});

test("a name replaces the module's own limit, and a policy's template counts as used", async (t) => {
  const { config, diagnostics } = await load(
    configFiles(t, {
      "main.conf": `template(name="key" type="string" string="%programname%") ratelimit(name="r" policy="p.yaml")
        module(load="imjournal" rateLimit.name="r") module(load="imklog" rateLimit.name="r" rateLimitInterval="5")`,
      "p.yaml": "perSource: {keyTemplate: key, default: {max: 1, window: 1m}}",
    }),
  );
  t.deepEqual(
    diagnostics.map(({ message }) => message),
    ["rateLimitInterval is not used, as there is a rateLimit.name"],
  );
  t.like(config.inputs, [{ moduleValues: { "ratelimit.interval": 0 } }, { moduleValues: { rateLimitInterval: 0 } }]);
});
