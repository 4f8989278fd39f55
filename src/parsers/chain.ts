import { isDigit } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import { INVALID_PRI, MAX_PRI } from "../message/priority.js";
import type { ParseHints, Parser } from "../module/parser.js";

const [LESS_THAN, GREATER_THAN] = [60, 62];

/**
 * Sets `message.pri` from `<N>` and gives the position after it. Without a PRI it changes nothing, and for a
 * malformed one it sets INVALID_PRI; both give 0.
 */
export function readPri(message: Message): number {
  const { raw } = message;
  if (raw.length === 0 || raw.charCodeAt(0) !== LESS_THAN) return 0;
  let pri = 0;
  for (let index = 1; index < raw.length && pri <= MAX_PRI; index++) {
    const code = raw.charCodeAt(index);
    if (code === GREATER_THAN && index > 1) {
      message.pri = pri;
      return index + 1;
    }
    if (!isDigit(code)) break;
    pri = pri * 10 + code - 48;
  }
  message.pri = INVALID_PRI;
  return 0;
}

/** A message that no parser takes keeps its PRI, and all that was received as its text. */
export function createParserChain(parsers: readonly Parser[]): (message: Message, hints: ParseHints) => void {
  const [first, second] = parsers;
  // The default chain has two. A call site for each lets V8 inline both.
  if (parsers.length === 2 && first !== undefined && second !== undefined) {
    return (message, hints) => {
      const start = readPri(message);
      if (!first(message, start, hints)) second(message, start, hints);
    };
  }
  return (message, hints) => {
    const start = readPri(message);
    for (const parser of parsers) if (parser(message, start, hints)) return;
  };
}
