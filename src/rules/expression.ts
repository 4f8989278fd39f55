import { js } from "../codegen/code.js";
import { EMPTY } from "../message/bytes.js";
import { compare, negation } from "./comparisons.js";
import { compileCall } from "./functions/index.js";
import { add, divide, multiply, remainder, subtract, wrapInteger } from "./integers.js";
import type { Expression } from "./model.js";
import { compileProperty } from "./operands.js";
import { eitherPrefilter } from "./prefilters.js";
import { asBoolean, asInteger, asText, literal, type Typed } from "./typed.js";
import type { Unit } from "./unit.js";

type Binary = Expression & { kind: "binary" };

/** Longer code moves into a function, which bounds how deeply V8's parser must nest. */
const MAX_EXPRESSION_CHARACTERS = 2000;

const ARITHMETIC = { "+": add, "-": subtract, "*": multiply, "/": divide, "%": remainder };

/** `$msg contains "a" or "b"` compares nothing with "b". */
function warnOfBareConstant(unit: Unit, { operator, left, right }: Binary): void {
  for (const { span } of [left, right].filter(
    ({ kind }) => kind === "string" || kind === "array" || kind === "number",
  )) {
    unit.warn(
      "constant-operand",
      `beside "${operator}", this constant is not compared with anything`,
      span,
      "repeat the comparison, or compare with an array",
    );
  }
}

function applyOperator(unit: Unit, node: Binary, left: Typed, right: Typed): Typed {
  const { operator, span } = node;
  if (operator === "and" || operator === "or") warnOfBareConstant(unit, node);
  switch (operator) {
    case "and":
      return {
        type: "boolean",
        code: js`(${asBoolean(unit, left)} && ${asBoolean(unit, right)})`,
        prefilter: left.prefilter,
      };
    case "or": {
      const code = js`(${asBoolean(unit, left)} || ${asBoolean(unit, right)})`;
      return { type: "boolean", code, prefilter: eitherPrefilter(left.prefilter, right.prefilter) };
    }
    case "&":
      return { type: "text", code: js`${unit.runCode}.bounded(${asText(unit, left)} + ${asText(unit, right)})` };
    case "+":
    case "-":
    case "*":
    case "/":
    case "%":
      if ((operator === "/" || operator === "%") && right.literal === 0) {
        unit.warn("division-by-zero", "dividing by zero always gives 0", span);
      }
      return { type: "integer", code: unit.call(ARITHMETIC[operator], asInteger(unit, left), asInteger(unit, right)) };
    default:
      return compare(unit, operator, left, right, span);
  }
}

/** Operators group to the left, so a chain of any length is walked in a loop. */
function compileChain(unit: Unit, last: Binary): Typed | undefined {
  const links: Binary[] = [];
  let first: Expression = last;
  for (; first.kind === "binary"; first = first.left) links.push(first);
  let result = compileExpression(unit, first);
  for (const link of links.reverse()) {
    const right = compileExpression(unit, link.right);
    if (result === undefined || right === undefined) {
      result = undefined;
      continue;
    }
    const applied = applyOperator(unit, link, result, right);
    const long = applied.code.source.length > MAX_EXPRESSION_CHARACTERS;
    const code = long ? unit.hoist(js`return ${applied.code};`) : applied.code;
    result = { ...applied, code, constant: result.constant && right.constant };
  }
  return result;
}

function negative(unit: Unit, operand: Typed): Typed {
  if (typeof operand.literal === "number") return literal(0 - operand.literal);
  return { type: "integer", code: unit.call(subtract, 0, asInteger(unit, operand)) };
}

/** Reports every fault in the expression, and gives undefined if there was one. */
export function compileExpression(unit: Unit, expression: Expression): Typed | undefined {
  switch (expression.kind) {
    case "string":
      return literal(expression.value);
    case "number":
      return literal(wrapInteger(expression.value));
    case "array":
      return { ...literal(expression.values[0] ?? EMPTY), members: expression.values };
    case "property":
      return compileProperty(unit, expression, "$");
    case "binary":
      return compileChain(unit, expression);
    case "call":
      return compileCall(
        unit,
        expression,
        expression.args.map((arg) => compileExpression(unit, arg)),
      );
    default: {
      const operand = compileExpression(unit, expression.operand);
      if (operand === undefined) return undefined;
      const result = expression.kind === "not" ? negation(asBoolean(unit, operand)) : negative(unit, operand);
      return { ...result, constant: operand.constant };
    }
  }
}
