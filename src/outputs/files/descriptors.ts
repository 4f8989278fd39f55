/** Keeps the log files from using up the descriptors that the inputs need too. */
import { readFileSync } from "node:fs";

const USUAL_LIMIT = 1024;

export interface Holder {
  /** Closes its descriptor soon and returns true, if it can do without. */
  yieldDescriptor(): boolean;
}

function openFileLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1] ?? USUAL_LIMIT);
  } catch {
    return USUAL_LIMIT;
  }
}

export class Descriptors {
  private max: number | undefined = undefined;
  /** The oldest first. */
  private readonly holders = new Set<Holder>();
  private readonly waiting = new Map<Holder, () => void>();

  /** Whether a file should close as soon as it has written, to give another its turn. */
  get areScarce(): boolean {
    return this.waiting.size > 0;
  }

  async acquire(holder: Holder): Promise<void> {
    // Read late, as the config may set the limit.
    this.max ??= Math.floor(openFileLimit() / 2);
    if (this.holders.size < this.max) return void this.holders.add(holder);
    const granted = new Promise<void>((resolve) => this.waiting.set(holder, resolve));
    if (this.waiting.size <= this.max) for (const other of this.holders) if (other.yieldDescriptor()) break;
    return granted;
  }

  release(holder: Holder): void {
    this.holders.delete(holder);
    const [next] = this.waiting;
    if (next === undefined) return;
    this.waiting.delete(next[0]);
    this.holders.add(next[0]);
    next[1]();
  }
}
