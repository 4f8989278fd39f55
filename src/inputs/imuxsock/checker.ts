/**
 * One timer checks all sockets, at a cost that does not grow with their number.
 *
 * inotify reports a socket file that is removed. What it cannot report (a mount over the folder, a renamed parent, a
 * folder that comes back, a file system that hangs) is found by rounds, which look at some healthy sockets in turn.
 * A round is one call, so that it costs little. A socket that it leaves in doubt is checked by itself.
 */

import { asBytes, type Bytes } from "../../message/bytes.js";
import { monotonicMs, STALL_MS } from "../../support/timing.js";
import { Lane } from "../../system/lane.js";
import { compareSocketFiles } from "../../system/socket-files.js";

const TICK_MS = 1000;
/** While all is well, the timer sleeps through the ticks between two rounds. */
const TICKS_A_ROUND = 3;
const SOCKETS_A_ROUND = 100;
const SLOW_ROUND_MS = 500;
/** While this many rounds hang, no further round is started, and each socket is checked by itself instead. */
const MAX_RUNNING_ROUNDS = 64;
const FAILING_CHECKS_A_TICK = 10;
/** A socket that has just failed is tried on every tick for this long, as its folder is often back at once. */
const URGENT_TICKS = 10;
/** Sockets often hang together, so a slow round makes all others due. That is done at most this often. */
const FULL_CHECK_INTERVAL_MS = 10_000;
/**
 * A lane needs a moment to get past each call that hangs, so sockets are spread over LANES lanes. NEIGHBOURS sockets in
 * a row get the same lane, so that a host with few sockets needs only one thread.
 */
const LANES = 8;
const NEIGHBOURS = 25;

export interface Checked {
  /** What a round compares, from `expectationOf`. */
  readonly expectation: Bytes;
  /** Repairs what it can, and gives whether all is well. It never rejects. */
  check(): Promise<boolean>;
  /** The running check has taken STALL_MS. No other is started until it ends. */
  hung(): void;
}

export class Checker {
  /** The one lane for the routine checks of healthy sockets, so that a tick wakes one thread. */
  readonly routineLane = Lane.of("local sockets");
  /** Both sets are in the order in which their sockets will be checked. */
  private readonly healthy = new Set<Checked>();
  private readonly failing = new Set<Checked>();
  /** Those whose check is running, with the ticks since it began. */
  private readonly running = new Map<Checked, number>();
  /** The sockets that are checked on every tick, each with the number of such ticks that it has left. */
  private readonly urgent = new Map<Checked, number>();
  private readonly tasks = new Set<() => void>();
  private timer: NodeJS.Timeout | undefined = undefined;
  private timerTicks = 0;
  private ticksSinceRound = 0;
  private isFullCheckDue = false;
  private nextFullCheckMs = 0;
  private rounds = 0;
  private runningRounds = 0;
  private lanesGiven = 0;

  /** The lane for a new socket. Jails have their own, so that no number of hung ones holds up the host's socket. */
  nextLane(group: "jails" | "local sockets"): Lane {
    return Lane.of(`${group} ${Math.floor(this.lanesGiven++ / NEIGHBOURS) % LANES}`);
  }

  /** Checks it now, and from now on. Resolves after this first check. */
  add(socket: Checked): Promise<void> {
    this.healthy.add(socket);
    this.setTimer(1);
    return this.check(socket);
  }

  /** Checks it on each of the next ticks, until all is well. */
  suspect(socket: Checked): void {
    if (!this.healthy.has(socket) && !this.failing.has(socket) && !this.running.has(socket)) return;
    this.urgent.set(socket, URGENT_TICKS);
    this.setTimer(1);
  }

  remove(socket: Checked): void {
    for (const group of [this.healthy, this.failing, this.running, this.urgent]) group.delete(socket);
    this.setTimer(1);
  }

  /** Runs a task on every tick, until the returned function is called. */
  repeat(task: () => void): () => void {
    this.tasks.add(task);
    this.setTimer(1);
    return () => {
      this.tasks.delete(task);
      this.setTimer(1);
    };
  }

