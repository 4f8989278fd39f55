/** Reads POSIX basic and extended expressions. It accepts and refuses what glibc's regcomp does in the C locale. */
import { ValueError } from "../module/parameters.js";
import * as sets from "./byte-set.js";
import type { Anchor, Pattern, Tree } from "./tree.js";

/** glibc's RE_DUP_MAX. */
const MAX_COUNT = 32_767;
/** Groups and repetitions inside each other. Every later pass recurses this deep. */
const MAX_NESTING = 100;
/** Items, once each counted repetition is written out. Memory and the cost of one byte of text grow with it. */
const MAX_EXPANDED_SIZE = 50_000;

const ESCAPED_ANCHORS: Readonly<Record<string, Anchor>> = {
  "`": "start",
  "'": "end",
  "<": "word-start",
  ">": "word-end",
  b: "boundary",
  B: "no-boundary",
};

const ESCAPED_SETS: Readonly<Record<string, sets.ByteSet>> = {
  w: sets.WORD,
  W: sets.ANY_BYTE ^ sets.WORD,
  s: sets.SPACE,
  S: sets.ANY_BYTE ^ sets.SPACE,
};

function refuse(problem: string): never {
  throw new ValueError(`is no valid regular expression: ${problem}`);
}

function checkNesting(depth: number): void {
  if (depth > MAX_NESTING) refuse(`it nests more than ${MAX_NESTING} levels deep`);
}

function expandedSize(tree: Tree, depth: number): number {
  checkNesting(depth);
  if (tree.kind === "group") return 1 + expandedSize(tree.body, depth + 1);
  if (tree.kind === "repeat") {
    return 1 + expandedSize(tree.body, depth + 1) * Math.max(1, tree.max === Infinity ? tree.min + 1 : tree.max);
  }
  return "parts" in tree ? tree.parts.reduce((sum, part) => sum + expandedSize(part, depth), 1) : 1;
}

class Parser {
  private at = 0;
  private groupCount = 0;
  private hasBackReference = false;
  /** One bit for each group that a back-reference may name here: those closed earlier in this branch. */
  private closedGroups = 0;

  constructor(
    private readonly text: string,
    private readonly extended: boolean,
    private readonly ignoreCase: boolean,
  ) {}

  parse(): Pattern {
    const tree = this.choice(0);
    if (expandedSize(tree, 0) > MAX_EXPANDED_SIZE) {
      refuse(`with its counts written out, it has more than ${MAX_EXPANDED_SIZE} items`);
    }
    const { groupCount, hasBackReference, ignoreCase } = this;
    return { tree, groupCount, hasBackReference, ignoreCase };
  }

  /** An operator as this syntax writes it. */
  private spelled(operator: string): string {
    return this.extended || operator === "*" ? operator : `\\${operator}`;
  }

  private sees(operator: string): boolean {
    return this.text.startsWith(this.spelled(operator), this.at);
  }

  private takes(operator: string): boolean {
    return this.takesText(this.spelled(operator));
  }

  private takesText(text: string): boolean {
    if (!this.text.startsWith(text, this.at)) return false;
    this.at += text.length;
    return true;
  }

  private choice(depth: number): Tree {
    checkNesting(depth);
    const closedBefore = this.closedGroups;
    let closedInAny = 0;
    const parts: Tree[] = [];
    do {
      this.closedGroups = closedBefore;
      parts.push(this.sequence(depth));
      closedInAny |= this.closedGroups;
    } while (this.takes("|"));
    this.closedGroups = closedInAny;
    const [first, second] = parts as [Tree, Tree?];
    if (second === undefined) return first;
    // glibc tries an empty first branch after the second one.
    if (first.kind === "sequence" && first.parts.length === 0) parts.splice(0, 2, second, first);
    return { kind: "choice", parts };
  }

  private sequence(depth: number): Tree {
    const parts: Tree[] = [];
    while (this.at < this.text.length && !this.sees("|") && !(depth > 0 && this.sees(")"))) {
      const anchor = this.anchor(parts.length === 0);
      parts.push(anchor ? { kind: "anchor", anchor } : this.repetitions(this.atom(depth)));
    }
    return { kind: "sequence", parts };
  }

  private anchor(opensBranch: boolean): Anchor | undefined {
    if ((this.extended || opensBranch) && this.takesText("^")) return "start";
    if (this.takesText("$")) {
      if (this.extended || this.at === this.text.length || this.sees("|") || this.sees(")")) return "end";
      this.at--;
    }
    const anchor = this.text[this.at] === "\\" ? ESCAPED_ANCHORS[this.text.charAt(this.at + 1)] : undefined;
    if (anchor) this.at += 2;
    return anchor;
  }

  private atom(depth: number): Tree {
    if (this.takes("(")) return this.group(depth);
    if (!this.extended && this.sees(")")) refuse("a \\) has no \\( before it");
    for (const operator of this.extended ? "*+?{" : "{") {
      if (this.sees(operator)) refuse(`the ${this.spelled(operator)} at byte ${this.at + 1} has nothing to repeat`);
    }
    if (this.takesText(".")) return { kind: "set", set: sets.ANY_BYTE };
    if (this.takesText("[")) return { kind: "set", set: this.bracket() };
    if (this.takesText("\\")) return this.escape();
    return this.literal();
  }

