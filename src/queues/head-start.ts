import { performance } from "node:perf_hooks";
import { MIB } from "./limits.js";

/** The weight of the backlog at which sources begin to wait, and at which they go on. */
const HOLD_BYTES = 2 * MIB;
const RELEASE_BYTES = MIB / 2;
/** A consumer that needs longer for the difference, some 3,000 messages, is what the disk is there for. */
const PATIENCE_MS = 100;
/** While the thread is busy, as with code that is not compiled yet, the consumer is not at fault and gets more time. */
const BUSY_SHARE = 0.5;
const MAX_ROUNDS = 5;

/**
 * In a burst, a source gets more of the one thread than a Disk queue's consumer does, however fast that is, and all
 * would be read back from the spool at twice the cost. So sources that can wait give the consumer a moment. One that
 * does not catch up in that moment is not waited for again until it has.
 */
export class HeadStart {
  private state: "level" | "holding" | "behind" = "level";
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly expired: () => void) {}

  get holds(): boolean {
    return this.state === "holding";
  }

  /** `backlogBytes` is undefined if waiting cannot keep the consumer off the disk. */
  update(backlogBytes: number | undefined): void {
    if (backlogBytes === undefined) this.enter("behind");
    else if (backlogBytes <= RELEASE_BYTES) this.enter("level");
    else if (backlogBytes > HOLD_BYTES && this.state === "level") this.hold(1);
  }

  private hold(round: number): void {
    const before = performance.eventLoopUtilization();
    this.state = "holding";
    this.timer = setTimeout(() => {
      const wasBusy = performance.eventLoopUtilization(before).utilization > BUSY_SHARE;
      if (wasBusy && round < MAX_ROUNDS) return this.hold(round + 1);
      this.state = "behind";
      this.expired();
    }, PATIENCE_MS).unref();
  }

  private enter(state: "level" | "behind"): void {
    if (this.state === "holding") clearTimeout(this.timer);
    this.state = state;
  }
}
