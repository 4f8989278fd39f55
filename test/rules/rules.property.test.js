import test from "ava";
import fc from "fast-check";
import { add, divide, leadingInteger, multiply, remainder, subtract, wrapInteger } from "../../dist/rules/integers.js";
import { parseSelector } from "../../dist/rules/selector.js";
import { runs } from "../support/property.js";
import { rulesOf, to } from "../support/rules.js";

const near = (center) => fc.bigInt({ min: center - 3n, max: center + 3n });
const integer = fc
  .oneof(near(0n), near(2n ** 53n), near(-(2n ** 53n)), near(2n ** 63n), fc.bigInt(), fc.maxSafeInteger().map(BigInt))
  .map((value) => BigInt.asIntN(64, value));

test("arithmetic agrees with 64-bit bigints", (t) => {
  const models = [
    [add, (left, right) => left + right],
    [subtract, (left, right) => left - right],
    [multiply, (left, right) => left * right],
    [divide, (left, right) => (right === 0n ? 0n : left / right)],
    [remainder, (left, right) => (right === 0n ? 0n : left % right)],
  ];
  const agrees = (left, right) =>
    leadingInteger(`${left}x`) === wrapInteger(left) &&
    models.every(([fast, exact]) =>
      Object.is(fast(wrapInteger(left), wrapInteger(right)), wrapInteger(exact(left, right))),
    );
  t.notThrows(() => fc.assert(fc.property(integer, integer, agrees), runs(2000)));
});

test("any selector gives a table or a fault", (t) => {
  const piece = fc.constantFrom("mail", "*", ".", ",", ";", "!", "=", "none", "info", " ", "7", "x");
  const settles = (pieces) => {
    const { table, fault } = parseSelector(pieces.join(""));
    return table !== undefined || fault !== undefined;
  };
  t.notThrows(() => fc.assert(fc.property(fc.array(piece), settles), runs(1000)));
});

test("runs of word tests match as each would alone", async (t) => {
  const word = fc.string({ unit: fc.constantFrom(..."aB.|(*"), maxLength: 3 });
  const tests = {
    contains: (text, sought) => text.includes(sought),
    contains_i: (text, sought) => text.toLowerCase().includes(sought.toLowerCase()),
    startswith: (text, sought) => text.startsWith(sought),
    "==": (text, sought) => text === sought,
  };
  const run = fc.tuple(
    fc.constantFrom(...Object.keys(tests)),
    fc.array(fc.array(word, { minLength: 1, maxLength: 3 })),
  );
  const agrees = async (ruleRuns, texts) => {
    const rules = ruleRuns.flatMap(([operator, lists]) => lists.map((words) => ({ operator, words })));
    const lines = rules.map(
      ({ operator, words }, index) => `if $msg ${operator} ${JSON.stringify(words)} then ${to(index)}`,
    );
    const { send } = await rulesOf(lines.join("\n"));
    return texts.every((text) => {
      const matches = ({ operator, words }) => words.some((sought) => tests[operator](text, sought));
      return `${send(text).reached}` === `${rules.flatMap((rule, index) => (matches(rule) ? index : []))}`;
    });
  };
  await t.notThrowsAsync(
    fc.assert(fc.asyncProperty(fc.array(run, { maxLength: 4 }), fc.array(word), agrees), runs(60)),
  );
});

test("no message makes an expression throw", async (t) => {
  const leaf = fc.constantFrom("$msg", "$.j", "$.j!a", "$.unset", "0", "-1", "9223372036854775807", '""', '["1", "b"]');
  const operator = fc.constantFrom(..."+ - * / % & == != < >= contains startswith_i and or".split(" "));
  // biome-ignore format: a table
  const arities = {
    cnum: 1, cstr: 1, strlen: 1, tolower: 1, ltrim: 1, int2hex: 1, num2ipv4: 1, ipv42num: 1, random: 1, parse_time: 1,
    getenv: 1, is_time: 2, format_time: 2, get_property: 2, hash64: 2, field: 3, substring: 3, replace: 3, wrap: 3,
    hash32mod: 3,
  };
  const { expression } = fc.letrec((tie) => ({
    expression: fc.oneof({ maxDepth: 3 }, leaf, tie("binary"), tie("call")),
    binary: fc.tuple(tie("expression"), operator, tie("expression")).map((parts) => `(${parts.join(" ")})`),
    call: fc
      .tuple(fc.constantFrom(...Object.keys(arities)), tie("expression"), tie("expression"), tie("expression"))
      .map(([name, ...args]) => `${name}(${args.slice(0, arities[name])})`),
  }));
  const texts = ["", "-", "9".repeat(99), '{"a":1e999}', '{"a":[null]}', '{"a":true}', "\xff\0"];
  const survives = async (expressions) => {
    const sets = expressions.map((one) => `reset $!v = ${one};`).join("\n");
    const { send, errors } = await rulesOf(
      `module(load="fmhash") set $.ok = parse_json($msg, "\\$.j"); ${sets} ${to("end")}`,
    );
    return errors.length === 0 && texts.every((text) => send(text).reached.length === 1);
  };
  await t.notThrowsAsync(fc.assert(fc.asyncProperty(fc.array(expression, { minLength: 10 }), survives), runs(60)));
});
