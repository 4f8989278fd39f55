/**
 * Finds the leftmost-longest match and its submatches. It tries the ways through a program in order of preference,
 * and keeps the first that reaches the furthest end.
 * Without back-references, what follows a fork depends on the position alone. No fork is then tried twice at one
 * position, not even from another start, so the work is at most text times program.
 */
import type { Budget } from "./budget.js";
import { upperByte } from "./byte-set.js";
import { Op, type Program, SLOTS_PER_GROUP, type Step } from "./program.js";
import { holds, sideAt } from "./tree.js";

/** 32 MiB. Beyond it, tried forks are not remembered, and the budget alone bounds the work. */
const MAX_TRIED_BITS = 2 ** 28;
/** 64 MiB of ways to come back to. At the bound the search gives up. */
const MAX_STACK_ENTRIES = 2 ** 24;
const UNSET = -1;

/** Searches never nest, so they share the memory that suffices for nearly all of them. */
const SMALL_STACK = new Int32Array(1024);
const SMALL_TRIED = new Int32Array(1024);

export class Search {
  private readonly slots: number[];
  /** Pairs: a step's id and a position to try later, or a slot's complement and the value to put back into it. */
  private stack = SMALL_STACK;
  private top = 0;
  private readonly tried: Int32Array | undefined;
  private best: number[] | undefined = undefined;
  start = UNSET;
  end = UNSET;

  constructor(
    private readonly program: Program,
    private readonly text: string,
    private readonly budget: Budget,
  ) {
    this.slots = new Array<number>(program.slotCount).fill(UNSET);
    const bits = program.forkCount * (text.length + 1);
    if (program.pattern.hasBackReference || bits > MAX_TRIED_BITS) return;
    const words = Math.ceil(bits / 32);
    this.tried = words <= SMALL_TRIED.length ? SMALL_TRIED.fill(0, 0, words) : new Int32Array(words);
  }

  /** Stops at the first match that ends at `enough` or later: 0 for any match, the text's length for the longest. */
  run(from: number, enough: number): boolean {
    for (this.start = from; this.start <= this.text.length; this.start++) {
      this.follow(this.program.start, this.start);
      while (this.top > 0 && this.end < enough) {
        const value = this.stack[--this.top] as number;
        const target = this.stack[--this.top] as number;
        if (target < 0) this.slots[~target] = value;
        else this.follow(this.program.steps[target] as Step, value);
      }
      if (this.best) return true;
    }
    return false;
  }

  /** Undefined if the group took no part in the match. */
  group(group: number): string | undefined {
    if (group === 0) return this.text.slice(this.start, this.end);
    const start = this.best?.[group * SLOTS_PER_GROUP + 1] ?? UNSET;
    return start === UNSET ? undefined : this.text.slice(start, this.best?.[group * SLOTS_PER_GROUP + 2]);
  }

  /** Follows the preferred way until it fails or matches. */
  private follow(first: Step, from: number): void {
    const { text, slots } = this;
    let step = first;
    let at = from;
    let taken = 0;
    for (; at !== UNSET; taken++) {
      let { next } = step;
      switch (step.op) {
        case Op.byte:
          at = at < text.length && step.bytes[text.charCodeAt(at)] === 1 ? at + 1 : UNSET;
          break;
        case Op.fork:
          if (this.wasTried(step.slot, at)) at = UNSET;
          else this.push(step.other.id, at);
          break;
        case Op.anchor:
          if (!holds(step.anchor, sideAt(text, at - 1), sideAt(text, at))) at = UNSET;
          break;
        case Op.mark:
          this.set(step.slot, at);
          break;
        case Op.close:
        case Op.closeOptional:
          this.close(step, at);
          break;
        case Op.ifMoved:
          if (slots[step.slot] === at) next = step.other;
          break;
        case Op.backReference:
          at = this.repeatGroup(step.slot, at);
          break;
        default:
          this.matched(at);
          at = UNSET;
      }
      step = next;
    }
    this.budget.spend(taken);
  }

  private matched(at: number): void {
    if (at <= this.end) return;
    this.end = at;
    this.best = this.slots.slice();
    this.budget.spend(this.slots.length);
  }

  private close({ op, slot }: Step, at: number): void {
    const opened = this.slots[slot] as number;
    if (op === Op.closeOptional && opened === at && this.slots[slot + 1] !== UNSET) return;
    this.set(slot + 1, opened);
    this.set(slot + 2, at);
  }

  /** The position after a repetition of the group's text, or UNSET. */
  private repeatGroup(slot: number, from: number): number {
    const { text } = this;
    const start = this.slots[slot + 1] as number;
    const length = (this.slots[slot + 2] as number) - start;
    if (start === UNSET || from + length > text.length) return UNSET;
    const { ignoreCase } = this.program.pattern;
    let same = 0;
    for (; same < length; same++) {
      const wanted = text.charCodeAt(start + same);
      const found = text.charCodeAt(from + same);
      if (wanted !== found && !(ignoreCase && upperByte(wanted) === upperByte(found))) break;
    }
    this.budget.spend(same);
    return same === length ? from + length : UNSET;
  }

  private wasTried(fork: number, at: number): boolean {
    if (!this.tried) return false;
    const bit = at * this.program.forkCount + fork;
    const word = this.tried[bit >> 5] as number;
    this.tried[bit >> 5] = word | (1 << bit);
    return (word & (1 << bit)) !== 0;
  }

  private set(slot: number, value: number): void {
    this.push(~slot, this.slots[slot] as number);
    this.slots[slot] = value;
  }

  private push(target: number, value: number): void {
    if (this.top === this.stack.length) {
      if (this.top >= MAX_STACK_ENTRIES) this.budget.spend(Infinity);
      const grown = new Int32Array(this.top * 2);
      grown.set(this.stack);
      this.stack = grown;
    }
    this.stack[this.top++] = target;
    this.stack[this.top++] = value;
  }
}