  /** The timer is not unref'd: it must keep the process alive while no socket can be bound. */
  private setTimer(ticks: number): void {
    const wanted = this.healthy.size + this.failing.size + this.running.size + this.tasks.size > 0 ? ticks : 0;
    if (wanted === this.timerTicks) return;
    clearInterval(this.timer);
    this.timerTicks = wanted;
    this.timer = wanted > 0 ? setInterval(() => this.tick(), wanted * TICK_MS) : undefined;
  }

  private tick(): void {
    const due = new Set(this.urgent.keys());
    for (const [socket, ticks] of this.urgent) {
      if (ticks > 1) this.urgent.set(socket, ticks - 1);
      else this.urgent.delete(socket);
    }
    for (const socket of firstOf(this.failing, FAILING_CHECKS_A_TICK)) due.add(socket);
    this.reportHangs();
    this.ticksSinceRound += this.timerTicks;
    if (this.ticksSinceRound >= TICKS_A_ROUND) void this.runRound();
    this.checkAllIfDue();
    this.setTimer(this.failing.size + this.running.size + this.urgent.size + this.tasks.size > 0 ? 1 : TICKS_A_ROUND);
    for (const socket of due) void this.check(socket);
    for (const task of this.tasks) task();
  }

  /** Time is counted in ticks, so a pause of the daemon itself is no hang. */
  private reportHangs(): void {
    for (const [socket, before] of this.running) {
      const ticks = before + this.timerTicks;
      this.running.set(socket, ticks);
      if (before * TICK_MS < STALL_MS && ticks * TICK_MS >= STALL_MS) socket.hung();
    }
  }

  private async runRound(): Promise<void> {
    this.ticksSinceRound = 0;
    const sockets = firstOf(this.healthy, SOCKETS_A_ROUND);
    if (sockets.length === 0) return;
    if (sockets.length < this.healthy.size) {
      for (const socket of sockets) if (this.healthy.delete(socket)) this.healthy.add(socket);
    }
    const checkEach = (isWell: readonly boolean[]): void => {
      for (const socket of sockets.filter((_, index) => !isWell[index])) void this.check(socket);
    };
    if (this.runningRounds >= MAX_RUNNING_ROUNDS) return checkEach([]);
    const slow = setTimeout(() => {
      checkEach([]);
      this.isFullCheckDue = true;
      this.checkAllIfDue();
      this.setTimer(1);
    }, SLOW_ROUND_MS).unref();
    const expectations = sockets.map(({ expectation }) => expectation);
    this.runningRounds++;
    const label = asBytes(`round ${++this.rounds}`);
    checkEach(await this.routineLane.call(compareSocketFiles, label, ...expectations).catch(() => []));
    this.runningRounds--;
    clearTimeout(slow);
  }

  private checkAllIfDue(): void {
    if (!this.isFullCheckDue || monotonicMs() < this.nextFullCheckMs) return;
    this.isFullCheckDue = false;
    this.nextFullCheckMs = monotonicMs() + FULL_CHECK_INTERVAL_MS;
    for (const socket of [...this.healthy]) void this.check(socket);
  }

  private async check(socket: Checked): Promise<void> {
    const wasHealthy = this.healthy.delete(socket);
    if (!wasHealthy && !this.failing.delete(socket)) return;
    const ticksLeft = this.urgent.get(socket);
    this.urgent.delete(socket);
    this.running.set(socket, 0);
    const isHealthy = await socket.check();
    if (!this.running.delete(socket)) return;
    (isHealthy ? this.healthy : this.failing).add(socket);
    if (isHealthy) return;
    if (wasHealthy) this.suspect(socket);
    else if (ticksLeft !== undefined) this.urgent.set(socket, ticksLeft);
  }
}

function firstOf(sockets: ReadonlySet<Checked>, count: number): Checked[] {
  const first: Checked[] = [];
  for (const socket of sockets) if (first.push(socket) === count) break;
  return first;
}
