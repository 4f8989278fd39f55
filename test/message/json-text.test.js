import test from "ava";
import { JsonObject } from "../../dist/message/json.js";
import { parseJson, parseJsonPrefix, printCompactJson, printJson, textOfJson } from "../../dist/message/json-text.js";

const again = (text, options) => printCompactJson(parseJson(text, options));

test("key order, number spellings and __proto__ survive", (t) => {
  const text =
    '{"b":1.50,"2":9223372036854775807,"1":-9007199254740993,"__proto__":{"e":1E+2},"big":18446744073709551615}';
  t.is(again(text), text);
  t.is(parseJson(text).get("2"), 9223372036854775807n);
  t.is({}.e, undefined);
});

test("the spaced style is rsyslog's", (t) => {
  t.is(
    printJson(parseJson('{"a":["/",{},[],null],"b":"\\u001B\x7f"}')),
    '{ "a": [ "\\/", { }, [ ], null ], "b": "\\u001b\x7f" }',
  );
  t.deepEqual([undefined, null, "a/", 7, true].map(textOfJson), ["", "", "a/", "7", "true"]);
});

test("escapes become UTF-8, and other bytes pass", (t) => {
  t.is(parseJson('"\\u00e9\\ud83d\\ude00\\ud83d \xff\\u0000x"'), "\xc3\xa9\xf0\x9f\x98\x80\xef\xbf\xbd \xff\0x");
});

test("it takes what rsyslog takes, and refuses the rest", (t) => {
  t.is(again("{'a':TRUE, /* note */ \"b\":[007,-0,NaN,],}"), '{"a":true,"b":[7,0,NaN]}');
  for (const text of ["", "{a:1}", '"\\q"', "[.5]", "[-]", "[1 2]", "[,]", '{"a"}', '"open', "{} x", "[/*"]) {
    t.is(parseJson(text), undefined, text);
  }
  t.deepEqual(parseJsonPrefix("x[1]  y", 1), { value: [1], end: 6 });
});

test("keys that differ in case can be one key", (t) => {
  t.is(again('{"a":1,"Bc":2,"A":3,"bc":4,"BC":5}', { ignoreCase: true }), '{"a":3,"Bc":5}');
});

test("nesting is bounded both ways", (t) => {
  const nested = (depth) => `${"[".repeat(depth)}1${"]".repeat(depth)}`;
  t.is(again(nested(31)), nested(31));
  t.is(parseJson(nested(32)), undefined);
  t.is(parseJson(nested(100_000)), undefined);
  let tree = 1;
  for (let level = 0; level < 100_000; level++) tree = JsonObject.of([["a", tree]]);
  t.is(printCompactJson(tree), `${'{"a":'.repeat(512)}null${"}".repeat(512)}`);
});
