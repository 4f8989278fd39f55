import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import test from "ava";
import { loadConfig } from "../../dist/config/load.js";
import { renderDiagnostic } from "../../dist/config/render.js";
import { run, temporaryFolder } from "../support/daemon.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

const pages = [
  ...readdirSync(ROOT),
  ...readdirSync(join(ROOT, "docs"), { recursive: true }).map((name) => join("docs", name)),
].filter((name) => name.endsWith(".md"));

for (const page of pages) {
  const text = readFileSync(join(ROOT, page), "utf8");
  for (const block of text.matchAll(/^ *```rsyslog\n(.*?)^ *```/gms)) {
    const line = text.slice(0, block.index).split("\n").length;
    test(`the config at ${page}:${line} passes the check`, async (t) => {
      // Relative paths in an example, such as that of a user's module, begin at the project's root.
      const { diagnostics } = await loadConfig({ text: block[1], baseDirectory: ROOT });
      const errors = diagnostics.filter(({ severity }) => severity === "error");
      t.is(errors.map((error) => renderDiagnostic(error)).join("\n"), "");
    });
  }
}

test("the reference is made from the declarations, and --check notices a change", async (t) => {
  const out = temporaryFolder(t);
  const reference = (...options) =>
    run(process.execPath, [join(ROOT, "scripts/reference.js"), "--out", out, ...options]);
  t.like(await reference(), { code: 0, stderr: "" });
  t.regex(
    readFileSync(join(out, "queue.md"), "utf8"),
    /`queue.size`, `\$ActionQueueSize`, `\$MainMsgQueueSize` \| integer/,
  );
  t.is((await reference("--check")).code, 0);
  writeFileSync(join(out, "omfile.md"), "edited");
  const stale = await reference("--check");
  t.is(stale.code, 1);
  t.regex(stale.stderr, /out of date: omfile\.md/);
});
