/** Carries items from callbacks to one `for await` loop. The producer keeps it bounded, by `bytes`. */
export class Channel<Item> implements AsyncIterableIterator<Item> {
  bytes = 0;
  private items: { item: Item; bytes: number }[] = [];
  private taken = 0;
  private ended = false;
  private readonly readers: (() => void)[] = [];

  constructor(private readonly events: { drained?(): void; abandoned(): void }) {}

  push(item: Item, bytes: number): void {
    this.items.push({ item, bytes });
    this.bytes += bytes;
    this.readers.shift()?.();
  }

  /** The loop ends after the items that are waiting. */
  end(): void {
    this.ended = true;
    for (const wake of this.readers.splice(0)) wake();
  }

  async next(): Promise<IteratorResult<Item>> {
    while (this.items.length === 0 && !this.ended) await new Promise<void>((wake) => this.readers.push(wake));
    const entry = this.items[this.taken++];
    if (this.taken * 2 >= this.items.length) [this.items, this.taken] = [this.items.slice(this.taken), 0];
    if (entry === undefined) return { done: true, value: undefined };
    this.bytes -= entry.bytes;
    if (this.items.length === 0) this.events.drained?.();
    return { done: false, value: entry.item };
  }

  async return(): Promise<IteratorResult<Item>> {
    this.events.abandoned();
    [this.items, this.taken, this.bytes] = [[], 0, 0];
    this.end();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
