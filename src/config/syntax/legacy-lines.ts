/** The syntax that rsyslog kept from sysklogd and its own early versions, where a line is a unit. */
import { asBytes, type Bytes, decodeUtf8, trimEndAscii } from "../../message/bytes.js";
import type { Condition } from "../../rules/model.js";
import type { Diagnostic, Report } from "../../support/diagnostic.js";
import { joinLines, type Lexer, SyntaxFault } from "./lexer.js";
import { DIRECTIVE, SELECTOR } from "./patterns.js";
import { closingQuote } from "./strings.js";
import type { DirectiveNode, LegacyActionNode, Word } from "./tree.js";
import { findLookAlike } from "./typography.js";

export function parseDirective(lexer: Lexer): DirectiveNode {
  const start = lexer.at;
  const name = lexer.match(DIRECTIVE)?.[0] ?? "$";
  const nameEnd = start + name.length;
  const argumentStart = nameEnd + (lexer.match(/[ \t]*/y, nameEnd)?.[0].length ?? 0);
  const end = lexer.joinedLineEnd(argumentStart);
  const written = trimEndAscii(lexer.text.slice(argumentStart, end));
  lexer.moveTo(end);
  return {
    kind: "directive",
    name: { text: name.slice(1), span: lexer.span(start, nameEnd) },
    argument: joinLines(written),
    argumentSpan: lexer.span(argumentStart, argumentStart + written.length),
    span: lexer.span(start, argumentStart + written.length),
  };
}

/** A directive's argument without its comment. Undefined, and reported, if it holds a pasted character. */
export function phraseOf({ argument, argumentSpan }: DirectiveNode, report: Report): Bytes | undefined {
  const phrase = asBytes(argument.replace(/(?:^#[^\n]|(?<![ \t])[ \t]+#).*/s, ""));
  const lookAlike = findLookAlike({ ...argumentSpan, end: argumentSpan.start + phrase.length });
  if (lookAlike === undefined) return phrase;
  report(lookAlike);
  return undefined;
}

/** The argument of a directive that takes one word. As in rsyslog, more words are an error and are ignored. */
export function wordOf(node: DirectiveNode, report: Report): Bytes | undefined {
  const phrase = phraseOf(node, report);
  const space = phrase?.search(/[ \t]/) ?? -1;
  if (space < 0) return phrase;
  const message = `$${node.name.text} takes one word; the rest of the line is ignored`;
  report({ severity: "error", code: "extra-text", message, span: node.argumentSpan });
  return phrase?.slice(0, space);
}

export function parseSelector(lexer: Lexer): Condition {
  const { text, span } = lexer.expect(SELECTOR, "a selector");
  return { kind: "selector", selector: joinLines(text), span };
}

/** `:msg, !contains, "text"`. In the text, a backslash only protects the next character. */
export function parsePropertyFilter(lexer: Lexer): Condition {
  const hint = 'a property filter reads :msg, contains, "text"';
  const { start } = lexer.expect(":", ":").span;
  const name = lexer.expect(/[\w$!./@[\]-]+/y, "the name of a property", hint);
  lexer.expect(",", "a comma", hint);
  const negated = lexer.take("!") !== undefined;
  const operation = lexer.expect(/\w+/y, "an operation such as contains", hint).text.toLowerCase();
  lexer.expect(",", "a comma", hint);
  if (!lexer.sees('"')) lexer.fail("expected text in double quotes", hint);
  const close = closingQuote(lexer.text, lexer.at, lexer.joinedLineEnd(lexer.at));
  if (close < 0) throw new SyntaxFault(lexer.unclosedString(lexer.at));
  const value = asBytes(joinLines(lexer.text.slice(lexer.at + 1, close)).replace(/\\(.)/gs, "$1"));
  lexer.moveTo(close + 1);
  const property = { name: asBytes(name.text), span: name.span };
  return { kind: "property-filter", property, operation, negated, value, span: lexer.span(start) };
}

/** Up to a semicolon, or to a comment or closing brace after a space. */
const TARGET = /(?:\\\n|[^;\n])*?(?=;|[ \t][#}]|\n|$)/y;
const TEMPLATE = /;(?:[ \t]|\\\n)*([^\s#;]*)/y;
const PATH_WITH_SPACE = /^[-/.?|][^ \t]*[ \t]/;

function parseTemplateSuffix(lexer: Lexer, at: number): Word | undefined {
  const [suffix = "", name = ""] = lexer.match(TEMPLATE, at) ?? [];
  const end = at + suffix.length;
  lexer.moveTo(end);
  return name === "" ? undefined : { text: decodeUtf8(asBytes(name)), span: lexer.span(end - name.length, end) };
}

/** Undefined after an error. */
export function parseLegacyAction(lexer: Lexer): LegacyActionNode | undefined {
  const start = lexer.at;
  const written = (lexer.match(TARGET)?.[0] ?? "") as Bytes;
  // No host or port has a # in it, so there a comment needs no space before it.
  const target = trimEndAscii(joinLines(written.startsWith("@") ? written.replace(/#.*/s, "") : written));
  const template = parseTemplateSuffix(lexer, start + written.length);
  const span = lexer.span(start, template?.span.end ?? start + trimEndAscii(written).length);
  if (!lexer.done && !lexer.startsLine && !lexer.sees("}")) {
    lexer.warn("extra-text", "the rest of the line after an action is ignored", lexer.span(lexer.at, lexer.lineEnd()));
    lexer.moveTo(lexer.lineEnd());
  }
  if (/^\.+$/.test(target)) lexer.warn("placeholder", "these dots are taken for the name of a file", span);
  const hint = 'nothing but ";template" and a comment may follow; for a name with spaces, use action()';
  const problem =
    findLookAlike(span) ??
    (PATH_WITH_SPACE.test(target) ? lexer.diagnose("this file name has a space in it", hint, span) : undefined);
  if (problem === undefined) return { kind: "legacy-action", target, template, span };
  lexer.report(problem);
  return undefined;
}

/** `!program`, `+host` and `-host` made the rules below them conditional, up to `!*` or `+*`. */
export function describeBsdBlock({ text, span }: Word): Diagnostic {
  const [, marker = "", list = ""] = /^(![+-]?|[+-])(.*)/s.exec(decodeUtf8(asBytes(text))) ?? [];
  const names = list.split(",").map((name) => (name === "@" ? "$$myhostname" : JSON.stringify(name)));
  const value = names.length === 1 ? names[0] : `[${names.join(", ")}]`;
  const test = `${marker.startsWith("!") ? "$programname" : "$hostname"} ${marker.endsWith("-") ? "!=" : "=="} ${value}`;
  const closes = list === "*";
  return {
    severity: "error",
    code: "bsd-block",
    message: `BSD-style blocks are not supported${closes ? "" : ", so the rules in this one are left out"}`,
    span,
    hint: closes ? "close the block of the equivalent if with }" : `write: if ${test} then { ... }`,
  };
}
