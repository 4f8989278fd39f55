/** Below this, moving the items to the front of the array costs more than the slots are worth. */
const MIN_SLACK = 1024;

/** A list that grows at the back and shrinks at the front, both in constant time on average. */
export class Deque<Item> {
  private items: (Item | undefined)[] = [];
  private first = 0;

  get length(): number {
    return this.items.length - this.first;
  }

  at(index: number): Item | undefined {
    return this.items[this.first + index];
  }

  push(item: Item): void {
    this.items.push(item);
  }

  slice(start: number, end: number): Item[] {
    return this.items.slice(this.first + start, this.first + end) as Item[];
  }

  /** Removes that many items from the front. */
  drop(count: number): void {
    const first = this.first + count;
    if (first >= this.items.length || (first >= MIN_SLACK && first * 2 >= this.items.length)) {
      this.items = this.items.slice(first);
      this.first = 0;
    } else {
      this.items.fill(undefined, this.first, first);
      this.first = first;
    }
  }
}
