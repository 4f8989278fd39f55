import { returnFreeMemory } from "../system/limits.js";

/** Reading a config or a burst of messages leaves megabytes free in the C library's heap. */
const RETURN_EVERY_MS = 15_000;
/** On a host with much memory, V8 lets the heap grow to four times what is in use before it collects. */
const HEAP_GROWTH_PERCENT = 50;

/** For the daemon's own process. Call it once started: after a flag changes, Node compiles its own modules anew. */
export function keepMemoryLow(): void {
  process.getBuiltinModule("node:v8").setFlagsFromString(`--heap-growing-percent=${HEAP_GROWTH_PERCENT}`);
  setImmediate(returnFreeMemory);
  setInterval(returnFreeMemory, RETURN_EVERY_MS).unref();
}
