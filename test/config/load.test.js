import test from "ava";
import { Message } from "../../dist/message/message.js";
import { now } from "../../dist/message/time.js";
import { configFiles, load, moduleFile, outline } from "./helpers.js";

test("objects become the model", async (t) => {
  const { config, diagnostics } = await load(`
    $MaxMessageSize 1k
    global(MAXMESSAGESIZE="2k")
    $PreserveFQDN on
    module(load="/usr/lib/rsyslog/imuxsock.so" SysSock.Use="off")
    input(type="imuxsock" socket="/run/a" ruleset="JAIL")
    main_queue(queue.size="9000")
    timezone(id="NST" offset="-03:30")
    dyn_stats(name="hosts" maxCardinality="5")
    percentile_stats(name="sizes" percentiles=["50", "95"] windowSize="100")
    ruleset(name="jail" parser=["lenient", "rsyslog.rfc5424"]) { action(type="omfile" file="/a" name="a" template="late") }
    parser(name="lenient" type="pmrfc3164")
    template(name="late" type="list" option.json="on") { property(name="msg") constant(value="\\n") }`);
  t.deepEqual(diagnostics, []);
  t.like(config, {
    globals: { maxMessageSize: 2048, preserveFQDN: true },
    inputs: [{ ruleset: "jail", values: { socket: "/run/a" } }],
    actions: [{ ruleset: "jail", settings: { name: "a" }, queue: undefined }],
    mainQueue: { "queue.size": 9000 },
    dynStats: [{ name: "hosts", maxCardinality: 5, resettable: true }],
    percentileStats: [{ percentiles: [50, 95], delimiter: "." }],
  });
  t.deepEqual([...config.timezones], [["NST", -210]]);
  t.is(config.templates.get("late").escaping, "json");
  t.deepEqual(
    [...config.rulesets.values()].map(({ parsers }) => parsers.map(({ module }) => module.name)),
    [
      ["pmrfc5424", "pmrfc3164"],
      ["pmrfc3164", "pmrfc5424"],
    ],
  );
});

test("mistakes get a hint", async (t) => {
  for (const [text, code, hint] of [
    ['module(load="imuxsok")', "unknown-module", /"imuxsock"/],
    ['input(type="imuxsock" socket="/a")', "module-not-loaded", /module\(load="imuxsock"\)/],
    ["$SystemLogSocketName /a", "module-not-loaded", /module\(load="imuxsock"\)/],
    ['module(load="imuxsock") input(type="imuxsock" SysSock.Use="off")', "unknown-parameter", /belongs in module/],
    ["$FileCreateMod 0600", "unknown-directive", /"\$FileCreateMode"/],
    ["*.* /a;RSYSLOG_FileFormt", "unknown-template", /"RSYSLOG_FileFormat"/],
    ['main_queue(queue.type="LinkList")', "bad-value", /"LinkedList"/],
    ['$template t,"%hostnme%"', "bad-template", /"hostname"/],
    ["$RulesetParser rsyslog.rfc316", "unknown-parser", /"rsyslog.rfc3164"/],
    ['module(load="imdtls")', "unsupported-module", /imtcp/],
  ]) {
    const errors = (await load(text)).diagnostics.filter(({ severity }) => severity === "error");
    t.deepEqual(
      errors.map((error) => error.code),
      [code],
      text,
    );
    t.regex(errors[0].hint, hint);
  }
});

test("a module that logweir lacks is refused once", async (t) => {
  const { errors, warnings, config } = await load(
    '$ModLoad omsnmp\n$template t,"x"\n$ActionSNMPTarget 192.0.2.1\n*.* :omsnmp:;t\naction(type="omsnmp" to="b")\n/a',
  );
  t.deepEqual([errors, warnings], [["1:10 unsupported-module"], []]);
  t.is(outline(config), "*.* { } /a");
});

test("what has an error is left out", async (t) => {
  const { config, errors } = await load(
    [
      'global(workDirectory="/tmp") module(load="imuxsock" SysSock.Use="off")',
      'input(type="imuxsock" socket="/a" ruleset="absent")',
      'template(name="bad" type="list") { property(name="msg" nonsense="on") }',
      'action(type="omfile" file="/a" template="bad")',
      'action(type="omfile" file="/b" queue.type="Disk" queue.filename="q")',
      'action(type="omfile" file="/c" queue.type="Disk" queue.filename="q" queue.spoolDirectory="/tmp/")',
      'action(type="omfile" file="/d" queue.cry.provider="gcry")',
    ].join("\n"),
  );
  t.deepEqual(errors, ["2:43 unknown-ruleset", "3:56 unknown-parameter", "6:65 duplicate-spool", "7:32 unsupported"]);
  t.is(outline(config), "/b");
});

test("a user or group to become that cannot be told is fatal", async (t) => {
  const isFatal = async (text) => (await load(text)).diagnostics.some(({ code }) => code === "fatal-privileges");
  for (const text of [
    "$PrivDropToUser no-such-user-here",
    "$PrivDropToUser root\n$PrivDropToUser no-such-user-here",
    "$PrivDropToUsr daemon",
    "$PrivDropToGroup",
    'global(privdrop.group.name="no-such-group-here")',
    'global(privdrop.usr.name="daemon")',
    'global(umask=0022\n  privdrop.user.name="daemon")',
    'globl(privdrop.user.name="daemon")',
  ]) {
    t.true(await isFatal(text), text);
  }
  for (const text of [
    "$PrivDropToUserID 1",
    'global(privdrop.user.name="root" nonsense="on")',
    'global(privdrop.group.keepSupplemental="on"\n# privdrop.user.name="x"\n)',
    'global(privdrop.user.name="x" config.enabled="off")',
  ]) {
    t.false(await isFatal(text), text);
  }
});

