/** The parts that filters and expressions share: properties, selectors and regular expressions. */
import { type Code, js } from "../codegen/code.js";
import { locate } from "../config/render.js";
import { type Bytes, decodeUtf8 } from "../message/bytes.js";
import { ValueError } from "../module/parameters.js";
import { compilePosix, type PosixOptions } from "../regex/posix.js";
import type { Span } from "../support/diagnostic.js";
import { didYouMean } from "../support/suggest.js";
import { PROPERTY_NAMES, resolveProperty, variableCode } from "../templates/properties.js";
import type { PropertyName } from "./model.js";
import { parseSelector, type Selection, type SelectorFault } from "./selector.js";
import type { Typed } from "./typed.js";
import type { Unit } from "./unit.js";

const NUMERIC_FIELDS = new Map([
  ["syslogseverity", js`severity`],
  ["syslogpriority", js`severity`],
  ["syslogfacility", js`facility`],
]);

/** `prefix` is what stands before a name where it is used: "$" in an expression. */
export function compileProperty(unit: Unit, { name, span }: PropertyName, prefix: string): Typed | undefined {
  const resolved = resolveProperty(name);
  if (resolved === undefined) {
    const written = prefix + decodeUtf8(name);
    const names = PROPERTY_NAMES.map((known) => (known.startsWith("$!") ? known : prefix + known));
    return unit.fail("unknown-property", `there is no property "${written}"`, span, didYouMean(written, names));
  }
  const property = name.toLowerCase();
  if (resolved.variable !== undefined) return { type: "value", code: variableCode(resolved.variable, unit), property };
  if (resolved.change !== undefined) unit.noteChange(resolved.change, span);
  const field = NUMERIC_FIELDS.get(property);
  return { type: "text", code: resolved.text(unit), property, number: field && js`${unit.message}.${field}` };
}

/** Large configs repeat a few selectors, which then share a table. */
const selections = new WeakMap<Unit, Map<string, Selection>>();

function selectionOf(unit: Unit, selector: string): Selection {
  const known = selections.get(unit) ?? new Map<string, Selection>();
  const selection = known.get(selector) ?? parseSelector(selector);
  selections.set(unit, known.set(selector, selection));
  return selection;
}

/** A selector that selects nothing is the constant false. */
export function compileSelector(unit: Unit, selector: string, span: Span): Typed | undefined {
  const { table, fault, doubts, selectsMoreInNewer } = selectionOf(unit, selector);
  // A word can be pointed at only where the selector stands as it was written.
  const spanOf = ({ start, length }: SelectorFault): Span =>
    span.source.text.startsWith(selector, span.start)
      ? { ...span, start: span.start + start, end: span.start + start + length }
      : span;
  if (fault !== undefined) unit.fail("bad-selector", fault.message, spanOf(fault), fault.hint);
  for (const doubt of doubts) unit.warn("selector-without-severity", doubt.message, spanOf(doubt), doubt.hint);
  if (selectsMoreInNewer) {
    const message =
      'a selector part with "!" only takes away here, and in 8.2608 selects all other severities if none is selected yet';
    unit.noteChange(message, span, 'for that result, write "mail.*;mail.!err"');
  }
  if (table === undefined) return undefined;
  if (!table.includes(1)) return { type: "boolean", code: js`false`, constant: true };
  if (!table.includes(0)) return { type: "boolean", code: js`true`, constant: true };
  return { type: "boolean", code: js`(${unit.scope.bind(table, "selected")}[${unit.message}.pri] === 1)` };
}

/** Gives the name of the compiled pattern. */
export function compileRegex(unit: Unit, pattern: Bytes, options: PosixOptions, span: Span): Code | undefined {
  const onGiveUp = (): void => {
    const { file, line } = locate(span);
    unit.run.notice("regex", `the pattern at ${file}:${line} took too long on a message, which counts as not matching`);
  };
  if (/\\d/i.test(pattern.replaceAll("\\\\", ""))) {
    unit.warn("perl-regex", "in a POSIX pattern, \\d is only the letter d", span, "write [0-9] for a digit");
  }
  try {
    return unit.scope.bind(compilePosix(pattern, { ...options, onGiveUp }), "regex");
  } catch (error) {
    if (!(error instanceof ValueError)) throw error;
    return unit.fail("bad-regex", `this pattern ${error.message}`, span);
  }
}
