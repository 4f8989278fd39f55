import type { Queue } from "../queues/queue.js";
import type { OutletAccount } from "../stats/ledger.js";
import { monotonicMs } from "../support/timing.js";
import type { Waiters } from "../support/waiters.js";

/** The longest drain. */
export const DRAIN_MS = 5000;
/** The longest that a queue waits for the next message to leave, and the longest drain of one that saves the rest. */
const PROGRESS_MS = 2000;
/** A queue that loses nothing by stopping does not begin to drain more messages than this. */
const SMALL_BACKLOG = 20_000;

/**
 * Lets an action or queue deliver before it closes. Waits for `queue.timeoutShutdown`, and beyond it for a while if
 * messages are leaving.
 */
export async function drain(
  account: OutletAccount,
  queue: Queue | undefined,
  waiters: Waiters,
  isStuck: () => boolean,
): Promise<void> {
  if (queue?.losesNothing && queue.size > SMALL_BACKLOG) return;
  queue?.drain();
  const startMs = monotonicMs();
  const longestMs = queue?.losesNothing ? PROGRESS_MS : DRAIN_MS;
  let [lastSize, progressMs] = [account.waiting(), startMs];
  await waiters.until(() => {
    const [size, nowMs] = [account.waiting(), monotonicMs()];
    if (size === 0 || queue?.deliversNow === false) return true;
    if (size < lastSize) progressMs = nowMs;
    lastSize = size;
    const isMoving = !isStuck() && (!queue || nowMs - progressMs < PROGRESS_MS);
    return nowMs - startMs >= Math.max(queue?.limits.shutdownMs ?? 0, isMoving ? longestMs : 0);
  });
}
