/** What a config's diagnostics mean for someone who moves it from rsyslog. */
import type { Diagnostic } from "../support/diagnostic.js";
import { locate } from "./render.js";

export interface Verdict {
  readonly errors: number;
  readonly warnings: number;
  /** What rsyslog can do and logweir cannot. */
  readonly unsupported: readonly Diagnostic[];
  /** What only tunes rsyslog's internals. */
  readonly noEffect: readonly Diagnostic[];
}

export function verdictOf(diagnostics: readonly Diagnostic[]): Verdict {
  return {
    errors: diagnostics.filter(({ severity }) => severity === "error").length,
    warnings: diagnostics.filter(({ severity }) => severity === "warning").length,
    unsupported: diagnostics.filter(({ code }) => code.startsWith("unsupported")),
    noEffect: diagnostics.filter(({ code }) => code === "no-effect"),
  };
}

function counted(count: number, noun: string): string {
  return `${count === 0 ? "no" : count} ${noun}${count === 1 ? "" : "s"}`;
}

function listed(heading: string, diagnostics: readonly Diagnostic[]): string[] {
  const lines = diagnostics.map(({ span, message, hint }) => {
    const { file, line } = span ? locate(span) : { file: "", line: 0 };
    const subject = message.replace(/ (is not supported|has no effect here)$/, "");
    return `  ${file}:${line}: ${subject}${hint ? `: ${hint}` : ""}`;
  });
  return lines.length === 0 ? [] : [heading, ...lines];
}

function conclusion({ errors, unsupported, noEffect }: Verdict): string {
  if (unsupported.length > 0) return `not ready: it uses ${counted(unsupported.length, "unsupported feature")}`;
  if (errors > 0) return "not ready: nothing in it is unsupported, but it has errors";
  if (noEffect.length > 0) return `ready: logweir runs it, with ${counted(noEffect.length, "setting")} of no effect`;
  return "ready: logweir runs all of it";
}

export function renderVerdict(file: string, verdict: Verdict): string {
  return [
    ...listed("Not supported:", verdict.unsupported),
    ...listed("No effect here:", verdict.noEffect),
    `${file}: ${counted(verdict.errors, "error")}, ${counted(verdict.warnings, "warning")}`,
    `Verdict on migration: ${conclusion(verdict)}.`,
  ].join("\n");
}
