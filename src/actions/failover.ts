/**
 * Failover is decided when a message leaves the queue, not when the rules run, because only then is it known whether
 * the first action failed. So a fallback leaves a link on the message in that action's queue, and the chain shares the
 * queue. If every action of the chain is down, the message stays there, and goes to the first one that comes back.
 */
import type { Message } from "../message/message.js";
import { accompany } from "../queues/footprint.js";
import type { Gate } from "./gate.js";
import type { Settle } from "./sender.js";

export interface Fallback {
  /** A reload has removed it. */
  readonly gone: boolean;
  /** Takes what it can now. Resolves with the rest. */
  takeOver(batch: readonly Message[], signal: AbortSignal, settle: Settle): Promise<readonly Message[]>;
}

interface Link {
  readonly fallback: Fallback;
  /** The message as it was when the rules reached the fallback. */
  readonly message: Message;
}

const links = new WeakMap<Message, Link>();

export function linkFallback(queued: Message, fallback: Fallback, message: Message): void {
  links.set(queued, { fallback, message });
  accompany(queued, message);
}

export function hasFallback(message: Message): boolean {
  return links.get(message)?.fallback.gone === false;
}

/** Offers each message to its fallback. Resolves with those that none took. */
export async function failOver(
  batch: readonly Message[],
  signal: AbortSignal,
  settle: Settle,
): Promise<readonly Message[]> {
  const groups = new Map<Fallback, Message[]>();
  for (const message of batch) {
    const link = links.get(message);
    if (!link) continue;
    const group = groups.get(link.fallback) ?? [];
    groups.set(link.fallback, group);
    group.push(link.message);
  }
  const refused = new Set<Message>();
  for (const [fallback, group] of groups) {
    for (const message of await fallback.takeOver(group, signal, settle)) refused.add(message);
  }
  return batch.filter((message) => {
    const link = links.get(message);
    return link === undefined || refused.has(link.message);
  });
}

const admitted = new WeakSet<Message>();

/** A message that a fallback could not take is offered to it again, but must pass its gate only once. */
export function admitsOnce(gate: Gate, message: Message): boolean {
  if (!admitted.has(message) && gate(message)) admitted.add(message);
  return admitted.has(message);
}
