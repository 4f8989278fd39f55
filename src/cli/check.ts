import type { Command } from "commander";
import { inputChanges } from "../config/input-changes.js";
import { loadConfig } from "../config/load.js";
import { excerpt, includeChain, locate, renderDiagnostic } from "../config/render.js";
import { findSlips } from "../config/slips/index.js";
import { renderVerdict, verdictOf } from "../config/verdict.js";
import { checkLookupFiles } from "../rules/lookup.js";
import { CHANGED_IN_RSYSLOG, type Diagnostic } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import { exitSoon } from "./exit.js";
import { configOption } from "./options.js";

interface CheckOptions {
  readonly config: string;
  readonly json?: boolean;
}

async function diagnose(path: string): Promise<readonly Diagnostic[]> {
  try {
    const { config, diagnostics, changes } = await loadConfig({ path });
    const slips = diagnostics.some(({ severity }) => severity === "error") ? [] : findSlips(config);
    return [
      ...diagnostics,
      ...slips,
      ...(await checkLookupFiles(config.lookupTables)),
      ...changes,
      ...inputChanges(config),
    ];
  } catch (error) {
    return [{ severity: "error", code: "unreadable-config", message: describeError(error) }];
  }
}

function toJson({ severity, code, message, hint, span }: Diagnostic): object {
  if (span === undefined) return { severity, code, message, hint };
  const { before, marked, after } = excerpt(span);
  return {
    severity,
    code,
    message,
    hint,
    ...locate(span),
    text: before + marked + after,
    includedFrom: includeChain(span),
  };
}

function renderJson(file: string, diagnostics: readonly Diagnostic[]): string {
  const { errors, warnings, unsupported, noEffect, changed } = verdictOf(diagnostics);
  const migration = {
    unsupported: unsupported.map(toJson),
    noEffect: noEffect.map(toJson),
    changed: changed.map(toJson),
  };
  return JSON.stringify(
    { file, ok: errors === 0, errors, warnings, diagnostics: diagnostics.map(toJson), migration },
    null,
    2,
  );
}

/** The verdict lists the settings of no effect and rsyslog's changes, so they need no excerpt each. */
function renderText(file: string, diagnostics: readonly Diagnostic[]): string {
  const color = process.stdout.isTTY && process.stdout.hasColors();
  const problems = diagnostics.filter(({ code }) => code !== "no-effect" && code !== CHANGED_IN_RSYSLOG);
  const parts = problems.map((diagnostic) => renderDiagnostic(diagnostic, { color }));
  if (problems[0]?.code !== "unreadable-config") parts.push(renderVerdict(file, verdictOf(diagnostics)));
  return parts.join("\n\n");
}

/** Prints every problem of a config, and gives the exit status: 1 exactly if one of them is an error. */
export async function runCheck({ config, json }: CheckOptions): Promise<number> {
  const diagnostics = await diagnose(config);
  const report = (json ? renderJson : renderText)(config, diagnostics);
  await new Promise((resolve) => process.stdout.write(`${report}\n`, resolve));
  return diagnostics.some(({ severity }) => severity === "error") ? 1 : 0;
}

export default function (command: Command): void {
  command
    .argument("[file]", "the config file, in place of -f")
    .addOption(configOption())
    .option("--json", "prints the result as JSON, for tools")
    .action(async (file: string | undefined, options: CheckOptions) => {
      await exitSoon(await runCheck({ ...options, config: file ?? options.config }));
    });
}
