/** Sets V8 and the C library up for a process that runs for years, and should be small unless it is busy. */
import { returnFreeMemory } from "../system/limits.js";
import { limitYoungGeneration } from "./young-generation.js";

/** Reading a config or a burst of messages leaves megabytes free in the C library's heap. */
const RETURN_MEMORY_EVERY_MS = 15_000;

/** The last major version of V8 that is known to have these flags. It complains of one that it lacks. */
const LAST_KNOWN_V8 = 13;

/** Only flags that V8 reads afresh at each use. One that bounds a state it keeps, as the memory reducer's do, can abort it. */
const V8_FLAGS = [
  // On a host with much memory, the heap would grow to four times what is in use before it is collected.
  "--heap-growing-percent=60",
  // Code is then not optimised, and soon thrown away, in ignorance of the paths that its first calls took.
  "--no-lazy-feedback-allocation",
  // Waking other threads costs more than they save in so small a collection.
  "--no-parallel-scavenge",
  // V8 has more than four kinds of string, and would stop optimising a `length` that has met five.
  "--max-valid-polymorphic-map-count=10",
];

/** For the daemon's own process. Call it once started: after a flag changes, Node compiles its own modules anew. */
export function tuneRuntime(): void {
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  if (Number.parseInt(process.versions.v8, 10) <= LAST_KNOWN_V8) {
    limitYoungGeneration();
    for (const flag of V8_FLAGS) setFlagsFromString(flag);
  }
  setImmediate(returnFreeMemory);
  setInterval(returnFreeMemory, RETURN_MEMORY_EVERY_MS).unref();
}
