import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import test from "ava";
import { hasWildcard, segmentMatcher } from "../../dist/support/glob.js";
import { expandGlob } from "../../dist/system/expand-glob.js";
import { temporaryFolder } from "./daemon.js";

test("one segment matches as in glob(3)", (t) => {
  for (const [pattern, yes, no] of [
    ["*.conf", "a.conf", ".a.conf"],
    [".*", ".a", "a"],
    ["a?c", "aéc", "ac"],
    ["[0-9][!a-c]", "1d", "1b"],
    ["[]x]", "]", "y"],
    ["[[:digit:]-]", "-", "d"],
    ["[z-a]x", undefined, "mx"],
    ["a\\*", "a*", "ab"],
    ["a[", "a[", "a"],
    ["*a*a*a*a*a*a*a*b", "aaaaaaab", "a".repeat(255)],
  ]) {
    if (yes) t.true(segmentMatcher(pattern)(yes), pattern);
    t.false(segmentMatcher(pattern)(no), pattern);
  }
  t.deepEqual(["a*", "a\\*", "[ab]", "a["].map(hasWildcard), [true, false, true, false]);
});

test("paths come in byte order, and only those that exist", async (t) => {
  const dir = temporaryFolder(t);
  for (const name of ["a/20.conf", "a/100.conf", "a/x.off", "B/1.conf", "file"]) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), "");
  }
  const expand = async (pattern) => (await expandGlob(`${dir}/${pattern}`)).map((path) => path.slice(dir.length + 1));
  t.deepEqual(await expand("*/*.conf"), ["B/1.conf", "a/100.conf", "a/20.conf"]);
  t.deepEqual(await expand("*/"), ["B/", "a/"]);
  t.deepEqual(await expand("*/x.off"), ["a/x.off"]);
  t.deepEqual(await expand("absent/*"), []);
});
