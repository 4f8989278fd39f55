import type { InputContext } from "../../module/input.js";
import type { StreamSession } from "./stream-session.js";

/** What may be read after downstream said "full" before every connection is paused, busy or not. */
const MAX_OVERRUN_BYTES = 2 * 2 ** 20;

/**
 * Stops a listener's reading while something downstream is full. Only the connections that submit are paused, because
 * pausing thousands of idle ones for every hiccup would cost more than the messages do.
 */
export class StreamThrottle {
  private paused = new Set<StreamSession>();
  private clear: Promise<void> | undefined = undefined;
  private overrunBytes = 0;
  private lift: () => void = () => {};

  constructor(
    /** The listener's. Whoever is paused moves to its end, so that each gets a turn when all are resumed. */
    private readonly sessions: Set<StreamSession>,
    private readonly context: InputContext,
  ) {}

  whenClear(): Promise<void> {
    return this.clear ?? Promise.resolve();
  }

  /** Downstream was full after this session's batch. */
  congested(session: StreamSession): void {
    this.pause(session);
    if (this.sessions.delete(session)) this.sessions.add(session);
    if (this.clear) return;
    this.clear = new Promise((resolve) => {
      this.lift = resolve;
    });
    void this.context.whenClear().then(() => this.resumeAll());
  }

  /** A connection that opens while all are paused waits with them. */
  admit(session: StreamSession): void {
    if (this.overrunBytes > MAX_OVERRUN_BYTES) this.pause(session);
  }

  didRead(bytes: number): void {
    if (!this.clear || this.overrunBytes > MAX_OVERRUN_BYTES) return;
    this.overrunBytes += bytes;
    if (this.overrunBytes <= MAX_OVERRUN_BYTES) return;
    for (const session of this.sessions) this.pause(session);
    this.paused = new Set(this.sessions);
  }

  forget(session: StreamSession): void {
    this.paused.delete(session);
  }

  resumeAll(): void {
    const { paused } = this;
    this.paused = new Set();
    this.clear = undefined;
    this.overrunBytes = 0;
    this.lift();
    for (const session of paused) session.release();
  }

  private pause(session: StreamSession): void {
    if (this.paused.has(session)) return;
    this.paused.add(session);
    session.hold();
  }
}
