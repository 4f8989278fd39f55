/** The comparison operators. Each picks the cheapest code that the static types allow. */
import { type Code, js } from "../codegen/code.js";
import { asBytes, type Bytes, lowerAscii } from "../message/bytes.js";
import { FACILITY_NAMES, parseFacility, parseSeverity, SEVERITY_NAMES } from "../message/priority.js";
import type { Span } from "../support/diagnostic.js";
import { didYouMean } from "../support/suggest.js";
import { wholeInteger } from "./integers.js";
import type { Comparison } from "./model.js";
import { type Prefilter, prefilterCode, SEARCHES } from "./prefilters.js";
import { asInteger, asText, asValue, isNumeric, type Typed } from "./typed.js";
import type { Unit } from "./unit.js";
import { compareValues, numericValue, type Value } from "./values.js";

const ORDERINGS = { "<": js`<`, "<=": js`<=`, ">": js`>`, ">=": js`>=` };

/** Compared with a literal, these go by meaning, so that "WARN" is "warning". */
const NAMED_LEVELS = new Map([
  ["syslogseverity-text", { kind: "severity", field: js`severity`, names: SEVERITY_NAMES, parse: parseSeverity }],
  ["syslogfacility-text", { kind: "facility", field: js`facility`, names: FACILITY_NAMES, parse: parseFacility }],
]);

function test(code: Code): Typed {
  return { type: "boolean", code };
}

function wordsOf({ members, literal }: Typed): readonly Bytes[] | undefined {
  return members ?? (literal === undefined ? undefined : [asBytes(String(literal))]);
}

export function matchWords(unit: Unit, subject: Typed, kind: Prefilter["test"], words: readonly Bytes[]): Typed {
  const prefilter = { subject: asText(unit, subject), test: kind, words };
  return {
    type: "boolean",
    code: prefilterCode(unit, prefilter),
    prefilter: subject.property === undefined ? undefined : prefilter,
  };
}

function search(unit: Unit, left: Typed, right: Typed, kind: keyof typeof SEARCHES): Typed {
  const words = wordsOf(right);
  if (words !== undefined) return matchWords(unit, left, kind, words);
  return test(js`${asText(unit, left)}.${SEARCHES[kind]}(${asText(unit, right)})`);
}

function folded(unit: Unit, typed: Typed): Typed {
  const code = unit.call(lowerAscii, asText(unit, typed));
  return { type: "text", code, members: wordsOf(typed)?.map(lowerAscii), property: typed.property };
}

/** The code of a number, if this is known to be one. */
function knownNumber(unit: Unit, typed: Typed): Code | undefined {
  if (isNumeric(typed)) return asInteger(unit, typed);
  const spelled = typeof typed.literal === "string" ? wholeInteger(typed.literal) : undefined;
  return spelled === undefined ? typed.number : js`${spelled}`;
}

function equalsLevel(unit: Unit, left: Typed, { literal: name, members }: Typed, span: Span): Typed | undefined {
  const levels = NAMED_LEVELS.get(left.property ?? "");
  if (levels === undefined || typeof name !== "string" || members !== undefined) return undefined;
  const level = levels.parse(name);
  if (level !== undefined) return test(js`(${unit.message}.${levels.field} === ${level})`);
  unit.warn("unknown-level", `no message has the ${levels.kind} "${name}"`, span, didYouMean(name, levels.names));
  return undefined;
}

/** Beside a number, a text counts as the number that it spells. Two texts are equal only letter for letter. */
function equals(unit: Unit, left: Typed, right: Typed): Typed {
  if (right.members !== undefined) return matchWords(unit, left, "equals", right.members);
  if (left.members !== undefined) return matchWords(unit, right, "equals", left.members);
  if (isNumeric(left) || isNumeric(right)) {
    const [first, second] = [left, right].map((side) => knownNumber(unit, side) ?? unit.call(numericValue, side.code));
    return test(js`(${first} === ${second})`);
  }
  if (typeof right.literal === "string") return matchWords(unit, left, "equals", [right.literal]);
  return test(js`(${asText(unit, left)} === ${asText(unit, right)})`);
}

function ordering(unit: Unit, operator: Code, left: Typed, right: Typed): Typed {
  const [first, second] = [knownNumber(unit, left), knownNumber(unit, right)];
  if (first !== undefined && second !== undefined) return test(js`(${first} ${operator} ${second})`);
  if ((left.literal !== undefined && first === undefined) || (right.literal !== undefined && second === undefined)) {
    return test(js`(${asText(unit, left)} ${operator} ${asText(unit, right)})`);
  }
  return test(js`(${unit.call(compareValues, asValue(unit, left), asValue(unit, right))} ${operator} 0)`);
}

export function negation(code: Code): Typed {
  return test(js`(!${code})`);
}

function holdsNoText(value: Value): boolean {
  return typeof value !== "string" && value !== undefined && value !== null;
}

/** As in rsyslog, a number or tree in a variable on the right of `<>` differs from everything. `!=` compares it. */
function differs(unit: Unit, left: Typed, right: Typed, span: Span): Typed {
  const unequal = compare(unit, "!=", left, right, span);
  if (right.type !== "value" || right.property === undefined) return unequal;
  const message = '"<>" is always true if the variable on its right holds a number';
  unit.warn("variable-inequality", message, span, 'write "!=" to compare numbers too');
  unit.noteChange(
    '"<>" never finds a number in a variable on its right equal here, and does in 8.2608',
    span,
    'for that result, write "!="',
  );
  return test(js`(${unequal.code} || ${unit.call(holdsNoText, right.code)})`);
}

/** As in rsyslog, it compares no further than the shorter of the two. But the empty text starts with no word. */
function sharesStart(text: Bytes, prefix: Bytes): boolean {
  const length = Math.min(text.length, prefix.length);
  if (length === 0) return prefix === "";
  return lowerAscii(text.slice(0, length)) === lowerAscii(prefix.slice(0, length));
}

function sharesAnyStart(text: Bytes, prefixes: readonly Bytes[]): boolean {
  return prefixes.some((prefix) => sharesStart(text, prefix));
}

function startsAlike(unit: Unit, left: Typed, right: Typed): Typed {
  const text = asText(unit, left);
  if (right.members === undefined) return test(unit.call(sharesStart, text, asText(unit, right)));
  return test(unit.call(sharesAnyStart, text, unit.scope.bind(right.members, "words")));
}

export function compare(unit: Unit, operator: Comparison, left: Typed, right: Typed, span: Span): Typed {
  switch (operator) {
    case "==":
      return equalsLevel(unit, left, right, span) ?? equals(unit, left, right);
    case "!=":
      return negation(compare(unit, "==", left, right, span).code);
    case "<>":
      return differs(unit, left, right, span);
    case "contains":
    case "startswith":
    case "endswith":
      return search(unit, left, right, operator);
    case "contains_i":
      return search(unit, folded(unit, left), folded(unit, right), "contains");
    case "startswith_i":
      return startsAlike(unit, left, right);
    default:
      return ordering(unit, ORDERINGS[operator], left, right);
  }
}
