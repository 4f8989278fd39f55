/**
 * A ruleset pauses if it can reach a modifier that waits, such as mmexternal, with no queue on the way. Its code is made
 * of generators, which yield after each such action. All other rulesets are compiled as if there were none.
 */
import type { Config } from "../config/model.js";
import type { Statement } from "./model.js";
import { allStatements } from "./syntax.js";

/**
 * The rules in the middle of one message. Each step runs them up to the next modifier that waits, or to their end. The
 * result is whether they stopped the message.
 */
export type Steps = Generator<void, boolean, void>;

export function waits(config: Config, index: number): boolean {
  const module = config.actions[index]?.module;
  return module?.kind === "modifier" && module.createWaiting !== undefined;
}

export function pausingRulesets(config: Config, hasQueue: (ruleset: string) => boolean): Set<string> {
  const pausing = new Set<string>();
  if (!config.actions.some((_, index) => waits(config, index))) return pausing;
  const pauses = (statement: Statement): boolean => {
    if (statement.kind === "action") return waits(config, statement.index);
    if (statement.kind === "call") return pausing.has(statement.ruleset) && !hasQueue(statement.ruleset);
    return statement.kind === "call-indirect" && [...pausing].some((name) => !hasQueue(name));
  };
  for (let known = -1; known < pausing.size; ) {
    known = pausing.size;
    for (const { name, statements } of config.rulesets.values())
      if (!pausing.has(name) && allStatements(statements).some(pauses)) pausing.add(name);
  }
  return pausing;
}
