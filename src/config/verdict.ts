/** What a config's diagnostics mean for someone who moves it from rsyslog. */
import { CHANGED_IN_RSYSLOG, type Diagnostic } from "../support/diagnostic.js";
import { groupBy } from "../support/group-by.js";
import { locate } from "./render.js";

export interface Verdict {
  readonly errors: number;
  readonly warnings: number;
  /** What rsyslog can do and logweir cannot. */
  readonly unsupported: readonly Diagnostic[];
  /** What only tunes rsyslog's internals. */
  readonly noEffect: readonly Diagnostic[];
  /** Where rsyslog 8.2608 gives another result than 8.2302 and logweir. */
  readonly changed: readonly Diagnostic[];
}

export function verdictOf(diagnostics: readonly Diagnostic[]): Verdict {
  return {
    errors: diagnostics.filter(({ severity }) => severity === "error").length,
    warnings: diagnostics.filter(({ severity }) => severity === "warning").length,
    unsupported: diagnostics.filter(({ code }) => code.startsWith("unsupported")),
    noEffect: diagnostics.filter(({ code }) => code === "no-effect"),
    changed: diagnostics.filter(({ code }) => code === CHANGED_IN_RSYSLOG),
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

/** The first of each kind stands for the others. */
function oncePerKind(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  return [...groupBy(diagnostics, ({ message }) => message).values()].map((kind) => {
    const first = kind[0] as Diagnostic;
    if (kind.length === 1) return first;
    const more = ` (and ${counted(kind.length - 1, "more place")})`;
    return first.hint ? { ...first, hint: first.hint + more } : { ...first, message: first.message + more };
  });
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
    ...listed("As in rsyslog 8.2302, where 8.2608 differs:", oncePerKind(verdict.changed)),
    `${file}: ${counted(verdict.errors, "error")}, ${counted(verdict.warnings, "warning")}`,
    `Verdict on migration: ${conclusion(verdict)}.`,
  ].join("\n");
}
