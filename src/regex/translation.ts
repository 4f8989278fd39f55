/**
 * Translates an expression to a RegExp, and works out where that may be used.
 *
 * V8 backtracks. Its worst case follows from the forks that the next byte does not decide, so it is known in advance
 * for each length of text, and the RegExp only gets texts for which that is small. This needs no V8 flag; V8's own
 * linear fallback does not cover large counts, look-ahead or the quadratic scan of `[0-9]+x`.
 *
 * V8 agrees with POSIX on whether there is a match and where it starts. It returns the most preferred match rather
 * than the longest; if the next byte decides every fork, those are the same.
 */
import { type ByteSet, NO_BYTE, toTable } from "./byte-set.js";
import { type Anchor, lengths, type Pattern, type Repeat, type Tree } from "./tree.js";

/** About a millisecond of V8's compiled code. */
const MAX_STEPS = 2 ** 21;
/** V8 needs long to compile a larger source, or refuses it. */
const MAX_SOURCE_LENGTH = 8192;
const MAX_TEXT_LENGTH = 2 ** 20;

export interface Translation {
  readonly regExp: RegExp;
  /** The longest text on which it is certain to be quick. */
  readonly maxTextLength: number;
  /** Its match is always the longest. */
  readonly findsLongest: boolean;
  /** If its match is the longest, its groups are those of glibc. */
  readonly groupsAgree: boolean;
}

const ANCHORS: Readonly<Record<Anchor, string>> = {
  start: "^",
  end: "$",
  "word-start": "\\b(?=\\w)",
  "word-end": "\\b(?!\\w)",
  boundary: "\\b",
  "no-boundary": "\\B",
};

function byteSource(byte: number): string {
  const character = String.fromCharCode(byte);
  return /\w/.test(character) ? character : `\\x${byte.toString(16).padStart(2, "0")}`;
}

function setSource(set: ByteSet): string {
  if (set !== NO_BYTE && (set & (set - 1n)) === NO_BYTE) return byteSource(Math.round(Math.log2(Number(set))));
  const table = toTable(set);
  let source = "";
  for (let first = table.indexOf(1); first >= 0; ) {
    const gap = table.indexOf(0, first);
    const end = gap < 0 ? table.length : gap;
    source += byteSource(first) + (end - first > 1 ? `-${byteSource(end - 1)}` : "");
    first = table.indexOf(1, end);
  }
  return `[${source}]`;
}

function sourceOf(tree: Tree): string {
  switch (tree.kind) {
    case "set":
      return setSource(tree.set);
    case "anchor":
      return ANCHORS[tree.anchor];
    case "group":
      return `(${sourceOf(tree.body)})`;
    case "sequence":
      return tree.parts.map(sourceOf).join("");
    case "choice":
      return tree.parts.map(sourceOf).join("|");
    case "repeat": {
      const body = tree.body.kind === "repeat" ? `(?:${sourceOf(tree.body)})` : sourceOf(tree.body);
      return `${body}{${tree.min},${tree.max === Infinity ? "" : tree.max}}`;
    }
    case "back-reference":
      throw new Error("a back-reference has no translation");
  }
}

function isNullable(tree: Tree): boolean {
  return lengths(tree)[0] === 0;
}

/** The bytes that can come first in `tree`, or in what follows it if it matches nothing. */
function firstBytes(tree: Tree, following: ByteSet): ByteSet {
  switch (tree.kind) {
    case "set":
      return tree.set;
    case "group":
      return firstBytes(tree.body, following);
    case "sequence":
      return tree.parts.reduceRight((rest, part) => firstBytes(part, rest), following);
    case "choice":
      return tree.parts.reduce((set, part) => set | firstBytes(part, following), NO_BYTE);
    case "repeat":
      return firstBytes(tree.body, following) | (tree.min === 0 ? following : NO_BYTE);
    default:
      return following;
  }
}

/** How many ways through a tree can outlive the next byte: `factor * textLength ** degree`. */
interface Ways {
  readonly factor: number;
  readonly degree: number;
  /** The power of the text's length in the work of trying them all. */
  readonly workDegree: number;
}

const ONE_WAY: Ways = { factor: 1, degree: 0, workDegree: 0 };
const COUNTLESS: Ways = { ...ONE_WAY, factor: Infinity };

function isOneWay(ways: Ways): boolean {
  return ways.factor === 1 && ways.degree === 0;
}

function inTurn(first: Ways, second: Ways): Ways {
  return {
    factor: first.factor * second.factor,
    degree: first.degree + second.degree,
    workDegree: Math.max(first.workDegree, first.degree + second.workDegree),
  };
}

