import test from "ava";
import fc from "fast-check";
import { FileRecords, INDENTED, LINES, PARAGRAPHS } from "../../dist/framing/file-records.js";
import { JournalExportReader } from "../../dist/framing/journal-export.js";
import { runs } from "../support/property.js";

const STARTING = { startsRecord: (line) => line.startsWith("S"), endsRecord: () => false, keepsEmptyLines: true };
const texts = fc.string({ unit: fc.constantFrom("a", "S", " ", "\n", "\n", "\xe9"), maxLength: 80, size: "max" });
const rules = fc.constantFrom(LINES, PARAGRAPHS, INDENTED, STARTING);
const steps = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 });

function feed(reader, text, sizes) {
  for (let at = 0, turn = 0; at < text.length; at += sizes[turn++ % sizes.length]) {
    reader.push(text.slice(at, at + sizes[turn % sizes.length]));
  }
}

function cut(options, text, sizes, offset = 0) {
  const records = [];
  const reader = new FileRecords({ lineBreak: "|", ...options }, offset, (...record) => records.push(record));
  feed(reader, text, sizes);
  return { records, reader };
}

test("records do not depend on the reads, keep to the limit, and lose nothing when split", (t) => {
  fc.assert(
    fc.property(
      texts,
      rules,
      fc.integer({ min: 1, max: 20 }),
      fc.boolean(),
      steps,
      (text, rule, maxBytes, split, sizes) => {
        const [whole, pieces] = [[1000], sizes].map((each) => cut({ rule, maxBytes, split }, text, each));
        t.is(pieces.reader.resumeOffset, whole.reader.resumeOffset);
        for (const { reader } of [whole, pieces]) reader.finish();
        t.deepEqual(pieces.records, whole.records);
        t.true(whole.records.every(([record]) => record.length > 0 && record.length <= maxBytes));
        if (split)
          t.is(whole.records.map(([record]) => record.replaceAll("|", "")).join(""), text.replaceAll("\n", ""));
      },
    ),
    runs(500),
  );
});

test("reading again from resumeOffset gives exactly the records that were still to come", (t) => {
  fc.assert(
    fc.property(texts, rules, fc.nat(80), (text, rule, stop) => {
      const options = { rule, maxBytes: 1000, split: true };
      const before = cut(options, text.slice(0, stop), [7]);
      const { resumeOffset } = before.reader;
      const after = cut(options, text.slice(resumeOffset), [7], resumeOffset);
      t.deepEqual([...before.records, ...after.records], cut(options, text, [1000]).records);
    }),
    runs(500),
  );
});

test("journal entries survive any cutting, as text and as binary fields", (t) => {
  const entry = fc.dictionary(
    fc.constantFrom("MESSAGE", "_PID", "A"),
    fc.string({ unit: fc.constantFrom("a", "=", "\n", "\0") }),
    { minKeys: 1 },
  );
  const field = ([name, value]) => {
    if (!value.includes("\n")) return `${name}=${value}\n`;
    return `${name}\n${String.fromCharCode(value.length).padEnd(8, "\0")}${value}\n`;
  };
  fc.assert(
    fc.property(fc.array(entry), steps, (entries, sizes) => {
      const read = [];
      const text = entries.map((one) => `${Object.entries(one).map(field).join("")}\n`).join("");
      feed(new JournalExportReader(6, (fields) => read.push([...fields])), text, sizes);
      t.deepEqual(
        read,
        entries.map((one) => Object.entries(one).map(([name, value]) => [name, value.slice(0, 6)])),
      );
    }),
    runs(),
  );
});
