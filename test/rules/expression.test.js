import test from "ava";
import { parseExpressionText } from "../../dist/config/expression.js";
import { globalParameters } from "../../dist/module/globals.js";
import { defaultsOf } from "../../dist/module/parameters.js";
import { compileFilter } from "../../dist/rules/compile.js";
import { checkValues, rulesOf, to } from "../support/rules.js";

const TREE = `set $.ok = parse_json('{"n":10,"m":10,"zero":0,"s":"010","d":-2.70,"t":true,"z":null,"a":[1,"x"],"o":{"k":1}}', "\\$.j");`;

test("text converts by its leading decimal digits", (t) =>
  checkValues(
    t,
    [
      ['cnum("12ms")', 12],
      ['cnum("-12ms")', -12],
      ['cnum(" 5")', 0],
      ['cnum("+5")', 0],
      ['cnum("1.9")', 1],
      ["$.j!s + 1", 11],
      ["$.j!d + 0", -2],
      ["$.j!t + $.j!z + $.j!o + $.missing", 1],
      ['not "abc"', 1],
      ['not "5 apples"', 0],
      ["2 and $.j!n", 1],
      ['$.j!o & "|" & $.j!z & "|" & $.j!t & "|" & (1 < 2)', '"{ \\"k\\": 1 }||true|1"'],
      ["$.j!d", "-2.70"],
      ["$.j!z", '""'],
      ['["a", "b"] & "c"', '"ac"'],
    ],
    TREE,
  ));

test("integers have 64 bits and wrap", (t) =>
  checkValues(t, [
    ["9007199254740991 + 2", "9007199254740993"],
    ["9007199254740993 - 9007199254740992 == 1", 1],
    ["9223372036854775807 + 1", "-9223372036854775808"],
    ["9223372036854775807 * 9223372036854775807", 1],
    ["9223372036854775807 / 2", "4611686018427387903"],
    ["-9223372036854775807 % 10", -7],
    ['cnum("99999999999999999999")', "7766279631452241919"],
    ["3000000000 > 1", 1],
    ["not 4294967296", 0],
    ["-7 / 2", -3],
    ["7 / $.unset", 0],
    ["7 % $.unset", 0],
  ]));

test("equality is by number only beside a number, and order whenever both spell one", (t) =>
  checkValues(
    t,
    [
      ['"010" == 10', 1],
      ['"010" == "10"', 0],
      ['"" == 0', 1],
      ['"10x" == 10', 0],
      ['"abc" != 10', 1],
      ['$.j!n == "10"', 1],
      ["$.j!n == $.j!s", 0],
      ["$.j!n == $.j!m", 1],
      ["10 == $.j!n", 1],
      ['$.j!zero == ""', 0],
      ["$.missing == 0", 1],
      ['"9" < "10"', 1],
      ['"9" < "10x"', 0],
      ["$.j!s >= $.j!n", 1],
      ['$.j!n < "abc"', 1],
      ['"é" < "z"', 0],
      ["$syslogseverity < 10", 1],
      ['$syslogseverity == "05"', 0],
      ['$syslogfacility >= "1"', 1],
      ['$syslogseverity-text == "NOTICE"', 1],
      ['$syslogseverity-text != "warn"', 1],
      ['$syslogfacility-text == "User"', 1],
    ],
    TREE,
  ));

test("searches take words, arrays and computed text, and fold only ASCII", (t) =>
  checkValues(t, [
    ['$msg contains ["x", "ell"]', 1],
    ['$msg contains ["h.llo", "(", "\\\\", "[a-z]"]', 0],
    [`$msg contains ["${"x".repeat(300)}", "lo"]`, 1],
    ['$msg startswith ["ell", "x"]', 0],
    ['$msg startswith_i ["x", "HE"]', 1],
    ['$msg contains_i "L" & "O"', 1],
    ['$msg contains ""', 1],
    ['"É" contains_i "é"', 0],
    ["123 contains 2", 1],
    ['10 == ["9", "10"]', 1],
    ['["a", "b"] == "b"', 1],
    ['$programname != ["app", "cron"]', 0],
  ]));

test("chains of any length neither overflow the stack nor change their result", async (t) => {
  const terms = Array.from({ length: 20_000 }, (_, index) => index);
  await checkValues(t, [
    [terms.map(() => "strlen($msg)").join(" + "), 100_000],
    [[...terms.map((index) => `$msg == "${index}"`), '$msg == "hello"'].join(" or "), 1],
  ]);
});

test("config text and message text stay text", async (t) => {
  const text = '"); throw 1; // \\ ` */ </script>';
  const quoted = `'${text.replace("\\", "\\\\")}'`;
  const rules = await rulesOf(`if $msg contains ${quoted} then set $!__proto__!constructor = $msg; ${to("out")}`);
  t.is(rules.send(text).message.variables.get("__proto__").get("constructor"), text);
});

test("a filter outside a config tests messages, and refuses what needs a config", async (t) => {
  const environment = { globals: defaultsOf(globalParameters), hostname: "here", state: { variables: undefined } };
  const problems = [];
  const report = ({ message }) => problems.push(message);
  const filterOf = (text) => compileFilter(parseExpressionText(text, report), environment, report);
  const { send } = await rulesOf(to("out"));
  const filter = filterOf('$syslogseverity <= 3 and re_match($msg, "dis[ck]")');
  t.true(filter(send("<11>web1 app: disk full").message));
  t.false(filter(send("<14>web1 app: disk full").message));
  t.is(filterOf('parse_json($msg, "\\$!x")'), undefined);
  t.deepEqual(problems, ["parse_json() can only be used in a config"]);
});

test("startswith_i and <> have rsyslog's oddities, and == and != compare numbers in variables", (t) =>
  checkValues(
    t,
    [
      ['"Cache" startswith_i "cache-"', 1],
      ['"Cache" startswith_i ["x", "cachf"]', 0],
      ['"" startswith_i "cache"', 0],
      ['"cache" startswith "cache-"', 0],
      ["$.three <> 3", 0],
      ["3 <> $.three", 1],
      ['"a" <> $.text', 0],
      ["3 != $.three", 0],
      ["$.three == $.three", 1],
    ],
    'set $.three = 3; set $.text = "a";',
  ));
