/**
 * The one budget of the process's file descriptors.
 *
 * - What the config names (local sockets, listeners, spools, ports, files with fixed names) reserves its descriptors.
 * - Connections cannot take turns, so they may have nearly all of the rest.
 * - Dynamic and followed files take turns in pools. A pool has at most half of what all others leave, so one that
 *   hangs with its descriptors open starves nobody, and it shrinks when connections come.
 */
// biome-ignore lint/style/noRestrictedImports: it reads only /proc/self.
import { readFileSync } from "node:fs";
import { monotonicMs, STALL_MS } from "../support/timing.js";

const USUAL_LIMIT = 1024;
/** For Node's own 25 or so, the control socket, and the connections and programs of outputs. */
const MIN_UNCOUNTED = 48;
const UNCOUNTED_SHARE = 1 / 16;
/** Connections leave this much of the limit to the pools. */
const POOLS_SHARE = 1 / 16;
/** With fewer, a pool could not open a file and its folder. */
const MIN_POOL_SIZE = 2;
/** A pool asks only so many busy holders at a time, and asks again after this long while others wait. */
const MAX_REFUSALS = 32;
const ASK_AGAIN_MS = 100;

let limit: number | undefined;
let reserved = 0;
let connections = 0;
let pooled = 0;
const busyPools = new Set<DescriptorPool>();

function openFileLimit(): number {
  try {
    limit ??= Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1] ?? USUAL_LIMIT);
  } catch {
    limit = USUAL_LIMIT;
  }
  return limit;
}

/** The descriptors that nobody has. */
function unused(): number {
  const all = openFileLimit();
  return all - Math.max(MIN_UNCOUNTED, all * UNCOUNTED_SHARE) - reserved - connections - pooled;
}

function rebalance(): void {
  for (const pool of busyPools) pool.rebalance();
}

/** Call it after the limit on open files has changed. */
export function openFileLimitChanged(): void {
  limit = undefined;
  rebalance();
}

/** Never refuses. Returns the function that ends the reservation, to be called once. */
export function reserveDescriptors(count: number): () => void {
  reserved += count;
  rebalance();
  return () => {
    reserved -= count;
    rebalance();
  };
}

/** Whether reservations still leave most of the budget, for a caller that could use a pool instead. */
export function mayReserveMore(): boolean {
  return reserved < openFileLimit() / 4;
}

export const connectionBudget = {
  get hasRoom(): boolean {
    return connections === 0 || unused() > Math.max(0, openFileLimit() * POOLS_SHARE - pooled);
  },
  opened(): void {
    connections++;
    rebalance();
  },
  closed(): void {
    connections--;
    rebalance();
  },
};

/** A file, or the like, that has a descriptor of a pool. */
export interface DescriptorHolder {
  /** Closes it soon, then calls `release`, and returns true; or returns false if it cannot do without just now. */
  giveBack(): boolean;
}

/** The descriptors of one part with any number of files, such as an action or an input. */
export class DescriptorPool {
  /** The one that has had its descriptor longest comes first. */
  private readonly holders = new Set<DescriptorHolder>();
  private readonly closing = new Set<DescriptorHolder>();
  /** Those that are slow to close. Others are asked in their place. */
  private readonly stuck = new Set<DescriptorHolder>();
  private releasedMs = 0;
  private watch: NodeJS.Timeout | undefined = undefined;
  private readonly waiting = new Map<DescriptorHolder, () => void>();

  /** Whether a holder should close as soon as its work is done, to give another its turn. */
  get isScarce(): boolean {
    return this.shortage > 0;
  }

  /** Whether a descriptor was released lately. If not, all holders hang, and waiting for one is in vain. */
  get isMoving(): boolean {
    return monotonicMs() - this.releasedMs < STALL_MS;
  }

  /** Resolves when the holder may open one file. It calls `release` when that has failed, or is closed again. */
  acquire(holder: DescriptorHolder): Promise<void> {
    return new Promise((resolve) => {
      this.waiting.set(holder, resolve);
      busyPools.add(this);
      this.rebalance();
    });
  }

  release(holder: DescriptorHolder): void {
    if (!this.holders.delete(holder) && !this.closing.delete(holder) && !this.stuck.delete(holder)) return;
    pooled--;
    this.releasedMs = monotonicMs();
    rebalance();
  }

  /** Gives descriptors to the holders that wait, and asks for descriptors back while there are too few. */
  rebalance(): void {
    for (const [holder, admit] of this.waiting) {
      if (this.used >= this.size) break;
      this.waiting.delete(holder);
      this.holders.add(holder);
      pooled++;
      admit();
    }
    // Those that refuse are busy, and look at `isScarce` when they are done.
    let refusals = 0;
    for (const holder of this.holders) {
      if (this.shortage <= 0 || refusals >= MAX_REFUSALS) break;
      this.holders.delete(holder);
      this.closing.add(holder);
      if (holder.giveBack()) continue;
      this.closing.delete(holder);
      this.holders.add(holder);
      refusals++;
    }
    if (this.used === 0 && this.waiting.size === 0) busyPools.delete(this);
    if (this.waiting.size > 0) this.watch ??= setTimeout(() => this.askAgain(), ASK_AGAIN_MS).unref();
  }

  private askAgain(): void {
    this.watch = undefined;
    for (const holder of this.closing) this.stuck.add(holder);
    this.closing.clear();
    this.rebalance();
  }

  private get used(): number {
    return this.holders.size + this.closing.size + this.stuck.size;
  }

  private get size(): number {
    return Math.max(MIN_POOL_SIZE, Math.floor((unused() + this.used) / 2));
  }

  private get shortage(): number {
    return this.holders.size + this.stuck.size + this.waiting.size - this.size;
  }
}
