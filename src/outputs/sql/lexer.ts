/** Cuts the constant text of an SQL template into tokens, to learn where in the statement each property stands. */

/** Stands for a property. SQL text can hold no NUL. */
export const HOLE = "\0";

export interface Syntax {
  readonly dialect: "postgres" | "mysql";
  /** Whether a backslash escapes the next character in an ordinary string. */
  readonly backslashEscapes: boolean;
  /** Whether double quotes enclose a name. Otherwise they enclose a string. */
  readonly ansiQuotes: boolean;
}

export interface Token {
  /** A "quoted" one is a string or a name, with its prefix; a "dollar" one is PostgreSQL's $tag$...$tag$. */
  readonly kind: "blank" | "word" | "quoted" | "dollar" | "symbol";
  readonly text: string;
  /** For a quoted token: whether a backslash escapes inside it. */
  readonly escapes?: boolean;
}

const BLANK = { postgres: /^(?:[\t-\r ]+|--[^\n\r]*)/, mysql: /^(?:[\t-\r ]+|(?:#|--(?=[\x01- \x7f]|$))[^\n]*)/ };
const OPENING_QUOTE = { postgres: /^(?:[bexn]?'|(?:u&)?['"])/i, mysql: /^(?:[bxn]?'|["`])/i };
const DOLLAR_TAG = /^\$(?:[a-z_\x80-\uffff][\w\x80-\uffff]*)?\$/i;
const WORD = /^[\w$.\0\x80-\uffff]+/;

function unclosed(what: string): Error {
  return new Error(`has ${what} that is never closed`);
}

function commentLength(text: string, nests: boolean): number {
  let depth = 1;
  for (const { 0: mark, index } of text.slice(2).matchAll(nests ? /\/\*|\*\//g : /\*\//g)) {
    depth += mark === "/*" ? 1 : -1;
    if (depth === 0) return index + 4;
  }
  throw unclosed("a comment");
}

function quotedToken(text: string, opening: string, escapes: boolean): Token {
  const quote = opening.at(-1);
  for (let at = opening.length; at < text.length; at++) {
    if (escapes && text[at] === "\\") at++;
    else if (text[at] === quote && text[++at] !== quote) return { kind: "quoted", text: text.slice(0, at), escapes };
  }
  throw unclosed("a quote");
}

function hasEscapes(opening: string, syntax: Syntax, previous: Token | undefined): boolean {
  if (/^[eu]/i.test(opening)) return true;
  // In PostgreSQL, a string that follows another goes on in the first one's manner.
  if (syntax.dialect === "postgres" && opening === "'" && previous?.text.endsWith("'"))
    return previous.escapes === true;
  return syntax.backslashEscapes && (opening.endsWith("'") || (opening === '"' && !syntax.ansiQuotes));
}

function nextToken(text: string, syntax: Syntax, previous: Token | undefined): Token {
  const isPostgres = syntax.dialect === "postgres";
  if (text.startsWith("/*")) return { kind: "blank", text: text.slice(0, commentLength(text, isPostgres)) };
  const blank = BLANK[syntax.dialect].exec(text)?.[0];
  if (blank) return { kind: "blank", text: blank };
  const opening = OPENING_QUOTE[syntax.dialect].exec(text)?.[0];
  if (opening) return quotedToken(text, opening, hasEscapes(opening, syntax, previous));
  const tag = isPostgres ? DOLLAR_TAG.exec(text)?.[0] : undefined;
  if (tag) {
    const end = text.indexOf(tag, tag.length);
    if (end < 0) throw unclosed("a dollar quote");
    return { kind: "dollar", text: text.slice(0, end + tag.length) };
  }
  const word = WORD.exec(text)?.[0];
  return word ? { kind: "word", text: word } : { kind: "symbol", text: text.charAt(0) };
}

/** Throws if a quote or comment is left open; the message completes "the template ...". */
export function tokenize(text: string, syntax: Syntax): Token[] {
  const tokens: Token[] = [];
  let previous: Token | undefined;
  for (let at = 0; at < text.length; ) {
    const token = nextToken(text.slice(at), syntax, previous);
    tokens.push(token);
    if (token.kind !== "blank") previous = token;
    at += token.text.length;
  }
  return tokens;
}
