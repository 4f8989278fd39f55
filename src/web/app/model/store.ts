/** All that the page has received. It knows nothing of screens or of the connection. */
import type { Entry, Field, Hello, InputCount, Update } from "../../protocol.js";
import { readable } from "../format.js";

const MAX_ROWS = 20_000;
const MAX_CHARACTERS = 32 << 20;
const RATE_WINDOW_MS = 4000;
export const BUCKET_MS = 10_000;
export const BUCKETS = 12;

export interface Row {
  /** Counts the rows of this page, without gaps. */
  readonly key: number;
  readonly id: number;
  readonly receivedMs: number;
  /** -1 for a line of a file that holds no severity. */
  readonly pri: number;
  readonly source: string;
  readonly stream: string;
  readonly tag: string;
  readonly text: string;
  readonly fields: readonly Field[];
  readonly trusted: readonly Field[];
  readonly skippedBefore: number;
  /** The first since the daemon was restarted. */
  readonly afterRestart: boolean;
}

export interface Input {
  readonly source: string;
  readonly stream: string;
  count: number;
}

/** Rows by the number of their time bucket. */
export type Activity = Map<number, number>;

export function inputKey(source: string, stream: string): string {
  return `${source.length} ${source}${stream}`;
}

function sizeOf({ text, fields }: Row): number {
  return fields.reduce((sum, [name, value]) => sum + name.length + value.length, text.length);
}

export class Store {
  rows: Row[] = [];
  inputs = new Map<string, Input>();
  readonly activity = new Map<string, Activity>();
  connection: "connecting" | "live" | "lost" = "connecting";
  hello: Hello | undefined = undefined;
  skipped = 0;
  lastKey = 0;
  readonly listeners = new Set<() => void>();
  private lastId = 0;
  private restarted = false;
  private clockOffsetMs = 0;
  private characters = 0;

  /** Where a new connection should go on. */
  get position(): string {
    return this.hello ? `${this.hello.epoch}:${this.lastId}` : "";
  }

  /** By the daemon's clock. */
  get nowMs(): number {
    return Date.now() + this.clockOffsetMs;
  }

  /** Messages a second, the skipped included. */
  get rate(): number {
    const sinceMs = this.nowMs - RATE_WINDOW_MS;
    let count = 0;
    for (let index = this.rows.length - 1; (this.rows[index]?.receivedMs ?? 0) > sinceMs; index--) {
      count += 1 + (this.rows[index]?.skippedBefore ?? 0);
    }
    return (count * 1000) / RATE_WINDOW_MS;
  }

  rowsAfter(key: number, limit: number): Row[] {
    const start = Math.max(0, this.rows.length - (this.lastKey - key));
    return this.rows.slice(start, start + limit);
  }

  apply({ hello, entries = [], inputs = [], allInputs }: Update): void {
    if (hello) this.greet(hello);
    if (allInputs) this.inputs = new Map();
    for (const input of allInputs ?? inputs) this.count(input);
    for (const key of allInputs ? this.activity.keys() : []) if (!this.inputs.has(key)) this.activity.delete(key);
    for (const entry of entries) this.add(entry);
    let surplus = 0;
    while (this.rows.length - surplus > MAX_ROWS || this.characters > MAX_CHARACTERS) {
      this.characters -= sizeOf(this.rows[surplus++] as Row);
    }
    this.rows.splice(0, surplus);
    this.notify();
  }

  disconnect(): void {
    this.connection = "lost";
    this.notify();
  }

  private notify(): void {
    for (const listener of this.listeners) listener();
  }

  private greet(hello: Hello): void {
    if (this.hello && this.hello.epoch !== hello.epoch) [this.lastId, this.restarted] = [0, true];
    this.hello = hello;
    this.clockOffsetMs = hello.nowMs - Date.now();
    this.connection = "live";
  }

  private count([source, stream, count]: InputCount): void {
    this.inputs.set(inputKey(source, stream), { source, stream, count });
  }

  private add([id, receivedMs, pri, source, stream, tag, stored, fields, trusted]: Entry): void {
    const text = readable(stored);
    const skippedBefore = this.lastId === 0 ? 0 : id - this.lastId - 1;
    const [key, afterRestart] = [++this.lastKey, this.restarted];
    const row = { key, id, receivedMs, pri, source, stream, tag, text, fields, trusted, skippedBefore, afterRestart };
    this.rows.push(row);
    this.characters += sizeOf(row);
    this.skipped += skippedBefore;
    [this.lastId, this.restarted] = [id, false];
    this.noteActivity(inputKey(source, stream), Math.floor(receivedMs / BUCKET_MS));
  }

  private noteActivity(key: string, bucket: number): void {
    if (!this.inputs.has(key)) return;
    const activity = this.activity.get(key) ?? new Map<number, number>();
    this.activity.set(key, activity.set(bucket, (activity.get(bucket) ?? 0) + 1));
    if (activity.size > BUCKETS) activity.delete(Math.min(...activity.keys()));
  }
}
