/**
 * Keeps a user's module from costing anyone else a message. The daemon already guards against what an input or output
 * throws. This adds the calls in the middle of the rules, results of the wrong shape, and promises that never settle.
 */
import type { Message } from "../message/message.js";
import { INVALID_PRI } from "../message/priority.js";
import { describeError } from "../support/errors.js";
import { FixedWindow } from "../support/fixed-window.js";
import type { Logger } from "../support/logger.js";
import { settlesWithin } from "../support/timing.js";
import type { InputModule, ModifierModule, Module, OutputModule, ParserModule, ServiceModule } from "./declaration.js";
import type { Outcome, Output } from "./output.js";

const REPORT_INTERVAL_MS = 10_000;
const TEXT_FIELDS = ["raw", "hostname", "tag", "msg", "appName", "procId", "msgId", "structuredData"] as const;
const NOT_A_BYTE = /[^\0-\xff]/;

export interface TimeLimits {
  /** For one step of the life cycle, which holds up the start, a reload or the exit of the whole daemon. */
  readonly stepMs: number;
  /** For one batch, which holds up only its own action. */
  readonly deliverMs: number;
}

export const TIME_LIMITS: TimeLimits = { stepMs: 10_000, deliverMs: 60_000 };

/** The result of the work, or an error if it takes too long. */
export async function inTime<Result>(what: string, ms: number, work: Result | Promise<Result>): Promise<Result> {
  if (await settlesWithin(Promise.resolve(work), ms)) return work;
  throw new Error(`${what} did not finish within ${ms / 1000} s`);
}

/** Throws if a module has left a field with a value that the rules and outputs cannot handle. */
function checkChanges(message: Message, before: Message): void {
  for (const field of TEXT_FIELDS) {
    const value: unknown = message[field];
    if (value === before[field] || (value === undefined && (field === "appName" || field === "procId"))) continue;
    if (typeof value !== "string" || NOT_A_BYTE.test(value))
      throw new TypeError(`message.${field} must be a byte string, such as encodeUtf8() gives`);
  }
  if (!Number.isInteger(message.pri) || message.pri < 0 || message.pri > INVALID_PRI)
    throw new TypeError("message.pri must be a priority");
}

/** Calls a function for each message. If it fails, undoes its changes, gives the fallback, and says so now and then. */
function guarded<Rest extends unknown[], Result>(
  work: (message: Message, ...rest: Rest) => Result,
  fallback: Result,
  name: string,
  log: Logger | undefined,
): (message: Message, ...rest: Rest) => Result {
  if (typeof work !== "function") throw new TypeError(`the create() of ${name} must return a function`);
  let failures = 0;
  const reports = new FixedWindow(REPORT_INTERVAL_MS);
  return (message, ...rest) => {
    const before = message.copy();
    try {
      const result = work(message, ...rest);
      if (result instanceof Promise) {
        result.catch(() => undefined);
        throw new TypeError("it must not be async, as the rules do not wait");
      }
      checkChanges(message, before);
      return result;
    } catch (error) {
      Object.assign(message, before);
      failures++;
      if (reports.admits(1, 1)) {
        log?.error(`${name} failed (${failures} so far), and the message went on without it: ${describeError(error)}`);
      }
      return fallback;
    }
  };
}

/** The action's counts rely on an outcome that names each message at most once. */
function checked(result: unknown, count: number): Outcome {
  const { rejected = [], retry } = (result ?? {}) as Outcome;
  const lists = Array.isArray(rejected) && (retry === undefined || Array.isArray(retry.indexes));
  const named = lists ? [...rejected.map(({ index }) => index), ...(retry?.indexes ?? [])] : [];
  const inBatch = new Set(named.filter((index) => Number.isInteger(index) && index >= 0 && index < count));
  if (!lists || inBatch.size < named.length)
    throw new TypeError("deliver() gave an outcome that does not fit its batch");
  return { rejected, retry };
}

/** An attempt ends when its time is up or the daemon gives up, whether or not the module heeds its signal. */
function deliverInTime(output: Output, ms: number): Output["deliver"] {
  return (batch, signal, progress) =>
    new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const attempt = new AbortController();
      const release = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", abandon);
      };
      const end = (reason: unknown): void => {
        release();
        attempt.abort(reason);
        reject(reason);
      };
      const abandon = (): void => end(signal.reason);
      const timer = setTimeout(() => end(new Error(`deliver() did not finish within ${ms / 1000} s`)), ms);
      signal.addEventListener("abort", abandon);
      // Copies, as the batch is the action's record of what to offer again, and carries its receipts.
      (async () =>
        checked(
          await output.deliver(
            batch.map((message) => message.copy()),
            attempt.signal,
            progress,
          ),
          batch.length,
        ))()
        .then(resolve, reject)
        .finally(release);
    });
}

function demandMethod<Made>(made: Made, method: keyof Made & string): Made {
  if (typeof made?.[method] !== "function") throw new TypeError(`create() must return an object with ${method}()`);
  return made;
}

/** A user's output is never called in the middle of the rules, so a throw only means "try again". */
function containOutput(module: OutputModule, { stepMs, deliverMs }: TimeLimits): OutputModule["create"] {
  return async (...args) => {
    const output = demandMethod((await inTime("create()", stepMs, module.create(...args))) as Output, "deliver");
    return {
      concurrent: output.concurrent,
      batchSize: output.batchSize,
      deliver: deliverInTime(output, deliverMs),
      refresh: () => inTime("refresh()", stepMs, output.refresh?.()),
      close: () => output.close?.(),
    };
  };
}

function containInput(module: InputModule, { stepMs }: TimeLimits): InputModule["create"] {
  return async (...args) => {
    const input = demandMethod(await inTime("create()", stepMs, module.create(...args)), "start");
    return {
      open: () => inTime("open()", stepMs, input.open?.()),
      start: () => input.start(),
      refresh: () => inTime("refresh()", stepMs, input.refresh?.()),
      stop: () => input.stop?.(),
      close: () => input.close?.(),
    };
  };
}

function containService(module: ServiceModule, { stepMs }: TimeLimits): ServiceModule["create"] {
  return async (...args) => {
    const service = await inTime("create()", stepMs, module.create?.(...args));
    return { stop: () => inTime("stop()", stepMs, service?.stop()) };
  };
}

export function contain(module: Module, limits = TIME_LIMITS): Module {
  switch (module.kind) {
    case "modifier": {
      const create: ModifierModule["create"] = (values, moduleValues, context) =>
        guarded(module.create(values, moduleValues, context, undefined), undefined, module.name, context.log);
      return { ...module, create, load: undefined, createWaiting: undefined };
    }
    case "parser": {
      const create: ParserModule["create"] = (values, moduleValues, context) =>
        guarded(module.create(values, moduleValues, context, undefined), false, module.name, context.log);
      return { ...module, create, load: undefined };
    }
    case "input":
      return { ...module, create: containInput(module, limits) };
    case "output":
      return { ...module, create: containOutput(module, limits) };
    case "service":
      return { ...module, create: containService(module, limits) };
  }
}
