import { readFileSync } from "node:fs";

/** The bytes that the unfinished frames of all connections may hold together. */
const MIN_HELD_BYTES = 24 * 2 ** 20;
/** With a high size limit, the bound grows so that this many of the longest messages fit. */
const LONGEST_MESSAGES_HELD = 4;
/** Connections leave this share of the open-file limit to log files, queues and outputs. */
const RESERVED_FILES_SHARE = 1 / 8;
/** Node itself has some 25 open. Beyond the limit, it closes new connections without a word. */
const MIN_RESERVED_FILES = 64;

export interface Holder {
  readonly heldBytes: number;
  /** Hands over what it holds, and ends. */
  evict(): void;
}

function openFileLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1] ?? Number.NaN);
  } catch {
    return Number.NaN;
  }
}

function connectionLimit(): number {
  const files = openFileLimit();
  if (Number.isNaN(files)) return Number.POSITIVE_INFINITY;
  return Math.max(1, files - Math.max(files * RESERVED_FILES_SHARE, MIN_RESERVED_FILES));
}

/** What the connections of all inputs share: descriptors, and memory for unfinished frames. */
export class SessionBudget {
  connections = 0;
  private readonly maxConnections = connectionLimit();
  private readonly held = new Map<Holder, number>();
  private heldBytes = 0;
  private maxHeldBytes = MIN_HELD_BYTES;

  get hasRoom(): boolean {
    return this.connections < this.maxConnections;
  }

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
