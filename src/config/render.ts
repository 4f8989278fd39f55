/** Shows diagnostics to people. No secret and no control character of a config gets through here. */
import { type Diagnostic, inFile, type Source, type Span } from "../support/diagnostic.js";
import { censoredLine } from "./secrets.js";
import { readable } from "./syntax/typography.js";

export interface Location {
  readonly file: string;
  /** From 1. */
  readonly line: number;
  /** From 1, in characters. A tab is one. */
  readonly column: number;
}

/** The bytes of a line that are shown on each side of a problem. */
const CONTEXT_BYTES = 160;
/** How far back a secret is looked for. A generated config may be one line of megabytes. */
const SEARCH_BYTES = 4096;
const COLORS = { error: "1;31", warning: "1;33", note: "1;36" };
const CONTROL = /[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

const lineStarts = new WeakMap<Source, number[]>();

/** The number of the line that holds an offset, and where that line begins. */
function lineAt(source: Source, offset: number): { line: number; start: number } {
  const starts = lineStarts.get(source) ?? [0, ...Array.from(source.text.matchAll(/\n/g), ({ index }) => index + 1)];
  lineStarts.set(source, starts);
  let [low, high] = [0, starts.length];
  while (high - low > 1) {
    const middle = (low + high) >>> 1;
    if ((starts[middle] as number) <= offset) low = middle;
    else high = middle;
  }
  return { line: low + 1, start: starts[low] as number };
}

export function locate(span: Span): Location {
  const { source, start } = inFile(span);
  const { line, start: lineStart } = lineAt(source, start);
  const before = readable(source.text.slice(lineStart, start));
  return { file: source.name, line, column: before.replace(/[\ud800-\udbff]/g, "").length + 1 };
}

/** The include statements that lead to a span, innermost first. */
export function includeChain({ source }: Span): Location[] {
  return source.includedAt ? [locate(source.includedAt), ...includeChain(source.includedAt)] : [];
}

function printable(text: string): string {
  return text.replace(CONTROL, "\ufffd").replaceAll("\n", "\\n");
}

/** The line on which a span begins, in three parts. A long one is cut on both sides. */
export function excerpt(span: Span): { before: string; marked: string; after: string } {
  const { source, start, end } = inFile(span);
  const lineStart = lineAt(source, start).start;
  const lineFeed = source.text.indexOf("\n", start);
  const lineEnd = lineFeed < 0 ? source.text.length : lineFeed;
  const base = Math.max(lineStart, start - SEARCH_BYTES);
  const text = censoredLine({ source, start: base, end: Math.min(lineEnd, start + SEARCH_BYTES) });
  const boundary = (at: number): number => (/[\x80-\xbf]/.test(text[at - base] ?? "") ? boundary(at + 1) : at);
  const part = (from: number, to: number): string => printable(readable(text.slice(from - base, to - base)));
  const first = start - lineStart > CONTEXT_BYTES ? Math.min(start, boundary(start - CONTEXT_BYTES)) : lineStart;
  const last = Math.min(lineEnd, boundary(start + CONTEXT_BYTES));
  const markEnd = Math.max(start, Math.min(end, last));
  return {
    before: (first > lineStart ? "..." : "") + part(first, start),
    marked: part(start, markEnd),
    after: part(markEnd, last) + (last < lineEnd ? "..." : ""),
  };
}

/** The patterns are made at the first call, as they load a megabyte of Unicode's tables. */
function widthOf(character: string): number {
  if (/[\p{Mn}\p{Me}\u200b-\u200f\u2060\ufeff]/u.test(character)) return 0;
  const wide =
    /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff00-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}\p{Emoji_Presentation}]/u;
  return wide.test(character) ? 2 : 1;
}

/** As wide as the text on a terminal. Tabs stay tabs, so it is right whatever their width. */
function underneath(text: string, filler: string): string {
  const under = (character: string): string => filler.repeat(widthOf(character));
  return Array.from(text, (character) => (character === "\t" && filler === " " ? character : under(character))).join(
    "",
  );
}

function place({ file, line, column }: Location): string {
  return printable(`${file}:${line}:${column}`);
}

/** One line, for the log. */
export function summarizeDiagnostic({ severity, message, span, hint }: Diagnostic): string {
  return `${span ? `${place(locate(span))}: ` : ""}${severity}: ${printable(hint ? `${message} (${hint})` : message)}`;
}

/** Several lines, without a final line feed. */
export function renderDiagnostic(diagnostic: Diagnostic, { color = false }: { color?: boolean } = {}): string {
  const { severity, message, span, hint } = diagnostic;
  const paint = (text: string, code = COLORS[severity]): string => (color ? `\x1b[${code}m${text}\x1b[0m` : text);
  const location = span && locate(span);
  const lines = [`${location ? `${paint(place(location), "1")}: ` : ""}${paint(severity)}: ${printable(message)}`];
  const gutter = " ".repeat(String(location?.line ?? "").length + 1);
  if (span && location) {
    const { before, marked, after } = excerpt(span);
    lines.push(` ${location.line} | ${before}${marked}${after}`);
    lines.push(`${gutter} | ${underneath(before, " ")}${paint(underneath(marked, "^") || "^")}`);
    for (const include of includeChain(span)) lines.push(`${gutter} = included from ${place(include)}`);
  }
  if (hint) lines.push(`${gutter} = ${printable(hint)}`);
  return lines.join("\n");
}
