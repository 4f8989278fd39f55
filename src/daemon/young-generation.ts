/**
 * Under any steady load, V8 would let its young generation grow to 32 MiB or more. That gains nothing while the thread
 * has time to spare, or while collections take little of it. So it is allowed to double only when both are untrue.
 * V8 shrinks it again by itself when the load ends.
 */
import { constants, type PerformanceEntry, PerformanceObserver, performance } from "node:perf_hooks";

/** The thread has no time to spare above the first part of its time, and collections are costly above the second. */
const BUSY_SHARE = 0.9;
const COLLECTING_SHARE = 0.08;
const COLLECTIONS_A_SAMPLE = 32;

type Collection = PerformanceEntry & { readonly detail: { readonly kind: number } };

export function limitYoungGeneration(): void {
  const v8 = process.getBuiltinModule("node:v8");
  const size = (): number | undefined =>
    v8.getHeapSpaceStatistics().find((space) => space.space_name === "new_space")?.space_size;
  let durations: number[] = [];
  let since = performance.eventLoopUtilization();
  /** Set while it may grow. */
  let growsFrom: number | undefined;

  const beginSample = (mayGrow: boolean): void => {
    if (mayGrow !== (growsFrom !== undefined)) v8.setFlagsFromString(`--semi-space-growth-factor=${mayGrow ? 2 : 1}`);
    growsFrom = mayGrow ? size() : undefined;
    durations = [];
    since = performance.eventLoopUtilization();
  };

  const isTooSmall = (): boolean => {
    const { active, utilization } = performance.eventLoopUtilization(since);
    // The median, as a collection during which the thread had no core says nothing.
    const usualMs = durations.sort((a, b) => a - b)[durations.length >> 1] as number;
    return utilization > BUSY_SHARE && usualMs * durations.length > COLLECTING_SHARE * active;
  };

  v8.setFlagsFromString("--semi-space-growth-factor=1");
  new PerformanceObserver((list) => {
    for (const { detail, duration } of list.getEntries() as Collection[]) {
      if (detail.kind === constants.NODE_PERFORMANCE_GC_MINOR) durations.push(duration);
    }
    if (growsFrom !== undefined && size() !== growsFrom) beginSample(false);
    else if (durations.length >= COLLECTIONS_A_SAMPLE) beginSample(isTooSmall());
  }).observe({ type: "gc" });
}
