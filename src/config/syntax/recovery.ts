/**
 * Finds where to read on after a syntax error. Each search starts again from the beginning of the faulty statement
 * and takes a quote for a string only if it closes on its line, because a missing quote is the commonest mistake.
 */
import type { Lexer } from "./lexer.js";
import * as is from "./patterns.js";
import { closingQuote, QUOTE } from "./strings.js";
import { isStatement, type Node, neverRun } from "./tree.js";

/** A word, what stands between typographic quotes, or any one character. */
const TOKEN = /[\w$.!-]+|\xe2\x80[\x98\x9c\x9e][^\n"]{0,500}?\xe2\x80[\x99\x9c\x9d]|./sy;
const BRACE = /[{}]/y;
/** Unlike a division, it has a letter after its slash. */
const ACTION_AFTER_SPACE = /(?<=[ \t])(?:-?[/?][a-z]|\|\/|@|~|:\w+:)/iy;

function skipToken(lexer: Lexer): void {
  const end = lexer.sees(QUOTE) ? closingQuote(lexer.text, lexer.at, lexer.lineEnd()) : -1;
  if (end < 0) lexer.take(TOKEN);
  else lexer.moveTo(end + 1);
}

function seesStatement(lexer: Lexer): boolean {
  const anywhere = [BRACE, is.KNOWN_OBJECT, is.SIMPLE_STATEMENT, is.IF, is.ELSE, is.FOREACH];
  if (lexer.done || anywhere.some((pattern) => lexer.sees(pattern))) return true;
  // A parameter such as queue.size="1" looks like a selector at first.
  if (!lexer.startsLine || lexer.sees(/[\w.-]+(?<![.!])\s*=/y)) return false;
  const first = [is.ANY_OBJECT, is.DIRECTIVE, is.SELECTOR, is.PROPERTY_FILTER, is.MARKED_ACTION, /&(?!&)/y];
  return first.some((pattern) => lexer.sees(pattern));
}

/** Goes past the token that closes the statement at `start`, or up to the next statement if that is missing. */
export function skipPast(lexer: Lexer, start: number, closer: string): void {
  lexer.moveTo(start);
  do skipToken(lexer);
  while (!lexer.take(closer) && !seesStatement(lexer));
}

/**
 * Goes past a faulty condition. What follows is `certain` to be its body if it comes after "then" or on the same
 * line, and otherwise only may be.
 */
export function skipCondition(lexer: Lexer, start: number): { certain: boolean } {
  let beforeAction: number | undefined;
  lexer.moveTo(start);
  do {
    if (lexer.take(/(?:then|do)\b/iy)) return { certain: true };
    if (lexer.at > start && lexer.sees(ACTION_AFTER_SPACE)) beforeAction ??= lexer.end;
    skipToken(lexer);
  } while (!seesStatement(lexer));
  if (beforeAction !== undefined) lexer.moveTo(beforeAction);
  return { certain: !lexer.done && (!lexer.startsLine || lexer.sees(/[{&]/y)) };
}

/** Whether the next statement would run for every message. */
export function seesUnfiltered(lexer: Lexer): boolean {
  return [/action\s*\(/iy, is.SIMPLE_STATEMENT, is.MARKED_ACTION].some((pattern) => lexer.sees(pattern));
}

function indentationAt(text: string, at: number): number {
  const lineStart = text.lastIndexOf("\n", at) + 1;
  return text.slice(lineStart, at + 1).search(/[^ \t]/);
}

/**
 * A `}` that closes nothing may mean that a `{` is missing, and then statements that were meant for a block stand
 * outside it. This disables them, back to the rule that the indentation points to, and gives that rule.
 */
export function disableUnopenedBlock(lexer: Lexer, nodes: Node[], brace: number): Node | undefined {
  const depth = indentationAt(lexer.text, brace);
  const opensBlock = (node: Node): boolean =>
    node.span.source === lexer.source &&
    (node.kind === "rule" || node.kind === "loop" || (node.kind === "object" && node.keyword.text === "ruleset")) &&
    indentationAt(lexer.text, node.span.start) <= depth;
  const first = nodes.findLastIndex(opensBlock);
  const opener = nodes[first];
  if (opener === undefined) return undefined;
  for (const [offset, node] of nodes.slice(first).entries()) {
    if (isStatement(node)) nodes[first + offset] = neverRun([node], node.span);
  }
  return opener;
}
