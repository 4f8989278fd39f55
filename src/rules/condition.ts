import { js } from "../codegen/code.js";
import { EMPTY } from "../message/bytes.js";
import { didYouMean } from "../support/suggest.js";
import { matchWords, negation } from "./comparisons.js";
import { compileExpression } from "./expression.js";
import type { Condition } from "./model.js";
import { compileProperty, compileRegex, compileSelector } from "./operands.js";
import { asBoolean, asText, type Typed } from "./typed.js";
import type { Unit } from "./unit.js";

type Filter = Condition & { kind: "property-filter" };
type Operation = (unit: Unit, subject: Typed, filter: Filter) => Typed | undefined;

function matchesRegex(syntax: "basic" | "extended"): Operation {
  return (unit, subject, { value, span }) => {
    const regex = compileRegex(unit, value, { syntax }, span);
    return regex && { type: "boolean", code: js`${regex}.test(${asText(unit, subject)})` };
  };
}

const OPERATIONS = new Map<string, Operation>([
  ["contains", (unit, subject, { value }) => matchWords(unit, subject, "contains", [value])],
  ["startswith", (unit, subject, { value }) => matchWords(unit, subject, "startswith", [value])],
  ["endswith", (unit, subject, { value }) => matchWords(unit, subject, "endswith", [value])],
  ["isequal", (unit, subject, { value }) => matchWords(unit, subject, "equals", [value])],
  ["isempty", (unit, subject) => matchWords(unit, subject, "equals", [EMPTY])],
  ["regex", matchesRegex("basic")],
  ["ereregex", matchesRegex("extended")],
]);

function compilePropertyFilter(unit: Unit, filter: Filter): Typed | undefined {
  const subject = compileProperty(unit, filter.property, "");
  const operation = OPERATIONS.get(filter.operation);
  if (operation === undefined) {
    const hint = didYouMean(filter.operation, OPERATIONS.keys()) ?? `use one of ${[...OPERATIONS.keys()].join(", ")}`;
    return unit.fail(
      "unknown-operation",
      `a property filter has no operation "${filter.operation}"`,
      filter.span,
      hint,
    );
  }
  const test = subject && operation(unit, subject, filter);
  return test && filter.negated ? negation(test.code) : test;
}

/** Gives a boolean, or undefined after reporting a fault. */
export function compileCondition(unit: Unit, condition: Condition): Typed | undefined {
  if (condition.kind === "selector") return compileSelector(unit, condition.selector, condition.span);
  if (condition.kind === "property-filter") return compilePropertyFilter(unit, condition);
  const typed = compileExpression(unit, condition.expression);
  return (
    typed && { type: "boolean", code: asBoolean(unit, typed), constant: typed.constant, prefilter: typed.prefilter }
  );
}
