import { monotonicMs, unixMsAt } from "../support/timing.js";

export interface LastMessage {
  /** RFC 3339, by the clock as it is set now. Null if no message has come since the daemon started. */
  readonly lastMessageAt: string | null;
  /** How long ago that was. */
  readonly idleMs: number | null;
  /** Whether no message has come for longer than the input's `silence` allows. */
  readonly silent: boolean;
}

export interface SenderSnapshot extends LastMessage {
  readonly name: string;
  readonly received: number;
  readonly dropped: number;
}

/** What can fall silent: an input as a whole, or one of its jails or senders. */
export class Speaker {
  received = 0;
  dropped = 0;
  /** On the monotonic clock. */
  heardAtMs: number | undefined = undefined;
  readonly knownSinceMs = monotonicMs();
  silentSinceMs: number | undefined = undefined;
  /** Whether the log has said that it is silent, and not yet that it speaks again. */
  isReported = false;

  constructor(
    public name: string,
    /** On the input's SilenceClock. */
    public quietSinceMs: number,
  ) {}

  get isSilent(): boolean {
    return this.silentSinceMs !== undefined;
  }

  quietSeconds(nowMs: number): number {
    return (nowMs - (this.heardAtMs ?? this.knownSinceMs)) / 1000;
  }

  lastMessage(): LastMessage {
    const { heardAtMs, isSilent: silent } = this;
    if (heardAtMs === undefined) return { lastMessageAt: null, idleMs: null, silent };
    const lastMessageAt = new Date(unixMsAt(heardAtMs)).toISOString();
    return { lastMessageAt, idleMs: Math.round(monotonicMs() - heardAtMs), silent };
  }
}
