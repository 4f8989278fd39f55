/** The statements that hold no others. */
import { decodeUtf8 } from "../../message/bytes.js";
import { operatorHint, parseExpression, parseVariable } from "../expression.js";
import type { Lexer } from "./lexer.js";
import { SIMPLE_STATEMENT } from "./patterns.js";
import { skipPast } from "./recovery.js";
import { parseString } from "./strings.js";
import type { SimpleStatement } from "./tree.js";

function expectSemicolon(lexer: Lexer): void {
  if (lexer.take(";")) return;
  if (lexer.startsLine || lexer.done)
    lexer.fail("expected ; at the end of the statement", undefined, lexer.span(lexer.end));
  lexer.fail("expected an operator or ;", operatorHint(lexer));
}

function parseReload(lexer: Lexer, start: number): SimpleStatement {
  lexer.expect("(", "(");
  const table = decodeUtf8(parseString(lexer));
  const stubValue = lexer.take(",") && parseString(lexer);
  lexer.expect(")", ")");
  return { kind: "reload-lookup-table", table, stubValue, span: lexer.span(start) };
}

function parseRest(lexer: Lexer, keyword: string, start: number): SimpleStatement {
  switch (keyword) {
    case "stop":
    case "continue":
      return { kind: keyword, span: lexer.span(start) };
    case "set":
    case "reset": {
      const variable = parseVariable(lexer);
      lexer.expect(/=(?!=)/y, "=");
      const value = parseExpression(lexer);
      expectSemicolon(lexer);
      return { kind: keyword, variable, value, span: lexer.span(start) };
    }
    case "unset": {
      const variable = parseVariable(lexer);
      expectSemicolon(lexer);
      return { kind: keyword, variable, span: lexer.span(start) };
    }
    case "call": {
      const { text } = lexer.expect(/[\w.-]+/y, "the name of a ruleset, without quotes");
      return { kind: keyword, ruleset: text, span: lexer.span(start) };
    }
    case "call_indirect": {
      const ruleset = parseExpression(lexer);
      expectSemicolon(lexer);
      return { kind: "call-indirect", ruleset, span: lexer.span(start) };
    }
    default:
      return parseReload(lexer, start);
  }
}

/** Undefined after an error. */
export function parseSimpleStatement(lexer: Lexer): SimpleStatement | undefined {
  const { text, span } = lexer.expect(SIMPLE_STATEMENT, "a statement");
  const statement = lexer.attempt(() => parseRest(lexer, text.toLowerCase(), span.start));
  if (statement === undefined) skipPast(lexer, span.start, ";");
  return statement;
}
