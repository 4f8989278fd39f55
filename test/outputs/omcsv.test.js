import { renameSync, truncateSync, writeFileSync } from "node:fs";
import ava from "ava";
import fc from "fast-check";
import { csvRow } from "../../dist/support/csv.js";
import { logweir, run, temporaryFolder } from "../support/daemon.js";
import { runs } from "../support/property.js";
import { start } from "./support.js";

const test = ava.serial;
const COLUMNS = `module(load="omcsv") set $!who = field($msg, "|", 2); set $!what = field($msg, "|", 3);\n`;

test("rows have one header above them, also after a restart", async (t) => {
  const rules = `${COLUMNS} action(type="omcsv" file="@DIR@/out" fields=["who", "$!what", "programname", "absent"])`;
  const first = await start(t, rules);
  await first.say('|ann|said "a, b"', "|+4930123|=1+1");
  await first.waitForLines("out", 3);
  await first.stop();
  const second = await start(t, rules, { dir: first.dir });
  await second.say("|0204| @x");
  await second.waitForLines("out", 4);
  const rows = ["who,what,programname,absent", 'ann,"said ""a, b""",app,', "'+4930123,'=1+1,app,", "0204,' @x,app,"];
  t.is(second.text("out"), `${rows.join("\r\n")}\r\n`);
});

test("a variable wins over the property of its name, even when empty", async (t) => {
  const rules =
    'module(load="omcsv") set $!source = ""; action(type="omcsv" file="@DIR@/out" fields=["source", "pri"])';
  const daemon = await start(t, rules);
  await daemon.say("x");
  t.deepEqual(await daemon.waitForLines("out", 2), ["source,pri\r", ",14\r"]);
});

test("each dynamic, emptied or replaced file gets the header", async (t) => {
  const daemon = await start(
    t,
    `${COLUMNS} template(name="path" type="string" string="@DIR@/%$!who%.csv")
     action(name="out" type="omcsv" dynaFile="path" fields=["what", "who"] titles=["Was", "Wer"] delimiter=";"
            quoteAll="on" bom="on")`,
  );
  const header = '\xef\xbb\xbf"Was";"Wer"\r';
  await daemon.say("|a|1", "|b|2");
  await daemon.until(({ delivered }) => delivered === 2);
  t.deepEqual(daemon.lines("a.csv"), [header, '"1";"a"\r']);
  truncateSync(daemon.path("a.csv"));
  renameSync(daemon.path("b.csv"), daemon.path("old"));
  await daemon.say("|a|3", "|b|4");
  t.deepEqual(await daemon.waitForLines("a.csv", 2), [header, '"3";"a"\r']);
  t.deepEqual(await daemon.waitForLines("b.csv", 2), [header, '"4";"b"\r']);
});

test("mistakes in the columns are config errors", async (t) => {
  const path = `${temporaryFolder(t)}/conf`;
  writeFileSync(path, 'module(load="omcsv") action(type="omcsv" file="/x" fields=["$yeer", "a"] titles=["one"])');
  const { code, stdout, stderr } = await logweir(["-N1", "-f", path]);
  t.is(code, 1);
  t.regex(stdout + stderr, /no property "\$yeer".*\$year/);
  t.regex(stdout + stderr, /1 titles for 2 fields/);
});

test("Python's reader gets every cell back, and none starts a formula", async (t) => {
  const cell = fc.string({ unit: fc.constantFrom(...'=+-@",;| \t\r\na1\xe9') });
  const rows = fc.sample(fc.array(cell, { minLength: 1, maxLength: 4 }), runs(2000));
  const script = `import csv, io, json, sys
print(json.dumps(list(csv.reader(io.TextIOWrapper(sys.stdin.buffer, "latin1", newline=""), delimiter="|", strict=True))))`;
  const input = Buffer.from(rows.map((row) => csvRow(row, { delimiter: "|", quoteAll: false })).join(""), "latin1");
  const read = JSON.parse((await run("python3", ["-c", script], { input })).stdout);
  t.deepEqual(
    read.map((row) => row.map((text) => text.replace(/^'/, ""))),
    rows,
  );
  t.false(read.flat().some((text) => /^\s*[=+\-@]/.test(text)));
});
