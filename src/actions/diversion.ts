/** What becomes of the messages of a sick destination: its fallbacks, then the error file, else they stay. */
import { monotonicMs } from "../support/timing.js";
import { Attempt, type Destination } from "./destination.js";
import { canFailOver, failOver, isBorrowed } from "./failover.js";
import type { ActionPlan } from "./plan.js";
import type { Tally } from "./tally.js";

/** The wait after a batch that neither a fallback nor the error file took. */
const PAUSE_MS = 1000;

function isExhausted({ failures }: Destination, { settings }: ActionPlan): boolean {
  const allowed = settings["action.resumeRetryCount"] ?? 0;
  return allowed >= 0 && failures > allowed;
}

/** The first action of a chain does the retrying. A fallback that fails passes its messages on at once. */
export function mayDivert(destination: Destination, plan: ActionPlan): boolean {
  if (destination.diversion || !(plan.failsOver || plan.errorFile) || monotonicMs() < destination.divertAtMs)
    return false;
  return isExhausted(destination, plan) || plan.settings["action.execOnlyWhenPreviousIsSuspended"];
}

/** Diverts one batch. Resolves with whether there was one. */
export async function divert(destination: Destination, plan: ActionPlan, tally: Tally, max: number): Promise<boolean> {
  const { state, buffer } = destination;
  const { account } = tally;
  const usesErrorFile = !plan.output.judgesRecords || plan.settings["action.resumeRetryCount"] !== undefined;
  // A target that is only stalled may be slow, which is no reason to give its messages up.
  const errorFile =
    state === "suspended" && usesErrorFile && isExhausted(destination, plan) ? plan.errorFile : undefined;
  const batch = errorFile ? buffer.take(max) : buffer.takeChosen(canFailOver);
  if (batch.length === 0) return false;
  const diversion = new Attempt(batch);
  destination.diversion = diversion;
  const taken = await failOver(batch);
  const refused = batch.filter((message) => !taken.has(message));
  const failures = diversion.own(refused).map((message) => ({ message }));
  const savedCount = (failures.length > 0 && (await errorFile?.save("suspended", failures))) || 0;

  destination.diversion = undefined;
  const [failedOver, rest] = [diversion.own([...taken]), diversion.own(refused)];
  const [saved, left] = [rest.slice(0, savedCount), rest.slice(savedCount)];
  const kept = left.filter((message) => !isBorrowed(message));
  buffer.unshift(kept);
  if (errorFile ? kept.length > 0 : kept.some(canFailOver)) destination.divertAtMs = monotonicMs() + PAUSE_MS;
  if (failedOver.length > 0) account.dropQuietly("failed-over", failedOver.length);
  account.drop("error-file", saved.length, account.lastError);
  tally.left(failedOver.length + saved.length, 0);
  for (const { receipt } of [...failedOver, ...saved]) receipt?.release();
  tally.giveBack(left.filter(isBorrowed));
  return true;
}
