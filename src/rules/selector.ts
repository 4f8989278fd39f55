/** Selectors such as "*.info;mail.none". The parts apply from left to right to a table with an entry for each PRI. */
import { FACILITY_NAMES, PRI_COUNT, parseFacility, parseSeverity, SEVERITY_NAMES } from "../message/priority.js";
import { didYouMean } from "../support/suggest.js";

export interface SelectorFault {
  readonly message: string;
  readonly hint: string | undefined;
  /** The offset and length of the faulty word. */
  readonly start: number;
  readonly length: number;
}

export interface Selection {
  /** 1 for each selected PRI. Undefined if a fault leaves nothing that is surely meant. */
  readonly table: Uint8Array | undefined;
  readonly fault?: SelectorFault;
  /** What works as in rsyslog, but hardly as it was meant. */
  readonly doubts: readonly SelectorFault[];
  /** Whether rsyslog 8.2608 selects more: there, a negation of what selects nothing starts from all severities. */
  readonly selectsMoreInNewer: boolean;
}

const ALL_SEVERITIES = 0xff;
const ALL_FACILITIES = FACILITY_NAMES.map((_, facility) => facility);
const OTHER_FACILITY_NAMES = new Map([
  ["bsd_security", [13]],
  ["console", [14]],
  // Marks are logged as syslog.info, so no message has this facility.
  ["mark", []],
]);

/**
 * A part, and the separators after it. A comma may stand for the semicolon. As in rsyslog, facilities that a semicolon
 * follows take the next severity, and the names between the two are passed over.
 */
const PART = /(?<list>[^.;]*)(?:(?<skipped>;[^.]*)?\.(?<level>[^,;]*))?[\s,;]*/y;

function facilitiesOf(word: string): readonly number[] | undefined {
  if (word.startsWith("*")) return ALL_FACILITIES;
  // A number is the facility as <syslog.h> defines it: 16 is mail.
  const facility = parseFacility(/^\d+$/.test(word) ? String(Math.floor(Number(word) / 8)) : word);
  return facility === undefined ? OTHER_FACILITY_NAMES.get(word.toLowerCase()) : [facility];
}

/** The severities that a word such as "!=info" names, as bits, and whether it adds or removes them. */
function severitiesOf(word: string): { bits: number; adds: boolean } | undefined {
  const negated = word.startsWith("!");
  const exact = word.startsWith("=", negated ? 1 : 0);
  const name = word.slice(Number(negated) + Number(exact)).toLowerCase();
  if (name === "none") return { bits: ALL_SEVERITIES, adds: negated };
  if (name === "*") return { bits: ALL_SEVERITIES, adds: !negated };
  const severity = parseSeverity(name);
  if (severity === undefined) return undefined;
  return { bits: exact ? 1 << severity : (2 << severity) - 1, adds: !negated };
}

function unknown(kind: string, word: string, start: number, names: readonly string[]): SelectorFault {
  const hint = didYouMean(word.replace(/^[!=]+/, ""), names);
  return { message: `"${word}" is no ${kind}`, hint, start, length: word.length };
}

function doubtAbout({ groups, index }: RegExpExecArray): SelectorFault[] {
  const { list = "", skipped, level } = groups ?? {};
  if (skipped === undefined) return [];
  const message = `"${list}" lacks a severity, so it takes "${level}", and "${skipped.slice(1)}" is ignored`;
  return [
    {
      message,
      hint: "write a severity, or a comma for the semicolon",
      start: index,
      length: list.length + skipped.length,
    },
  ];
}

/** `newerMasks` are the masks as rsyslog 8.2608 has them. */
function applyPart(masks: Uint8Array, newerMasks: Uint8Array, part: RegExpExecArray): SelectorFault | undefined {
  const { list = "", skipped = "", level } = part.groups ?? {};
  if (level === undefined) {
    return { message: `"${list}" lacks a severity`, hint: `write "${list}.*"`, start: part.index, length: list.length };
  }
  const facilities = new Set<number>();
  for (const { 0: word, index } of list.matchAll(/[^,\s]+/g)) {
    const named = facilitiesOf(word);
    if (named === undefined) return unknown("facility", word, part.index + index, FACILITY_NAMES);
    for (const facility of named) facilities.add(facility);
  }
  const severities = severitiesOf(level.trim());
  if (severities === undefined) {
    return unknown("severity", level, part.index + list.length + skipped.length + 1, [...SEVERITY_NAMES, "none"]);
  }
  for (const facility of facilities) {
    const [mask = 0, newerMask = 0] = [masks[facility], newerMasks[facility]];
    masks[facility] = severities.adds ? mask | severities.bits : mask & ~severities.bits;
    newerMasks[facility] = severities.adds
      ? newerMask | severities.bits
      : (newerMask || ALL_SEVERITIES) & ~severities.bits;
  }
  return undefined;
}

function tableOf(masks: Uint8Array): Uint8Array {
  const table = new Uint8Array(PRI_COUNT);
  masks.forEach((mask, facility) => {
    if (mask === ALL_SEVERITIES) table.fill(1, facility * 8, facility * 8 + 8);
    else
      for (let severity = 0; mask >> severity > 0; severity++) table[facility * 8 + severity] = (mask >> severity) & 1;
  });
  return table;
}

function onlyAdds(parts: string): boolean {
  return [...parts.matchAll(new RegExp(PART, "gy"))].every(
    ({ 0: part, groups }) => part === "" || severitiesOf(groups?.level?.trim() ?? "")?.adds,
  );
}

/**
 * The parts before a fault still select, as in rsyslog, unless the rest was to take something away:
 * a typing mistake must not send or discard what the administrator excluded.
 */
export function parseSelector(selector: string): Selection {
  const masks = new Uint8Array(FACILITY_NAMES.length);
  const newerMasks = masks.slice();
  const doubts: SelectorFault[] = [];
  let start = 0;
  do {
    PART.lastIndex = start;
    const part = PART.exec(selector) as RegExpExecArray;
    const fault = applyPart(masks, newerMasks, part);
    if (fault !== undefined) {
      const table = start > 0 && onlyAdds(selector.slice(start)) ? tableOf(masks) : undefined;
      return { table, fault, doubts, selectsMoreInNewer: false };
    }
    doubts.push(...doubtAbout(part));
    start += part[0].length;
  } while (start < selector.length);
  return {
    table: tableOf(masks),
    doubts,
    selectsMoreInNewer: newerMasks.some((mask, facility) => mask !== masks[facility]),
  };
}
