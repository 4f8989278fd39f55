import test from "ava";
import { configFiles, load, moduleFile, outline } from "./helpers.js";

const MODULES = {
  "imtest.js": moduleFile(`{
    kind: "input", name: "imtest", help: "", create() {}, legacyStart: ["TestRun"],
    moduleParameters: { sessions: p.integer({ default: 200, legacy: "TestSessions", help: "" }) },
    parameters: {
      port: p.integer({ required: true, legacy: "TestRun", help: "" }),
      tls: p.flag({ default: false, legacy: "TestUseTls", help: "" }),
      tag: p.text({ legacy: { name: "TestTag", once: true }, help: "" }),
      peers: p.list({ legacy: { name: "TestPeer", appends: true }, help: "" }),
      use: p.flag({ default: true, legacy: { name: "TestOmit", convert: (text) => text === "on" ? "off" : "on" }, help: "" }),
      ruleset: p.ruleset({ legacy: "TestBind", help: "" }),
    },
  }`),
};

const loadWithInput = (t, lines) =>
  load(configFiles(t, { ...MODULES, "main.conf": ["$ModLoad imtest.js", ...lines].join("\n") }));

test("a directive holds until it is changed, applies once, appends or is converted", async (t) => {
  const { config, errors } = await loadWithInput(t, [
    "$TESTUSETLS on # why",
    "$TestTag first",
    "$TestPeer a",
    "$TestPeer b",
    "$TestOmit on",
    "$TestBind SIDE",
    "$TestRun 1",
    "$TestRun 2",
    'input(type="imtest" port="3")',
    "$ResetConfigVariables",
    "$TestRun 4",
    "$TestSessions 1,000",
    "$Ruleset Side",
    "/a",
  ]);
  t.deepEqual(errors, []);
  const carried = { tls: true, tag: undefined, peers: ["a", "b"], use: false, ruleset: "Side" };
  const plain = { tls: false, tag: undefined, peers: undefined, use: true, ruleset: undefined };
  t.deepEqual(
    config.inputs.map(({ values }) => values),
    [
      { ...carried, port: 1, tag: "first" },
      { ...carried, port: 2 },
      { ...plain, port: 3 },
      { ...plain, port: 4 },
    ],
  );
  t.deepEqual(
    config.inputs.map(({ ruleset, moduleValues }) => [ruleset, moduleValues.sessions]),
    ["Side", "Side", "RSYSLOG_DefaultRuleset", "RSYSLOG_DefaultRuleset"].map((name) => [name, 1000]),
  );
});

test("a faulty or misspelt directive keeps what it applies to from starting", async (t) => {
  for (const line of ["$TestUseTls yess", "$TestUsTls on", "$TestUseTls"]) {
    const { config, errors } = await loadWithInput(t, [line, "$TestRun 1", "$TestUseTls on", "$TestRun 2"]);
    t.is(errors.length, 1);
    t.deepEqual(
      config.inputs.map(({ values }) => values.port),
      [2],
    );
  }
  t.deepEqual((await loadWithInput(t, ["$TestSessions many", "$TestRun 1"])).config.inputs, []);
});

test("local files are still written after a faulty directive", async (t) => {
  const { config, errors } = await load("$FileOwner no-such-user-here\n$ActionQueueSize big\n*.* /a");
  t.deepEqual(errors, ["1:12 bad-value", "2:18 bad-value"]);
  t.is(outline(config), "*.* { /a }");
});

test("action() ignores all directives but the default template", async (t) => {
  const { config, warnings } = await load(
    [
      'action(type="omfile" file="/before")',
      "$ActionFileDefaultTemplate RSYSLOG_TraditionalFileFormat",
      "$FileCreateMode 0600",
      "$ActionQueueType LinkedList",
      'action(type="omfile" file="/modern")',
      "/legacy",
      "/own;RSYSLOG_DebugFormat",
      "$FileCreateMode 0604",
      "$ActionExecOnlyWhenPreviousIsSuspended off",
    ].join("\n"),
  );
  t.deepEqual(
    config.actions.map(({ values, queue }) => [
      values.template,
      values.fileCreateMode === 0o600,
      queue?.["queue.type"],
    ]),
    [
      [undefined, false, undefined],
      ["RSYSLOG_TraditionalFileFormat", false, undefined],
      ["RSYSLOG_TraditionalFileFormat", true, "LinkedList"],
      ["RSYSLOG_DebugFormat", true, undefined],
    ],
  );
  t.deepEqual(warnings, ["4:1 unused-directive", "8:1 unused-directive"]);
});

test("each legacy action finds its module", async (t) => {
  const { config, errors } = await load(
    [
      '$template name,"/log/%hostname%"',
      "$outchannel capped, /log/capped, 100, /bin/rotate --now",
      "*.* -/a ; RSYSLOG_FileFormat",
      "& ?name",
      "& :omfile:$capped",
      "& |/pipe",
      "& @@host:601#why",
      "& ^/bin/true",
      "& :omusrmsg:*",
      "& root,bob",
    ].join("\n"),
  );
  t.deepEqual(errors, []);
  t.is(
    config.actions.map(({ module }) => module.name).join(),
    "omfile,omfile,omfile,ompipe,omfwd,omshell,omusrmsg,omusrmsg",
  );
  t.like(config.actions[0].values, { file: "/a", template: "RSYSLOG_FileFormat" });
  t.like(config.actions[2].values, { file: "/log/capped", "rotation.sizeLimit": 100 });
});

test("legacy rulesets, with their parsers and queues", async (t) => {
  const { config, errors } = await load(
    [
      "$WorkDirectory /tmp",
      "$MainMsgQueueSize 5000",
      "$Ruleset a",
      "$MainMsgQueueFileName spool",
      "$RulesetCreateMainQueue on",
      "$RulesetParser logweir.devices",
      "/one",
      "$Ruleset RSYSLOG_DefaultRuleset",
      "/two",
      "$Ruleset A",
      "/three",
      "$DefaultRuleset A",
    ].join("\n"),
  );
  t.deepEqual(errors, []);
  t.deepEqual([outline(config, "a"), outline(config), config.defaultRuleset], ["/one /three", "/two", "a"]);
  t.like(config.rulesets.get("a"), {
    queue: { "queue.filename": "spool" },
    parsers: [{ module: { name: "pmdevices" } }],
  });
  t.like(config.mainQueue, { "queue.size": 5000, "queue.filename": undefined });
});
