import test from "ava";
import { Flag, Message } from "../../dist/message/message.js";
import { now } from "../../dist/message/time.js";
import mmcolumns from "../../dist/modifiers/mmcolumns.js";
import { globalParameters } from "../../dist/module/globals.js";
import { defaultsOf, ValueError } from "../../dist/module/parameters.js";

function valuesOf(given) {
  const parsed = Object.entries(given).map(([name, raw]) => [name, mmcolumns.parameters[name].parse(raw)]);
  return { ...defaultsOf(mmcolumns.parameters), ...Object.fromEntries(parsed) };
}

/** The fields, and whether the record had all of them. */
function cut(given, record) {
  const message = new Message(record, { fromHost: "" }, now());
  mmcolumns.create(valuesOf(given), {}, { globals: defaultsOf(globalParameters), state: {} })(message);
  return [Object.fromEntries(message.variables.entries()), (message.flags & Flag.parsed) !== 0];
}

test("columns count characters from 1, in the record as it came", (t) => {
  const columns = ["flag:1", "ext:2-6", "name:8-"];
  t.deepEqual(cut({ columns }, "  0204 Desk 4 "), [{ flag: "", ext: "0204", name: "Desk 4" }, true]);
  t.deepEqual(cut({ columns, trim: "off" }, "% 204"), [{ flag: "%", ext: " 204", name: "" }, false]);
  t.deepEqual(cut({ columns }, "\xc2\xa312345 x")[0], { flag: "\xc2\xa3", ext: "12345", name: "x" });
  t.deepEqual(cut({ columns }, "\xa312345 x")[0], { flag: "\xa3", ext: "12345", name: "x" });
});

test("columns count line by line, and an escaped control character as one", (t) => {
  const columns = ["a:1-3", "b:5-", "c:2:2-4"];
  for (const record of ["1\t3 five\n&six", "1#0113 five#012&six", "1#0113 five#015#012&six"]) {
    const { a, ...rest } = cut({ columns }, record)[0];
    t.deepEqual([a.replace("\t", "#011"), rest], ["1#0113", { b: "five", c: "six" }]);
  }
  t.deepEqual(cut({ columns }, "123#011five"), [{ a: "123", b: "five", c: "" }, false]);
});

test("CSV follows RFC 4180, and allows more or fewer fields", (t) => {
  const csv = ["a", "", "c"];
  t.deepEqual(cut({ csv }, '"Doe, ""J""",skip, 007,extra'), [{ a: 'Doe, "J"', c: " 007" }, true]);
  t.deepEqual(cut({ csv }, "1,,"), [{ a: "1", c: "" }, true]);
  t.deepEqual(cut({ csv }, '"open,2,3'), [{ a: "open,2,3", c: "" }, false]);
  t.deepEqual(cut({ csv, delimiter: ";" }, '1,5";2;3')[0], { a: '1,5"', c: "3" });
  for (const tab of ["\t", "#011"])
    t.deepEqual(cut({ csv, delimiter: "\t" }, `1${tab}2${tab}3`)[0], { a: "1", c: "3" });
});

test("a faulty layout is refused", (t) => {
  for (const column of ["date", "date:0-8", "date:8-1", "a!b:1-2", ":1-2", "a:0:1-2"]) {
    t.throws(() => valuesOf({ columns: [column] }), { instanceOf: ValueError });
  }
  const layouts = [
    {},
    { columns: "a:1", csv: "a" },
    { csv: ["a", "a"] },
    { columns: "a:1", delimiter: ";" },
    { layout: "mitel", csv: "a" },
    { csv: "a", dateOrder: "dmy" },
  ];
  for (const given of layouts) t.is([...mmcolumns.check(valuesOf(given))].length, 1);
});
