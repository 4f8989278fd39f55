import { describeError } from "../support/errors.js";
import type { Logger } from "../support/logger.js";
import { monotonicMs } from "../support/timing.js";

/** A notice of one kind is logged at most this often, so that trouble does not flood the log. */
export const NOTICE_INTERVAL_MS = 10_000;

export type State = "up" | "down";

export interface AccountSnapshot {
  readonly name: string;
  readonly module: string;
  readonly statsName?: string;
  readonly state: State;
  readonly lastError: string | null;
  readonly dropped: number;
  /** By reason. */
  readonly drops: Readonly<Record<string, number>>;
  readonly counters: Readonly<Record<string, number>>;
}

interface Notice {
  quietUntilMs: number;
  /** Events since the last line. */
  unreported: number;
  text: (count: number) => string;
  timer: NodeJS.Timeout | undefined;
}

/**
 * What inputs, queues and actions have in common: health, drops by reason, other counters, and notices.
 * Reasons, counter names and notice kinds come from a small fixed set, never from message text.
 */
export class Account {
  state: State = "up";
  lastError: string | undefined = undefined;
  dropped = 0;
  /** Whether `down` and `up` are logged. */
  reportsHealth = true;
  /** What rsyslog's impstats calls the module's own counters, where that is not the name. */
  statsName: string | undefined = undefined;
  private downSinceMs: number | undefined = undefined;
  private downForMs = 0;
  private readonly drops = new Map<string, number>();
  private readonly counters = new Map<string, number | (() => number)>();
  private readonly notices = new Map<string, Notice>();

  constructor(
    /** A reload may change the name and the module. */
    public name: string,
    public module: string,
    /** Prefixes each line with this account's name. */
    readonly log: Logger,
  ) {}

  /** Counts lost messages and says so. `reason` is a short kebab-case word such as "queue-full". */
  drop(reason: string, count = 1, detail?: string): void {
    if (count === 0) return;
    this.dropQuietly(reason, count);
    const cause = detail === undefined ? reason : `${reason}: ${detail}`;
    this.notice(`drop ${reason}`, (total) => `dropped ${total} message${total === 1 ? "" : "s"} (${cause})`, count);
  }

  /** For a drop that the config asks for, or that the caller reports in its own words. */
  dropQuietly(reason: string, count = 1): void {
    this.dropped += count;
    this.drops.set(reason, (this.drops.get(reason) ?? 0) + count);
  }

  /** Counts an event that is no loss, such as "truncated" or "sessions.opened". */
  count(name: string, count = 1): void {
    const known = this.counters.get(name);
    this.counters.set(name, (typeof known === "number" ? known : 0) + count);
  }

  /** A figure that is read when asked for, such as "sessions.open". */
  gauge(name: string, read: () => number): void {
    this.counters.set(name, read);
  }

  forget(name: string): void {
    this.counters.delete(name);
  }

  /** A warning. The first of its kind is logged at once; later ones are summed up when the interval ends. */
  notice(kind: string, text: string | ((count: number) => string), count = 1): void {
    const describe =
      typeof text === "string" ? (total: number) => (total > 1 ? `${text} (${total} times)` : text) : text;
    const notice = this.notices.get(kind) ?? { quietUntilMs: 0, unreported: 0, text: describe, timer: undefined };
    this.notices.set(kind, notice);
    notice.text = describe;
    notice.unreported += count;
    if (notice.timer) return;
    const waitMs = notice.quietUntilMs - monotonicMs();
    if (waitMs <= 0) this.emit(notice);
    else notice.timer = setTimeout(() => this.emit(notice), waitMs).unref();
  }

  /** Logged once, however often it is called before `up`. */
  down(cause: unknown): void {
    this.lastError = describeError(cause);
    if (this.state === "down") return;
    this.state = "down";
    this.downSinceMs = monotonicMs();
    this.count("suspended");
    this.gauge("suspended.duration", () => Math.floor((this.downForMs + this.currentOutageMs()) / 1000));
    if (this.reportsHealth) this.log.error(`suspended, will retry: ${this.lastError}`);
  }

  up(): void {
    if (this.state === "up") return;
    this.downForMs += this.currentOutageMs();
    this.downSinceMs = undefined;
    this.state = "up";
    this.count("resumed");
    if (this.reportsHealth) this.log.info("resumed");
  }

  /** Logs the sums that are still waiting for their interval. */
  flushNotices(): void {
    for (const notice of this.notices.values()) if (notice.unreported > 0) this.emit(notice);
  }

  snapshot(): AccountSnapshot {
    const counters = [...this.counters].map(([name, value]) => [name, typeof value === "number" ? value : value()]);
    return {
      name: this.name,
      module: this.module,
      ...(this.statsName !== undefined && { statsName: this.statsName }),
      state: this.state,
      lastError: this.lastError ?? null,
      dropped: this.dropped,
      drops: Object.fromEntries(this.drops),
      counters: Object.fromEntries(counters),
    };
  }

  private currentOutageMs(): number {
    return this.downSinceMs === undefined ? 0 : monotonicMs() - this.downSinceMs;
  }

  private emit(notice: Notice): void {
    const text = notice.text(notice.unreported);
    clearTimeout(notice.timer);
    notice.timer = undefined;
    notice.unreported = 0;
    notice.quietUntilMs = monotonicMs() + NOTICE_INTERVAL_MS;
    this.log.warn(text);
  }
}
