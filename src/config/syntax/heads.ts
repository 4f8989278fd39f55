/** What comes before the body of an `if` or a `foreach`. */
import type { Condition } from "../../rules/model.js";
import { operatorHint, parseExpression, parseVariable } from "../expression.js";
import type { Lexer } from "./lexer.js";
import * as is from "./patterns.js";

export function parseIf(lexer: Lexer): Condition {
  lexer.take(is.IF);
  const expression = parseExpression(lexer);
  if (!lexer.take(is.THEN)) lexer.fail('expected an operator or "then"', operatorHint(lexer));
  return { kind: "expression", expression, span: expression.span };
}

export function parseForeach(lexer: Lexer) {
  lexer.take(is.FOREACH);
  lexer.expect("(", "(");
  const variable = parseVariable(lexer);
  lexer.expect(/in\b/iy, '"in"');
  const collection = parseExpression(lexer);
  lexer.expect(")", ")");
  lexer.expect(/do\b/iy, '"do"');
  return { variable, collection };
}
