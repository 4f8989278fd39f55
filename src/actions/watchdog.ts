/** Finds the destinations of a driver whose output makes no progress, and keeps the time for those that are sick. */
import { STALL_MS } from "../support/timing.js";
import type { Destination } from "./destination.js";

/** Each check counts as this much time, however late it comes, so an output is not blamed when the daemon stood still. */
export const WATCH_MS = 250;
/** An output whose own call times out can name the cause, so it gets a second more in which to say so. */
const ATTEMPT_STALL_MS = STALL_MS + 1000;

interface Listener {
  stalled(destination: Destination, cause: string): void;
  /** Called at the end of each check. */
  checked(): void;
}

/** Its timer runs only while a destination is sending or sick. */
export class Watchdog {
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly sending: Set<Destination>,
    private readonly sick: ReadonlySet<Destination>,
    private readonly listener: Listener,
  ) {}

  /** Call it when a destination has begun to send, or has failed. */
  watch(destination: Destination): void {
    if (destination.isSending) this.sending.add(destination);
    this.timer ??= setInterval(() => this.check(), WATCH_MS);
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private check(): void {
    const { sending, sick, listener } = this;
    for (const destination of sending) {
      destination.quietMs += WATCH_MS;
      const { quietMs, writer, withWriter } = destination;
      const noAnswer = quietMs > ATTEMPT_STALL_MS ? `no progress for ${ATTEMPT_STALL_MS / 1000} s` : undefined;
      const cause = writer && withWriter > 0 ? writer.whyStalled(quietMs - WATCH_MS) : noAnswer;
      if (cause !== undefined) listener.stalled(destination, cause);
    }
    for (const destination of sick) destination.sickMs += WATCH_MS;
    listener.checked();
    if (sending.size > 0 || sick.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
