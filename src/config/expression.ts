/** Expressions. Operators of one level are read in a loop, so only parentheses, calls and signs recurse. */
import { asBytes, encodeUtf8 } from "../message/bytes.js";
import type { BinaryOperator, Expression, PropertyName } from "../rules/model.js";
import type { Report } from "../support/diagnostic.js";
import { didYouMean } from "../support/suggest.js";
import { Lexer } from "./syntax/lexer.js";
import { MAX_NESTING } from "./syntax/limits.js";
import { parseArray, parseString, QUOTE } from "./syntax/strings.js";

/** From the loosest to the tightest. As in rsyslog, `and` does not bind more tightly than `or`. */
const LEVELS: readonly RegExp[] = [
  /(?:and|or)\b/iy,
  /==|!=|<>|<=|>=|<|>|(?:contains|startswith)(?:_i)?\b|endswith\b/iy,
  /[-+&]/y,
  /[*/%]/y,
];
const OPERATOR_WORDS = ["and", "or", "contains", "contains_i", "startswith", "startswith_i", "endswith", "then"];
const OTHER_LANGUAGES: ReadonlyMap<string, string> = new Map([
  ["=", 'compare with "=="'],
  ["&", 'write "and" for "&&"'],
  ["||", 'write "or"'],
  ["!", 'write "not"'],
  ["=~", 'use re_match($msg, "PATTERN")'],
  ["isequal", 'compare with "=="'],
  ["endswith_i", 'use tolower($msg) endswith "text"'],
]);

const VARIABLE = /\$[$!./]?(?:[\w@.[\]-]|!(?!=))*/y;
const NUMBER = /\d\w*/y;
const FUNCTION = /(?!(?:then|and|or)\b)[a-z]\w*(?=\s*\()/iy;

/** What the word that stands in an operator's place may have been meant to be. */
export function operatorHint(lexer: Lexer): string | undefined {
  const word = lexer.match(/\w+|=~|\|\||[=&!]/y)?.[0];
  return word === undefined ? undefined : (OTHER_LANGUAGES.get(word) ?? didYouMean(word, OPERATOR_WORDS));
}

export function parseVariable(lexer: Lexer): PropertyName {
  const { text, span } = lexer.expect(VARIABLE, "a variable such as $!name or $.name");
  return { name: asBytes(/^\$[!./]/.test(text) ? text : text.slice(1)), span };
}

function parseNumber(lexer: Lexer): Expression {
  const { text, span } = lexer.expect(NUMBER, "a number");
  if (!/^(?:0[0-7]*|0x[\da-f]+|[1-9]\d*)$/i.test(text)) {
    lexer.fail("this is no number", /^0\d+$/.test(text) ? "a number that begins with 0 is octal" : undefined, span);
  }
  const value = text.length > 64 ? undefined : BigInt(text.replace(/^0(?=\d)/, "0o"));
  if (value === undefined || value >= 2n ** 63n) lexer.fail("this number does not fit in 64 bits", undefined, span);
  return { kind: "number", value, span };
}

function parseCall(lexer: Lexer, depth: number): Expression {
  const { text: name, span } = lexer.expect(FUNCTION, "a function");
  lexer.expect("(", "(");
  const args: Expression[] = [];
  if (!lexer.sees(")")) {
    do args.push(parseLevel(lexer, 0, depth + 1));
    while (lexer.take(","));
  }
  if (!lexer.take(")")) lexer.fail("expected a comma or )", operatorHint(lexer));
  return { kind: "call", name, args, span: lexer.span(span.start) };
}

function parseOperand(lexer: Lexer, depth: number): Expression {
  if (depth > MAX_NESTING) lexer.fail(`this expression is nested more than ${MAX_NESTING} deep`);
  const start = lexer.at;
  if (lexer.sees("$")) return { kind: "property", ...parseVariable(lexer) };
  if (lexer.sees(QUOTE)) return { kind: "string", value: parseString(lexer), span: lexer.span(start) };
  if (lexer.sees("[")) return { kind: "array", values: parseArray(lexer), span: lexer.span(start) };
  if (lexer.sees(NUMBER)) return parseNumber(lexer);
  const sign = lexer.take(/not\b|-/iy);
  if (sign) {
    const operand = parseOperand(lexer, depth + 1);
    return { kind: sign.text === "-" ? "negate" : "not", operand, span: lexer.span(start) };
  }
  if (lexer.take("(")) {
    const inner = parseLevel(lexer, 0, depth + 1);
    if (!lexer.take(")")) lexer.fail("expected an operator or )", operatorHint(lexer));
    return inner;
  }
  if (lexer.sees(FUNCTION)) return parseCall(lexer, depth);
  const hint = lexer.sees(/(?!then\b)[a-z]/iy)
    ? "put $ before a property, and quotes around text"
    : operatorHint(lexer);
  return lexer.fail("expected a value", hint);
}

function parseLevel(lexer: Lexer, level: number, depth: number): Expression {
  const operators = LEVELS[level];
  if (operators === undefined) return parseOperand(lexer, depth);
  const start = lexer.at;
  let left = parseLevel(lexer, level + 1, depth);
  let previous: BinaryOperator | undefined;
  let mixed = false;
  for (let word = lexer.take(operators); word; word = lexer.take(operators)) {
    const operator = word.text.toLowerCase() as BinaryOperator;
    if (level === 0 && !mixed && previous !== undefined && previous !== operator) {
      mixed = true;
      const hint = `"a ${previous} b ${operator} c" means "(a ${previous} b) ${operator} c" here; add parentheses`;
      lexer.warn(
        "and-or-mixed",
        '"and" and "or" are mixed without parentheses, and are read from left to right',
        word.span,
        hint,
      );
    }
    previous = operator;
    const right = parseLevel(lexer, level + 1, depth);
    left = { kind: "binary", operator, left, right, span: lexer.span(start) };
  }
  return left;
}

export function parseExpression(lexer: Lexer): Expression {
  return parseLevel(lexer, 0, 0);
}

/** For an expression that stands alone, such as a filter on the command line. */
export function parseExpressionText(text: string, report: Report): Expression | undefined {
  const lexer = new Lexer({ name: "expression", text: encodeUtf8(text) }, report, process.cwd());
  return lexer.attempt(() => {
    const expression = parseExpression(lexer);
    if (!lexer.done) lexer.fail("expected an operator", operatorHint(lexer));
    return expression;
  });
}
