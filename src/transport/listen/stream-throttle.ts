import type { InputContext } from "../../module/input.js";
import { MIN_READ_BYTES } from "./connection-reader.js";
import type { StreamSession } from "./stream-session.js";

/** Once the paused connections have together put this much into what is full, all read only a little at a time. */
const SMALL_READS_FROM_BYTES = 2 * 2 ** 20;
/** From this much on, which takes thousands of connections, all are paused, whatever they feed. */
const MAX_OVERRUN_BYTES = 8 * 2 ** 20;

/**
 * Pauses each connection whose last batch went to something that is full, until that has room. Where a connection's
 * messages go is known only once they are read, so each can overrun a full queue by one read.
 */
export class StreamThrottle {
  /** Each paused connection, with the promise that it waits for and the function that resumes it. */
  private readonly paused = new Map<StreamSession, { readonly clear: Promise<void>; resume(): void }>();
  /** Those that are held because the overrun is at its bound. */
  private bystanders: Set<StreamSession> | undefined = undefined;
  private overrunBytes = 0;

  constructor(
    private readonly sessions: ReadonlySet<StreamSession>,
    private readonly context: InputContext,
  ) {}

  get maxReadBytes(): number {
    return this.overrunBytes > SMALL_READS_FROM_BYTES ? MIN_READ_BYTES : Number.POSITIVE_INFINITY;
  }

  whenClear(session: StreamSession): Promise<void> {
    return this.paused.get(session)?.clear ?? Promise.resolve();
  }

  /** Call it straight after the `submit` that returned false. */
  congested(session: StreamSession): void {
    if (this.paused.has(session)) return;
    const bytes = session.lastReadBytes;
    let lift = (): void => {};
    const clear = new Promise<void>((resolve) => {
      lift = resolve;
    });
    const resume = (): void => {
      if (this.paused.get(session)?.clear !== clear) return;
      this.paused.delete(session);
      session.reader.release();
      lift();
      this.addOverrun(-bytes);
    };
    this.paused.set(session, { clear, resume });
    session.reader.hold();
    this.addOverrun(bytes);
    this.context.whenClear().then(resume, resume);
  }

  /** A connection that opens while all are paused waits with them. */
  admit(session: StreamSession): void {
    if (this.bystanders?.add(session)) session.reader.hold();
  }

  forget(session: StreamSession): void {
    this.bystanders?.delete(session);
  }

  resumeAll(): void {
    for (const { resume } of this.paused.values()) resume();
  }

  private addOverrun(bytes: number): void {
    this.overrunBytes += bytes;
    if (this.overrunBytes <= MAX_OVERRUN_BYTES) {
      for (const session of this.bystanders ?? []) session.reader.release();
      this.bystanders = undefined;
    } else if (!this.bystanders) {
      this.bystanders = new Set();
      for (const session of this.sessions) this.admit(session);
    }
  }
}
