import { type Bytes, interned } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import type { AnyOutput } from "../module/output.js";
import { MessageBuffer } from "../queues/buffer.js";
import type { MemoryShare } from "../system/memory-budget.js";
import { Destination } from "./destination.js";

/** The destinations of one driver, by name. Each is made for its first message. */
export class Destinations {
  private readonly byName = new Map<string, Destination>();
  private last: Destination | undefined = undefined;

  constructor(
    private readonly output: AnyOutput,
    /** What the buffer of a new destination counts against. */
    private readonly share: MemoryShare,
  ) {}

  get messageCount(): number {
    let count = 0;
    for (const { size } of this.values()) count += size;
    return count;
  }

  values(): Iterable<Destination> {
    return this.byName.values();
  }

  of(message: Message): Destination {
    const name = this.output.destinationOf?.(message) ?? "";
    if (name !== this.last?.name) this.last = this.byName.get(name) ?? this.create(name);
    return this.last;
  }

  /** Moves each of the messages to its destination, in front of those that wait there. */
  putInFront(older: MessageBuffer): void {
    // With one destination, the buffer moves whole and its messages stay packed.
    const parts = this.output.destinationOf
      ? older.splitBy((message) => this.of(message), this.share)
      : older.peek(0, 1).map((first) => [this.of(first), older] as const);
    for (const [{ buffer }, part] of parts) buffer.takeAllOf(part, "front");
  }

  delete(destination: Destination): void {
    this.byName.delete(destination.name);
    if (this.last === destination) this.last = undefined;
  }

  clear(): void {
    this.byName.clear();
  }

  private create(name: string): Destination {
    const destination = new Destination(interned(name as Bytes), new MessageBuffer(this.share));
    this.byName.set(destination.name, destination);
    return destination;
  }
}
