import test from "ava";
import fc from "fast-check";
import { Code, js, Scope } from "../../dist/codegen/code.js";
import { runs } from "../support/property.js";

test("any text comes back from generated code as the same text, never as code", (t) => {
  const hostile = fc.constantFrom('"', "\\", "`", "$", "{", "}", "\n", "\u2028", "\0", ");throw 1;//", "*/", "\ud800");
  fc.assert(
    fc.property(fc.string({ unit: fc.oneof(hostile, fc.string({ unit: "binary", maxLength: 1 })) }), (text) => {
      const scope = new Scope();
      const name = scope.name(text);
      t.is(scope.build(js`const ${name} = ${text}; return ${name};`), text);
    }),
    runs(),
  );
});

test("numbers and live values keep their meaning", (t) => {
  const scope = new Scope();
  const table = new Map();
  t.deepEqual(scope.build(js`return [1 -${-2}, ${2n ** 63n}, ${scope.bind(table)} === ${scope.bind(table)}];`), [
    3,
    2n ** 63n,
    true,
  ]);
  t.throws(() => new Code(Symbol(), "process.exit()"));
});
