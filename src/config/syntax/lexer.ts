/**
 * What a character means depends on where it stands: `*` is a product, a selector or every user. So there is no
 * stream of tokens; the parser asks for what it expects, with sticky patterns. The lexer always rests on the first
 * character of a token, past spaces and comments.
 */
import { asBytes, type Bytes, isSpace } from "../../message/bytes.js";
import type { Diagnostic, Report, Source, Span } from "../../support/diagnostic.js";
import type { Word } from "./tree.js";
import { findLookAlike, isValidUtf8 } from "./typography.js";

/** Takes out each backslash that ends a line, with the line feed and the next line's indentation. */
export function joinLines(text: string): Bytes {
  return asBytes(text.replace(/\\\n[ \t]*/g, ""));
}

/** Abandons the statement that is being read. */
export class SyntaxFault extends Error {
  constructor(readonly diagnostic: Diagnostic) {
    super(diagnostic.message);
  }
}

export class Lexer {
  readonly text: Bytes;
  /** Where the next token begins. */
  at = 0;
  /** Where the last one ended. */
  end = 0;
  /** The opening quote of the latest string that held a line feed. */
  multiLineString: Span | undefined;
  errors = 0;
  lastErrorAt = Number.NEGATIVE_INFINITY;
  /** Set when the rest of the file is given up. */
  abandoned = false;
  /** Set while the file is known to hold bytes that are no UTF-8, and none was found outside a comment. */
  private watchesEncoding: boolean;

  constructor(
    readonly source: Source,
    private readonly sink: Report,
    /** Where relative paths in backticks begin. */
    readonly baseDirectory: string,
  ) {
    this.text = source.text;
    this.watchesEncoding = !isValidUtf8(this.text);
    this.moveTo(0);
  }

  get done(): boolean {
    return this.at >= this.text.length;
  }

  /** Ends a token there, and goes on to the next. */
  moveTo(end: number): void {
    if (this.watchesEncoding && end > this.at) this.checkEncoding(this.span(this.at, end));
    this.end = end;
    this.at = this.skipBlanks(end);
  }

