import type { Config } from "../config/model.js";
import { EMPTY } from "../message/bytes.js";
import type { Report } from "../support/diagnostic.js";
import { MAX_CALL_DEPTH } from "./limits.js";
import { checkReachability } from "./reachability.js";
import { endlessCalls, recursiveCalls } from "./recursion.js";
import { StatementCompiler } from "./statements.js";
import { Unit } from "./unit.js";

/** Reports every fault in the rules, and warns of those that can never run. */
export function checkRules(config: Config, report: Report): void {
  const environment = { globals: config.globals, hostname: EMPTY, state: { variables: undefined } };
  const unit = new Unit(environment, report, config);
  const endless = endlessCalls(config);
  const { conditions } = new StatementCompiler(unit, config, endless);
  for (const { statements } of config.rulesets.values()) checkReachability(unit, statements, conditions);
  for (const call of recursiveCalls(config)) {
    if (endless.has(call)) continue;
    const hint =
      config.rulesets.get(call.ruleset)?.queue === undefined
        ? `calls that nest more than ${MAX_CALL_DEPTH} deep are skipped`
        : "a message goes round through its queue for as long as the condition holds";
    unit.warn("call-recursion", `ruleset "${call.ruleset}" may call itself`, call.span, hint);
  }
}
