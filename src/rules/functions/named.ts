/** The functions that reach other parts of the config: tables, templates, statistics and actions. */
import { type Code, js } from "../../codegen/code.js";
import { decodeUtf8 } from "../../message/bytes.js";
import { RULE_STATS, RuleStats } from "../../stats/rule-stats.js";
import type { Span } from "../../support/diagnostic.js";
import { didYouMean } from "../../support/suggest.js";
import { BUILT_IN_TEMPLATE_NAMES } from "../../templates/built-in.js";
import type { RuleHost } from "../host.js";
import type { Typed } from "../typed.js";
import type { Unit } from "../unit.js";
import type { Call, RuleFunction, RuleFunctions } from "./definition.js";

type Resolver = (unit: Unit, name: string, span: Span) => Code | undefined;

function resolver(
  kind: string,
  namesOf: (unit: Unit) => readonly string[],
  take: (host: RuleHost, name: string) => unknown,
): Resolver {
  return (unit, name, span) => {
    const names = namesOf(unit);
    if (names.includes(name)) return unit.hosted(kind, (host) => take(host, name));
    const code = `unknown-${kind.replace(/.* /, "")}`;
    return unit.fail(code, `there is no ${kind} "${name}"`, span, didYouMean(name, names));
  };
}

function namesIn(definitions: readonly { name: string }[] = []): string[] {
  return definitions.map(({ name }) => name);
}

function statsOf(host: RuleHost): RuleStats {
  return host.shared(RULE_STATS, () => new RuleStats());
}

export const tableCode = resolver(
  "lookup table",
  ({ config }) => namesIn(config?.lookupTables),
  (host, name) => host.tables.get(name),
);
const templateCode = resolver(
  "template",
  ({ config }) => [...(config?.templates.keys() ?? []), ...BUILT_IN_TEMPLATE_NAMES],
  (host, name) => host.templates.get(name).render,
);
const countersCode = resolver(
  "dyn_stats bucket",
  ({ config }) => namesIn(config?.dynStats),
  (host, name) => statsOf(host).counters.get(name),
);
const percentilesCode = resolver(
  "percentile_stats bucket",
  ({ config }) => namesIn(config?.percentileStats),
  (host, name) => statsOf(host).percentiles.get(name),
);

/** A function whose first argument names an object of the config. */
function naming(resolve: Resolver, argumentCount: number, use: (object: Code, call: Call) => Typed): RuleFunction {
  return {
    arity: [argumentCount, argumentCount],
    configOnly: true,
    compile(call) {
      const name = call.quoted(0);
      const object = name && resolve(call.unit, decodeUtf8(name.value), name.span);
      return object && use(object, call);
    },
  };
}

export const NAMED_FUNCTIONS: RuleFunctions = {
  lookup: naming(tableCode, 2, (table, call) => ({ type: "text", code: js`${table}.find(${call.value(1)})` })),
  exec_template: naming(templateCode, 1, (render, { unit }) => ({
    type: "text",
    code: js`${unit.runCode}.bounded(${render}(${unit.message}))`,
  })),
  // These two give 0 for success.
  dyn_inc: naming(countersCode, 2, (bucket, call) => ({
    type: "boolean",
    code: js`(!${bucket}.increment(${call.text(1)}))`,
  })),
  percentile_observe: naming(percentilesCode, 3, (bucket, call) => ({
    type: "boolean",
    code: js`(!${bucket}.observe(${call.text(1)}, Number(${call.integer(2)})))`,
  })),
  previous_action_suspended: {
    arity: [0, 0],
    configOnly: true,
    compile: ({ unit }) => ({
      type: "boolean",
      code: js`${unit.hosted("host", (host) => host)}.previousActionSuspended()`,
    }),
  },
};
