import test from "ava";
import { parseExpressionText } from "../../dist/config/expression.js";
import { configFiles, load, outline, show } from "./helpers.js";

function parsed(text) {
  const diagnostics = [];
  const expression = parseExpressionText(text, (diagnostic) => diagnostics.push(diagnostic));
  return { expression, diagnostics };
}

test("operators bind as in rsyslog", (t) => {
  for (const [text, expected] of [
    ["1 + 2 * 3 - 4", "((1 + (2 * 3)) - 4)"],
    ['$.a & "/" & $.b * 10', '(($.a & "/") & ($.b * 10))'],
    ["not $.a == 7", "((not $.a) == 7)"],
    ["1 or 2 AND 3", "((1 or 2) and 3)"],
    ["-$/a % 0x1f <> 010", "(((- $/a) % 31) <> 8)"],
    ['$msg CONTAINS_I["a","b"]', '($msg contains_i ["a","b"])'],
    ['$$now!="x"', '($$now != "x")'],
    ["field($!a[0]!b-c, 32, 2) /* why */ / 2", "(field($!a[0]!b-c, 32, 2) / 2)"],
    ["9223372036854775807", "9223372036854775807"],
  ]) {
    t.is(show(parsed(text).expression), expected);
  }
});

test("and mixed with or is a warning unless it has parentheses", (t) => {
  t.like(parsed("1 or 2 and 3 or 4").diagnostics, [{ code: "and-or-mixed" }]);
  t.deepEqual(parsed("1 or (2 and 3) or 4").diagnostics, []);
});

test("a faulty expression gets a hint", (t) => {
  for (const [text, hint] of [
    ['$msg = "a"', /==/],
    ["1 && 2", /and/],
    ['$msg contans "a"', /"contains"/],
    ['msg == "a"', /\$ before/],
    ["09", /octal/],
    ['"a\\.b"', /backslash/],
  ]) {
    const { expression, diagnostics } = parsed(text);
    t.is(expression, undefined);
    t.regex(diagnostics[0].hint, hint);
  }
});

test("strings are bytes, with their escapes undone", (t) => {
  t.is(parsed(String.raw`"\"\'\\\$\t\n\101\x42 é # /* "`).expression.value, "\"'\\$\t\nAB \xc3\xa9 # /* ");
  t.is(parsed("'a\\\n   b'").expression.value, "ab");
});

test("backticks read the environment and files, and config.enabled switches objects off", async (t) => {
  process.env.LOGWEIR_TEST_DIR = "/var/é";
  const { config, errors, warnings } = await load(
    configFiles(t, {
      name: "/from-file",
      "main.conf": [
        'action(type="omfile" file=`echo $LOGWEIR_TEST_DIR/a $LOGWEIR_UNSET/b`)',
        // biome-ignore lint/suspicious/noTemplateCurlyInString: config text
        'action(type="omfile" file=`echo ${LOGWEIR_TEST_DIR}.log`)',
        'action(type="omfile" file=`cat name` config.enabled="on")',
        'action(type="omfile" file=`cat absent`)',
        'action(type="omfile" file=`rm -rf x`)',
        'module(load="imnothing" config.enabled=`echo $LOGWEIR_UNSET`)',
        'ruleset(name="off" config.enabled="yes") { /off\n}',
      ].join("\n"),
    }),
  );
  t.is(outline(config), "/var/é/a /b /var/é.log /from-file");
  t.deepEqual(errors, ["4:27 unreadable-file", "5:27 syntax"]);
  t.deepEqual(warnings, ["7:35 config-enabled"]);
  t.is(config.rulesets.size, 1);
});

