/**
 * Decides which messages the view shows. Up to a rate that is far beyond reading, it shows all. In a flood it shows
 * those of quiet senders, so that one program cannot drown a serial line or the one error among its own chatter.
 *
 * Senders are told apart by a hash of host, program and severity, which costs a few nanoseconds and no memory.
 */
import type { Message } from "../../message/message.js";

/** This many in a row are shown whole, however fast they come. */
export const BURST = 5000;
const STEADY_PER_SECOND = 2000;
/** In a flood, the most that quiet senders get in one period. */
const RESERVE = 1000;
/** A sender is quiet while its level is below this share of the reserve that is left, so the rarest are served last. */
const QUIET_SHARE = 0.25;
const LEVEL_HALF_LIFE_MS = 1000;
const BUCKETS = 4096;
const HASHED_BYTES = 24;
const OPEN_BRACKET = 91;
/** A long message counts as several. */
const BYTES_PER_UNIT = 1024;

/** Stops before a process id, which would make one program many senders. */
function hashOf(name: string, seed: number): number {
  const end = Math.min(name.length, HASHED_BYTES);
  let hash = seed;
  for (let index = 0; index < end; index++) {
    const code = name.charCodeAt(index);
    if (code === OPEN_BRACKET) break;
    hash = (hash * 31 + code) & 0xffffff;
  }
  return hash;
}

export class Sampler {
  private tokens = BURST;
  private reserve = RESERVE;
  private seen = 0;
  /** The number of recent messages in each bucket of senders. */
  private readonly levels = new Uint32Array(BUCKETS);
  private hostname = "";
  private hostHash = 0;

  get flooded(): boolean {
    return this.tokens <= 0;
  }

  /** Whether `renew` has nothing left to give back. */
  get rested(): boolean {
    return this.tokens === BURST;
  }

  admits(message: Message): boolean {
    const bucket = this.bucketOf(message);
    const level = (this.levels[bucket] as number) + 1;
    this.levels[bucket] = level;
    this.seen++;
    return this.tokens > 0 || level <= this.reserve * QUIET_SHARE;
  }

  /** With hindsight: whether the sender has stayed quiet since. */
  isQuiet(message: Message): boolean {
    return (this.levels[this.bucketOf(message)] as number) <= RESERVE * QUIET_SHARE;
  }

  /** For each message that was admitted. */
  charge(bytes: number): void {
    const units = 1 + Math.floor(bytes / BYTES_PER_UNIT);
    if (this.tokens > 0) this.tokens = Math.max(0, this.tokens - units);
    else this.reserve -= units;
  }

  /** Ends a period. */
  renew(elapsedMs: number): void {
    const earned = Math.ceil((elapsedMs * STEADY_PER_SECOND) / 1000);
    if (!this.flooded || this.seen <= earned) this.tokens = Math.min(BURST, this.tokens + earned);
    this.reserve = RESERVE;
    this.seen = 0;
    const { levels } = this;
    const kept = 0.5 ** (elapsedMs / LEVEL_HALF_LIFE_MS);
    for (let bucket = 0; bucket < BUCKETS; bucket++)
      if (levels[bucket] !== 0) levels[bucket] = (levels[bucket] as number) * kept;
  }

  private bucketOf({ hostname, tag, pri }: Message): number {
    if (hostname !== this.hostname) {
      this.hostname = hostname;
      this.hostHash = hashOf(hostname, 0);
    }
    return (hashOf(tag, this.hostHash) * 9 + (pri & 7)) & (BUCKETS - 1);
  }
}
