/**
 * A deterministic automaton, built as the text asks for it: one table look-up a byte, and no submatches.
 * A state is the set of steps that are waiting, and the kind of byte before them, which anchors need.
 * A back-reference is taken to match any text, so for such a pattern only "no match" is certain.
 */
import type { Budget } from "./budget.js";
import { Op, type Program, type Step } from "./program.js";
import { holds, Side, sideAt, sideOfByte } from "./tree.js";

/** Table entries plus remembered steps: a few megabytes at most. At the bound, all states are forgotten. */
const MAX_CACHE_ENTRIES = 2 ** 18;
/** What making a state costs, and each step in it, measured in the steps of a search. */
const STATE_COST = 100;
const STEP_COST = 2;

/** An entry of the table is the offset of the next state's row times two, plus one if a match ends before the byte. */
const UNKNOWN = -1;
/** The first row belongs to the state from which nothing can match. */
const DEAD = 0;

interface State {
  /** Of the steps, in rising order. */
  readonly ids: Int32Array;
  readonly before: number;
}

/** Gives the same column to bytes that the program cannot tell apart. */
function columnsOf(program: Program): Uint8Array {
  const tables = [...program.tables.values()];
  const columns = new Map<string, number>();
  return Uint8Array.from({ length: 256 }, (_, byte) => {
    const signature = sideOfByte(byte) + tables.map((table) => table[byte]).join("");
    if (!columns.has(signature)) columns.set(signature, columns.size);
    return columns.get(signature) as number;
  });
}

export class Automaton {
  private readonly columns: Uint8Array;
  /** The last column stands for the end of the text. */
  private readonly width: number;
  private table = new Int32Array(0);
  private states: State[] = [];
  private readonly rows = new Map<string, number>();
  private firstRows: (number | undefined)[] = [];
  private cacheEntries = 0;

  constructor(
    private readonly program: Program,
    /** "any": stops at the first end of a match that starts anywhere. "longest": the last end of one that starts here. */
    private readonly goal: "any" | "longest",
    private readonly budget: Budget,
  ) {
    this.columns = columnsOf(program);
    this.width = Math.max(...this.columns) + 2;
    this.forget();
  }

  /** Where the match ends, or -1. */
  findEnd(text: string, start: number): number {
    const { columns } = this;
    const stopsAtFirst = this.goal === "any";
    let row = this.firstRow(sideAt(text, start - 1));
    let end = -1;
    for (let at = start; at < text.length; at++) {
      const byte = text.charCodeAt(at);
      const column = columns[byte] as number;
      let entry = this.table[row + column] as number;
      if (entry === UNKNOWN) entry = this.learn(row, column, byte);
      if ((entry & 1) === 1) {
        if (stopsAtFirst) return at;
        end = at;
      }
      row = entry >> 1;
      if (row === DEAD) return end;
    }
    let last = this.table[row + this.width - 1] as number;
    if (last === UNKNOWN) last = this.learn(row, this.width - 1, undefined);
    return (last & 1) === 1 ? text.length : end;
  }

  private firstRow(before: number): number {
    this.firstRows[before] ??= this.rowOf({ ids: Int32Array.of(this.program.start.id), before });
    return this.firstRows[before];
  }

  private learn(knownRow: number, column: number, byte: number | undefined): number {
    const state = this.states[knownRow / this.width] as State;
    let row = knownRow;
    if (this.cacheEntries > MAX_CACHE_ENTRIES) {
      this.forget();
      row = this.rowOf(state);
    }
    const side = byte === undefined ? Side.edge : sideOfByte(byte);
    const moved = this.goal === "any" ? [this.program.start.id] : [];
    let matched = 0;
    for (const step of this.reachable(state, side)) {
      if (step.op === Op.match) matched = 1;
      else if (step.op === Op.backReference) moved.push(step.id);
      else if (byte !== undefined && step.bytes[byte] === 1) moved.push(step.next.id);
    }
    const ids = new Int32Array(moved).sort().filter((id, at, all) => at === 0 || id !== all[at - 1]);
    const next = byte === undefined || ids.length === 0 ? DEAD : this.rowOf({ ids, before: side });
    this.table[row + column] = next * 2 + matched;
    return next * 2 + matched;
  }

  /** The steps that can be reached without taking a byte. */
  private reachable({ ids, before }: State, after: number): Step[] {
    const seen = new Uint8Array(this.program.steps.length);
    const reached: Step[] = [];
    const reach = (step: Step): void => {
      if (seen[step.id] === 0) reached.push(step);
      seen[step.id] = 1;
    };
    for (const id of ids) reach(this.program.steps[id] as Step);
    for (const step of reached) {
      if (step.op === Op.byte || (step.op === Op.anchor && !holds(step.anchor, before, after))) continue;
      reach(step.next);
      reach(step.other);
    }
    this.budget.spend(STATE_COST + (seen.length >> 6) + reached.length * STEP_COST);
    return reached;
  }

  private rowOf(state: State): number {
    const key = state.before + Buffer.from(state.ids.buffer).toString("latin1");
    const known = this.rows.get(key);
    if (known !== undefined) return known;
    const row = this.states.length * this.width;
    if (row + this.width > this.table.length) {
      const grown = new Int32Array((row + this.width) * 2).fill(UNKNOWN);
      grown.set(this.table);
      this.table = grown;
    }
    this.states.push(state);
    this.rows.set(key, row);
    this.cacheEntries += this.width + state.ids.length;
    return row;
  }

  private forget(): void {
    this.table.fill(UNKNOWN);
    this.states = [{ ids: new Int32Array(0), before: Side.edge }];
    this.rows.clear();
    this.firstRows = [];
    this.cacheEntries = 0;
  }
}
