/**
 * What one message may cost. The config decides what rules do, but messages decide how long a loop runs, how deep
 * calls go and how large a value grows. At each bound the step is skipped or the text cut, a notice says so, and the
 * message goes on through the remaining rules.
 */
import type { Bytes } from "../message/bytes.js";
import { JsonDecimal, JsonObject, type JsonValue } from "../message/json.js";
import { Flag, type Message } from "../message/message.js";
import type { Globals } from "../module/globals.js";
import { Account } from "../stats/account.js";
import type { Logger } from "../support/logger.js";
import type { Steps } from "./pausing.js";

export const MAX_CALL_DEPTH = 100;
/** Calls and loop rounds for one message. The size limit is added, so that any array in a message can be walked. */
const BASE_STEPS = 100_000;
/** Storing a tree costs one step for this many bytes, as it must be measured. */
const BYTES_PER_STEP = 256;
/** Texts and trees may reach 16 times the size limit of a message, within these bounds. */
const MIN_VALUE_BYTES = 2 ** 20;
const MAX_VALUE_BYTES = 2 ** 27;
const MAX_TREE_DEPTH = 128;
/** What a member of a tree counts for, beside its text. */
const MEMBER_BYTES = 8;

/** What is left of `room` bytes after a value. Negative if it does not fit; the walk ends there. */
function roomAfter(value: JsonValue | undefined, room: number, depth: number): number {
  let left = room - MEMBER_BYTES;
  if (typeof value === "string") return left - value.length;
  if (typeof value !== "object" || value === null) return left;
  if (value instanceof JsonDecimal) return left - value.text.length;
  if (depth >= MAX_TREE_DEPTH) return -1;
  for (const [key, member] of value.entries()) {
    left = roomAfter(member, value instanceof JsonObject ? left - (key as Bytes).length : left, depth + 1);
    if (left < 0) break;
  }
  return left;
}

/** The state of the message that is passing through the rules. */
export class Run {
  /** What script_error() gives. */
  scriptError = 0;
  readonly maxValueBytes: number;
  private readonly maxSteps: number;
  private readonly account: Account | undefined;
  private steps = 0;
  private depth = 0;
  private flags = 0;

  constructor({ maxMessageSize }: Globals, log: Logger | undefined) {
    this.maxValueBytes = Math.min(Math.max(16 * maxMessageSize, MIN_VALUE_BYTES), MAX_VALUE_BYTES);
    this.maxSteps = BASE_STEPS + maxMessageSize;
    this.account = log && new Account("rules", "rules", log);
  }

  begin(message: Message): void {
    this.scriptError = 0;
    this.steps = 0;
    this.depth = 0;
    this.flags = message.flags;
  }

  /** A rate-limited warning. The daemon's own messages cause none, as each would cause the next. */
  notice(kind: string, text: string): void {
    if ((this.flags & Flag.internal) === 0) this.account?.notice(kind, text);
  }

  /** Whether another call or loop round may begin. */
  step(): boolean {
    if (++this.steps <= this.maxSteps) return true;
    this.notice("steps", `a message needed more than ${this.maxSteps} calls and foreach rounds; the rest were skipped`);
    return false;
  }

  /** Gives whether the ruleset stopped the message. */
  call(rules: (message: Message) => boolean, name: string, message: Message): boolean {
    if (!this.mayCall(name)) return false;
    this.depth++;
    const stopped = rules(message);
    this.depth--;
    return stopped;
  }

  /** The same for a ruleset that can pause. */
  *callPausing(rules: (message: Message) => Steps, name: string, message: Message): Steps {
    if (!this.mayCall(name)) return false;
    this.depth++;
    const stopped = yield* rules(message);
    this.depth--;
    return stopped;
  }

  /** Yields once. Other messages pass through the rules meanwhile, so the state of this one is saved and restored. */
  *pause(): Generator<void, void, void> {
    const { scriptError, steps, depth, flags } = this;
    yield;
    Object.assign(this, { scriptError, steps, depth, flags });
  }

  bounded(text: Bytes): Bytes {
    if (text.length <= this.maxValueBytes) return text;
    this.notice("text", `a text that the rules built was cut at ${this.maxValueBytes} bytes`);
    return text.slice(0, this.maxValueBytes);
  }

  /** Whether a value may be stored. With `beside`, the two must fit together. */
  fits(value: JsonValue, beside: JsonObject | undefined): boolean {
    const room = roomAfter(value, roomAfter(beside, this.maxValueBytes, 0), 0);
    this.steps += Math.floor((this.maxValueBytes - room) / BYTES_PER_STEP);
    if (room >= 0) return true;
    const bounds = `${this.maxValueBytes} bytes or ${MAX_TREE_DEPTH} levels`;
    this.notice("tree", `a variable was not set: its tree would exceed ${bounds}`);
    return false;
  }

  private mayCall(name: string): boolean {
    if (this.depth < MAX_CALL_DEPTH) return this.step();
    this.notice("depth", `a call of ruleset "${name}" was skipped: calls nest more than ${MAX_CALL_DEPTH} deep`);
    return false;
  }
}
