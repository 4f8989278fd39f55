import { type ByteSet, toTable, WORD } from "./byte-set.js";

export type Anchor = "start" | "end" | "word-start" | "word-end" | "boundary" | "no-boundary";

export interface Repeat {
  readonly kind: "repeat";
  readonly body: Tree;
  readonly min: number;
  /** Infinity for no limit. */
  readonly max: number;
}

/** A parsed expression. Letter case is already folded into its sets. */
export type Tree =
  | { readonly kind: "set"; readonly set: ByteSet }
  | { readonly kind: "anchor"; readonly anchor: Anchor }
  | { readonly kind: "back-reference"; readonly group: number }
  | { readonly kind: "group"; readonly group: number; readonly body: Tree }
  | { readonly kind: "sequence"; readonly parts: readonly Tree[] }
  | { readonly kind: "choice"; readonly parts: readonly Tree[] }
  | Repeat;

export interface Pattern {
  readonly tree: Tree;
  readonly groupCount: number;
  readonly hasBackReference: boolean;
  readonly ignoreCase: boolean;
}

/** The shortest and longest text that a tree can match. */
export function lengths(tree: Tree): [min: number, max: number] {
  switch (tree.kind) {
    case "set":
      return [1, 1];
    case "anchor":
      return [0, 0];
    case "back-reference":
      return [0, Infinity];
    case "group":
      return lengths(tree.body);
    case "sequence":
      return tree.parts.map(lengths).reduce((a, b) => [a[0] + b[0], a[1] + b[1]], [0, 0]);
    case "choice":
      return tree.parts.map(lengths).reduce((a, b) => [Math.min(a[0], b[0]), Math.max(a[1], b[1])]);
    case "repeat": {
      const [min, max] = lengths(tree.body);
      return [min * tree.min, max === 0 || tree.max === 0 ? 0 : max * tree.max];
    }
  }
}

/** What stands on one side of a position in the text. */
export const Side = { edge: 0, word: 1, other: 2 } as const;

const IS_WORD = toTable(WORD);

export function sideOfByte(byte: number): number {
  return IS_WORD[byte] === 1 ? Side.word : Side.other;
}

export function sideAt(text: string, index: number): number {
  return index < 0 || index >= text.length ? Side.edge : sideOfByte(text.charCodeAt(index));
}

export function holds(anchor: Anchor, before: number, after: number): boolean {
  switch (anchor) {
    case "start":
      return before === Side.edge;
    case "end":
      return after === Side.edge;
    case "word-start":
      return before !== Side.word && after === Side.word;
    case "word-end":
      return before === Side.word && after !== Side.word;
    case "boundary":
      return (before === Side.word) !== (after === Side.word);
    case "no-boundary":
      return (before === Side.word) === (after === Side.word);
  }
}
