/**
 * Configs often hold a run of rules that each look for a word in the same property, and most messages match none.
 * One combined test then lets a message skip the whole run. A message that passes it meets the rules one by one,
 * so a rule that changes the property is still seen by the next.
 */

import { type Code, js } from "../codegen/code.js";
import type { Bytes } from "../message/bytes.js";
import { quoteRegExp } from "../support/regexp.js";
import type { Unit } from "./unit.js";

/** The subject contains, starts with, ends with or equals one of the words. Reading the subject has no effects. */
export interface Prefilter {
  readonly subject: Code;
  readonly test: "contains" | "startswith" | "endswith" | "equals";
  readonly words: readonly Bytes[];
}

/** The method of a string that makes each search. */
export const SEARCHES = { contains: js`includes`, startswith: js`startsWith`, endswith: js`endsWith` };

/** A statement. With a prefilter, it does nothing unless the prefilter holds. */
export interface CompiledStatement {
  readonly code: Code;
  readonly prefilter?: Prefilter | undefined;
}

/**
 * Below these, separate tests are as fast. On 90-byte texts, ten `includes` took 224 ns and one pattern 37 ns;
 * eight `===` took 9 ns and a Set 19 ns. A pattern for the end would scan the whole text.
 */
const MIN_WORDS = { contains: 3, startswith: 3, endswith: Number.POSITIVE_INFINITY, equals: 16 };
/** Keeps a combined pattern small, and a message that passes a prefilter from meeting too many rules. */
const MAX_WORDS = 32;
const MAX_WORD_BYTES = 256;

/** The prefilter that holds if either does, where one test can tell. */
export function eitherPrefilter(first: Prefilter | undefined, second: Prefilter | undefined): Prefilter | undefined {
  if (first === undefined || second === undefined) return undefined;
  if (first.test !== second.test || first.subject.source !== second.subject.source) return undefined;
  if (first.words.length + second.words.length > MAX_WORDS) return undefined;
  return { ...first, words: [...first.words, ...second.words] };
}

function anyOf(words: readonly Bytes[]): string {
  return words.map(quoteRegExp).join("|");
}

function wordTest({ subject, test }: Prefilter, word: Bytes): Code {
  if (test === "equals") return js`${subject} === ${word}`;
  return js`${subject}.${SEARCHES[test]}(${word})`;
}

function matchesAny(text: Bytes, words: readonly Bytes[], anywhere: boolean): boolean {
  return words.some((word) => (anywhere ? text.includes(word) : text.startsWith(word)));
}

function endsWithAny(text: Bytes, words: readonly Bytes[]): boolean {
  return words.some((word) => text.endsWith(word));
}

/** Evaluates the subject once. */
export function prefilterCode(unit: Unit, prefilter: Prefilter): Code {
  const { subject, test, words } = prefilter;
  if (words.length === 1) return js`(${wordTest(prefilter, words[0] as Bytes)})`;
  if (test === "equals") return js`${unit.scope.bind(new Set(words), "words")}.has(${subject})`;
  if (test === "endswith") return unit.call(endsWithAny, subject, unit.scope.bind(words, "words"));
  if (words.length === 0 || words.some((word) => word.length > MAX_WORD_BYTES)) {
    return unit.call(matchesAny, subject, unit.scope.bind(words, "words"), test === "contains");
  }
  const pattern = new RegExp(test === "contains" ? anyOf(words) : `^(?:${anyOf(words)})`);
  return js`${unit.scope.bind(pattern, "words")}.test(${subject})`;
}

/** Puts each run of statements with like prefilters behind one test. `join` makes a block of a run. */
export function prefilterRuns(
  unit: Unit,
  statements: readonly CompiledStatement[],
  join: (codes: readonly Code[]) => Code,
): Code[] {
  const runs: { prefilter: Prefilter | undefined; codes: Code[] }[] = [];
  for (const { code, prefilter } of statements) {
    const last = runs.at(-1);
    const combined = eitherPrefilter(last?.prefilter, prefilter);
    if (last === undefined || combined === undefined) {
      runs.push({ prefilter, codes: [code] });
    } else {
      last.prefilter = combined;
      last.codes.push(code);
    }
  }
  return runs.flatMap(({ prefilter, codes }) =>
    prefilter === undefined || codes.length === 1 || prefilter.words.length < MIN_WORDS[prefilter.test]
      ? codes
      : js`if (${prefilterCode(unit, prefilter)}) {\n${join(codes)}\n}`,
  );
}
