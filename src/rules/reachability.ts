/** Warns of rules that no message can reach. It may miss some, but what it says is certain. */
import { js } from "../codegen/code.js";
import { locate } from "../config/render.js";
import type { Span } from "../support/diagnostic.js";
import { compileCondition } from "./condition.js";
import type { Condition, Expression, Statement } from "./model.js";
import { parseSelector } from "./selector.js";
import { allStatements, blocksOf, elseIfChain } from "./syntax.js";
import type { Typed } from "./typed.js";
import { Unit } from "./unit.js";

type Conditions = ReadonlyMap<Statement, Typed>;

const CODE = "unreachable-rule";
/** They can give another result the second time. */
const VOLATILE =
  /^(random|dyn_inc|percentile_observe|parse_json|script_error|previous_action_suspended|exec_template)$/;

function placeOf(span: Span): string {
  const { file, line } = locate(span);
  return `${file}:${line}`;
}

/** The result of a condition that does not depend on the message. */
function constantOf(unit: Unit, statement: Statement & { kind: "if" }, conditions: Conditions): boolean | undefined {
  const typed = conditions.get(statement);
  if (!typed?.constant) return undefined;
  if (statement.condition.kind === "selector") return typed.code.source === "true";
  const alone = new Unit(unit.environment, () => {});
  return alone.build(js`((${alone.message}) => ${compileCondition(alone, statement.condition)?.code})()`);
}

/** The same for equal expressions. Undefined for one that is volatile. */
function expressionKey(expression: Expression): string | undefined {
  const parts: unknown[] = [];
  const nodes = [expression];
  for (const node of nodes) {
    if (node.kind === "binary") nodes.push(node.left, node.right);
    else if (node.kind === "call") nodes.push(...node.args);
    else if ("operand" in node) nodes.push(node.operand);
    if (node.kind === "call" && VOLATILE.test(node.name)) return undefined;
    const detail = "name" in node ? node.name : "value" in node ? `${node.value}` : "values" in node && node.values;
    parts.push(node.kind === "binary" ? node.operator : node.kind, detail, node.kind === "call" && node.args.length);
  }
  return JSON.stringify(parts);
}

function conditionKey(condition: Condition): string | undefined {
  if (condition.kind === "expression") return expressionKey(condition.expression);
  if (condition.kind === "selector") return undefined;
  return JSON.stringify([condition.property.name, condition.operation, condition.negated, condition.value]);
}

/** What earlier rules of one block have taken away from the later ones. */
class Taken {
  private readonly conditions = new Map<string, Span>();
  private readonly priorities: (Span | undefined)[] = [];

  add({ condition }: Statement & { kind: "if" }): void {
    const key = conditionKey(condition);
    if (key !== undefined && !this.conditions.has(key)) this.conditions.set(key, condition.span);
    for (const pri of selected(condition)) this.priorities[pri] ??= condition.span;
  }

  /** An earlier rule that leaves nothing for this condition. */
  shadowOf(condition: Condition): Span | undefined {
    if (condition.kind !== "selector") {
      return this.conditions.size === 0 ? undefined : this.conditions.get(conditionKey(condition) ?? "");
    }
    const takers = this.priorities.length === 0 ? [] : selected(condition).map((pri) => this.priorities[pri]);
    return takers.includes(undefined) ? undefined : takers[0];
  }

  /** After the message may have changed. No rule changes its priority. */
  forgetConditions(): void {
    this.conditions.clear();
  }
}

function selected(condition: Condition): number[] {
  const table = condition.kind === "selector" ? parseSelector(condition.selector).table : undefined;
  return [...(table ?? [])].flatMap((chosen, pri) => (chosen ? pri : []));
}

function stops(block: readonly Statement[]): boolean {
  return block.some(({ kind }) => kind === "stop");
}

function mayChangeMessage(unit: Unit, statement: Statement): boolean {
  // What happens in a branch that stops is seen by no later rule.
  const surviving = statement.kind === "if" && stops(statement.whenTrue) ? statement.whenFalse : [statement];
  return allStatements(surviving).some((inner) =>
    inner.kind === "action"
      ? unit.config?.actions[inner.index]?.module.kind === "modifier"
      : !["if", "stop", "continue"].includes(inner.kind),
  );
}

function checkBlock(unit: Unit, block: readonly Statement[], conditions: Conditions): void {
  const taken = new Taken();
  let finalStop: Span | undefined;
  for (const statement of block) {
    if (finalStop !== undefined) {
      unit.warn(
        CODE,
        "this rule and those after it never run",
        statement.span,
        `${placeOf(finalStop)} stops every message`,
      );
      return;
    }
    if (statement.kind === "stop") finalStop = statement.span;
    if (statement.kind === "if" && conditions.has(statement)) {
      const { condition, whenTrue, whenFalse } = statement;
      const constant = constantOf(unit, statement, conditions);
      const shadow = taken.shadowOf(condition);
      if (constant === false) {
        const selector = condition.kind === "selector";
        const hint = selector ? '"!" and "none" only take away from the parts before them' : undefined;
        unit.warn(
          CODE,
          selector ? "this selector selects nothing" : "this condition is never true",
          condition.span,
          hint,
        );
      } else if (shadow !== undefined) {
        unit.warn(
          CODE,
          "this filter never matches",
          condition.span,
          `${placeOf(shadow)} has stopped all such messages`,
        );
      }
      if ((constant === false || stops(whenTrue)) && (constant === true || stops(whenFalse)))
        finalStop = statement.span;
      if (stops(whenTrue)) taken.add(statement);
    }
    if (block.length > 1 && mayChangeMessage(unit, statement)) taken.forgetConditions();
  }
}

/** In an else-if chain, the first of two equal conditions takes all. */
function checkChain(unit: Unit, first: Statement & { kind: "if" }, conditions: Conditions): Statement[] {
  const arms = elseIfChain(first);
  const taken = new Taken();
  for (const arm of arms.length > 1 ? arms.filter((arm) => conditions.has(arm)) : []) {
    const shadow = taken.shadowOf(arm.condition);
    if (shadow)
      unit.warn(CODE, "this branch never runs", arm.condition.span, `${placeOf(shadow)} takes all such messages`);
    taken.add(arm);
  }
  return arms;
}

export function checkReachability(unit: Unit, statements: readonly Statement[], conditions: Conditions): void {
  const inChains = new Set<Statement>();
  for (const block of blocksOf(statements)) {
    checkBlock(unit, block, conditions);
    for (const statement of block) {
      if (statement.kind !== "if" || inChains.has(statement)) continue;
      for (const arm of checkChain(unit, statement, conditions)) inChains.add(arm);
    }
  }
}
