/** Proposes fields for records that no layout fits, from where their blanks or delimiters are. */
import { columnsOf, csvFieldsOf, trimmed } from "../layouts/cutting.js";
import type { ColumnRange } from "../layouts/model.js";
import { asBytes, type Bytes, decodeUtf8, EMPTY, isAscii } from "../message/bytes.js";
import { groupBy } from "../support/group-by.js";

export interface Proposal {
  readonly names: readonly string[];
  readonly rows: readonly (readonly Bytes[])[];
  /** One for each name, unless there is a delimiter. */
  readonly ranges?: readonly ColumnRange[];
  readonly delimiter?: Bytes;
  /** An extended expression that these records match, and headers do not. */
  readonly pattern: string;
}

const MIN_FIELDS = 3;
const DELIMITERS = [",", ";", "\t", "|"].map(asBytes);
const CLOCK = /\d:\d\d/;
const LONG_NUMBER = /\d{7}/;

/** A name goes to the first field without one in which some value has the form. */
const FORMS: readonly (readonly [name: string, form: RegExp])[] = [
  ["date", /^\d{1,4}[-/.]\d\d?([-/.]\d{2,4})?$/],
  ["time", /^(\d+[-/.][-/.\d]+[ T])?\d\d?:\d\d(:\d\d)? ?([AP]M?)?$/i],
  ["duration", /^\d+:\d\d[:']\d\d([".]\d?)?$/],
  ["duration", /^\d+:\d\d$/],
  ["ring", /^\d+'\d\d$/],
  ["number", /^(<\w>)?\+?\d{7,}$/],
  ["extension", /^(DN|E)?[1-9]\d{2,4}$/],
];

/** Whether a line may be a call rather than a header or a prompt. */
export function looksLikeCall(line: string): boolean {
  return CLOCK.test(line) || LONG_NUMBER.test(line);
}

function namesOf(rows: readonly (readonly Bytes[])[], count: number): string[] {
  const names = Array.from({ length: count }, () => "");
  for (const [name, form] of FORMS) {
    const index = names.findIndex((taken, at) => taken === "" && rows.some((row) => form.test(row[at] ?? "")));
    if (index >= 0 && !names.includes(name)) names[index] = name;
  }
  return names.map((name, index) => name || `field${index + 1}`);
}

/** The lines that have the most common shape, and that shape. */
function mostAlike(lines: readonly Bytes[], shapeOf: (line: Bytes) => number): [shape: number, lines: Bytes[]] {
  const groups = groupBy(lines, shapeOf);
  return [...groups].sort(([, one], [, other]) => other.length - one.length)[0] ?? [-1, []];
}

function patternOf(lines: readonly Bytes[]): string {
  return lines.every((line) => CLOCK.test(line)) ? "[0-9]:[0-9]{2}" : "[0-9]{7}";
}

function proposeCsv(lines: readonly Bytes[], delimiter: Bytes): Proposal | undefined {
  const [count, alike] = mostAlike(lines, (line) => csvFieldsOf(line, delimiter).length);
  if (count < MIN_FIELDS) return undefined;
  const rows = alike.map((line) => csvFieldsOf(line, delimiter).map(trimmed));
  return { names: namesOf(rows, count), rows, delimiter, pattern: patternOf(alike) };
}

function proposeColumns(lines: readonly Bytes[]): Proposal | undefined {
  const [clockAt, alike] = mostAlike(lines, (line) => line.search(CLOCK));
  const used: string[] = [];
  for (const line of alike) {
    for (const [column, character] of [...decodeUtf8(line)].entries())
      used[column] = character === " " ? (used[column] ?? " ") : "x";
  }
  const runs = [...used.join("").matchAll(/x+/g)].map(({ index, 0: run }) => ({
    start: index,
    end: index + run.length,
  }));
  if (runs.length < MIN_FIELDS) return undefined;
  const rows = alike.map(columnsOf).map((cut) => runs.map((run) => trimmed(cut(run) ?? EMPTY)));
  const names = namesOf(rows, runs.length);
  // Later calls may have longer values. A number grows to the right, and other fields may grow either way.
  const borders = runs.slice(1).map(({ start }, index) => {
    const { end } = runs[index] as { end: number };
    if (names[index] === "number") return start - Math.min(2, start - end);
    return names[index + 1] === "number" ? start : Math.floor((start + end) / 2);
  });
  const ranges = runs.map((_, index) => ({ start: borders[index - 1] ?? 0, end: borders[index] }));
  return {
    names,
    rows,
    ranges,
    pattern: (clockAt < 0 || !alike.every(isAscii) ? "" : `^.{${clockAt}}`) + patternOf(alike),
  };
}

/** Undefined if the records are no table. */
export function propose(records: readonly Bytes[]): Proposal | undefined {
  const lines = records.filter(looksLikeCall);
  const byDelimiter = DELIMITERS.flatMap((delimiter) => proposeCsv(lines, delimiter) ?? []);
  return byDelimiter.sort((one, other) => other.names.length - one.names.length)[0] ?? proposeColumns(lines);
}
