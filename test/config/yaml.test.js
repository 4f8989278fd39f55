import { readFileSync } from "node:fs";
import test from "ava";
import fc from "fast-check";
import { loadConfig } from "../../dist/config/load.js";
import { renderDiagnostic } from "../../dist/config/render.js";
import { logweir } from "../support/daemon.js";
import { mutated } from "../support/mutation.js";
import { runs } from "../support/property.js";
import { configFiles, load, outline } from "./helpers.js";

const SAMPLE = readFileSync(new URL("samples/everything.yaml", import.meta.url), "utf8")
  .replace(/^include:.*?\n\n/ms, "")
  .replace("- call: fromConf", "- continue: true");

const loadYaml = (text) => load({ text, name: "main.yaml" });
/** A ruleset "r" whose keys begin on line 3, in column 5. */
const ruleset = (keys) => `rulesets:\n  - name: r\n${keys.replace(/^/gm, "    ")}\n`;
const to = (file) => `{ type: omfile, file: ${file} }`;

test("a YAML config gives the model of the same config in RainerScript", async (t) => {
  const yaml = await loadYaml(`
inputs:
  - { type: imtcp, port: 514, ruleset: r }
mainqueue: { type: LinkedList, queue.size: 5000 }
lookup_tables: [{ name: l, filename: /l.json }]
parsers: [{ name: pmrfc3164.strict, force.tagEndingByColon: true }]
global:
  environment: ["A=1", B=2]
modules:
  - load: imtcp
timezones:
rulesets:
  - name: RSYSLOG_DefaultRuleset
    filter: mail.*
    actions: [{ type: omfile, file: /caf\u00e0, fileCreateMode: 0640 }]
  - name: r
    parser: [pmrfc3164.strict]
    statements: [{ if: $msg == "a", then: [{ stop: true }], else: [${to("/b")}] }]`);
  const script =
    await load(`global(environment=["A=1", "B=2"]) module(load="imtcp") input(type="imtcp" port="514" ruleset="r")
    main_queue(queue.type="LinkedList" queue.size="5000") lookup_table(name="l" file="/l.json")
    parser(name="pmrfc3164.strict" type="pmrfc3164" force.tagEndingByColon="on")
    mail.* action(type="omfile" file="/caf\u00e0" fileCreateMode="0640")
    ruleset(name="r" parser="pmrfc3164.strict") { if $msg == "a" then stop else action(type="omfile" file="/b") }`);
  const plain = ({ config }) =>
    JSON.stringify(
      config,
      (key, value) => (/span$|^module$/i.test(key) ? undefined : value instanceof Map ? [...value] : value),
      1,
    );
  t.deepEqual([yaml.errors, yaml.warnings], [[], []]);
  t.is(plain(yaml), plain(script));
});

test("a fault is shown at its place in the file, whatever the style of its value", async (t) => {
  const cases = [
    ["actions:\n  - type: omfile\n    file: /a\n    flie: /b", "6:9 unknown-parameter"],
    ["actions:\n  - { file: /é, type: omfile, sync: maybe }", "4:41 bad-value"],
    ["filter: '*.info;mial.none'\nactions: [@A]", "3:21 bad-selector"],
    ['filter: :msg, contains "a"\nactions: [@A]', "3:28 syntax"],
    ["statements:\n  - if: $msg == $nosuch\n    action: @A", "4:21 unknown-property"],
    ['statements:\n  - if: "\\"\\u00e9\\n\\" == $nosuch"\n    action: @A', "4:30 unknown-property"],
    ["statements:\n  - if: '''é'' == $nosuch'\n    action: @A", "4:23 unknown-property"],
    ["statements:\n  - if: >-\n      1 and\n        $nosuch\n    action: @A", "6:13 unknown-property"],
    [
      'script: | # why\n  *.* /a\n\n  if 1 then {\n    action(type="omfile" file="/a" x="1")\n  }',
      "7:40 unknown-parameter",
    ],
    ['script: module(load="imudp")', "3:13 syntax"],
    ["statements:\n  - stop: false", "4:15 syntax"],
    ["statements:\n  - set: { var: $.a }", "4:9 missing-parameter"],
    ["statements:\n  - stop: true\n    call: r", "5:9 syntax"],
    ["statements:\n  - cal: r", "4:9 unknown-parameter"],
    ["statements:\n  type: omfile", "4:7 syntax"],
    ["actions:\n  - type: omfile\n    file: { a: b }", "5:15 syntax"],
    ["actions:\n  - type: omfile\n    file: \u201c/a\u201d", "5:15 typographic-character"],
    ["actions:\n  - type: omfile\n    file: /a\n    file: /b", "6:9 duplicate"],
    ["filter: *.*\nactions: [@A]", "3:13 syntax"],
  ];
  for (const [keys, error] of cases) {
    t.deepEqual((await loadYaml(ruleset(keys.replace("@A", to("/a"))))).errors, [error], keys);
  }
});

test("no action or stop becomes unconditional by a mistake", async (t) => {
  const cases = [
    `filtr: mail.*\nactions: [${to("/a")}]`,
    `filter: [mail.*]\nactions: [${to("/a")}]`,
    `filter: mail.*\nstatements: [${to("/a")}]`,
    "statements: [{ if: $msg ==, then: [{ stop: true }], else: [{ stop: true }] }]",
    "statements: [{ if: $msg == 1, than: [{ stop: true }], else: [{ stop: true }] }]",
    "statements: [{ iff: $msg == 1, then: [{ stop: true }] }]",
    "statements: [{ if: $msg == 1, type: omfile, file: /a }]",
    "statements: [{ foreach: { var: i, in: $!a, do: [{ stop: true }] } }]",
  ];
  for (const keys of cases) {
    const { config, errors } = await loadYaml(ruleset(keys));
    t.deepEqual([errors.length > 0, outline(config, "r")], [true, ""], keys);
  }
});

