/** What mmnormalize and pmnormalize declare alike. */
import type { Problem } from "../module/declaration.js";
import * as p from "../module/parameters.js";

export const RULEBASE_HELP = "The file of liblognorm rules. SIGHUP reads it again.";

export const rulebaseParameters = {
  ruleBase: p.text({ help: RULEBASE_HELP }),
  rule: p.bytesList({ help: "The lines of a rulebase of version 2, in place of a file." }),
  debug: p.flag({ default: false, help: "Logs how liblognorm loads the rules and matches each message." }),
  debugFile: p.text({ help: "Appends those lines to this file instead." }),
};

export type RulebaseSettings = p.Values<typeof rulebaseParameters>;

export function* checkRulebaseSettings({ ruleBase, rule, debug, debugFile }: RulebaseSettings): Iterable<Problem> {
  if (ruleBase === undefined && rule === undefined) yield { message: "either ruleBase or rule is needed" };
  if (ruleBase !== undefined && rule !== undefined)
    yield { parameter: "rule", message: "ruleBase and rule cannot be used together" };
  if (debugFile !== undefined && !debug) yield { parameter: "debugFile", message: 'debugFile needs debug="on"' };
}
