import { readFileSync, writeFileSync } from "node:fs";
import test from "ava";
import fc from "fast-check";
import { LayoutError, parseLayout } from "../../dist/layouts/syntax.js";
import { logweir, temporaryFolder } from "../support/daemon.js";
import { mutated } from "../support/mutation.js";
import { runs } from "../support/property.js";
import { blocksOf, readerOf } from "./support.js";

const [LAYOUT] = blocksOf("serial/pbx-layouts.md", "ini");
const RECORDS = blocksOf("serial/pbx-layouts.md", "text")[0].trimEnd().split("\n");

function readerOfText(t, content, values) {
  const path = `${temporaryFolder(t)}/own.layout`;
  writeFileSync(path, content);
  return readerOf(path, values);
}

test("the documented layout reads its records, whichever editor saved it", async (t) => {
  const savings = [
    LAYOUT,
    `\ufeff${LAYOUT.replaceAll("\n", " \r\n")}\x1a`,
    LAYOUT.replaceAll("\n", "\r").replaceAll(" = ", "\t=\u00a0").replace("dateOrder", "DateOrder"),
    Buffer.from(`\ufeff${LAYOUT}`, "utf16le"),
    Buffer.from(LAYOUT, "utf16le").swap16(),
    Buffer.from(`# Hôtel\n${LAYOUT}`, "latin1"),
  ];
  for (const content of savings) {
    const read = await readerOfText(t, content);
    t.deepEqual(
      RECORDS.map((record) => read(record)),
      [
        undefined,
        "2026-03-13T10:15:00+00:00,72,,out,204,2025550143,,,true",
        "2026-03-13T10:20:00+00:00,185,,in,210,2025550117,,,true",
      ],
    );
    t.deepEqual(read.remarks, []);
  }
});

test("a duration is worked out from two times, also over midnight", async (t) => {
  const fields = ["date", "start", "answer", "end"].map((name, index) => `${name} = field ${index + 1}`);
  const read = await readerOfText(t, ["delimiter = \\t", "[fields]", ...fields].join("\n"));
  t.is(read("2026-03-13\t11:59:50 PM\t11:59:58 PM\t12:01:00 AM"), "2026-03-12T23:59:50+00:00,62,8,,,,,,true");
  t.is(read("01/02/26\t10:00\t\t10:01"), undefined);
  t.deepEqual(read.remarks, ['cannot read "01/02/26" as the date of a call; set dateOrder']);
});

test("each mistake in a layout is named, with its line", (t) => {
  const mistakes = [
    ["", undefined, /needs a line "\[fields\]"/],
    ["[fields]\nnumber = field 1", undefined, /needs the field "start" or "end"/],
    ["[fields]\nend = field 1", 2, /"end" needs the field "duration"/],
    ["dateOder = dmy", 1, /no setting "dateOder"; did you mean "dateOrder"/],
    ["dateOrder = ddmm", 1, /dateOrder must be one of mdy, dmy, ymd/],
    ["title = a\n\ntitle = b", 3, /set twice/],
    ["calls = (", 1, /calls is no valid regular expression/],
    ["start = field 1", 1, /belongs below "\[fields\]"/],
    ["[fields]\ncalls = x", 2, /belongs above the first heading/],
    ["[fields]\nstart: columns 1-5", 2, /expected NAME = VALUE/],
    ["[fields]\nstart = 1-5", 2, /needs a value such as columns 1-8/],
    ["[fields]\nstart = columns 5-1", 2, /runs backwards/],
    ["[fields]\nstart = field 0", 2, /counts from 1/],
    ["[fields]\nstart = group 1", 2, /needs group 1 in a \[when\] pattern/],
    ["[fields]\nstart = field 1 as HHMM", 2, /only the letters Y M D h m s/],
    ["[fields]\nstart = field 1\nextention = field 2", 3, /no field of a call.*did you mean "extension"/],
    ['[fields]\ndirection = "outgoing"', 2, /one of in, out, internal/],
    ["[fields]\ndirection = \xe2\x80\x9cout\xe2\x80\x9d", 2, /quotes are curly/],
    ['[fields]\nstart = "columns 1-5"', 2, /without the quotes/],
    ["calls = ^N  # normal calls", 1, /comment needs a line of its own/],
    ["[when kind matches x]", 1, /no line above sets "kind"/],
    ["[and line matches x]", 1, /needs a \[when\] above/],
  ];
  for (const [text, line, message] of mistakes) {
    t.is(t.throws(() => parseLayout("own", text), { instanceOf: LayoutError, message }, text).line, line);
  }
});

test("a spoilt layout is read or refused, and never crashes the reader of configs", (t) => {
  const shipped = readFileSync(new URL("../../layouts/toshiba-ctx.layout", import.meta.url), "latin1");
  const holds = (text) => {
    try {
      return parseLayout("own", text).sections.length > 0;
    } catch (error) {
      return error instanceof LayoutError;
    }
  };
  t.notThrows(() => fc.assert(fc.property(mutated([LAYOUT, shipped]), holds), runs(500)));
});

test("check reports a wrong name, a missing file, a faulty file and an unknown zone", async (t) => {
  const dir = temporaryFolder(t);
  writeFileSync(`${dir}/bad.layout`, "[fields]\nstart = colums 1-5\n");
  const settings = ['"mittel"', `"${dir}/absent"`, `"${dir}/bad.layout"`, '"mitel" timezone="Europe/Atlantis"'];
  const actions = settings.map((text) => `action(type="mmcolumns" layout=${text})\n`);
  writeFileSync(`${dir}/conf`, `module(load="mmcolumns")\n${actions.join("")}`);
  const { code, stdout, stderr } = await logweir(["check", "-f", `${dir}/conf`]);
  t.is(code, 1);
  t.regex(
    stdout + stderr,
    /did you mean "mitel".*absent, which cannot be read.*bad\.layout:2: "start" needs.*a zone of/s,
  );
});
