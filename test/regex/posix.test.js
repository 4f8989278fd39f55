import test from "ava";
import { ValueError } from "../../dist/module/parameters.js";
import { parsePattern } from "../../dist/regex/parser.js";
import { compilePosix } from "../../dist/regex/posix.js";
import { translate } from "../../dist/regex/translation.js";

const extended = (pattern, options) => compilePosix(pattern, { syntax: "extended", ...options });

test("the longest of the leftmost matches wins, in short and long texts", (t) => {
  for (const padding of ["", "-".repeat(2 ** 21)]) {
    t.is(extended("pass|password|pa").extract(`${padding}a password`, 0, 0), "password");
    t.is(extended("user=(.*) from").extract(`${padding}user=a from b from c`, 0, 1), "a from b");
    t.is(extended("((a)|b)+").extract(`${padding}ab`, 0, 2), "a");
  }
});

test("further matches are sought in the rest of the text", (t) => {
  const nth = (pattern, text) => [0, 1, 2].map((number) => extended(pattern).extract(text, number, 0));
  t.deepEqual(nth("[0-9]+", "a1 b22"), ["1", "22", undefined]);
  t.deepEqual(nth("^.", "ab"), ["a", "b", undefined]);
  t.deepEqual(nth("a*", "aba"), ["a", "", ""]);
  t.is(extended("a*").extract("b", 2 ** 40, 0), "");
  t.is(extended("(a)|(b)").extract("b", 0, 1), undefined);
  t.is(extended("(a)").extract("a", 0, 2), undefined);
});

test("case is folded for ASCII only", (t) => {
  t.true(extended("(ab)\\1[^x]", { ignoreCase: true }).test("aBAby"));
  t.false(extended("[^x]", { ignoreCase: true }).test("X"));
  t.false(extended("\xe9|\\s|\\w", { ignoreCase: true }).test("\xc9\xa0"));
});

test("patterns that make a backtracker explode are answered without giving up", (t) => {
  const text = "a".repeat(50_000);
  for (const pattern of ["(a+)+b", "(a|aa)*b", "(a*)*b", "a*a*a*a*b", "[a-z]+b", "(.*){1,20}b", "(a?){30}a{30}b"]) {
    const regex = extended(pattern, { ignoreCase: true, onGiveUp: () => t.fail(pattern) });
    t.false(regex.test(text));
    t.false(regex.test(text.slice(0, 40)));
    t.is(regex.extract(`${text}-${text.slice(0, 30)}b`, 0, 0)?.at(-1), "b");
  }
});

test("an automaton that outgrows its cache still answers", (t) => {
  let seed = 1;
  const letter = () => {
    seed = (seed * 48_271) % 2_147_483_647;
    return "ab"[(seed >> 8) & 1];
  };
  const text = Array.from({ length: 30_000 }, letter).join("");
  const regex = extended("(a*|b)*a[ab]{16}c", { onGiveUp: () => t.fail() });
  t.false(regex.test(`${text}b${"a".repeat(16)}c`));
  t.true(regex.test(`${text}a${"b".repeat(16)}c`));
});

test("back-references that would take too long give up, and say so", (t) => {
  let gaveUp = 0;
  const regex = extended("(a*)*(a*)\\1\\2b\\1c", { ignoreCase: true, onGiveUp: () => gaveUp++ });
  t.false(regex.test(`${"a".repeat(200)}bxc`));
  t.is(regex.extract(`${"a".repeat(200)}bxc`, 0, 1), undefined);
  t.is(gaveUp, 2);
  t.true(regex.test("aabac"));
});

test("absurd patterns are refused", (t) => {
  const deep = 100_000;
  for (const pattern of [
    "a{32768}",
    "(a{1000}){1000}",
    `${"(".repeat(deep)}a${")".repeat(deep)}`,
    `a${"*".repeat(deep)}`,
  ]) {
    t.throws(() => extended(pattern), { instanceOf: ValueError });
  }
  t.true(extended("^a{32767}$").test("a".repeat(32_767)));
  t.true(extended(Array.from({ length: 3000 }, (_, number) => `host${number}x`).join("|")).test("on host2999x"));
});

test("common patterns are left to V8 for messages of common length", (t) => {
  const patterns = [
    "([0-9]+[.][0-9]+[.][0-9]+[.][0-9]+)",
    "user=([^ ]+)",
    "error|warning|fail",
    "^(.*): (.*)$",
    "(GET|POST|PUT) /",
  ];
  for (const pattern of patterns) t.true(translate(parsePattern(pattern, true, true)).maxTextLength >= 100, pattern);
});
