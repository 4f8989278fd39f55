import { didYouMean } from "../../support/suggest.js";
import type { Expression } from "../model.js";
import type { Typed } from "../typed.js";
import type { Unit } from "../unit.js";
import { CEF_FUNCTIONS } from "./cef.js";
import { Call, type RuleFunction } from "./definition.js";
import { HASH_FUNCTIONS } from "./hashes.js";
import { MATCHING_FUNCTIONS } from "./matching.js";
import { NAMED_FUNCTIONS } from "./named.js";
import { NUMBER_FUNCTIONS } from "./numbers.js";
import { SUBNET_FUNCTIONS } from "./subnets.js";
import { TEXT_FUNCTIONS } from "./text.js";
import { TIME_FUNCTIONS } from "./time.js";
import { TREE_FUNCTIONS } from "./trees.js";

const FUNCTIONS = new Map<string, RuleFunction>(
  Object.entries({
    ...TEXT_FUNCTIONS,
    ...NUMBER_FUNCTIONS,
    ...MATCHING_FUNCTIONS,
    ...TIME_FUNCTIONS,
    ...TREE_FUNCTIONS,
    ...NAMED_FUNCTIONS,
    ...HASH_FUNCTIONS,
    ...SUBNET_FUNCTIONS,
    ...CEF_FUNCTIONS,
  }),
);

/** The functions of rsyslog's modules that logweir lacks. */
const FOREIGN_MODULES = new Map([
  ["http_request", "fmhttp"],
  ["unflatten", "fmunflatten"],
  ["pcre_match", "fmpcre"],
  ["faup", "ffaup"],
]);

function unknownFunction(unit: Unit, { name, span }: Expression & { kind: "call" }): undefined {
  const module = FOREIGN_MODULES.get(name.replace(/^faup_.*/, "faup"));
  const hint = module ? `it belongs to ${module}, which logweir does not have` : didYouMean(name, FUNCTIONS.keys());
  return unit.fail("unknown-function", `there is no function ${name}()`, span, hint);
}

/** `args` are the compiled arguments; one with a fault is undefined. */
export function compileCall(
  unit: Unit,
  node: Expression & { kind: "call" },
  args: readonly (Typed | undefined)[],
): Typed | undefined {
  const { name, span } = node;
  const definition = FUNCTIONS.get(name);
  if (definition === undefined) return unknownFunction(unit, node);
  const { arity, module, configOnly } = definition;
  const [least, most] = arity;
  if (args.length < least || args.length > most) {
    const wanted = `${least === most ? least : `${least} or ${most}`} argument${most === 1 ? "" : "s"}`;
    return unit.fail("wrong-arguments", `${name}() takes ${wanted}, not ${args.length}`, span);
  }
  if (configOnly && unit.config === undefined) {
    return unit.fail("unknown-function", `${name}() can only be used in a config`, span);
  }
  if (module !== undefined && unit.config?.modules.has(module) === false) {
    return unit.fail("module-not-loaded", `${name}() needs the module ${module}`, span, `add module(load="${module}")`);
  }
  return args.every((arg) => arg !== undefined) ? definition.compile(new Call(unit, node, args)) : undefined;
}
