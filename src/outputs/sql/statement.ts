/**
 * Turns an SQL template into statements. No value can become SQL: each is written as its place in the statement and
 * the session's backslash mode require, whichever of `sql` and `stdsql` the template names.
 *
 *   in quotes                 escaped for those quotes
 *   in a bare name            only letters, digits and _ are taken; the record is rejected otherwise
 *   bare, where a value goes  a number, NULL, TRUE, FALSE or DEFAULT as it is, anything else as a string
 *   in a comment              left out
 */
import { RecordError, type Row } from "./driver.js";
import { HOLE, type Syntax, type Token, tokenize } from "./lexer.js";

type Writer = (row: Row) => string;

const BARE_VALUE = /^(?:[+-]?\d+(?:\.\d+)?(?:e[+-]?\d+)?|null|true|false|default)$/i;
const BEFORE_NAME = /^(?:into|update|from|join|table|call)$/i;
/** What makes a row depend on those before it, which it would not see in a shared statement. */
const SEES_OTHER_ROWS = /^(?:select|last_insert_id|currval|lastval|;)$/i;

function escaper(quote: string, escapes: boolean): (value: string) => string {
  const special = new RegExp(`[${quote}${escapes ? "\\\\" : ""}]`, "g");
  return (value) => value.replace(special, "$&$&");
}

function only(pattern: RegExp, place: string): (value: string) => string {
  return (value) => {
    if (pattern.test(value)) return value;
    throw new RecordError(`${JSON.stringify(value.slice(0, 64))} cannot be part of ${place}`);
  };
}

/** Puts the values from `first` on into the holes of a text. */
function filling(text: string, first: number, write = (value: string): string => value): Writer {
  const [start = "", ...rest] = text.split(HOLE);
  return (row) => rest.reduce((sql, constant, hole) => sql + write(row[first + hole] as string) + constant, start);
}

function writerOf({ kind, text, escapes = false }: Token, first: number, isName: boolean, syntax: Syntax): Writer {
  const escapeString = escaper("'", syntax.backslashEscapes);
  if (kind === "blank") return filling(text, first, () => " ");
  if (kind === "dollar") {
    const tagLength = text.indexOf("$", 1) + 1;
    const content = filling(text.slice(tagLength, -tagLength), first);
    return (row) => ` '${escapeString(content(row))}' `;
  }
  if (kind === "quoted") {
    if (/^[bx]/i.test(text)) return filling(text, first, only(/^[\da-f]*$/i, "a string of bits"));
    // A backslash of the template must not escape the first character of a value.
    const whole = escapes ? text.replace(/\\./gs, (pair) => (pair[1] === HOLE ? `\\${pair}` : pair)) : text;
    return filling(whole, first, escaper(text.slice(-1), escapes));
  }
  if (isName || /[^\d.\0]/.test(text)) return filling(text, first, only(/^\w+$/, "an SQL name"));
  const content = filling(text, first);
  return (row) => {
    const value = content(row);
    // The space keeps a minus sign from beginning a comment; the brackets keep a string from joining another.
    return BARE_VALUE.test(value) ? ` ${value} ` : `('${escapeString(value)}')`;
  };
}

function joined(parts: readonly (string | Writer)[]): Writer {
  const merged: (string | Writer)[] = [];
  for (const part of parts) {
    const last = merged.at(-1);
    if (typeof part === "string" && typeof last === "string") merged[merged.length - 1] = last + part;
    else merged.push(part);
  }
  return (row) => merged.reduce<string>((sql, part) => sql + (typeof part === "string" ? part : part(row)), "");
}

/** Whether the tokens are one pair of brackets with what they enclose. */
function isTuple(tokens: readonly Token[]): boolean {
  let depth = 0;
  const closing = tokens.findIndex(({ text }) => {
    depth += Number(text === "(") - Number(text === ")");
    return depth <= 0;
  });
  return tokens[0]?.text === "(" && closing === tokens.length - 1;
}

export class Statement {
  /** All of the statement, or all before the tuple. */
  private readonly head: Writer;
  /** The bracket after VALUES, if the statement is an INSERT that many rows can share. */
  private readonly tuple: Writer | undefined;

  /** Throws if the template cannot be filled safely; the message completes "the template ...". */
  constructor(text: string, syntax: Syntax) {
    const tokens = tokenize(text, syntax);
    const code = tokens.filter(({ kind }) => kind !== "blank");
    while (code.at(-1)?.text === ";") code.pop();
    if (code.length === 0) throw new Error("holds no statement");
    const runsText = code.some(({ text }, at) => /^do$/i.test(text) && (code[at - 1]?.text ?? ";") === ";");
    if (syntax.dialect === "postgres" && runsText && text.includes(HOLE)) {
      throw new Error("has a DO block, in which a property would become code; call a function instead");
    }
    const isInsert = /^(?:insert|replace)$/i.test(code[0]?.text ?? "");
    const valuesAt = isInsert ? code.findIndex(({ text }) => /^values?$/i.test(text)) : -1;
    const lastName = code.slice(0, valuesAt + 1).some(({ text }) => /^(?:select|set)$/i.test(text)) ? -1 : valuesAt;
    let holes = 0;
    const parts = tokens.map((token) => {
      const at = code.indexOf(token);
      const first = holes;
      holes += token.text.split(HOLE).length - 1;
      const isName = at < lastName || BEFORE_NAME.test(code[at - 1]?.text ?? "");
      return holes === first ? token.text : writerOf(token, first, isName, syntax);
    });
    const tuple = code.slice(valuesAt + 1);
    const isShared = valuesAt >= 0 && isTuple(tuple) && !code.some(({ text }) => SEES_OTHER_ROWS.test(text));
    const end = tokens.indexOf(code.at(-1) as Token) + 1;
    const tupleAt = isShared ? tokens.indexOf(tuple[0] as Token) : end;
    this.head = joined(parts.slice(0, tupleAt));
    this.tuple = isShared ? joined(parts.slice(tupleAt, end)) : undefined;
  }

  get sharesStatements(): boolean {
    return this.tuple !== undefined;
  }

  /** As few statements as will write the rows, in order. Throws a RecordError for a value that has no safe form. */
  render(rows: readonly Row[]): string[] {
    const { head, tuple } = this;
    if (!tuple) return rows.map(head);
    const statements: string[] = [];
    let lastHead: string | undefined;
    for (const row of rows) {
      const ownHead = head(row);
      if (ownHead === lastHead) statements[statements.length - 1] += `,${tuple(row)}`;
      else statements.push(ownHead + tuple(row));
      lastHead = ownHead;
    }
    return statements;
  }
}
