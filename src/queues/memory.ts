import type { Message } from "../message/message.js";
import { Deque } from "./deque.js";
import { compact, LOOSE_PUSHES } from "./footprint.js";

/** The newest messages of a queue: those at the positions from `start` up to `end`. */
export class Memory {
  start: number;
  private readonly messages = new Deque<Message>();
  /** For each message, the weight of all that were added before it. */
  private readonly offsets = new Deque<number>();
  private addedBytes = 0;
  /** Where the pushes end whose messages were not compacted. */
  private readonly looseEnds = new Deque<number>();

  constructor(public end: number) {
    this.start = end;
  }

  get bytes(): number {
    return this.bytesFrom(this.start);
  }

  bytesFrom(position: number): number {
    return this.addedBytes - (this.offsets.at(position - this.start) ?? this.addedBytes);
  }

  add(message: Message, weight: number): void {
    this.messages.push(message);
    this.offsets.push(this.addedBytes);
    this.addedBytes += weight;
    this.end++;
  }

  /** Ends the push that began at a position. */
  endPush(from: number): void {
    if (this.looseEnds.length < LOOSE_PUSHES) this.looseEnds.push(this.end);
    else for (const message of this.slice(from, this.end)) compact(message);
  }

  slice(from: number, to: number): Message[] {
    return this.messages.slice(from - this.start, to - this.start);
  }

  forgetBefore(position: number): void {
    if (position <= this.start) return;
    this.messages.drop(position - this.start);
    this.offsets.drop(position - this.start);
    this.start = position;
    while ((this.looseEnds.at(0) ?? Number.POSITIVE_INFINITY) <= position) this.looseEnds.drop(1);
  }
}
