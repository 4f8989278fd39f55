import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import test from "ava";
import { loadConfig } from "../../dist/config/load.js";
import { renderDiagnostic } from "../../dist/config/render.js";
import { run, temporaryFolder } from "../support/daemon.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

const files = [
  ...readdirSync(ROOT),
  ...["docs", "examples"].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name)),
  ),
];
const pages = files.filter((name) => name.endsWith(".md"));

/** Relative paths, such as that of a user's module, begin at the project's root. Lookup tables' files are not read. */
async function passesCheck(t, source) {
  const { diagnostics } = await loadConfig({ ...source, baseDirectory: ROOT });
  const errors = diagnostics.filter(({ severity }) => severity === "error");
  t.is(errors.map((error) => renderDiagnostic(error)).join("\n"), "");
}

for (const path of files.filter((name) => name.endsWith(".conf"))) {
  test(`${path} passes the check`, passesCheck, { path });
}

for (const page of pages) {
  const text = readFileSync(join(ROOT, page), "utf8");
  for (const block of text.matchAll(/^ *```rsyslog\n(.*?)^ *```/gms)) {
    const line = text.slice(0, block.index).split("\n").length;
    test(`the config at ${page}:${line} passes the check`, passesCheck, { text: block[1] });
  }
}

for (const [index, [, text]] of [
  ...readFileSync(join(ROOT, "docs/config/yaml.md"), "utf8").matchAll(/^```yaml\n(.*?)^```/gms),
].entries()) {
  test(`config ${index + 1} of docs/config/yaml.md passes the check`, passesCheck, { text, name: "example.yaml" });
}

/** A page without its fenced blocks, in which brackets make no link and `#` makes no heading. */
const prose = (page) => readFileSync(join(ROOT, page), "utf8").replace(/^ *```.*?^ *```/gms, "");

/** The anchors that GitHub gives to the headings of a page. A heading that is repeated gets a number. */
function anchors(page) {
  const found = new Set();
  for (const [, heading] of prose(page).matchAll(/^#+ (.*)/gm)) {
    const name = heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-");
    let anchor = name;
    for (let repeat = 1; found.has(anchor); repeat++) anchor = `${name}-${repeat}`;
    found.add(anchor);
  }
  return found;
}

function resolves(page, link) {
  const [path, anchor] = link.split("#");
  const target = path ? join(dirname(page), path) : page;
  return existsSync(join(ROOT, target)) && (anchor === undefined || anchors(target).has(anchor));
}

test("every relative link leads to a file, and every anchor to a heading", (t) => {
  const links = pages.flatMap((page) =>
    [
      ...prose(page)
        .replace(/`[^`\n]*`/g, "")
        .matchAll(/\]\((?![a-z]+:)([^)\s]+)/g),
    ].map(([, link]) => ({ page, link })),
  );
  t.true(links.some(({ link }) => link.includes("#")));
  t.deepEqual(
    links.filter(({ page, link }) => !resolves(page, link)),
    [],
  );
});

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
