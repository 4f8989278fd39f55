/**
 * Lets the synchronous code that reads a config use answers that may hang, such as a file's content or a user's id.
 *
 * A pass asks with `prefetched`. What is not yet known begins to be fetched, and the pass gets an error in its place.
 * When all that it asked for has come, its result is thrown away and it runs again. So a pass must change nothing
 * outside itself, and however many of its questions hang, they wait together.
 */
import { Lock } from "../support/lock.js";

type Outcome = { readonly value: unknown } | { readonly error: unknown };

interface Answers {
  readonly known: Map<string, Outcome>;
  readonly fetching: Promise<unknown>[];
}

const NOT_YET: Outcome = { error: new Error("the answer has not come yet") };
/** A pass may await, so only one runs at a time. */
const lock = new Lock();
let current: Answers | undefined;

/** Gives what `fetch` gave for this key, or throws what it threw. `fetch` must end within seconds. */
export function prefetched<Value>(key: string, fetch: () => Promise<Value>): Value {
  if (current === undefined) throw new Error(`${key} can be looked up only while a config is read`);
  const { known, fetching } = current;
  const outcome = known.get(key) ?? NOT_YET;
  if ("value" in outcome) return outcome.value as Value;
  if (!known.has(key)) {
    known.set(key, NOT_YET);
    const fetched = fetch().then(
      (value) => ({ value }),
      (error: unknown) => ({ error }),
    );
    fetching.push(fetched.then((result) => known.set(key, result)));
  }
  throw outcome.error;
}

/** Gives the result of the first pass that had every answer. */
export async function withPrefetch<Result>(pass: () => Result | Promise<Result>): Promise<Result> {
  const answers: Answers = { known: new Map(), fetching: [] };
  for (;;) {
    const result = await lock.run(async () => {
      current = answers;
      try {
        return await pass();
      } finally {
        current = undefined;
      }
    });
    if (answers.fetching.length === 0) return result;
    await Promise.all(answers.fetching.splice(0));
  }
}
