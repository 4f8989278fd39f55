import { returnFreeMemory } from "../system/limits.js";

/** Reading a config or a burst of messages leaves megabytes free in the C library's heap. */
const RETURN_MEMORY_EVERY_MS = 15_000;

const V8_FLAGS = [
  // On a host with much memory, the heap would grow to four times what is in use before it is collected.
  "--heap-growing-percent=60",
  // These two take a sixth off the first second of a burst: the young generation reaches its size in one step, and
  // code is not optimised, and then thrown away, in ignorance of the paths that its first calls took.
  "--semi-space-growth-factor=8",
  "--no-lazy-feedback-allocation",
];

/** For the daemon's own process. Call it once started: after a flag changes, Node compiles its own modules anew. */
export function tuneRuntime(): void {
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  for (const flag of V8_FLAGS) setFlagsFromString(flag);
  setImmediate(returnFreeMemory);
  setInterval(returnFreeMemory, RETURN_MEMORY_EVERY_MS).unref();
}
