import test from "ava";
import { RULE_STATS } from "../../dist/stats/rule-stats.js";
import { checkValues, rulesOf, to } from "../support/rules.js";

const MISSING = '"***FIELD NOT FOUND***"';

test("text functions", (t) =>
  checkValues(t, [
    ['field("a,b,", 44, 3)', '""'],
    ['field("a,b", 44, 3)', MISSING],
    ['field("a,b", 44, 0)', MISSING],
    ['field("a:::b", "::", 2)', '":b"'],
    ['field("a,b", "44", 1)', '"a,b"'],
    ['field("ab", "", 9223372036854775807)', MISSING],
    ['substring("hello", 1, -2)', '"ell"'],
    ['substring("hello", 3, -1)', '"lo"'],
    ['substring("hello", 1, -9)', '""'],
    ['substring("hello", -1, 2)', '""'],
    ['replace("abab", "aba", "\\$&")', '"$&b"'],
    ['replace("ab", "", "x")', '"ab"'],
    ['wrap("a|b", "|", "_")', '"|a_b|"'],
    ["wrap(1, 2)", '"212"'],
    ['ltrim("  \\ta ") & rtrim(" a\\t  ")', '"\\ta  a\\t"'],
    ['tolower("ÀB") == "Àb"', 1],
    ['strlen("é")', 2],
    ['getenv("constructor")', '""'],
    ['strlen(getenv("PATH")) > 0', 1],
    ['exec_template("RSYSLOG_TraditionalFileFormat")', '"Mar  7 09:00:01 web1 app: hello\\n"'],
  ]));

test("number and address functions", (t) =>
  checkValues(t, [
    ["int2hex(61)", '"3d"'],
    ["int2hex(-13)", '"fffffffffffffff3"'],
    ['int2hex("12x")', '"NAN"'],
    ["num2ipv4(4294967295)", '"255.255.255.255"'],
    ["num2ipv4(4294967296)", '"-1"'],
    ['ipv42num(" 01.2.3.4 ")', 16_909_060],
    ['ipv42num("192.0.2.256")', -1],
    ['ipv42num("1.2.3")', -1],
    ["random(0) + random(1)", 0],
    ["random(10) < 10", 1],
    ['prifilt("user.notice") & prifilt("user.err")', '"10"'],
  ]));

test("regular expressions", (t) =>
  checkValues(t, [
    ['re_match($msg, "^H") & re_match_i($msg, "^H")', '"01"'],
    ['re_extract("a1 b22", "([a-z])([0-9]+)", 1, 2, "no")', '"22"'],
    ['re_extract_i("PassWord", "pass|password", 0, 0, "no")', '"PassWord"'],
    ['re_extract("abc", "(x)?b", 0, 1, 5)', '"5"'],
    ['re_extract("abc", "b", 0, 60, "no")', '"no"'],
    ['re_extract("abc", "b", -1, 0, "no")', '"no"'],
    ['re_extract("abc", "x*", 9223372036854775807, 0, "no")', '""'],
  ]));

test("time functions", (t) =>
  checkValues(t, [
    ['parse_time("2020-02-28T23:30:00.75-02:30")', 1_582_941_600],
    ['parse_time("yesterday") & script_error()', '"01"'],
    ['format_time(parse_time("Oct  5 01:10:11"), "date-rfc3164") & script_error()', '"Oct  5 01:10:110"'],
    ['format_time(-1, "date-rfc3339")', '"1969-12-31T23:59:59Z"'],
    ['format_time("soon", "date-rfc3339")', '"soon"'],
    ['format_time(9007199254740991, "date-rfc3339")', '"9007199254740991"'],
    ['format_time(1, "other")', '""'],
    ['is_time("Oct  5 01:10:11") & is_time(5) & is_time("1.5")', '"110"'],
    ['is_time("2017-10-05T01:10:11+04:00", "date-unix")', 0],
  ]));

test("tree functions", (t) =>
  checkValues(t, [
    [`parse_json('{"Big":9007199254740993,"a":[1,"x"],"z":null} and more', "\\$.j")`, 0],
    ['parse_json("{cut", "\\$.j") & script_error()', '"11"'],
    ['parse_json("5", "\\$.five")', 1],
    ['parse_json("[5]", "\\$/" & $programname) & $/app', '"0[ 5 ]"'],
    ['parse_json("[5]", $programname)', 1],
    ['get_property($.j, "big")', "9007199254740993"],
    ['get_property($.j!a, "1")', '"x"'],
    ['get_property($.j!a, "length") & get_property($.j!a, -1)', '""'],
    ["get_property($msg, 1)", '"hello"'],
    ["exists($.j!a[1]) & exists($.j!a[2]) & exists($.j!z)", '"100"'],
  ]));

test("fmhash gives rsyslog's numbers", (t) =>
  checkValues(
    t,
    [
      ['hash32("ab")', 1_627_429_073],
      ['hash32("ab", 7)', 1_762_782_734],
      ['hash32("é")', 3_271_635_536],
      ['hash32("a", "x")', 0],
      ['hash64("é")', 5_859_471],
      ['hash64("a", -1)', 4_295_144_899],
      ['hash64("abcdefghijklmnopqrstuvwxyz")', "-7722153548619108418"],
      ['hash64mod("abcdefghijklmnopqrstuvwxyz", 1000)', 198],
      ['hash32mod("ab", 100)', 73],
      ['hash32mod("ab", 0)', 0],
    ],
    'module(load="fmhash")',
  ));

test("dyn_inc and percentile_observe gather bounded figures, which a report starts again", async (t) => {
  const rules = await rulesOf(`
    dyn_stats(name="words" maxCardinality="2")
    percentile_stats(name="sizes" percentiles=["50", "100"] windowSize="4" delimiter="|")
    set $!failed = dyn_inc("words", $msg);
    set $.ignored = percentile_observe("sizes", "length", strlen($msg));
    ${to("out")}`);
  const results = ["", "a", "bbb", "a", "ccccc"].map((text) => rules.send(text).message.variables.get("failed"));
  t.deepEqual(results, [1, 0, 0, 0, 1]);
  const report = () =>
    rules
      .shared(RULE_STATS)
      .report()
      .map(({ values }) => Object.fromEntries(values));
  const [totals, words, , sizes] = report();
  t.like(totals, { "words.new_metric_add": 2, "words.ops_overflow": 1, "words.no_metric": 1 });
  t.deepEqual(words, { a: 2, bbb: 1 });
  t.deepEqual(sizes, {
    "length|p50": 1,
    "length|p100": 5,
    "length|window_min": 0,
    "length|window_max": 5,
    "length|window_sum": 10,
    "length|window_count": 4,
  });
  const [, wordsAgain, , sizesAgain] = report();
  t.deepEqual([wordsAgain, sizesAgain], [{ a: 0, bbb: 0 }, {}]);
});