test("an error in the YAML itself costs its section, and never a request to drop privileges", async (t) => {
  const rest = ruleset(`actions: [${to("/a")}]`);
  const { config, errors } = await loadYaml(`timezones:\n  - id: a\n\toffset: "+01:00"\n${rest}`);
  t.deepEqual([errors, outline(config, "r")], [["3:1 syntax"], "/a"]);
  for (const text of [
    "global:\n  a: b: c\n  privDrop.user.name: nobody\n",
    "globals:\n  privDrop.user.name: nobody\n",
    'version: "2\nglobal: { privDrop.user.name: nobody }\n',
  ]) {
    t.regex((await loadYaml(text + rest)).errors.join(), /fatal-privileges/, text);
  }
  t.deepEqual((await loadYaml(`${rest}---\nglobal: {}\n`)).errors, ["4:1 syntax"]);
  t.deepEqual((await loadYaml(`${rest}rulesets: []\n`)).errors, ["4:1 duplicate"]);
  t.deepEqual((await loadYaml("# nothing\n")).warnings, ["1:1 empty"]);
});

// Reading a file has a time limit, and the other tests keep the event loop busy.
test.serial("YAML and RainerScript include each other, YAML first, and never in a cycle", async (t) => {
  const { config, errors } = await load(
    configFiles(t, {
      "main.conf": "$IncludeConfig a.yml\n*.* /last",
      "a.yml": "include:\n  - path: b.conf\n  - path: d/*.yaml\n  - path: none\n  - { path: none, optional: yes }",
      "b.conf": 'input(type="imudp" port="514")\n*.* /b',
      "d/c.yaml": Buffer.from("\ufeffmodules:\r\n  - load: imudp\r\ninclude: [{ path: a.yml }]\r\n", "utf16le"),
    }),
  );
  t.deepEqual(
    [errors, outline(config), config.inputs.length],
    [["3:19 include-cycle", "4:11 include"], "*.* { /b } *.* { /last }", 1],
  );
});

test("check shows the line of the YAML file, without its passwords", async (t) => {
  const actions = ruleset("actions:\n  - { type: nosuch, pwd: hunter2 }");
  const script = '  - name: s\n    script: "action(type=\\"ommysql\\" x=\\"1\\" pwd=\\"hunter2\\")"\n';
  const { baseDirectory: cwd } = configFiles(t, { "a.yaml": `modules: [{ load: ommysql }]\n${actions}${script}` });
  const { code, stdout } = await logweir(["check", "-f", "a.yaml"], { cwd });
  t.is(code, 1);
  t.regex(stdout, /^a\.yaml:5:17: error: .*\n 5 \| {7}- \{ type: nosuch, pwd: \*+\n/m);
  t.regex(stdout, /^a\.yaml:7:38: error: /m);
  t.notRegex(stdout, /hunter2/);
});

test("a password that lacks its quotes shows in no diagnostic", async (t) => {
  const values = [
    "!hunter2",
    "!hunter2!",
    "|hunter2",
    ">hunter2",
    '"a\\Uhunter2x"',
    "\n      *hunter2",
    "\n\n      hunter2: x",
    "|\n        a\n      hunter2",
  ];
  const actions = [
    ...values.map((value) => `type: omfile\n    pwd: ${value}`),
    "pwd:\n      *hunter2\n    type: omfile",
    "{ type: omfile, file: /a, pwd:hunter2 }",
    "{ type: omfile, file: /a, pwd: a,hunter2 }",
  ];
  const shown = async (action) => {
    const { diagnostics } = await loadConfig({ text: ruleset(`actions:\n  - ${action}`), name: "a.yaml" });
    return diagnostics.map((diagnostic) => renderDiagnostic(diagnostic)).join("\n");
  };
  for (const action of actions) {
    const text = await shown(action);
    t.regex(text, /error/, action);
    t.notRegex(text, /hunter2/, action);
  }
  t.regex(await shown("pwd: a\n    type: nosuch"), /\| +type: nosuch/);
});

test("a standard tag and a final --- cost nothing, and a second document costs only itself", async (t) => {
  const first = ruleset(`actions: [${to("/a")}]`);
  const outcome = async (text) => {
    const { config, errors } = await loadYaml(text);
    return [errors, outline(config, "r")];
  };
  t.deepEqual(await outcome(ruleset(`queue.size: !!int 5000\nactions: [${to("!!str /a")}]`)), [[], "/a"]);
  t.deepEqual(await outcome(`---\n${first}---\n# nothing\n`), [[], "/a"]);
  t.deepEqual(await outcome(`${first}---\nglobal: {}\n`), [["4:1 syntax"], "/a"]);
  t.regex(
    (await loadYaml(`${first}---\n---\nglobal: { privDrop.user.name: nobody }`)).errors.join(),
    /fatal-privileges/,
  );
});

test("no damage to a YAML config makes the loader throw, or point outside the file", async (t) => {
  t.deepEqual((await loadYaml(SAMPLE)).errors, []);
  const survives = async (text) => {
    const { diagnostics } = await loadConfig({ text, name: "a.yaml" });
    for (const diagnostic of diagnostics) renderDiagnostic(diagnostic);
    return diagnostics.every(({ span }) => span.start <= span.source.text.length);
  };
  await fc.assert(fc.asyncProperty(mutated([SAMPLE]), survives), runs(100));
  const nested = `${"[{ if: 1, then: ".repeat(3000)}[]${" }]".repeat(3000)}`;
  t.not((await loadYaml(ruleset(`statements: ${nested}`))).errors.length, 0);
});
