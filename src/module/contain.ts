import { describeError } from "../support/errors.js";
import type { Logger } from "../support/logger.js";
import { monotonicMs } from "../support/timing.js";
import type { ModifierModule, Module, OutputModule, ParserModule } from "./declaration.js";
import type { Outcome } from "./output.js";

const REPORT_INTERVAL_MS = 10_000;

/** Calls a function for each message; if it throws, says so now and then, and gives the fallback. */
function guarded<Args extends unknown[], Result>(
  work: (...args: Args) => Result,
  fallback: Result,
  name: string,
  log: Logger | undefined,
): (...args: Args) => Result {
  if (typeof work !== "function") throw new TypeError(`the create() of ${name} must return a function`);
  let failures = 0;
  let quietUntilMs = 0;
  return (...args) => {
    try {
      return work(...args);
    } catch (error) {
      failures++;
      if (monotonicMs() >= quietUntilMs) {
        quietUntilMs = monotonicMs() + REPORT_INTERVAL_MS;
        log?.error(`${name} threw (${failures} so far), and the message went on without it: ${describeError(error)}`);
      }
      return fallback;
    }
  };
}

/** The action's books rely on an outcome that names each message at most once. */
function checked(result: unknown, count: number): Outcome {
  const { rejected = [], retry } = (result ?? {}) as Outcome;
  const lists = Array.isArray(rejected) && (retry === undefined || Array.isArray(retry.indexes));
  const named = lists ? [...rejected.map(({ index }) => index), ...(retry?.indexes ?? [])] : [];
  const inBatch = new Set(named.filter((index) => Number.isInteger(index) && index >= 0 && index < count));
  if (!lists || inBatch.size < named.length)
    throw new TypeError("deliver() gave an outcome that does not fit its batch");
  return { rejected, retry };
}

/** Without `inline`, an output always sits behind a queue, where a throw only means "try again". */
function behindQueue(module: OutputModule): OutputModule {
  return {
    ...module,
    create: async (values, moduleValues, context) => {
      const output = await module.create(values, moduleValues, context);
      return {
        concurrent: output.concurrent,
        batchSize: output.batchSize,
        deliver: async (batch, signal) => checked(await output.deliver(batch, signal), batch.length),
        refresh: () => output.refresh?.(),
        close: () => output.close?.(),
      };
    },
  };
}

/**
 * Keeps a user's module from costing anyone else a message. The daemon already guards the life cycle of every
 * input and output; this adds the calls that happen in the middle of the rules.
 */
export function contain(module: Module): Module {
  switch (module.kind) {
    case "modifier": {
      const create: ModifierModule["create"] = (values, moduleValues, context) =>
        guarded(module.create(values, moduleValues, context), undefined, module.name, context.log);
      return { ...module, create };
    }
    case "parser": {
      const create: ParserModule["create"] = (values, moduleValues, context) =>
        guarded(module.create(values, moduleValues, context), false, module.name, context.log);
      return { ...module, create };
    }
    case "output":
      return behindQueue(module);
    default:
      return module;
  }
}
