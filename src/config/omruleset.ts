/** Each use of omruleset becomes a `call`. These warnings say where that differs from what rsyslog does with it. */
import { isDirect } from "../queues/parameters.js";
import { allStatements } from "../rules/syntax.js";
import type { Report, Span } from "../support/diagnostic.js";
import type { InstanceDraft } from "./draft.js";
import type { Config } from "./model.js";

export function reportActionSettings({ bound, head }: InstanceDraft, report: Report): void {
  const others = [...bound.settings.keys()].filter((name) => name !== "ruleset");
  if (others.length === 0) return;
  const message = `omruleset is a call, to which ${others.join(", ")} cannot apply`;
  const hint = "give the called ruleset the queue, and its actions the other settings";
  report({ severity: "warning", code: "bad-settings", message, span: head, hint });
}

/** Whether a call of the ruleset can end the caller's rules too. */
function stopsCaller(name: string, rulesets: Config["rulesets"]): boolean {
  const reached = new Set([name]);
  for (const next of reached) {
    const ruleset = rulesets.get(next);
    if (ruleset === undefined || (ruleset.queue && !isDirect(ruleset.queue, "ruleset"))) continue;
    for (const statement of allStatements(ruleset.statements)) {
      if (statement.kind === "stop") return true;
      if (statement.kind === "call") reached.add(statement.ruleset);
    }
  }
  return false;
}

/** rsyslog gives the ruleset a copy, so there the rules after omruleset get the message in any case. */
export function reportStop(ruleset: string, span: Span, { rulesets }: Config, report: Report): void {
  if (!stopsCaller(ruleset, rulesets)) return;
  const message = `omruleset is a call, so a message that "${ruleset}" stops does not reach the rules after this one`;
  const hint = `give "${ruleset}" a queue, so that it works on a copy as in rsyslog; or write \`call ${ruleset}\``;
  report({ severity: "warning", code: "bad-settings", message, span, hint });
}
