import { returnFreeMemory } from "../system/limits.js";

/** Reading a config or a burst of messages leaves megabytes free in the C library's heap. */
const RETURN_MEMORY_EVERY_MS = 15_000;

/** Each with the last major version of V8 that is known to have it, as V8 complains of a flag that it lacks. */
const V8_FLAGS: Readonly<Record<string, number>> = {
  // On a host with much memory, the heap would grow to four times what is in use before it is collected.
  "--heap-growing-percent=60": 13,
  // A daemon that has gone quiet collects once. The second time costs as much, and frees little.
  "--memory-reducer-single-gc": 11,
  // These two take a sixth off the first second of a burst: the young generation reaches its size in one step, and
  // code is not optimised, and then thrown away, in ignorance of the paths that its first calls took.
  "--semi-space-growth-factor=8": 13,
  "--no-lazy-feedback-allocation": 13,
};

/** For the daemon's own process. Call it once started: after a flag changes, Node compiles its own modules anew. */
export function tuneRuntime(): void {
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  const major = Number.parseInt(process.versions.v8, 10);
  for (const [flag, lastMajor] of Object.entries(V8_FLAGS)) if (major <= lastMajor) setFlagsFromString(flag);
  setImmediate(returnFreeMemory);
  setInterval(returnFreeMemory, RETURN_MEMORY_EVERY_MS).unref();
}
