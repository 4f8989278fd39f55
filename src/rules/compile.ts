/** Compiles rules to JavaScript. What is wrong with them was said by check.ts; here a faulty rule is only left out. */
import { js } from "../codegen/code.js";
import type { Config } from "../config/model.js";
import type { Message } from "../message/message.js";
import type { Environment } from "../module/context.js";
import { RULE_STATS, RuleStats } from "../stats/rule-stats.js";
import type { Report } from "../support/diagnostic.js";
import { compileExpression } from "./expression.js";
import type { RuleHost } from "./host.js";
import type { Run } from "./limits.js";
import type { Expression } from "./model.js";
import { endlessCalls } from "./recursion.js";
import { type PausingRules, StatementCompiler } from "./statements.js";
import { asBoolean } from "./typed.js";
import { Unit } from "./unit.js";

export type { RuleHost };

function entryOf<Result>(rules: (message: Message) => Result, run: Run): (message: Message) => Result {
  return (message) => {
    run.begin(message);
    return rules(message);
  };
}

/** The way into each ruleset, by name. */
export function compileRules(config: Config, host: RuleHost): Map<string, (message: Message) => void> {
  host.shared(RULE_STATS, () => new RuleStats()).define(config.dynStats, config.percentileStats);
  const unit = new Unit(host.environment, () => {}, config, host);
  const compiler = new StatementCompiler(unit, config, endlessCalls(config));
  return new Map(
    [...compiler.build()].map(([name, rules]) => {
      const entry = entryOf<unknown>(rules, unit.run);
      return [name, (compiler.pausing.has(name) && host.pausing?.(name, entry as PausingRules)) || entry];
    }),
  );
}

/** A test that stands outside any config, and so can change nothing. Undefined after reporting a fault. */
export function compileFilter(
  expression: Expression,
  environment: Environment,
  report: Report,
): ((message: Message) => boolean) | undefined {
  const unit = new Unit(environment, report);
  const typed = compileExpression(unit, expression);
  if (typed === undefined) return undefined;
  const { message, runCode } = unit;
  return unit.build(js`(${message}) => (${runCode}.begin(${message}), ${asBoolean(unit, typed)})`);
}
