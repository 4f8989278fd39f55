#!/usr/bin/env node
/**
 * Runs the examples of rsyslog's manual through `rsyslogd -N1` and through logweir's check. Each that rsyslogd
 * accepts must pass, or be refused only for modules that logweir names as unsupported.
 *
 *   node scripts/check-manual.js [--verbose] [MANUAL_SOURCES]      needs Debian's rsyslog and rsyslog-doc
 */
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { loadConfig } from "../dist/config/load.js";
import { BUILT_IN } from "../dist/config/registry.js";
import { renderDiagnostic } from "../dist/config/render.js";

const { values: options, positionals } = parseArgs({
  options: { verbose: { type: "boolean" } },
  allowPositionals: true,
});
const [manual = "/usr/share/doc/rsyslog-doc/html/_sources"] = positionals;

/** What `rsyslogd -N1` lets through, but cannot run. */
const CANNOT_RUN = [/^omfwd needs the parameter "target"/];

const indentationOf = (line) => line.search(/\S/);

/** The literal blocks of a reStructuredText page. */
function* examplesOf(page) {
  const lines = readFileSync(join(manual, page), "utf8").replaceAll("\t", "        ").split("\n");
  for (const [index, line] of lines.entries()) {
    if (!/^\s*\.\. (code|code-block|sourcecode)::|^(?!\s*\.\. ).*::\s*$/.test(line)) continue;
    const rest = lines.slice(index + 1);
    const end = rest.findIndex((next) => next.trim() !== "" && indentationOf(next) <= indentationOf(line));
    const block = rest.slice(0, end < 0 ? undefined : end);
    // A directive's options come before the first empty line.
    const text = block.slice(block.findIndex((next) => next.trim() === "") + 1).join("\n");
    if (text.trim() !== "") yield { place: `${page}:${index + 1}`, text };
  }
}

/** Many examples leave out the module() lines, and rsyslogd refuses a config without an action. */
function completed({ place, text }) {
  const used = [...text.matchAll(/(?:type\s*=\s*"|:)((?:[iomp]m)[a-z\d]+)[":]/gi)].map((match) =>
    match[1].toLowerCase(),
  );
  const subject = /\$[A-Z]/.test(text) ? /modules\/([io]m\w+)\./.exec(place)?.[1] : undefined;
  const missing = [...new Set([...used, subject])].filter(
    (name) => name && !BUILT_IN.includes(name) && !new RegExp(`load\\W+[\\w/]*${name}`, "i").test(text),
  );
  return `${missing.map((name) => `$ModLoad ${name}\n`).join("")}*.* /dev/null\n${text}\n`;
}

function rsyslogAccepts(path) {
  const { status, error } = spawnSync("rsyslogd", ["-N1", "-f", path], { timeout: 30_000 });
  if (error?.code === "ENOENT") throw new Error("rsyslogd is not installed, or not in PATH");
  return status === 0;
}

const folder = mkdtempSync(join(tmpdir(), "logweir-manual-"));
const path = join(folder, "example.conf");
const [BY_NAME, UNUSABLE] = ["refused by a module's name", "refused, as rsyslogd cannot start with it"];
const counts = { examples: 0, "accepted by rsyslogd": 0, passed: 0, [BY_NAME]: 0, [UNUSABLE]: 0, failed: 0 };
try {
  const pages = readdirSync(manual, { recursive: true }).filter((name) => name.endsWith(".rst.txt"));
  for (const example of pages.sort().flatMap((page) => [...examplesOf(page)])) {
    counts.examples++;
    writeFileSync(path, completed(example));
    // Ours reads every example, because even one that is no config must not make it throw.
    const { diagnostics } = await loadConfig({ path });
    if (!rsyslogAccepts(path)) continue;
    counts["accepted by rsyslogd"]++;
    const errors = diagnostics.filter(({ severity }) => severity === "error");
    const others = errors.filter(({ code }) => code !== "unsupported-module");
    const failed = others.some(({ message }) => !CANNOT_RUN.some((known) => known.test(message)));
    counts[failed ? "failed" : others.length > 0 ? UNUSABLE : errors.length > 0 ? BY_NAME : "passed"]++;
    if (failed || (options.verbose && errors.length > 0)) {
      console.log(`== ${example.place}\n${errors.map((error) => renderDiagnostic(error)).join("\n")}\n`);
    }
  }
} finally {
  rmSync(folder, { recursive: true });
}
for (const [label, count] of Object.entries(counts)) console.log(`${label}: ${count}`);
process.exitCode = counts.failed > 0 || counts.passed === 0 ? 1 : 0;
