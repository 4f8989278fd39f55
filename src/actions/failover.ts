/**
 * Failover is decided when a message leaves its buffer, not when the rules run, because only then is it known whether
 * the first action failed. So a fallback leaves a link on the message in that action's buffer, and borrows the message
 * when that action is down. If all actions of the chain are down, the message stays, and goes to the first that is back.
 */

import type { FallbackLink, Message } from "../message/message.js";
import type { Receipt } from "../message/receipt.js";
import type { Tracked } from "../queues/buffer.js";
import { groupBy } from "../support/group-by.js";

export interface Fallback {
  /** A reload has removed this fallback, and put none in its place. */
  readonly isGone: boolean;
  /** Resolves with whether each message was taken. `receipt` is that of the message in the first action's buffer. */
  borrow(links: readonly (readonly [FallbackLink, receipt: Receipt | undefined])[]): Promise<readonly boolean[]>;
}

export function isBorrowed({ receipt }: Tracked): boolean {
  return receipt?.level === "borrowed";
}

/** Whether a queue or another action has kept the message too. */
export function isLent(message: Tracked): boolean {
  return message.receipt?.level === "queued" || isBorrowed(message);
}

/** Whether the message has somewhere else to go: to its fallback, or back to the action that it came from. */
export function canFailOver(message: Tracked): boolean {
  return message.fallback !== undefined || isBorrowed(message);
}

/** Offers each message to its fallback. Resolves with those that were taken. */
export async function failOver(batch: readonly Message[]): Promise<Set<Message>> {
  const fallbackOf = (message: Message) => message.fallback?.action as Fallback | undefined;
  for (const message of batch) if (fallbackOf(message)?.isGone) message.fallback = undefined;
  const taken = new Set<Message>();
  for (const [fallback, group] of groupBy(batch, fallbackOf)) {
    if (fallback === undefined) continue;
    const results = await fallback.borrow(group.map(({ fallback, receipt }) => [fallback as FallbackLink, receipt]));
    for (const [index, message] of group.entries()) if (results[index]) taken.add(message);
  }
  return taken;
}