function waysThrough(tree: Tree, following: ByteSet): Ways {
  if (tree.kind === "group") return waysThrough(tree.body, following);
  if (tree.kind === "repeat") return waysThroughRepeat(tree, following);
  if (tree.kind === "choice") return waysThroughChoice(tree.parts, following);
  if (tree.kind !== "sequence") return ONE_WAY;
  let ways = ONE_WAY;
  let rest = following;
  for (const part of tree.parts.toReversed()) {
    ways = inTurn(waysThrough(part, rest), ways);
    rest = firstBytes(part, rest);
  }
  return ways;
}

function waysThroughChoice(parts: readonly Tree[], following: ByteSet): Ways {
  let seen = NO_BYTE;
  let decided = true;
  for (const part of parts) {
    const first = firstBytes(part, following);
    decided &&= (seen & first) === NO_BYTE && !isNullable(part);
    seen |= first;
  }
  return parts
    .map((part) => waysThrough(part, following))
    .reduce((a, b) => ({
      factor: decided ? Math.max(a.factor, b.factor) : a.factor + b.factor,
      degree: Math.max(a.degree, b.degree),
      workDegree: Math.max(a.workDegree, b.workDegree),
    }));
}

function waysThroughRepeat({ body, min, max }: Repeat, following: ByteSet): Ways {
  if (isNullable(body)) return COUNTLESS;
  const first = firstBytes(body, NO_BYTE);
  const round = waysThrough(body, max > 1 ? first | following : following);
  const decided = (first & following) === NO_BYTE;
  if (max === Infinity) return isOneWay(round) ? { factor: 1, degree: decided ? 0 : 1, workDegree: 1 } : COUNTLESS;
  return {
    factor: round.factor ** max * (decided ? 1 : max - min + 1),
    degree: round.degree * max,
    workDegree: round.degree * Math.max(0, max - 1) + round.workDegree,
  };
}

/** The longest way through a tree, if each endless loop goes round once more than it must. */
function span(tree: Tree): number {
  if (tree.kind === "repeat") return span(tree.body) * (tree.max === Infinity ? tree.min + 1 : tree.max);
  if (tree.kind === "group") return span(tree.body);
  if (!("parts" in tree)) return 1;
  return tree.parts.map(span).reduce((a, b) => (tree.kind === "choice" ? Math.max(a, b) : a + b), 0);
}

/** How many branches may be tried in vain for one byte. */
function breadth(tree: Tree): number {
  if ("body" in tree) return breadth(tree.body);
  if (!("parts" in tree)) return 1;
  return tree.parts.map(breadth).reduce((a, b) => (tree.kind === "choice" ? a + b : Math.max(a, b)), 0) || 1;
}

function longestSafeText(tree: Tree, { factor, degree, workDegree }: Ways): number {
  const opening = tree.kind === "sequence" ? tree.parts[0] : undefined;
  const anchored = opening?.kind === "anchor" && opening.anchor === "start";
  const perByte = factor * breadth(tree);
  const straight = span(tree) + 1;
  // Two bounds on the work from one start, of which either may be the lower.
  const steps = (length: number): number =>
    (anchored ? 1 : length) * perByte * Math.min(length ** degree * (length + 1), length ** workDegree * straight);
  let length = MAX_TEXT_LENGTH;
  while (length > 0 && steps(length) > MAX_STEPS) length = Math.floor(length * 0.75);
  return length;
}

/**
 * V8 forgets inner groups at each round of a repetition, where glibc keeps them, and in `x{0,3}` it prefers a long
 * first round, where glibc prefers many.
 */
function groupsAgree(tree: Tree, oneWay: boolean, repeated = false): boolean {
  if (tree.kind === "group") return !repeated && groupsAgree(tree.body, oneWay);
  if ("parts" in tree) return tree.parts.every((part) => groupsAgree(part, oneWay, repeated));
  if (tree.kind !== "repeat") return true;
  if (tree.max <= 1) return groupsAgree(tree.body, oneWay, repeated);
  const [shortest, longest] = lengths(tree.body);
  if (!oneWay && shortest !== longest && tree.max !== Infinity && tree.max - tree.min > 1) return false;
  return groupsAgree(tree.body.kind === "group" && !repeated ? tree.body.body : tree.body, oneWay, true);
}

/** Undefined if V8 cannot be trusted with this pattern on any text. */
export function translate({ tree, hasBackReference }: Pattern): Translation | undefined {
  if (hasBackReference) return undefined;
  const source = sourceOf(tree);
  if (source.length > MAX_SOURCE_LENGTH) return undefined;
  const ways = waysThrough(tree, NO_BYTE);
  const maxTextLength = longestSafeText(tree, ways);
  if (maxTextLength === 0) return undefined;
  const findsLongest = isOneWay(ways);
  return { regExp: new RegExp(source), maxTextLength, findsLongest, groupsAgree: groupsAgree(tree, findsLongest) };
}
