import { writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { parseLookupTable } from "../../dist/rules/lookup-file.js";
import { temporaryFolder } from "../support/daemon.js";
import { rulesOf, to } from "../support/rules.js";
import { waitFor } from "../support/wait.js";

function table(type, ...rows) {
  return JSON.stringify({ type, nomatch: "-", table: rows.map(([index, value]) => ({ index, value })) });
}

test("each type finds its entries", (t) => {
  const find = (text, ...keys) => keys.map(parseLookupTable(text)).join(" ");
  t.is(find(table(undefined, [1, "one"], ["__proto__", 5]), 1, "__proto__", "constructor"), "one 5 -");
  t.is(find(table("array", ["3", "c"], [2, "b"]), 1, "2", 3, 4), "- b c -");
  const sparse = table("sparseArray", [3_000_000_000, "high"], [100, "low"]);
  t.is(find(sparse, 99, 100, 2_999_999_999, 3_000_000_000, 2n ** 60n, -1), "- low low high high -");
});

test("a faulty file says what is wrong", (t) => {
  const faults = {
    "{": /not valid JSON/,
    '{"version": 2, "table": []}': /"version" must be 1/,
    "[]": /no "table" array/,
    '{"table": [{"index": "a"}]}': /entry 1 needs "index" and "value"/,
    [table("tree")]: /"type" must be one of/,
    [table("array", [1, "a"], [3, "b"])]: /3 follows 1/,
    [table("sparseArray", ["x", "a"])]: /the index "x" is no number/,
  };
  for (const [text, message] of Object.entries(faults)) t.throws(() => parseLookupTable(text), { message });
});

test("a table is the same however an editor saved it", async (t) => {
  const dir = temporaryFolder(t);
  const text = `// Teams\n${JSON.stringify(JSON.parse(table("string", ["café", "crème"])), null, 2)}\n`;
  const windows = `\ufeff${text.replaceAll("\n", "\r\n")}`;
  const forms = [
    Buffer.from(windows),
    Buffer.from(windows, "utf16le"),
    Buffer.from(windows, "utf16le").swap16(),
    Buffer.from(text, "utf16le"),
    Buffer.from(text.replaceAll("\n", "\r")),
  ];
  for (const [number, content] of forms.entries()) {
    writeFileSync(join(dir, `${number}`), content);
    const { send } = await rulesOf(
      `lookup_table(name="t" file="${dir}/${number}") set $!a = lookup("t", "café"); ${to("out")}`,
    );
    t.is(Buffer.from(send().message.variables.get("a"), "latin1").toString(), "crème", `form ${number}`);
  }
});

test("a table reloads on HUP and by request, and a faulty file leaves it or stubs it", async (t) => {
  const file = join(temporaryFolder(t), "table.json");
  const { send, tables, notices } = await rulesOf(`
    lookup_table(name="live" file="${file}")
    lookup_table(name="frozen" file="${file}" reloadOnHUP="off")
    if $msg == "reload" then reload_lookup_table("frozen", "stub")
    set $!found = lookup("live", "key") & "," & lookup("frozen", "key"); ${to("out")}`);
  const found = () => send().message.variables.get("found");
  t.is(found(), ",");
  t.regex(notices[0], /cannot load .*, so it is empty: ENOENT/);

  writeFileSync(file, table("string", ["key", "new"]));
  await tables.reloadOnHup();
  t.is(found(), "new,");
  send("reload");
  await waitFor(() => found() === "new,new");

  writeFileSync(file, "{");
  await tables.reloadOnHup();
  send("reload");
  await waitFor(() => found() === "new,stub");
});

test("a faulty entry of a regex table is named", (t) => {
  const parse = (row) => () =>
    parseLookupTable(JSON.stringify({ type: "regex", table: [{ regex: "a", tag: "b" }, row] }));
  t.throws(parse({ regex: "(", tag: "b" }), { message: /^the pattern of entry 2 / });
  t.throws(parse({ index: "a", value: "b" }), { message: 'entry 2 needs "regex" and "tag"' });
});
