/** The actions of a config, with what their places in the rules say about them. */
import { createRunFilter } from "../actions/run-filter.js";
import type { ActionConfig, Config } from "../config/model.js";
import type { OutputModule } from "../module/declaration.js";
import { isDirect } from "../queues/parameters.js";
import type { Statement } from "../rules/model.js";
import { uniqueNames } from "./context.js";

/** An action() with an output. */
export interface ActionOutline {
  readonly index: number;
  readonly config: ActionConfig;
  readonly module: OutputModule;
  /** What it writes to, such as "omfile(/var/log/syslog)". */
  readonly label: string;
  readonly name: string;
  readonly queue: ActionConfig["queue"];
  /** For a fallback, the action before it. */
  readonly primary: ActionConfig | undefined;
  readonly failsOver: boolean;
  /** Equal for two actions that the rules give the same messages. */
  readonly selection: () => string;
  /** Equal for the actions that one input can feed. */
  readonly family: string;
}

export function labelOf({ module, values, moduleValues }: ActionConfig): string {
  const subject = module.kind === "output" ? module.describe?.(values, moduleValues) : undefined;
  return subject ? `${module.name}(${subject})` : module.name;
}

export function isFallback(action: ActionConfig | undefined): boolean {
  return action?.settings["action.execOnlyWhenPreviousIsSuspended"] === true;
}

/** The conditions around a statement, and the place of the last `stop` before it. */
interface Place {
  readonly conditions: readonly unknown[];
  readonly stop: Place | undefined;
}

function describe(place: Place | undefined): string {
  const places = [];
  for (let at = place; at; at = at.stop) places.push(at.conditions);
  return JSON.stringify(places, (key, part: unknown) =>
    key === "span" ? 0 : typeof part === "bigint" ? `${part}` : part,
  );
}

/** The actions that may have run last, as a tree, so that joining two branches costs nothing. */
type Last = number | readonly Last[];

/** The actions that a fallback can follow within their ruleset. */
function actionsBeforeFallbacks({ rulesets, actions }: Config): Set<Last> {
  const found = new Set<Last>();
  const afterAll = (body: readonly Statement[], before: Last): Last => body.reduce(after, before);
  function after(last: Last, statement: Statement): Last {
    if (statement.kind === "stop") return [];
    if (statement.kind === "foreach") return [last, afterAll(statement.body, last)];
    if (statement.kind === "if") {
      const { condition, whenTrue, whenFalse } = statement;
      const isAlways = condition.kind === "selector" && condition.selector === "*.*";
      return [afterAll(whenTrue, last), isAlways ? [] : afterAll(whenFalse, last)];
    }
    const action = statement.kind === "action" ? actions[statement.index] : undefined;
    if (statement.kind !== "action" || action?.module.kind !== "output") return last;
    for (const open = isFallback(action) ? [last] : []; open.length > 0; ) {
      const one = open.pop() as Last;
      if (!found.has(one) && typeof one !== "number") open.push(...one);
      found.add(one);
    }
    return isFallback(action) || createRunFilter(action.settings) ? [last, statement.index] : statement.index;
  }
  if (actions.some(isFallback)) for (const { statements } of rulesets.values()) afterAll(statements, []);
  return found;
}

export function outlineActions(config: Config): ActionOutline[] {
  const places = new Map<number, Place>();
  const families = new Map<string, string>();
  const familyOf = (ruleset: string): string => {
    const parent = families.get(ruleset);
    return parent === undefined ? ruleset : familyOf(parent);
  };
  for (const { name, statements } of config.rulesets.values()) {
    let stop: Place | undefined;
    const join = (other: string): void =>
      void (familyOf(other) !== familyOf(name) && families.set(familyOf(other), familyOf(name)));
    const walk = (body: readonly Statement[], conditions: readonly unknown[]): void => {
      for (const statement of body) {
        if (statement.kind === "action") places.set(statement.index, { conditions, stop });
        else if (statement.kind === "stop") stop = { conditions, stop };
        else if (statement.kind === "call") join(statement.ruleset);
        else if (statement.kind === "call-indirect") [...config.rulesets.keys()].forEach(join);
        else if (statement.kind === "foreach") walk(statement.body, [...conditions, statement.collection]);
        else if (statement.kind === "if") {
          walk(statement.whenTrue, [...conditions, statement.condition]);
          walk(statement.whenFalse, [...conditions, "not", statement.condition]);
        }
      }
    };
    walk(statements, [name]);
  }

  const unique = uniqueNames();
  const beforeFallbacks = actionsBeforeFallbacks(config);
  // Across a `call`, any action may be the one before a fallback.
  const calling = new Set([...families.keys()].map(familyOf));
  const unsure = new Set(
    config.actions
      .filter(isFallback)
      .map(({ ruleset }) => familyOf(ruleset))
      .filter((one) => calling.has(one)),
  );
  return config.actions.flatMap((action, index) => {
    const { module, settings, queue } = action;
    if (module.kind !== "output") return [];
    const label = labelOf(action);
    return {
      index,
      config: action,
      module,
      label,
      name: unique(settings.name ?? label),
      queue: queue && !isDirect(queue, "action") ? queue : undefined,
      primary: isFallback(action) ? config.actions[index - 1] : undefined,
      failsOver: isFallback(action) || beforeFallbacks.has(index) || unsure.has(familyOf(action.ruleset)),
      selection: () => describe(places.get(index)),
      family: familyOf(action.ruleset),
    };
  });
}
