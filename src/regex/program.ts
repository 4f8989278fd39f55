/** An expression as a graph of steps. Where a step forks, `next` is the way that glibc prefers for submatches. */
import { type ByteSet, toTable } from "./byte-set.js";
import { type Anchor, lengths, type Pattern, type Repeat, type Tree } from "./tree.js";

export const Op = {
  /** Takes one byte of `bytes`. */
  byte: 0,
  /** Goes to `next`, or else to `other`. */
  fork: 1,
  anchor: 2,
  /** Stores the position in `slot`. */
  mark: 3,
  /** Ends the group whose slots begin at `slot`. */
  close: 4,
  /** The same for an optional round of a repeated group: an empty one does not replace an earlier one. */
  closeOptional: 5,
  /** Goes to `next` if the position has moved since `slot` was marked, else to `other`. It ends empty loops. */
  ifMoved: 6,
  backReference: 7,
  match: 8,
} as const;

/** A group has three slots: where its current round opened, and the start and end of its last whole round. */
export const SLOTS_PER_GROUP = 3;

const NO_BYTES = new Uint8Array(256);

/** All steps have this one shape, which keeps the matchers monomorphic. */
export class Step {
  next: Step = this;
  other: Step = this;
  bytes: Uint8Array = NO_BYTES;
  anchor: Anchor = "start";
  /** For a fork, its number among the forks. */
  slot = 0;

  constructor(
    readonly id: number,
    readonly op: number,
  ) {}
}

export class Program {
  readonly steps: Step[] = [];
  readonly tables = new Map<ByteSet, Uint8Array>();
  readonly start: Step;
  slotCount: number;
  forkCount = 0;

  constructor(readonly pattern: Pattern) {
    this.slotCount = (pattern.groupCount + 1) * SLOTS_PER_GROUP;
    this.start = this.build(pattern.tree, this.add(Op.match));
  }

  private add(op: number, fields: Partial<Step> = {}): Step {
    const step = Object.assign(new Step(this.steps.length, op), fields);
    this.steps.push(step);
    return step;
  }

  private fork(next: Step, other: Step): Step {
    return this.add(Op.fork, { next, other, slot: this.forkCount++ });
  }

  /** Returns the first step of `tree`, which leads on to `next`. */
  private build(tree: Tree, next: Step, optional = false): Step {
    switch (tree.kind) {
      case "set": {
        const bytes = this.tables.get(tree.set) ?? toTable(tree.set);
        this.tables.set(tree.set, bytes);
        return this.add(Op.byte, { bytes, next });
      }
      case "anchor":
        return this.add(Op.anchor, { anchor: tree.anchor, next });
      case "back-reference":
        return this.add(Op.backReference, { slot: tree.group * SLOTS_PER_GROUP, next });
      case "group": {
        const slot = tree.group * SLOTS_PER_GROUP;
        const close = this.add(optional ? Op.closeOptional : Op.close, { slot, next });
        return this.add(Op.mark, { slot, next: this.build(tree.body, close) });
      }
      case "sequence":
        return tree.parts.reduceRight((rest, part) => this.build(part, rest), next);
      case "choice":
        return tree.parts.map((part) => this.build(part, next)).reduceRight((rest, first) => this.fork(first, rest));
      case "repeat": {
        let first = tree.max === Infinity ? this.loop(tree.body, next) : this.optionalRounds(tree, next);
        for (let round = 0; round < tree.min; round++) first = this.build(tree.body, first);
        return first;
      }
    }
  }

  private loop(body: Tree, exit: Step): Step {
    const head = this.fork(exit, exit);
    if (lengths(body)[0] > 0) {
      head.next = this.build(body, head, true);
    } else {
      const slot = this.slotCount++;
      const tail = this.add(Op.ifMoved, { slot, next: head, other: exit });
      head.next = this.add(Op.mark, { slot, next: this.build(body, tail, true) });
    }
    return head;
  }

  /**
   * glibc writes x{0,3} as ((x?x)?x)?, and so prefers more rounds to a longer first one. If x has one length, that
   * equals (x(xx?)?)?, which keeps one way open at a time instead of three.
   */
  private optionalRounds({ body, min, max }: Repeat, exit: Step): Step {
    const [shortest, longest] = lengths(body);
    let rounds = exit;
    let first = exit;
    for (let round = min; round < max; round++) {
      rounds = this.build(body, shortest === longest ? first : rounds, round === max - 1);
      first = this.fork(rounds, shortest === longest ? exit : first);
    }
    return first;
  }
}
