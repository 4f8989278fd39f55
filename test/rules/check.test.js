import test from "ava";
import { loadConfig } from "../../dist/config/load.js";
import { rulesOf, to } from "../support/rules.js";

const OUT = to("out");

/** Each diagnostic as "line severity code", with its hint. */
async function findings(...lines) {
  const { diagnostics } = await rulesOf(lines.join("\n"));
  return diagnostics
    .filter(({ code }) => !/^(unused-|no-)/.test(code))
    .map(({ span, severity, code, hint }) => {
      const line = span.source.text.slice(0, span.start).split("\n").length;
      return [`${line} ${severity} ${code}`, hint].filter(Boolean).join(": ");
    });
}

test("every fault is reported in one run, with the nearest name", async (t) => {
  t.deepEqual(
    await findings(
      `if $hostnme == "a" or strln($msg) then ${OUT}`,
      `:programnme, contans, "a" ${OUT}`,
      "set $.a = substring($msg, 1);",
      'set $.a = re_match($msg, "(") + re_match($msg, $msg);',
      'set $.a = hash32("a");',
      'set $.a = lookup("none", 1) & exec_template("RSYSLOG_FileFormt");',
      'set $.a = dyn_inc("none", 1) + exists($msg) + parse_json("1", "name");',
      'ruleset(name="remote") { continue } call remot',
      'reload_lookup_table("none")',
      "set $.a = http_request($msg);",
    ),
    [
      '1 error unknown-property: did you mean "$hostname"?',
      '1 error unknown-function: did you mean "strlen"?',
      '2 error unknown-operation: did you mean "contains"?',
      '2 error unknown-property: did you mean "programname"?',
      "3 error wrong-arguments",
      "4 error bad-regex",
      "4 error not-a-constant",
      '5 error module-not-loaded: add module(load="fmhash")',
      "6 error unknown-table",
      '6 error unknown-template: did you mean "RSYSLOG_FileFormat"?',
      "7 error unknown-bucket",
      "7 error not-a-variable",
      '7 error not-a-variable: write it as "\\$!name"',
      '8 error unknown-ruleset: did you mean "remote"?',
      "9 error unknown-table",
      "10 error unknown-function: it belongs to fmhttp, which logweir does not have",
    ],
  );
});

test("neither branch of a faulty condition runs, and the other rules do", async (t) => {
  const { send } = await rulesOf(`
    if not nosuch($msg) then stop else stop
    if not prifilt("mail.info;bogus.info") then stop
    :msg, !ereregex, "(" stop
    *.*;authprv.none stop
    if $msg == "first" then ${to("first")} else if $nosuch then stop else stop
    ${to("last")}`);
  t.deepEqual(send("first").reached, ["first", "last"]);
  t.deepEqual(send("other").reached, ["last"]);
});

test("recursion is refused where it is certain, and only warned of elsewhere", async (t) => {
  const lines = [
    `ruleset(name="a") { ${to("a")} call b }`,
    `ruleset(name="b") { ${to("b")} call a }`,
    'ruleset(name="c") { if $.done then stop set $.done = 1; call c }',
    `call a call c ${OUT}`,
  ];
  t.deepEqual(await findings(...lines), [
    "2 error call-recursion: make one of the calls depend on a condition",
    "3 warning call-recursion: calls that nest more than 100 deep are skipped",
  ]);
  t.deepEqual((await rulesOf(lines.join("\n"))).send().reached, ["a", "b"]);
});

test("rules that can never run", async (t) => {
  t.deepEqual(
    await findings(
      `mail.!err ${OUT}`,
      `if 1 > 2 then ${OUT}`,
      `if $syslogseverity-text == "eror" then ${OUT}`,
      ':msg, contains, "a" stop',
      "mail,cron.* stop",
      `:msg, contains, "a" ${OUT}`,
      `cron.err ${OUT}`,
      `if $msg == "b" then ${OUT}`,
      `else if $msg=="b" then ${OUT}`,
      `foreach ($.i in ["a"]) do { ${OUT} }`,
      "*.* stop",
      OUT,
      OUT,
    ),
    [
      '1 warning unreachable-rule: "!" and "none" only take away from the parts before them',
      "2 warning unreachable-rule",
      '3 warning unknown-level: did you mean "err"?',
      "6 warning unreachable-rule: config:4 has stopped all such messages",
      "7 warning unreachable-rule: config:5 has stopped all such messages",
      "9 warning unreachable-rule: config:8 takes all such messages",
      "10 warning unreachable-rule: foreach walks only arrays and objects in variables, such as parse_json() gives",
      "12 warning unreachable-rule: config:11 stops every message",
    ],
  );
});

test("no warning where the message or the result may have changed", async (t) => {
  t.deepEqual(
    await findings(
      'module(load="mmrm1stspace")',
      'if $msg startswith "a" then stop',
      'action(type="mmrm1stspace")',
      'if $msg startswith "a" then stop',
      "if $.a then stop set $.a = $msg; if $.a then stop",
      "if random(2) then stop if random(2) then stop",
      `mail.err stop\nmail.info ${OUT}`,
    ),
    [],
  );
});

test("check points out where rsyslog 8.2608 reads the language another way, and only there", async (t) => {
  const field = (name) => `property(name="msg" outName="${name}" format="jsonf")`;
  const tree = (...names) => `template(name="t" type="list" option.jsonftree="on") { ${names.map(field).join(" ")} }`;
  const cases = [
    ["mail.!err stop", /only takes away/],
    ['if prifilt("mail.none;mail.!=err") then stop', /only takes away/],
    ["*.*;mail.!err;news.none;uucp.!* stop"],
    ["if 1 <> $.a then stop", /"<>"/],
    ["if $.a <> 1 then stop"],
    ["set $.a = $jsonmesg;", /fromhost-port/],
    ['$template t,"%jsonmesg%"', /fromhost-port/],
    ['set $.a = parse_json($msg, "\\$!a");', /after the JSON/],
    ["set $.a = `echo $HOME:514`;", /backticks/],
    ["set $.a = `echo $HOME/a`;"],
    [tree("a", "b")],
    [tree("a.b", "a.c"), /no space/],
    [tree("a.b.c", "A.b"), /nests nothing/],
    [tree("a", "a"), /repeated names/],
  ];
  for (const [text, pattern = /^$/] of cases) {
    t.regex((await loadConfig({ text })).changes.map(({ message }) => message).join(), pattern, text);
  }
});

test("check warns of a subnet that is none, and of a constant beside and or or", async (t) => {
  const text = 'if is_in_subnet($fromhost-ip, "192.0.2.0") or $msg contains "a" or "b" then stop';
  t.deepEqual(
    (await loadConfig({ text })).diagnostics.map(({ code }) => code),
    ["bad-subnet", "constant-operand"],
  );
});
