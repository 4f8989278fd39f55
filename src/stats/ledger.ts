/**
 * The ledger of messages. For each input, received = passed + dropped. For each action and queue,
 * accepted = delivered + waiting + dropped, where `waiting` is measured rather than derived, so a leak shows.
 */
import { monotonicMs } from "../support/timing.js";
import { Account, type AccountSnapshot } from "./account.js";
import { Activity, type ActivitySnapshot } from "./activity.js";

export interface InputSnapshot extends AccountSnapshot, ActivitySnapshot {
  readonly received: number;
  readonly passed: number;
  /** Messages a second, over the last few seconds. */
  readonly rate: number;
  readonly ruleset: string;
}

export interface OutletSnapshot extends AccountSnapshot {
  readonly accepted: number;
  readonly delivered: number;
  readonly waiting: number;
  readonly rate: number;
  /** For how long messages have waited while none was delivered. */
  readonly stalledMs: number;
  /** The ruleset that an action stands in, or that a ruleset's queue feeds. */
  readonly ruleset: string | null;
  /** For an action, the name of its queue. */
  readonly queue: string | null;
}

export interface LedgerSnapshot {
  readonly pid: number;
  readonly uptimeSeconds: number;
  readonly inputs: readonly InputSnapshot[];
  readonly queues: readonly OutletSnapshot[];
  readonly actions: readonly OutletSnapshot[];
}

/** How often the daemon calls Ledger.sample. */
export const SAMPLE_INTERVAL_MS = 2000;

class Rate {
  perSecond = 0;
  private total = 0;
  private atMs = monotonicMs();

  /** Returns whether the total grew. */
  sample(total: number, nowMs: number): boolean {
    const gained = total - this.total;
    if (nowMs > this.atMs) this.perSecond = Math.round((gained * 10_000) / (nowMs - this.atMs)) / 10;
    this.total = total;
    this.atMs = nowMs;
    return gained > 0;
  }
}

/** `submit` counts what is passed on; the input itself counts what it drops. */
export class InputAccount extends Account {
  passed = 0;
  ruleset = "";
  readonly activity = new Activity(this);
  private readonly rate = new Rate();

  /** A message that a rate limit drops still shows that the input is not silent. */
  override dropQuietly(reason: string, count = 1): void {
    super.dropQuietly(reason, count);
    if (reason === "rate-limit") this.activity.heardSomething();
  }

  sample(nowMs: number): void {
    this.rate.sample(this.passed + this.dropped, nowMs);
  }

  override snapshot(): InputSnapshot {
    const { passed, ruleset } = this;
    const counts = { received: passed + this.dropped, passed, rate: this.rate.perSecond };
    return { ...super.snapshot(), ...counts, ruleset, ...this.activity.snapshot() };
  }
}

/** The account of an action or a queue. */
export class OutletAccount extends Account {
  accepted = 0;
  delivered = 0;
  waiting: () => number = () => 0;
  ruleset: string | undefined = undefined;
  queue: string | undefined = undefined;
  private readonly rate = new Rate();
  private stalledSinceMs: number | undefined = undefined;

  sample(nowMs: number): void {
    const moved = this.rate.sample(this.delivered, nowMs);
    this.stalledSinceMs = moved || this.waiting() === 0 ? undefined : (this.stalledSinceMs ?? nowMs);
  }

  override snapshot(): OutletSnapshot {
    const waiting = this.waiting();
    return {
      ...super.snapshot(),
      accepted: this.accepted,
      delivered: this.delivered,
      waiting,
      rate: this.rate.perSecond,
      stalledMs:
        waiting === 0 || this.stalledSinceMs === undefined ? 0 : Math.round(monotonicMs() - this.stalledSinceMs),
      ruleset: this.ruleset ?? null,
      queue: this.queue ?? null,
    };
  }
}

export class Ledger {
  readonly inputs = new Set<InputAccount>();
  readonly queues = new Set<OutletAccount>();
  readonly actions = new Set<OutletAccount>();
  private readonly startedMs = monotonicMs();

  sample(): void {
    const nowMs = monotonicMs();
    for (const accounts of [this.inputs, this.queues, this.actions]) {
      for (const account of accounts) account.sample(nowMs);
    }
  }

  flushNotices(): void {
    for (const account of [...this.inputs, ...this.queues, ...this.actions]) account.flushNotices();
  }

  snapshot(): LedgerSnapshot {
    return {
      pid: process.pid,
      uptimeSeconds: Math.floor((monotonicMs() - this.startedMs) / 1000),
      inputs: [...this.inputs].map((account) => account.snapshot()),
      queues: [...this.queues].map((account) => account.snapshot()),
      actions: [...this.actions].map((account) => account.snapshot()),
    };
  }
}
