import { ErrorFile } from "../actions/error-file.js";
import type { ActionPlan } from "../actions/plan.js";
import { createRunFilter, RECENTLY_MS, type RunFilter } from "../actions/run-filter.js";
import { bytesOf, encodeUtf8 } from "../message/bytes.js";
import { Limiter, NamedLimit } from "../ratelimit/limiter.js";
import { numberedActionName } from "../stats/action-names.js";
import type { OutletAccount } from "../stats/ledger.js";
import { readFile, unlessMissing } from "../system/file-calls.js";
import { Lane } from "../system/lane.js";
import type { ActionOutline } from "./action-outline.js";
import type { TrackedContext } from "./context.js";

async function checkStateFile(path: string): Promise<void> {
  const state = await Lane.of(`file ${path}`).callInTime(readFile, encodeUtf8(path), 4096).catch(unlessMissing);
  if (state && bytesOf(state).trim() === "SUSPENDED") throw new Error(`${path} says SUSPENDED`);
}

/** What a limit refuses has reached the action, so the ledger counts it as accepted and dropped. */
function limited(
  filter: RunFilter | undefined,
  limiter: Limiter | undefined,
  account: OutletAccount,
): RunFilter | undefined {
  if (limiter === undefined) return filter;
  return (message) => {
    if (filter?.(message) === false) return false;
    if (limiter.admits(message)) return true;
    account.accepted++;
    return false;
  };
}

/** Makes an action's output, and all else that it needs. It opens nothing. */
export async function createPlan(
  outline: ActionOutline,
  context: TrackedContext,
  account: OutletAccount,
): Promise<ActionPlan> {
  const { module, queue, failsOver } = outline;
  const { values, moduleValues, settings } = outline.config;
  const { globals } = context;
  const { config } = context.generation;
  const reportsRetries =
    settings["action.reportSuspensionContinuation"] ?? globals["action.reportSuspensionContinuation"];
  account.reportsHealth = (settings["action.reportSuspension"] ?? globals["action.reportSuspension"]) || reportsRetries;
  const { "action.errorFile": errorPath, "action.externalState.file": statePath } = settings;
  let errorFile: ErrorFile | undefined;
  if (errorPath !== undefined) {
    const template = module.templates?.(values, moduleValues).template;
    const render = template === undefined ? context.property("rawmsg") : context.template(template).render;
    const actionName = settings.name ?? numberedActionName(outline.index, module.name);
    const maxBytes = settings["action.errorFile.maxSize"];
    errorFile = new ErrorFile({ path: errorPath, maxBytes, actionName, render }, account);
  }
  const markSeconds = config.inputs.find((input) => input.module.name === "immark")?.moduleValues.interval;
  // A mark is left out if the action has run within half of the interval between marks.
  const recentlyMs = typeof markSeconds === "number" ? (markSeconds * 1000) / 2 : RECENTLY_MS;
  const filter = createRunFilter(settings, recentlyMs);
  const [ownLimiter, limiter] = [values["rateLimit.name"], settings["action.rateLimit.name"]].map((name) =>
    typeof name === "string" ? new Limiter(NamedLimit.of(name, context), account) : undefined,
  );
  return {
    output: await module.create(values, moduleValues, Object.assign(context, { account })),
    settings,
    globals: config.globals,
    queue,
    filter: limited(limited(filter, limiter, account), ownLimiter, account),
    limiter,
    errorFile,
    failsOver,
    reportsRetries,
    checkState: statePath === undefined ? undefined : () => checkStateFile(statePath),
  };
}
