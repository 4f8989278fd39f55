import type { Globals } from "../module/globals.js";
import type { Output, StreamOutput } from "../module/output.js";
import type { QueueSettings } from "../queues/parameters.js";
import type { Limiter } from "../ratelimit/limiter.js";
import type { ErrorFile } from "./error-file.js";
import type { ActionSettings } from "./parameters.js";
import type { RunFilter } from "./run-filter.js";

/** What a config says that an action does. A reload may give an action a new plan; its messages and counts stay. */
export interface ActionPlan {
  readonly output: Output | StreamOutput;
  readonly settings: ActionSettings;
  readonly globals: Globals;
  /** Undefined unless the config gives the action a queue. */
  readonly queue: QueueSettings | undefined;
  readonly filter: RunFilter | undefined;
  /** The limiter that `action.rateLimit.name` names. It may pace the queue. */
  readonly limiter?: Limiter | undefined;
  readonly errorFile: ErrorFile | undefined;
  /** The action has a fallback, or is another action's fallback. */
  readonly failsOver: boolean;
  readonly reportsRetries: boolean;
  /** Rejects while `action.externalState.file` suspends the action. */
  readonly checkState: (() => Promise<void>) | undefined;
}
