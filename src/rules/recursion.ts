/** Finds rulesets that call themselves, directly or through others. */
import type { Config } from "../config/model.js";
import type { Statement } from "./model.js";
import { allStatements } from "./syntax.js";

type Call = Statement & { kind: "call" };

/** The calls that close a cycle; without them there is none. A depth-first search with its own stack. */
function closingCalls(config: Config, callsOf: (statements: readonly Statement[]) => Call[]): Set<Call> {
  const closing = new Set<Call>();
  const visits = new Map<string, "open" | "done">();
  const path: { name: string; calls: Iterator<Call, undefined> }[] = [];
  const open = (name: string): void => {
    visits.set(name, "open");
    path.push({ name, calls: callsOf(config.rulesets.get(name)?.statements ?? []).values() });
  };
  for (const start of [config.defaultRuleset, ...config.rulesets.keys()]) {
    if (!visits.has(start)) open(start);
    for (let last = path.at(-1); last !== undefined; last = path.at(-1)) {
      const call = last.calls.next().value;
      if (call === undefined) {
        visits.set(last.name, "done");
        path.pop();
      } else if (!visits.has(call.ruleset)) open(call.ruleset);
      else if (visits.get(call.ruleset) === "open") closing.add(call);
    }
  }
  return closing;
}

function isCall(statement: Statement): statement is Call {
  return statement.kind === "call";
}

/** Calls by which a ruleset may come to call itself. */
export function recursiveCalls(config: Config): Set<Call> {
  return closingCalls(config, (statements) => allStatements(statements).filter(isCall));
}

/** Calls by which a ruleset calls itself for every message: no condition guards them, and nothing before may stop. */
export function endlessCalls(config: Config): Set<Call> {
  if (recursiveCalls(config).size === 0) return new Set();
  const stopsItself = ({ kind }: Statement): boolean => kind === "stop" || kind === "call-indirect";
  const stopping = new Set<string>();
  for (const { name, statements } of config.rulesets.values()) {
    if (allStatements(statements).some((inner) => stopsItself(inner) || isCall(inner))) stopping.add(name);
  }
  const mayStop = (statement: Statement): boolean =>
    allStatements([statement]).some((inner) => stopsItself(inner) || (isCall(inner) && stopping.has(inner.ruleset)));
  return closingCalls(config, (statements) => {
    const last = statements.findIndex(mayStop);
    return (last < 0 ? statements : statements.slice(0, last + 1)).filter(isCall);
  });
}
