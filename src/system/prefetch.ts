/**
 * Lets the synchronous code that reads a config use answers that may hang, such as a file's content or a user's id.
 *
 * A pass asks with `prefetched`. What is not yet known is noted, and the pass gets an error in its place. Its result is
 * then thrown away, all that was noted is fetched together, and it runs again. So a pass must change nothing outside
 * itself, and however many of its questions hang, they cost one wait.
 */
import { Lock } from "../support/lock.js";

type Outcome = { readonly value: unknown } | { readonly error: unknown };

interface Answers {
  readonly known: Map<string, Outcome>;
  /** Not begun during the pass, whose own time would count against their time limits. */
  readonly missing: Map<string, () => Promise<unknown>>;
}

const NOT_YET = new Error("the answer has not come yet");
/** A pass may await, so only one runs at a time. */
const lock = new Lock();
let current: Answers | undefined;

/** Gives what `fetch` gave for this key, or throws what it threw. `fetch` must end within seconds. */
export function prefetched<Value>(key: string, fetch: () => Promise<Value>): Value {
  if (current === undefined) throw new Error(`${key} can be looked up only while a config is read`);
  const outcome = current.known.get(key);
  if (outcome && "value" in outcome) return outcome.value as Value;
  if (outcome === undefined) current.missing.set(key, fetch);
  throw outcome ? outcome.error : NOT_YET;
}

/** Ends a pass that must run again anyway, before a costly part. */
export function endPassIfIncomplete(): void {
  if (current?.missing.size) throw NOT_YET;
}

async function outcomeOf(work: () => unknown): Promise<Outcome> {
  try {
    return { value: await work() };
  } catch (error) {
    return { error };
  }
}

/** Gives the result of the first pass that had every answer. */
export async function withPrefetch<Result>(pass: () => Result | Promise<Result>): Promise<Result> {
  const known = new Map<string, Outcome>();
  for (;;) {
    const missing: Answers["missing"] = new Map();
    const outcome = await lock.run(() => {
      current = { known, missing };
      return outcomeOf(pass).finally(() => {
        current = undefined;
      });
    });
    if (missing.size === 0) {
      if ("error" in outcome) throw outcome.error;
      return outcome.value as Result;
    }
    await Promise.all([...missing].map(async ([key, fetch]) => known.set(key, await outcomeOf(fetch))));
  }
}
