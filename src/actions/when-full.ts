/** What happens when a buffer is full. docs/operations/reliability.md prints the same table. */
import type { Terms } from "../message/receipt.js";

export type SourceKind = "cannot-wait" | "can-wait" | "wants-confirmation";
export type ActionKind = "has-queue" | "has-none" | "best-effort";

/** "wait-or-spare": the source waits, unless the action is down and waiting would stop others that work. */
type Rule = "drop" | "wait" | "wait-or-spare";

export const WHEN_FULL: Readonly<Record<ActionKind, Readonly<Record<SourceKind, Rule>>>> = {
  "has-queue": { "cannot-wait": "drop", "can-wait": "wait", "wants-confirmation": "wait" },
  "has-none": { "cannot-wait": "drop", "can-wait": "wait-or-spare", "wants-confirmation": "wait" },
  "best-effort": { "cannot-wait": "drop", "can-wait": "drop", "wants-confirmation": "drop" },
};

export function sourceKindOf({ canWait, receipt }: Terms): SourceKind {
  return !canWait ? "cannot-wait" : receipt ? "wants-confirmation" : "can-wait";
}
