#!/usr/bin/env node
/**
 * Runs the examples of rsyslog's manual through `rsyslogd -N1` and through logweir's check. Each that rsyslogd
 * accepts must pass, or be refused only for modules that logweir names as unsupported. No example is ever run.
 *
 *   node scripts/check-manual.js [--verbose] [MANUAL_SOURCES]      needs Debian's rsyslog and rsyslog-doc
 *
 * It asks the first rsyslogd in PATH, which must be of the manual's version.
 */
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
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

/**
 * By page, examples that show one parameter and cannot work as they stand, with the replacement that makes them whole.
 * logweir is right to refuse them: each has a placeholder, or asks for a security that it does not set up.
 */
const GAPS = {
  "imjournal-defaultfacility": ["...", "daemon"],
  "imjournal-defaultseverity": ["...", "info"],
  "imjournal-usepid": ["...", "both"],
  "imptcp-port": ["...", "514"],
  "imrelp-ruleset": [/$/, '\nruleset(name="relpRuleset") { stop }'],
  "imrelp-tls-authmode": [")", ` tls.permittedPeer="SHA1${":00".repeat(20)}")`],
  "imrelp-tls-prioritystring": ["NONE", "NORMAL"],
  "imtcp-permittedpeer": [
    ")",
    ` streamDriver.mode="1" streamDriver.authMode="x509/name" ${["CA", "cert", "key"].map((kind) => `streamDriver.${kind}File="/dev/null"`).join(" ")})`,
  ],
  "imtcp-streamdriver-authmode": ["...", "anon"],
  "imtcp-streamdriver-name": ["mydriver", "ossl"],
  "imudp-port": ["...", "514"],
  "omfile-template": ["...", "RSYSLOG_FileFormat"],
  omfwd: [/^/, 'global(defaultNetstreamDriverCAFile="/dev/null")\n'],
  "omrelp-tls-authmode": [")", ` tls="on" tls.permittedPeer="SHA1${":00".repeat(20)}")`],
  "omrelp-tls-permittedpeer": [")", ' tls="on" tls.authMode="name" tls.caCert="/dev/null")'],
};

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
    if (text.trim() !== "") yield { page, line: index + 1, text, isYaml: /::\s*ya?ml\s*$/.test(line) };
  }
}

/** Many examples leave out the module() lines, and rsyslogd refuses a config without an action. */
function preambleOf({ page, text }) {
  const used = [...text.matchAll(/(?:type\s*=\s*"|type:\s*["']?|:)((?:[iomp]m)[a-z\d]+)(?:["':]|$)/gim)].map((match) =>
    match[1].toLowerCase(),
  );
  const subject = /\$[A-Z]/.test(text) ? /modules\/([io]m\w+)\./.exec(page)?.[1] : undefined;
  const missing = [...new Set([...used, subject])].filter(
    (name) => name && !BUILT_IN.includes(name) && !new RegExp(`load\\W+[\\w/]*${name}`, "i").test(text),
  );
  return `${missing.map((name) => `$ModLoad ${name}\n`).join("")}*.* /dev/null\n`;
}

function rsyslogAccepts(path) {
  const { status, error } = spawnSync("rsyslogd", ["-N1", "-f", path], { timeout: 30_000 });
  if (error?.code === "ENOENT") throw new Error("rsyslogd is not installed, or not in PATH");
  return status === 0;
}

const folder = mkdtempSync(join(tmpdir(), "logweir-manual-"));
const path = join(folder, "example.conf");
const yamlPath = join(folder, "example.yaml");
const [REFUSED, PASSED, FILLED_IN, BY_NAME, UNUSABLE, FAILED] = [
  "refused by rsyslogd",
  "passed",
  "passed once a placeholder or a missing TLS setting is filled in",
  "refused by a module's name",
  "refused, as rsyslogd cannot start with it",
  "failed",
];

async function judge(example) {
  if (example.isYaml) writeFileSync(yamlPath, example.text);
  writeFileSync(path, `${preambleOf(example)}${example.isYaml ? `include(file="${yamlPath}")` : example.text}\n`);
  // Ours reads every example, because even one that is no config must not make it throw.
  const { diagnostics } = await loadConfig({ path });
  if (!rsyslogAccepts(path)) return { result: REFUSED, errors: [] };
  const errors = diagnostics.filter(({ severity }) => severity === "error");
  const others = errors.filter(({ code }) => code !== "unsupported-module");
  if (others.length === 0) return { result: errors.length > 0 ? BY_NAME : PASSED, errors };
  if (others.every(({ message }) => CANNOT_RUN.some((known) => known.test(message))))
    return { result: UNUSABLE, errors };
  const gap = GAPS[basename(example.page, ".rst.txt")];
  const filledIn =
    gap && !example.isFilledIn && (await judge({ ...example, text: example.text.replace(...gap), isFilledIn: true }));
  return { result: filledIn?.result === PASSED ? FILLED_IN : FAILED, errors };
}

const counts = new Map([REFUSED, PASSED, FILLED_IN, BY_NAME, UNUSABLE, FAILED].map((result) => [result, 0]));
try {
  const pages = readdirSync(manual, { recursive: true }).filter((name) => name.endsWith(".rst.txt"));
  for (const example of pages.sort().flatMap((page) => [...examplesOf(page)])) {
    const { result, errors } = await judge(example);
    counts.set(result, counts.get(result) + 1);
    if (result === FAILED || (options.verbose && errors.length > 0)) {
      console.log(
        `== ${example.page}:${example.line}: ${result}\n${errors.map((error) => renderDiagnostic(error)).join("\n")}\n`,
      );
    }
  }
} finally {
  rmSync(folder, { recursive: true });
}
for (const [result, count] of counts) console.log(`${result}: ${count}`);
process.exitCode = counts.get(FAILED) > 0 || counts.get(PASSED) === 0 ? 1 : 0;