  private checkEncoding(token: Span): void {
    // A directive is one token, with its comment.
    if (isValidUtf8(asBytes(this.text.slice(token.start, token.end).replace(/^(\$(?:"[^"]*"|[^"#])*)#.*/s, "$1"))))
      return;
    this.watchesEncoding = false;
    const message = "this is not UTF-8, so it will not match or be written as UTF-8 text";
    this.warn("not-utf8", message, token, "save the file as UTF-8, or write a byte that is meant as \\xNN");
  }

  /** The first place from `from` that is no space, comment or line continuation. */
  skipBlanks(from: number): number {
    const { text } = this;
    for (let at = from; ; ) {
      if (isSpace(text.charCodeAt(at)) || text.startsWith("\\\n", at)) at++;
      else if (text[at] === "#") at = this.lineCommentEnd(at);
      else if (text.startsWith("/*", at)) at = this.commentEnd(at);
      else return at;
    }
  }

  /** As in rsyslog, a backslash continues a comment too. */
  private lineCommentEnd(start: number): number {
    const end = this.lineEnd(start);
    if (this.text[end - 1] !== "\\" || !this.sees(/\n[ \t]*[^#\s]/y, end)) return end;
    const message = "this backslash makes the next line a part of the comment";
    this.warn("continued-comment", message, this.span(end - 1, end), "remove it, or put # before the next line too");
    return this.joinedLineEnd(start);
  }

  private commentEnd(start: number): number {
    const end = this.text.indexOf("*/", start + 2);
    if (end >= 0) return end + 2;
    this.warn(
      "unclosed-comment",
      "this comment is never closed, so it hides the rest of the file",
      this.span(start, start + 2),
    );
    return this.text.length;
  }

  lineEnd(from = this.at): number {
    const end = this.text.indexOf("\n", from);
    return end < 0 ? this.text.length : end;
  }

  /** The end of the line, or of the last that backslashes join to it. */
  joinedLineEnd(from: number): number {
    let end = this.lineEnd(from);
    while (this.text[end - 1] === "\\" && end < this.text.length) end = this.lineEnd(end + 1);
    return end;
  }

  /** Whether the next token is the first of its line. */
  get startsLine(): boolean {
    return this.end === 0 || this.text.slice(this.end, this.at).includes("\n");
  }

  match(pattern: RegExp, at = this.at): RegExpExecArray | undefined {
    pattern.lastIndex = at;
    return pattern.exec(this.text) ?? undefined;
  }

  sees(pattern: RegExp | string, at = this.at): boolean {
    if (typeof pattern === "string") return this.text.startsWith(pattern, at);
    pattern.lastIndex = at;
    return pattern.test(this.text);
  }

  take(pattern: RegExp | string): Word | undefined {
    if (!this.sees(pattern)) return undefined;
    const span = this.span(this.at, typeof pattern === "string" ? this.at + pattern.length : pattern.lastIndex);
    this.moveTo(span.end);
    return { text: this.text.slice(span.start, span.end), span };
  }

  expect(pattern: RegExp | string, what: string, hint?: string): Word {
    return this.take(pattern) ?? this.fail(`expected ${what}`, hint);
  }

  /** By default, up to the end of the last token. */
  span(start: number, end = this.end): Span {
    return { source: this.source, start, end };
  }

  /** The next word or character; at the end of the file, the place after the last token. */
  nextSpan(): Span {
    if (this.done) return this.span(this.end);
    return this.span(this.at, this.at + (this.match(/[\w$.-]+|[\x80-\xff]+/y)?.[0].length ?? 1));
  }

  report(diagnostic: Diagnostic): void {
    if (this.abandoned) return;
    this.sink(diagnostic);
    if (diagnostic.severity !== "error") return;
    this.errors++;
    this.lastErrorAt = diagnostic.span?.start ?? 0;
  }

  error(message: string, hint?: string, span?: Span): void {
    this.report(this.diagnose(message, hint, span));
  }

  abandon(reason: string): void {
    const message = `${reason}; the rest of this file is left out`;
    this.report({ severity: "error", code: "limit", message, span: this.nextSpan() });
    this.abandoned = true;
    this.moveTo(this.text.length);
  }

  warn(code: string, message: string, span: Span, hint?: string): void {
    this.report({ severity: "warning", code, message, span, hint });
  }

  /** The error for something unexpected, or for its likelier cause: a pasted character or a missing quote. */
  diagnose(message: string, hint?: string, span = this.nextSpan()): Diagnostic {
    const quote = this.multiLineString;
    if (quote !== undefined && !this.text.slice(quote.end, span.start).includes("\n")) {
      return this.unclosedString(quote.start);
    }
    const before = this.match(/[^"'`\n]*/y, span.start)?.[0].length ?? 0;
    const lookAlike = findLookAlike(this.span(span.start, span.start + before));
    return lookAlike ?? { severity: "error", code: "syntax", message, span, hint };
  }

  unclosedString(start: number): Diagnostic {
    const span = this.span(start, this.lineEnd(start));
    const message = "this string has no closing quote on its line";
    return findLookAlike(span) ?? { severity: "error", code: "unclosed-string", message, span };
  }

  fail(message: string, hint?: string, span?: Span): never {
    throw new SyntaxFault(this.diagnose(message, hint, span));
  }

  /** Runs a part of the parser. If that fails, reports why and gives undefined. */
  attempt<Result>(parse: () => Result): Result | undefined {
    try {
      return parse();
    } catch (error) {
      if (!(error instanceof SyntaxFault)) throw error;
      this.report(error.diagnostic);
      return undefined;
    } finally {
      this.multiLineString = undefined;
    }
  }
}