test("templates and rulesets that nothing uses are warned of", async (t) => {
  const { warnings } = await load(
    [
      '$template idle,"a"',
      '$template executed,"a"',
      'ruleset(name="idle-rules") { set $!a = "x" & exec_template("executed"); }',
      'ruleset(name="called") { /a\n}',
      "call Called",
    ].join("\n"),
  );
  t.deepEqual(warnings, ["1:11 unused-template", "3:14 unused-ruleset"]);
});

test("a user's module is loaded from beside the file that names it, and is contained", async (t) => {
  const { config, errors } = await load(
    configFiles(t, {
      "main.conf":
        '$IncludeConfig d/a.conf\naction(type="mine" n="1") action(type="mine" n="2") action(type="mine" n="x")',
      "d/a.conf": 'module(load="./mine.js")',
      "d/mine.js": moduleFile(`{
        kind: "modifier", name: "mine", help: "",
        parameters: { n: p.scalar("n", (text) => BigInt(text))({ help: "" }) },
        *check({ n }) { if (n === 2n) throw new Error("no"); },
        describe() { throw new Error("no"); },
        create: () => () => { throw new Error("no"); },
      }`),
    }),
  );
  t.deepEqual(errors, ["2:27 module-failed", "2:74 bad-value"]);
  t.is(outline(config), "mine");
  const [{ module, values }] = config.actions;
  t.is(module.describe(values, {}), "");
  t.notThrows(() => module.create(values, {}, {})(new Message("text", { fromHost: "peer" }, now())));
});

test("a file that is no module is one error", async (t) => {
  for (const [content, message] of [
    ['throw new Error("at import");', /at import/],
    ["export default {", /cannot load/],
    ["export const x = 1;", /default export/],
    ['export default { kind: "output", name: "mine" };', /no create/],
    ['export default { kind: "output", name: "mine", create() {}, parameters: { a: 1 } };', /parameter "a"/],
    ['export default { kind: "output", name: "omfile", create() {} };', /already a module/],
  ]) {
    const files = { "main.conf": 'module(load="m.mjs")\naction(type="mine")\n/a', "m.mjs": content };
    const { diagnostics, config } = await load(configFiles(t, files));
    t.is(diagnostics.length, 1);
    t.regex(diagnostics[0].message, message);
    t.is(outline(config), "/a");
  }
});

test("an input with an unknown ruleset feeds the default one", async (t) => {
  const { errors, config } = await load('module(load="imudp") input(type="imudp" port="514" ruleset="nope")\n/a');
  t.deepEqual([errors, config.inputs[0].ruleset], [["1:60 unknown-ruleset"], "RSYSLOG_DefaultRuleset"]);
});

test("a file is written in spite of an unknown parameter, unless that may be a safeguard", async (t) => {
  const actions = ['file="/a" colour="red"', 'file="/b" fileCreatMode="0600"', 'flie="/c"', 'file="/d" cry.provder=""'];
  const { errors, config } = await load(actions.map((rest) => `action(type="omfile" ${rest})`).join("\n"));
  t.deepEqual([errors.length, outline(config)], [4, "/a"]);
});

test("module() gives legacy actions its template, even against a directive, but not its modes", async (t) => {
  const { warnings, config } = await load(`module(load="builtin:omfile" template="LOGWEIR_Raw" fileCreateMode="0600")
    $ActionFileDefaultTemplate RSYSLOG_DebugFormat
    /legacy
    action(type="omfile" file="/modern")`);
  t.deepEqual(warnings, ["1:68 legacy-action-defaults"]);
  t.deepEqual(
    config.actions.map(({ values, moduleValues }) => [
      values.template,
      moduleValues.template,
      moduleValues.fileCreateMode,
    ]),
    [
      [undefined, "LOGWEIR_Raw", undefined],
      [undefined, "LOGWEIR_Raw", 0o600],
    ],
  );
});

test("what rsyslog's manual leaves as a placeholder is a warning", async (t) => {
  const { errors, warnings } = await load(
    [
      'module(load="builtin:ompipe" template="mine")',
      "$DefaultRuleset <name>",
      "include(file=`echo $LOGWEIR_UNSET`)",
      "mail.* ...",
      'if re_match($msg, "\\\\d+") or re_match($msg, "c:\\\\\\\\dos") then stop',
    ].join("\n"),
  );
  t.deepEqual(errors, []);
  t.deepEqual(warnings, [
    "1:39 unknown-template",
    "2:17 unknown-ruleset",
    "3:1 include",
    "4:8 placeholder",
    "5:19 perl-regex",
  ]);
});

test("a parameter's value may have a short octal code", async (t) => {
  const { config } = await load(String.raw`template(name="t" type="string" string="\7M\12\101")`);
  t.is(config.templates.get("t").parts[0].text, "\x07M\nA");
});

test("a spool directory that does not exist is a warning at its setting", async (t) => {
  const queue = 'queue.type="Disk" queue.filename="q" queue.spoolDirectory="/no/such/folder"';
  const text = `action(type="omfwd" target="127.0.0.1" ${queue})`;
  const { diagnostics } = await load(text);
  t.like(diagnostics, [{ severity: "warning", message: "the spool directory /no/such/folder does not exist" }]);
  t.true(diagnostics[0].span.start >= text.indexOf("queue.spoolDirectory"));
});
