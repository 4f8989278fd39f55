import type { InputContext } from "../../module/input.js";
import { monotonicMs } from "../../support/timing.js";

/** Senders beyond this many are served, but not tracked. */
const MAX_TRACKED = 50_000;
const MAX_SWEEP_INTERVAL_MS = 60_000;

interface Tracked {
  messages: number;
  lastSeenMs: number;
}

/** What the `senders.*` globals ask for: a count for each sender, and a line when one appears or falls silent. */
export class SenderTracker {
  private readonly senders = new Map<string, Tracked>();
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly context: InputContext) {}

  record(name: string, messages: number): void {
    const { globals, log, account } = this.context;
    const known = this.senders.get(name);
    if (known) {
      known.messages += messages;
      known.lastSeenMs = monotonicMs();
    } else if (this.senders.size < MAX_TRACKED) {
      const tracked = { messages, lastSeenMs: monotonicMs() };
      this.senders.set(name, tracked);
      account.gauge(`sender.${name}`, () => tracked.messages);
      if (globals["senders.reportNew"]) log.info(`new sender '${name}'`);
      const intervalMs = Math.min(Math.max(1, globals["senders.timeoutAfter"]) * 1000, MAX_SWEEP_INTERVAL_MS);
      this.timer ??= setInterval(() => this.sweep(), intervalMs).unref();
    }
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private sweep(): void {
    const { globals, log, account } = this.context;
    const silentSinceMs = monotonicMs() - globals["senders.timeoutAfter"] * 1000;
    for (const [name, { lastSeenMs }] of this.senders) {
      if (lastSeenMs > silentSinceMs) continue;
      this.senders.delete(name);
      account.forget(`sender.${name}`);
      if (globals["senders.reportGoneAway"]) log.warn(`sender '${name}' has gone silent`);
    }
  }
}
