/**
 * One timer looks after all sockets, at a cost that does not grow with their number.
 *
 * inotify reports a socket file that is removed. What it cannot report (a mount over the folder, a renamed parent, a
 * folder that comes back) is found by looking at a few sockets each second, in turn.
 */

const TICK_MS = 1000;
const SOUND_CHECKS_A_TICK = 25;
const FAILING_CHECKS_A_TICK = 10;
/** A socket that has just failed is tried on every tick for this long, as its folder is often back at once. */
const URGENT_TICKS = 10;

export interface Kept {
  /** Repairs what it can, and returns whether all is well. It never throws. */
  check(): boolean;
}

export class Upkeep {
  /** Each in the order of their turns. */
  private readonly sound = new Set<Kept>();
  private readonly failing = new Set<Kept>();
  /** With the ticks that each has left. */
  private readonly urgent = new Map<Kept, number>();
  private timer: NodeJS.Timeout | undefined = undefined;

  /** Checks it now, and from now on. */
  add(kept: Kept): void {
    this.sound.add(kept);
    this.check(kept);
    // It holds the process open, as a socket would while there is none to listen on.
    this.timer ??= setInterval(() => this.tick(), TICK_MS);
  }

  /** Checks it on each of the next ticks, until all is well. */
  suspect(kept: Kept): void {
    if (this.sound.has(kept) || this.failing.has(kept)) this.urgent.set(kept, URGENT_TICKS);
  }

  remove(kept: Kept): void {
    for (const group of [this.sound, this.failing, this.urgent]) group.delete(kept);
    if (this.sound.size + this.failing.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private tick(): void {
    const due = new Set(this.urgent.keys());
    for (const [kept, ticks] of this.urgent) {
      if (ticks > 1) this.urgent.set(kept, ticks - 1);
      else this.urgent.delete(kept);
    }
    addFirst(due, this.sound, SOUND_CHECKS_A_TICK);
    addFirst(due, this.failing, FAILING_CHECKS_A_TICK);
    for (const kept of due) this.check(kept);
  }

  private check(kept: Kept): void {
    const wasSound = this.sound.delete(kept);
    if (!wasSound && !this.failing.delete(kept)) return;
    const isSound = kept.check();
    (isSound ? this.sound : this.failing).add(kept);
    if (isSound) this.urgent.delete(kept);
    else if (wasSound) this.suspect(kept);
  }
}

function addFirst(due: Set<Kept>, from: Set<Kept>, count: number): void {
  let left = count;
  for (const kept of from) {
    if (left-- === 0) return;
    due.add(kept);
  }
}
