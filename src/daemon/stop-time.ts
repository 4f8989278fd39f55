import { DRAIN_MS } from "../actions/drain.js";
import type { Config } from "../config/model.js";
import { limitsOf } from "../queues/limits.js";
import type { QueueRole, QueueSettings } from "../queues/parameters.js";

/** The manual states 20 s. The rest of that is for the pid file and the exit itself. */
const USUAL_STOP_MS = 18_000;
/** What the usual time has for the inputs, and for each queue's last batch. */
const USUAL_STEP_MS = 1000;

/** How long a stop may take, with what the config's time-outs ask for beyond the usual. */
export function stopTimeMs({ globals, mainQueue, rulesets, actions }: Config): number {
  const longest = (owners: readonly { readonly queue: QueueSettings | undefined }[], role: QueueRole): number =>
    owners.reduce((ms, { queue }) => {
      const limits = queue && limitsOf(queue, role, true, globals);
      return Math.max(ms, limits ? limits.shutdownMs + limits.completionMs - USUAL_STEP_MS : 0);
    }, 0);
  const forInputs = Math.max(0, globals["inputs.timeout.shutdown"] - USUAL_STEP_MS);
  const forRules = longest([{ queue: mainQueue }], "main") + longest([...rulesets.values()], "ruleset");
  const pauses = actions.some(({ module }) => module.kind === "modifier" && module.createWaiting);
  return USUAL_STOP_MS + forInputs + forRules + (pauses ? DRAIN_MS : 0) + longest(actions, "action");
}
