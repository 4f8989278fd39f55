/**
 * Configs often hold a run of rules that each look for a word in the same property, and most messages match none.
 * One combined test then lets a message skip the whole run. A message that passes it meets the rules one by one,
 * so a rule that changes the property is still seen by the next.
 */
import { type Code, js } from "../codegen/code.js";
import type { Bytes } from "../message/bytes.js";
import type { Unit } from "./unit.js";

/** The subject contains, starts with or equals one of the words. Reading the subject has no effects. */
export interface Gate {
  readonly subject: Code;
  readonly test: "contains" | "startswith" | "equals";
  readonly words: readonly Bytes[];
}

/** A statement. With a gate, it does nothing unless the gate holds. */
export interface Gated {
  readonly code: Code;
  readonly gate?: Gate | undefined;
}

/**
 * Below these, separate tests are as fast. On 90-byte texts, ten `includes` took 224 ns and one pattern 37 ns;
 * eight `===` took 9 ns and a Set 19 ns.
 */
const MIN_WORDS = { contains: 3, startswith: 3, equals: 16 };
/** Keeps a combined pattern small, and a message that passes a gate from meeting too many rules. */
const MAX_WORDS = 32;
const MAX_WORD_BYTES = 256;

/** The gate that holds if either does, where one test can tell. */
export function eitherGate(first: Gate | undefined, second: Gate | undefined): Gate | undefined {
  if (first === undefined || second === undefined) return undefined;
  if (first.test !== second.test || first.subject.source !== second.subject.source) return undefined;
  if (first.words.length + second.words.length > MAX_WORDS) return undefined;
  return { ...first, words: [...first.words, ...second.words] };
}

function anyOf(words: readonly Bytes[]): string {
  return words.map((word) => word.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")).join("|");
}

function wordTest({ subject, test }: Gate, word: Bytes): Code {
  if (test === "equals") return js`${subject} === ${word}`;
  return test === "contains" ? js`${subject}.includes(${word})` : js`${subject}.startsWith(${word})`;
}

function matchesAny(text: Bytes, words: readonly Bytes[], anywhere: boolean): boolean {
  return words.some((word) => (anywhere ? text.includes(word) : text.startsWith(word)));
}

/** Evaluates the subject once. */
export function gateCode(unit: Unit, gate: Gate): Code {
  const { subject, test, words } = gate;
  if (words.length === 1) return js`(${wordTest(gate, words[0] as Bytes)})`;
  if (test === "equals") return js`${unit.scope.bind(new Set(words), "words")}.has(${subject})`;
  if (words.length === 0 || words.some((word) => word.length > MAX_WORD_BYTES)) {
    return unit.call(matchesAny, subject, unit.scope.bind(words, "words"), test === "contains");
  }
  const pattern = new RegExp(test === "contains" ? anyOf(words) : `^(?:${anyOf(words)})`);
  return js`${unit.scope.bind(pattern, "words")}.test(${subject})`;
}

/** Puts each run of statements with like gates behind one test. `join` makes a block of a run. */
export function gateRuns(unit: Unit, statements: readonly Gated[], join: (codes: readonly Code[]) => Code): Code[] {
  const runs: { gate: Gate | undefined; codes: Code[] }[] = [];
  for (const { code, gate } of statements) {
    const last = runs.at(-1);
    const combined = eitherGate(last?.gate, gate);
    if (last === undefined || combined === undefined) {
      runs.push({ gate, codes: [code] });
    } else {
      last.gate = combined;
      last.codes.push(code);
    }
  }
  return runs.flatMap(({ gate, codes }) =>
    gate === undefined || codes.length === 1 || gate.words.length < MIN_WORDS[gate.test]
      ? codes
      : js`if (${gateCode(unit, gate)}) {\n${join(codes)}\n}`,
  );
}
