import test from "ava";
import { parseJson, printCompactJson } from "../../dist/message/json-text.js";
import * as variables from "../../dist/message/variables.js";

const { parseVariablePath: path, getVariable, setVariable, resetVariable, unsetVariable } = variables;

test("paths read members and array elements", (t) => {
  const tree = parseJson('{"Req":{"tags":["x",{"b":2}]},"odd[0]":3}');
  const get = (name, ignoreCase = true) => getVariable(tree, path(name), ignoreCase);
  t.deepEqual(
    ["$!req!tags[0]", "$!req!tags[1]!b", "$!odd[0]"].map((name) => get(name)),
    ["x", 2, 3],
  );
  for (const name of ["$!req!tags[2]", "$!req!tags!b", "$!req!", "$!none!deep"]) t.is(get(name), undefined);
  t.is(get("$!req", false), undefined);
  t.is(get("$!"), tree);
  t.is(path("$now"), undefined);
});

test("set, reset and unset follow rsyslog", (t) => {
  const cases = [
    [setVariable, "$!N!m", 2, '{"o":{"a":1},"s":"x","N":{"m":2}}'],
    [setVariable, "$!S", 2, '{"o":{"a":1},"s":2}'],
    [setVariable, "$!o", 2, '{"o":{"a":1},"s":"x"}'],
    [setVariable, "$!s!under", 2, '{"o":{"a":1},"s":"x"}'],
    [setVariable, "$!o", parseJson('{"b":2}'), '{"o":{"a":1},"s":"x","b":2}'],
    [resetVariable, "$!o", 2, '{"o":2,"s":"x"}'],
    [(tree, at) => unsetVariable(tree, at, true), "$!O!a", 0, '{"o":{},"s":"x"}'],
    [(tree, at) => unsetVariable(tree, at, true), "$!no!a", 0, '{"o":{"a":1},"s":"x"}'],
  ];
  for (const [change, name, value, expected] of cases) {
    const original = parseJson('{"o":{"a":1},"s":"x"}').share();
    t.is(printCompactJson(change(original, path(name), value, true)), expected, name);
    t.is(printCompactJson(original), '{"o":{"a":1},"s":"x"}', "a shared tree is left alone");
  }
});

test("a tree that is stored in itself is a copy", (t) => {
  let tree = parseJson('{"a":{"b":1}}');
  tree = setVariable(tree, path("$!a!self"), tree, true);
  tree = setVariable(tree, path("$!a!b"), 2, true);
  t.is(printCompactJson(tree), '{"a":{"b":2,"self":{"a":{"b":1}}}}');
});
