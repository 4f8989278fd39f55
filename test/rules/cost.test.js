// One message's cost is in proportion to its size. Quadratic work on these would take minutes.
import test from "ava";
import { JsonObject } from "../../dist/message/json.js";
import { rulesOf, to } from "../support/rules.js";

const COUNT = 30_000;
const KEYS = Array.from({ length: COUNT }, (_, number) => `Key${String(number).padStart(6, "0")}`);
const OBJECT = `{${KEYS.map((key) => `"${key}":1`)}}`;
const PARSE = 'module(load="mmjsonparse") action(type="mmjsonparse" cookie="")';

async function variablesAfter(t, rules, text) {
  const { errors, send } = await rulesOf(`global(maxMessageSize="4m") set $!site = "a"; ${rules} ${to("out")}`);
  t.deepEqual(errors, []);
  return send(text).message.variables;
}

test("a large object is merged into variables that exist", async (t) => {
  const cases = [
    [PARSE, OBJECT],
    ['set $.ok = parse_json($msg, "\\$!");', OBJECT],
    ['module(load="mmfields") action(type="mmfields")', "x,".repeat(COUNT)],
    [
      'set $.ok = parse_json($msg, "\\$.all"); foreach ($.one in $.all) do set $! = $.one;',
      `[${KEYS.map((key) => `{"${key}":1}`)}]`,
    ],
  ];
  for (const [rules, text] of cases) t.is((await variablesAfter(t, rules, text)).size, COUNT + 1, rules);
});

test("a loop reads, sets and unsets variables beside a large object", async (t) => {
  const body = "set $!last = $!nowhere00 & $.one!key; set $!temporary = 1; unset $!TEMPORARY;";
  const variables = await variablesAfter(t, `${PARSE} foreach ($.one in $!) do { ${body} }`, OBJECT);
  t.is(variables.get("last"), KEYS.at(-1));
  t.is(variables.size, COUNT + 2);
});

test("structured data with many names is read", async (t) => {
  const rules = 'module(load="mmpstrucdata") action(type="mmpstrucdata" sd_name.lowercase="off")';
  const text = `<13>1 - - - - - [id ${KEYS.map((key) => `${key}="1"`).join(" ")} KEY000007="2"]`;
  const element = (await variablesAfter(t, rules, text)).get("rfc5424-sd").get("id");
  t.deepEqual([element.size, element.get("Key000007")], [COUNT, "2"]);
});

test("flat formats do not repeat a long key for each value below it", async (t) => {
  const text = `{"${"k".repeat(20_000)}":{${KEYS.slice(0, 1000).map((key) => `"${key}":1`)}}}`;
  for (const format of ["GELF", "XML"]) {
    const variables = await variablesAfter(t, `${PARSE} set $!flat = exec_template("LOGWEIR_${format}");`, text);
    t.true(variables.get("flat").includes(KEYS[999]));
    t.true(variables.get("flat").length < 5 * text.length);
  }
});

test("in a large object the first spelling of a key holds, until it is deleted", (t) => {
  const object = JsonObject.of([...KEYS.slice(0, 300).map((key) => [key, 1]), ["Ab", 1], ["aB", 2]]);
  const found = () => Array.from({ length: 20 }, () => object.get("ab", true)).at(-1);
  t.is(found(), 1);
  object.delete("AB", true);
  t.is(found(), 2);
  object.delete("AB", true);
  t.is(found(), undefined);
  object.set("AB", 3, true);
  t.is(found(), 3);
});
