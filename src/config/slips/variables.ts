/** Variables that are read, while nothing in the whole config can set them. */
import { asBytes, decodeUtf8 } from "../../message/bytes.js";
import type { Expression, Statement } from "../../rules/model.js";
import { allStatements, expressionsIn } from "../../rules/syntax.js";
import type { Diagnostic, Span } from "../../support/diagnostic.js";
import { didYouMean } from "../../support/suggest.js";
import { resolveProperty } from "../../templates/properties.js";
import type { ActionConfig, Config } from "../model.js";

/** `names` are the variables of which one would do. */
interface Read {
  readonly names: readonly string[];
  readonly span: Span;
}

/** `$!a!b[1]` is "$!a!b!", so that a tree's key begins the keys of its members. Undefined for a property, as `$!all-json` is. */
function keyOf(name: string): string | undefined {
  const path = resolveProperty(name)?.variable;
  const keys = path?.steps.map(({ key, element }) => (element?.key ?? key).toLowerCase()).filter(Boolean);
  return path && `$${path.root}${keys?.map((key) => `${key}!`).join("")}`;
}

function setByRule(statement: Statement): string[] {
  const own = statement.kind === "set" || statement.kind === "reset" || statement.kind === "foreach";
  const byFunction = (call: Expression): string[] => {
    if (call.kind !== "call" || call.name.toLowerCase() !== "parse_json") return [];
    return call.args[1]?.kind === "string" ? [call.args[1].value] : ["$!", "$.", "$/"];
  };
  return [...(own ? [statement.variable.name] : []), ...expressionsIn(statement).flatMap(byFunction)];
}

/** A module that does not say may set any of `$!`, and a modifier any at all. */
function setByModules({ inputs, actions, rulesets }: Config): string[] {
  const parsers = [...rulesets.values()].flatMap((ruleset) => ruleset.parsers);
  return [...inputs, ...actions, ...parsers].flatMap(({ module, values }) => {
    if (module.kind === "output") return [];
    return module.sets?.(values) ?? (module.kind === "modifier" ? ["$!", "$.", "$/"] : ["$!"]);
  });
}

function readByRule(statement: Statement): Read[] {
  const condition = statement.kind === "if" ? statement.condition : undefined;
  const properties =
    condition?.kind === "property-filter"
      ? [condition.property]
      : expressionsIn(statement).filter((one) => one.kind === "property");
  return properties.map(({ name, span }) => ({ names: [name], span }));
}

function readByAction({ module, values, moduleValues, span }: ActionConfig, { templates }: Config): Read[] {
  if (module.kind !== "output") return [];
  const parts = Object.values(module.templates?.(values, moduleValues) ?? {}).flatMap(
    (name) => templates.get(name ?? "")?.parts ?? [],
  );
  const inTemplates = parts.flatMap((part) => (part.kind === "property" ? [[part.name]] : []));
  return [...inTemplates, ...(module.reads?.(values) ?? [])].map((names) => ({ names, span }));
}

/** Every use of a property or variable, in the rules and in the config's own templates. */
export function readsOf(config: Config): Read[] {
  const statements = [...config.rulesets.values()].flatMap((ruleset) => allStatements(ruleset.statements));
  return [...statements.flatMap(readByRule), ...config.actions.flatMap((action) => readByAction(action, config))];
}

export function* unsetVariables(config: Config): Iterable<Omit<Diagnostic, "severity">> {
  // Without an input it is a part of a config, and the rest may set anything.
  if (config.inputs.length === 0) return;
  const statements = [...config.rulesets.values()].flatMap((ruleset) => allStatements(ruleset.statements));
  const set = new Set([...setByModules(config), ...statements.flatMap(setByRule)].flatMap((name) => keyOf(name) ?? []));
  const withParents = (key: string): string[] => [
    key.slice(0, 2),
    ...[...key.matchAll(/(?<=..)!/g)].map(({ index }) => key.slice(0, index + 1)),
  ];
  const trees = new Set([...set].flatMap(withParents));
  const mayBeSet = (name: string): boolean => {
    const key = keyOf(name);
    return key === undefined || key.length === 2 || trees.has(key) || withParents(key).some((one) => set.has(one));
  };
  const shown = (key: string): string => decodeUtf8(asBytes(key.slice(0, -1)));
  const reported = new Set<string>();
  for (const { names, span } of readsOf(config)) {
    if (names.some(mayBeSet)) continue;
    const name = shown(keyOf(names[0] as string) as string);
    if (reported.has(name)) continue;
    reported.add(name);
    const hint = didYouMean(name, [...set].map(shown));
    yield { code: "unset-variable", message: `nothing in this config sets ${name}, so it is always empty`, span, hint };
  }
}
