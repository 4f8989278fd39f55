import { symlinkSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { loadConfig } from "../../dist/config/load.js";
import { sized } from "../support/property.js";
import { configFiles, load, outline } from "./helpers.js";

test("includes are read in place, in the order of their names", async (t) => {
  const { config, errors, expandedText } = await load(
    configFiles(t, {
      "main.conf": [
        'include(file="d/*.conf")',
        "$IncludeConfig folder/ # all of it",
        'include(file="absent" mode="optional") include(file="nowhere/*.conf")',
        'mail.* { include(file="d/20.conf") }',
        'include(text="/text") include(text="")',
      ].join("\n"),
      "d/20.conf": "/twenty",
      "d/100.conf": "/hundred",
      "d/30.conf.off": "stop",
      "folder/any": "/any",
      "folder/below/more": "/more",
      "folder/.hidden": "stop",
    }),
  );
  t.deepEqual(errors, []);
  t.is(outline(config), "/hundred /twenty /any /more mail.* { /twenty } /text");
  t.is(outline((await load(expandedText())).config), outline(config));
});

test("a missing file is an error, or fatal if the config says so", async (t) => {
  const { errors, config } = await load(
    configFiles(t, {
      "main.conf": [
        "$IncludeConfig absent",
        'include(file="absent" mode="abort-if-missing")',
        'include(file="/dev/zero")',
        'include(file="")',
        "include()",
        "/a",
      ].join("\n"),
    }),
  );
  t.deepEqual(errors, ["1:1 include", "2:1 fatal-include", "3:1 include", "5:1 include"]);
  t.is(outline(config), "/a");
  await t.throwsAsync(loadConfig({ path: "/nonexistent/x.conf" }), { message: /x\.conf: no such file/ });
});

test("a cycle is refused, through a link or a text too", async (t) => {
  process.env.LOGWEIR_TEST_RULES = "include(text=`echo $LOGWEIR_TEST_RULES`)";
  const source = configFiles(t, { "main.conf": `/a\n$IncludeConfig link\n${process.env.LOGWEIR_TEST_RULES}` });
  symlinkSync("main.conf", join(source.baseDirectory, "link"));
  const { errors, config } = await load(source);
  t.deepEqual(errors, ["2:1 include-cycle", "1:1 include-cycle"]);
  t.is(outline(config), "/a");
});

test("a folder that links back to itself is a cycle", async (t) => {
  const source = configFiles(t, { "main.conf": "$IncludeConfig d/", "d/a": "/a" });
  symlinkSync(".", join(source.baseDirectory, "d/again"));
  const { errors, config } = await load(source);
  t.deepEqual([errors, outline(config)], [["1:1 include-cycle"], "/a"]);
});

test("depth and number are bounded", async (t) => {
  const chain = (length, copies) =>
    Object.fromEntries(
      Array.from({ length }, (_, index) => [
        index === 0 ? "main.conf" : String(index),
        index === length - 1 ? "" : `$IncludeConfig ${index + 1}\n`.repeat(copies),
      ]),
    );
  t.deepEqual((await load(configFiles(t, chain(33, 1)))).errors, []);
  t.deepEqual((await load(configFiles(t, chain(34, 1)))).errors, ["1:1 limit"]);
  const { diagnostics } = await load(configFiles(t, chain(sized(16, 30), 2)));
  t.is(diagnostics.filter(({ message }) => /more than 20000 files/.test(message)).length, 1);
});

test("an & at the edge of an included file needs an action above it, outside braces", async (t) => {
  const outcome = async (main, part = "& stop") => {
    const { config, errors } = await load(configFiles(t, { "main.conf": `${main}\n$IncludeConfig part\n/rest`, part }));
    return [outline(config), ...errors];
  };
  t.deepEqual(await outcome("mail.* /a"), ["mail.* { /a stop } /rest"]);
  t.deepEqual(await outcome("mail.* /a", "& /b\n& stop\n/c"), ["mail.* { /a /b stop } /c /rest"]);
  t.deepEqual(await outcome("mail.* { /a\n}"), ["mail.* { /a } /rest", "1:1 syntax"]);
  t.deepEqual(await outcome('mail.* /a\nmodule(load="imudp")'), ["mail.* { /a } /rest", "1:1 syntax"]);
  t.deepEqual(await outcome(""), ["/rest", "1:1 syntax"]);
  t.deepEqual(await outcome("*.* /a\n$IncludeConfig gone"), ["*.* { /a } /rest", "2:1 include", "1:1 syntax"]);
  t.deepEqual(await outcome("if $msg = 1 then /a"), ["/rest", "1:9 syntax"]);
});
