/** The bytes that the unfinished frames of all connections may hold together. */
const MIN_HELD_BYTES = 24 * 2 ** 20;
/** With a high size limit, the bound grows so that this many of the longest messages fit. */
const LONGEST_MESSAGES_HELD = 4;

export interface Holder {
  readonly heldBytes: number;
  /** Hands over what it holds, and ends. */
  evict(): void;
}

/** The memory for unfinished frames, which the connections of all inputs share. */
export class SessionBudget {
  private readonly held = new Map<Holder, number>();
  private heldBytes = 0;
  private maxHeldBytes = MIN_HELD_BYTES;

  allowFramesOf(bytes: number): void {
    this.maxHeldBytes = Math.max(this.maxHeldBytes, bytes * LONGEST_MESSAGES_HELD);
  }

  /** Call it after each read. At the bound, those that hold the most are evicted, so ordinary senders are spared. */
  record(holder: Holder): void {
    const bytes = holder.heldBytes;
    this.release(holder);
    if (bytes === 0) return;
    this.held.set(holder, bytes);
    this.heldBytes += bytes;
    if (this.heldBytes <= this.maxHeldBytes) return;
    const mean = this.heldBytes / this.held.size;
    // The oldest come first, and only half goes, so that one walk pays for many reads.
    for (const [other, size] of this.held) {
      if (this.heldBytes <= this.maxHeldBytes / 2) break;
      if (size < mean) continue;
      this.release(other);
      other.evict();
    }
  }

  release(holder: Holder): void {
    this.heldBytes -= this.held.get(holder) ?? 0;
    this.held.delete(holder);
  }
}
