/** A $ directive may stand anywhere, even in the middle of a statement. Only $IncludeConfig ends the statement. */
import { parseDirective } from "./legacy-lines.js";
import type { Lexer } from "./lexer.js";
import { DIRECTIVE } from "./patterns.js";
import type { Node } from "./tree.js";

export const INCLUDE_DIRECTIVE = /\$IncludeConfig\b/iy;

function seesInnerDirective(lexer: Lexer, at: number): boolean {
  return lexer.sees(DIRECTIVE, at) && !lexer.sees(INCLUDE_DIRECTIVE, at);
}

/** Adds the directives that come next to `nodes`. */
export function takeDirectives(lexer: Lexer, nodes: Node[]): void {
  while (seesInnerDirective(lexer, lexer.at)) nodes.push(parseDirective(lexer));
}

/** If `pattern` follows the next directives, takes both. Otherwise it takes nothing, and returns false. */
export function takeAfterDirectives(lexer: Lexer, pattern: RegExp, nodes: Node[]): boolean {
  let at = lexer.at;
  while (seesInnerDirective(lexer, at)) at = lexer.skipBlanks(lexer.joinedLineEnd(at));
  if (!lexer.sees(pattern, at)) return false;
  takeDirectives(lexer, nodes);
  return lexer.take(pattern) !== undefined;
}