test("every kind of statement, in any letter case and layout", async (t) => {
  const { config, errors } = await load(String.raw`
    *.=info;\
      mail,news.none  -/a  # a comment
    & /b
    $FileCreateMode 0600
    & ~
    :msg , !Regex , "a\.b\"" /c
    mail.* { action (TYPE = "omfile" /* x */ File="/d") *.err STOP }
    IF($msg contains"x")then{SET $!a=1;}else if 2 > $!b then unset $!a; ELSE { reset $.b = 2; continue }
    if $!a then kern.*
      /e
    else call Side
    foreach ($.i in $!list) do call_indirect $.i;
    # switched off: \
    *.* /never
    ruleset(name="side") { /f
    }`);
  t.deepEqual(errors, []);
  t.is(
    outline(config),
    [
      "*.=info;mail,news.none { /a /b stop }",
      ':msg,!regex,a.b" { /c }',
      "mail.* { /d *.err { stop } }",
      '($msg contains "x") { set $!a } else { (2 > $!b) { unset $!a } else { reset $.b continue } }',
      "$!a { kern.* { /e } } else { call side }",
      "foreach $.i { call-indirect }",
    ].join(" "),
  );
  t.is(outline(config, "side"), "/f");
});

const SAMPLE = '# Größe\n$template t,"%msg% é\\n"\nmail.*;\\\n\tnews.err\t/a;t\nif $msg contains "é" then stop\n/b';

test("a config means the same however it was saved", async (t) => {
  const clean = await load(SAMPLE);
  const utf16 = (text) => Buffer.from(text, "utf16le");
  for (const content of [
    `\ufeff${SAMPLE}\n`,
    SAMPLE.replaceAll("\n", "\r\n"),
    SAMPLE.replaceAll("\n", "\r"),
    SAMPLE.replaceAll("\n", " \t\n"),
    `${SAMPLE}\r\n\x1a`,
    utf16(`\ufeff${SAMPLE.replaceAll("\n", "\r\n")}`),
    utf16(`\ufeff${SAMPLE}`).swap16(),
    utf16(SAMPLE),
    Buffer.from(Uint32Array.from(`\ufeff${SAMPLE}`, (character) => character.codePointAt(0)).buffer),
    Buffer.concat([Buffer.from("# Größe \xa0\n", "latin1"), Buffer.from(`\ufeff${SAMPLE}`)]),
  ]) {
    const { config, diagnostics } = await load(configFiles(t, { "main.conf": content }));
    t.deepEqual(diagnostics, []);
    t.is(outline(config), outline(clean.config));
    t.deepEqual(config.templates, clean.config.templates);
  }
});

test("text in a legacy code page is kept, with a warning unless it is in a comment", async (t) => {
  const latin1 = (text) => load(configFiles(t, { "main.conf": Buffer.from(text, "latin1") }));
  const { config, warnings } = await latin1(':msg, contains, "é" stop');
  t.deepEqual([outline(config), warnings], [":msg,contains,\xe9 { stop }", ["1:17 not-utf8"]]);
  t.deepEqual((await latin1("/* é */ $Umask 0022 # é\n/a # é")).diagnostics, []);
});

test("pasted typographic characters are named, but are text in strings and comments", async (t) => {
  for (const [content, place, name] of [
    ["action(type=“omfile” file=“/a”)", "1:13", /typographic quote \(U\+201C\)/],
    ['action(type="omfile" file="/a”)\nmail.* /b', "1:30", /typographic quote \(U\+201D\)/],
    ['action(type="omfile"\u00a0file="/a")', "1:21", /no-break space/],
    ["if $msg contains ‘a’ then stop", "1:18", /U\+2018/],
    ["mail.*\u00a0/a", "1:7", /no-break space/],
    ["mail.* –/a", "1:8", /dash/],
    ["mail.* /a\u200b", "1:10", /invisible/],
    ["$WorkDirectory\u00a0/tmp", "1:15", /no-break space/],
    ["$template t,“%msg%”", "1:13", /typographic quote/],
    [Buffer.from(":msg, contains, \x93a\x94 stop", "latin1"), "1:17", /U\+201C/],
  ]) {
    const { errors, diagnostics } = await load(configFiles(t, { "main.conf": content }));
    t.deepEqual(errors, [`${place} typographic-character`], String(content));
    t.regex(diagnostics.find(({ severity }) => severity === "error").message, name);
  }
  t.deepEqual((await load('if $msg contains "“a”\u00a0" then /a # “b”')).diagnostics, []);
});
