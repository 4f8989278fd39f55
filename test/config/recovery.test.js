import test from "ava";
import { load, outline } from "./helpers.js";

/** Each has one mistake, and nothing in it may run. */
const FAULTY_RULES = [
  'if $msg contans "x" then stop',
  'if $msg contans "x" then\n  stop',
  'if $msg contains "x"\n  stop',
  'if $msg contains "x" {\n  /a\n  stop\n}',
  'if $msg contains "x then {\n  action(type="omfile" file="/a")\n  stop\n}',
  "if $msg contains x /a\n& stop",
  'if ($msg contains "x" then stop else /a',
  'if $msg = "x" or\n$hostname == "y"\nthen stop',
  "if $msg contains “x stop stop” then stop",
  'iff $msg contains "x" then\n  stop',
  '$msg contains "x" then\n  stop',
  ':msg, contains "x" /a\n& stop',
  ":msg, contains, 'x'\nstop",
  ':msg, contains, "x stop',
  'msg, contains, "x" ~',
  "mail, news.* /a\n& ~",
  "mail /a\n& stop",
  "else stop",
  "& stop",
  "{ stop }",
  "foreach ($.i on $!a) do { stop }",
  'rulset(name="r") { stop }',
  'if $msg contains "x" then\n  /a\n  stop\n}',
  "!ppp\n*.* stop",
];

for (const rule of FAULTY_RULES) {
  test(`nothing of this runs, and its neighbours do: ${JSON.stringify(rule)}`, async (t) => {
    const closer = rule.startsWith("!") ? "!*\n" : "";
    const { config, errors } = await load(`kern.* { /before\n}\n${rule}\n${closer}cron.* /after`);
    t.is(errors.length, closer ? 2 : 1, errors.join());
    t.is(outline(config), "kern.* { /before } cron.* { /after }");
    t.is(config.actions.length, 2);
  });
}

test("the branches above a faulty one still run, and those below do not", async (t) => {
  const { config } = await load("if $!a then /a\nelse if $!b = 1 then /b\nelse stop\n/c");
  t.is(outline(config), "$!a { /a } /c");
});

test("a faulty action is left out, and the stop after it stays conditional", async (t) => {
  for (const action of [
    'action(type="omfile" file=/a)',
    'action(type="omfile", file="/a")',
    'action(type="omfile file="/a")',
    'action(type="omfile" file="/a"',
    'action(type="omfile"\n  file="/a\n  queue.size="5")',
    'action(type="omfile" file="/a" file="/b")',
    "/a b",
    "/a;absent",
  ]) {
    const { config, errors } = await load(`auth.* ${action}\n& stop\n*.* /rest`);
    t.is(outline(config), "auth.* { stop } *.* { /rest }", action);
    t.is(errors.length, 1, action);
  }
});

test("one run reports every problem, also those inside a faulty rule", async (t) => {
  const { errors } = await load(
    [
      "set $!a = 1",
      'if $msg = "x" then {',
      '  action(type="omfile" flie="/a")',
      "  set $!b = tolowr($msg);",
      "}",
      "mail.* stop;",
      "$NoSuchThingAtAll on",
      'acton(type="omfile")',
      "news.*",
      'template(name="t" type="list") { constant(value="a") propety(name="msg") }',
      "kern.* {",
    ].join("\n"),
  );
  t.deepEqual(errors, [
    "1:12 syntax",
    "2:9 syntax",
    "3:24 unknown-parameter",
    "4:13 unknown-function",
    "6:12 syntax",
    "7:1 unknown-directive",
    "8:1 syntax",
    "9:7 syntax",
    "10:54 syntax",
    "11:8 syntax",
  ]);
});

test("a BSD-style block is told as the equivalent if", async (t) => {
  const { diagnostics } = await load("!ppp\n!-a,b\n+web1\n-@\n");
  t.deepEqual(
    diagnostics.filter(({ code }) => code === "bsd-block").map(({ hint }) => hint),
    [
      'write: if $programname == "ppp" then { ... }',
      'write: if $programname != ["a", "b"] then { ... }',
      'write: if $hostname == "web1" then { ... }',
      "write: if $hostname != $$myhostname then { ... }",
    ],
  );
});

test("nesting is bounded, and chains are not", async (t) => {
  const many = 20_000;
  for (const text of [
    `if ${"(".repeat(many)}1${")".repeat(many)} then stop`,
    `if ${"not ".repeat(many)}1 then stop`,
    `${"if $!a then ".repeat(many)}stop`,
    `${"mail.* {".repeat(many)}stop${"}".repeat(many)}`,
  ]) {
    const { diagnostics, config } = await load(text);
    const errors = diagnostics.filter(({ severity }) => severity === "error");
    t.deepEqual(
      errors.map(({ message }) => /nested more than 100/.test(message)),
      [true],
    );
    t.notRegex(outline(config), /stop/);
  }
  const tests = Array.from({ length: 5000 }, (_, index) => `$msg == "${index}"`);
  t.deepEqual((await load(`if ${tests.join(" or ")} then stop`)).errors, []);
  t.deepEqual((await load(tests.map((condition) => `if ${condition} then stop`).join(" else "))).errors, []);
});

test("a file that is no config is given up early", async (t) => {
  const { errors } = await load(":x\n".repeat(5000));
  t.is(errors.length, 101);
  t.regex(errors.at(-1), /limit/);
});
