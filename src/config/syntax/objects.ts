/** `keyword(name="value" other=["a", "b"])` */
import { asBytes } from "../../message/bytes.js";
import type { RawValue } from "../../module/parameters.js";
import type { Report } from "../../support/diagnostic.js";
import type { Lexer } from "./lexer.js";
import { KNOWN_OBJECT } from "./patterns.js";
import { skipPast } from "./recovery.js";
import { parseArray, parseString } from "./strings.js";
import type { Assignment, ObjectNode, Word } from "./tree.js";

/** With its `=`, so that the keyword after a missing `)` is not taken for a name. */
const NAME = /[a-z][\w.-]*(?=\s*[=#/])/iy;
/** rsyslog's manual writes omotel's JSON objects in single quotes. Their escapes are JSON's, and stay. */
const QUOTED_JSON = /'\{[^']*'/y;

function parseValue(lexer: Lexer): RawValue {
  if (lexer.sees("[")) return parseArray(lexer);
  if (lexer.sees(/["`]/y)) return parseString(lexer, "parameter");
  const json = lexer.take(QUOTED_JSON);
  if (json !== undefined) return asBytes(json.text.slice(1, -1));
  return lexer.fail("expected a value in double quotes", 'numbers and words need them too, as in port="514"');
}

function parseAssignment(lexer: Lexer, keyword: Word): Assignment {
  const name = lexer.take(NAME);
  if (name === undefined) {
    if (lexer.sees(",")) lexer.fail("parameters are separated by spaces, not by commas");
    const ended = lexer.done || (lexer.startsLine && !lexer.sees(/[\w.-]+\s*["'`]|[\x80-\xff]/y));
    if (ended) lexer.fail(`this ${keyword.text}( has no closing )`, undefined, keyword.span);
    lexer.fail('expected name="value" or )');
  }
  lexer.expect("=", "=");
  const start = lexer.at;
  const value = parseValue(lexer);
  return { name, value, valueSpan: lexer.span(start) };
}

/** As in rsyslog, only "on" enables an object, so an unset environment variable disables it. */
export function isEnabled({ value, valueSpan: span }: Assignment, report: Report): boolean {
  if (value !== "on" && !/^(off)?$/i.test(String(value))) {
    const message = 'config.enabled is not "on", so this object is disabled';
    report({ severity: "warning", code: "config-enabled", message, span, hint: 'write "on" or "off"' });
  }
  return value === "on";
}

/** Reads up to the closing parenthesis, and past it even after an error. */
export function parseObject(lexer: Lexer): { node: ObjectNode; enabled: boolean } {
  const word = lexer.expect(/\w+/y, "a keyword");
  const keyword = { text: word.text.toLowerCase(), span: word.span };
  const assignments: Assignment[] = [];
  let enabled = true;
  const closed = lexer.attempt(() => {
    lexer.expect("(", "(");
    while (!lexer.sees(")")) {
      const assignment = parseAssignment(lexer, keyword);
      if (assignment.name.text.toLowerCase() === "config.enabled")
        enabled = isEnabled(assignment, (warning) => lexer.report(warning));
      else assignments.push(assignment);
    }
    return lexer.take(")");
  });
  if (!closed) skipPast(lexer, word.span.start, ")");
  const span = lexer.span(word.span.start);
  return { node: { kind: "object", keyword, assignments, faulty: !closed, body: [], span }, enabled };
}

/** The braces after a list template. An error gives a faulty element, so that the template is left out. */
export function parseElements(lexer: Lexer): ObjectNode[] {
  const { span } = lexer.expect("{", "{");
  const elements: ObjectNode[] = [];
  while (!lexer.take("}")) {
    if (lexer.sees(/\w+\s*\(/y) && !lexer.sees(KNOWN_OBJECT)) {
      const { node, enabled } = parseObject(lexer);
      if (enabled) elements.push(node);
      continue;
    }
    lexer.error("expected property(), constant() or }");
    elements.push({
      kind: "object",
      keyword: { text: "constant", span },
      assignments: [],
      faulty: true,
      body: [],
      span,
    });
    // Junk in a list whose brace comes later is skipped; anything else begins the next statement.
    if (!lexer.take(/(?:(?![{}]|\n\n).){1,200}?(?=\}|\b(?:property|constant)\s*\()/isy)) break;
  }
  return elements;
}
