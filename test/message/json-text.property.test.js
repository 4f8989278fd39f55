import test from "ava";
import fc from "fast-check";
import { decodeUtf8, encodeUtf8 } from "../../dist/message/bytes.js";
import { parseJson, printCompactJson, printJson } from "../../dist/message/json-text.js";
import { runs } from "../support/property.js";

test("any JSON means the same after parsing and printing", (t) => {
  const roundTrips = (value) => {
    const text = JSON.stringify(value);
    const tree = parseJson(encodeUtf8(text));
    for (const print of [printJson, printCompactJson])
      t.deepEqual(JSON.parse(decodeUtf8(print(tree))), JSON.parse(text));
  };
  fc.assert(fc.property(fc.jsonValue({ maxDepth: 6, stringUnit: "binary" }), roundTrips), runs(300));
});

test("any text is refused, or prints as text that parses to the same", (t) => {
  const pieces = fc.constantFrom(..."{}[],:'\"\\ -.e01\xff\n", '"a"', '"a":', "null", "\\u00e9", "/*", "*/");
  const isStable = (parts) => {
    const tree = parseJson(parts.join(""));
    return tree === undefined || printJson(parseJson(printJson(tree))) === printJson(tree);
  };
  t.notThrows(() => fc.assert(fc.property(fc.array(pieces, { maxLength: 8 }), isStable), runs(3000)));
});
