import { Flag, type Message } from "../message/message.js";
import { monotonicMs } from "../support/timing.js";
import type { ActionSettings } from "./parameters.js";

/**
 * An action that ran this recently skips a mark. It is half of the default mark period, as in rsyslog, so a quiet
 * action gets every mark.
 */
export const RECENTLY_MS = 600_000;

/** Says whether an action runs for a message that reached it. */
export type RunFilter = (message: Message) => boolean;

/** Undefined if the action runs for every message. */
export function createRunFilter(
  settings: ActionSettings,
  recentlyMs = RECENTLY_MS,
  clock = monotonicMs,
): RunFilter | undefined {
  const everyNth = settings["action.execOnlyEveryNthTime"];
  const countExpiresMs = settings["action.execOnlyEveryNthTimeTimeout"] * 1000;
  const intervalMs = settings["action.execOnlyOnceEveryInterval"] * 1000;
  const allMarks = settings["action.writeAllMarkMessages"];
  if (everyNth <= 1 && intervalMs === 0 && allMarks) return undefined;

  let seen = 0;
  let seenAtMs = Number.NEGATIVE_INFINITY;
  let ranAtMs = Number.NEGATIVE_INFINITY;
  return (message) => {
    const nowMs = clock();
    if (!allMarks && (message.flags & Flag.mark) !== 0 && nowMs - ranAtMs < recentlyMs) return false;
    if (everyNth > 1) {
      if (countExpiresMs > 0 && nowMs - seenAtMs > countExpiresMs) seen = 0;
      seenAtMs = nowMs;
      if (++seen < everyNth) return false;
      seen = 0;
    }
    if (nowMs - ranAtMs < intervalMs) return false;
    ranAtMs = nowMs;
    return true;
  };
}
