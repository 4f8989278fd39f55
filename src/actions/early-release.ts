/**
 * A receipt is usually released when its message is delivered. But one dynamic file or index that cannot be written
 * must not stop a sender or a queue for good. So once such a fault has lasted, the destination is set aside: the
 * receipts of its messages are released, and the messages wait in memory. A best-effort output that is sick releases
 * its sources' receipts at once.
 *
 * A message that came from a spool stays on disk, unless it holds up that queue and cannot move to the spool's end.
 */
import { STALL_MS } from "../support/timing.js";
import type { Destination } from "./destination.js";
import { canFailOver, isLent } from "./failover.js";
import type { ActionPlan } from "./plan.js";

/** For a destination that is sick. It joins `setAside` if its time has come. */
export function releaseReceiptsIfDue(destination: Destination, plan: ActionPlan, setAside: Set<Destination>): void {
  const isBestEffort = plan.output.bestEffort === true;
  const isDue = destination.hasLocalFault && destination.sickMs >= STALL_MS;
  if (isDue && plan.queue?.["queue.filename"] === undefined) setAside.add(destination);
  const isSetAside = setAside.has(destination);
  if (!destination.mayHoldReceipts || !(isDue || isSetAside || isBestEffort)) return;
  destination.mayHoldReceipts = false;
  destination.buffer.releaseReceipts((message) => {
    const lender = message.receipt?.lender;
    if (canFailOver(message)) return false;
    if (!lender) return isSetAside || (isBestEffort && !isLent(message));
    destination.mayHoldReceipts = true;
    return isDue && lender.isHeldUp;
  });
}