  private group(depth: number): Tree {
    const group = ++this.groupCount;
    const body = this.choice(depth + 1);
    if (!this.takes(")")) refuse(`a ${this.spelled("(")} is never closed`);
    if (group <= 9) this.closedGroups |= 1 << group;
    return { kind: "group", group, body };
  }

  private escape(): Tree {
    const character = this.text[this.at] ?? refuse("it ends with a backslash");
    const set = ESCAPED_SETS[character];
    if (set === undefined && !(character >= "1" && character <= "9")) return this.literal();
    this.at++;
    if (set !== undefined) return { kind: "set", set };
    const group = Number(character);
    if ((this.closedGroups & (1 << group)) === 0) refuse(`\\${group} names no group that ends before it`);
    this.hasBackReference = true;
    return { kind: "back-reference", group };
  }

  private literal(): Tree {
    return { kind: "set", set: this.folded(sets.only(this.byteAt(this.at++))) };
  }

  /** To ignore case, glibc compares the upper-case forms of pattern and text. This decides what `[_-z]` means. */
  private byteAt(index: number): number {
    const byte = this.text.charCodeAt(index);
    return this.ignoreCase ? sets.upperByte(byte) : byte;
  }

  private folded(set: sets.ByteSet): sets.ByteSet {
    return this.ignoreCase ? sets.foldedFromUpper(set) : set;
  }

  private repetitions(atom: Tree): Tree {
    let tree = atom;
    for (let count = this.count(); count; count = this.count()) {
      tree = { kind: "repeat", body: tree, min: count[0], max: count[1] };
      if (!this.extended && (this.sees("*") || this.sees("{"))) refuse(`byte ${this.at + 1} repeats a repetition`);
    }
    return tree;
  }

  private count(): [min: number, max: number] | undefined {
    if (this.takes("*")) return [0, Infinity];
    if (this.takes("+")) return [1, Infinity];
    if (this.takes("?")) return [0, 1];
    if (!this.takes("{")) return undefined;
    const low = this.number();
    const max = this.takesText(",") ? (this.number() ?? Infinity) : low;
    if (max === undefined || !this.takes("}")) {
      refuse(`a count must look like ${this.spelled("{")}2,5${this.spelled("}")}`);
    }
    if ((low ?? 0) > max) refuse(`the count {${low},${max}} runs backwards`);
    return [low ?? 0, max];
  }

  private number(): number | undefined {
    const start = this.at;
    while (/\d/.test(this.text.charAt(this.at))) this.at++;
    const value = this.at > start ? Number(this.text.slice(start, this.at)) : undefined;
    if (value !== undefined && value > MAX_COUNT) refuse(`a count is above ${MAX_COUNT}`);
    return value;
  }

  private bracket(): sets.ByteSet {
    const negated = this.takesText("^");
    let set = this.bracketItem();
    while (!this.takesText("]")) {
      if (this.seesRange()) refuse("a - inside [] must come first, come last or make a range");
      set |= this.bracketItem();
    }
    return this.folded(negated ? sets.ANY_BYTE ^ set : set);
  }

  private seesRange(): boolean {
    return this.text[this.at] === "-" && this.text[this.at + 1] !== "]";
  }

  private bracketItem(): sets.ByteSet {
    const first = this.bracketElement();
    if (typeof first !== "number") return first;
    if (!this.seesRange()) return sets.only(first);
    this.at++;
    const last = this.bracketElement();
    if (typeof last !== "number" || last < first) refuse(`the range that ends at byte ${this.at} is not valid`);
    return sets.range(first, last);
  }

  /** A byte, which may bound a range, or a class, which may not. */
  private bracketElement(): number | sets.ByteSet {
    if (this.at >= this.text.length) refuse("a [ is never closed");
    const mark = [":", ".", "="].find((candidate) => this.takesText(`[${candidate}`));
    if (mark === undefined) return this.byteAt(this.at++);
    const start = this.at;
    const end = this.text.indexOf(`${mark}]`, start);
    if (end < 0) refuse(`a [${mark} is never closed`);
    this.at = end + 2;
    const name = this.text.slice(start, end);
    if (mark === ":") {
      if (this.ignoreCase && name === "lower") return sets.LETTERS;
      return sets.NAMED_CLASSES.get(name) ?? refuse(`there is no class [:${name}:]`);
    }
    if (name.length !== 1) refuse(`[${mark}${name}${mark}] must hold one character`);
    return mark === "." ? this.byteAt(start) : sets.only(this.byteAt(start));
  }
}

/** Throws ValueError. */
export function parsePattern(text: string, extended: boolean, ignoreCase: boolean): Pattern {
  return new Parser(text, extended, ignoreCase).parse();
}
