/** The figures that rules gather with dyn_inc() and percentile_observe(). They outlive a reload; impstats prints them. */
import { resolve } from "node:path";
import { type Bytes, detached } from "../message/bytes.js";
import { monotonicMs } from "../support/timing.js";

/** The key of the daemon's one RuleStats among the shared values. */
export const RULE_STATS = "rule-stats";

/** Names come from messages. A longer one is cut. */
const MAX_NAME_BYTES = 256;
/** The statistics in one percentile bucket; the default cardinality of a dyn_stats bucket. */
const MAX_PERCENTILE_NAMES = 2000;

export interface DynStatsDefinition {
  readonly name: string;
  readonly resettable: boolean;
  readonly maxCardinality: number;
  /** In seconds. */
  readonly unusedMetricLife: number;
  /** After so many changes, and so many seconds after a change, the counters are saved. 0 is never. */
  readonly persistStateInterval: number;
  readonly persistStateTimeInterval: number;
  readonly "stateFile.directory": string | undefined;
}

export function isPersistent({ persistStateInterval, persistStateTimeInterval }: DynStatsDefinition): boolean {
  return persistStateInterval > 0 || persistStateTimeInterval > 0;
}

/** Undefined if the bucket is not saved. */
export function statePathOf(definition: DynStatsDefinition, workDirectory: string | undefined): string | undefined {
  const folder = definition["stateFile.directory"] ?? workDirectory;
  if (folder === undefined || !isPersistent(definition)) return undefined;
  return resolve(folder, `dynstats-state:${definition.name.replaceAll("/", "_")}`);
}

export interface PercentileStatsDefinition {
  readonly name: string;
  readonly percentiles: readonly number[];
  readonly windowSize: number;
  readonly delimiter: string;
}

/** One line of impstats. The names of the values are byte strings. */
export interface StatsGroup {
  readonly name: string;
  readonly origin: "dynstats" | "dynstats.bucket" | "percentile" | "percentile.bucket";
  readonly values: readonly (readonly [name: string, value: number])[];
}

export class CounterBucket {
  /** Set while the counters are saved. */
  onChange: (() => void) | undefined = undefined;
  isRestored = false;
  readonly saves = { flushed_bytes: 0, flushed_counts: 0, flush_errors: 0 };
  readonly totals = {
    ops_overflow: 0,
    new_metric_add: 0,
    no_metric: 0,
    metrics_purged: 0,
    ops_ignored: 0,
    purge_triggered: 0,
  };
  private readonly counters = new Map<Bytes, { count: number; used: boolean }>();
  private purgedAtMs = monotonicMs();

  constructor(public definition: DynStatsDefinition) {}

  /** False if the name is empty or the bucket is full. */
  increment(fullName: Bytes): boolean {
    const name = fullName.slice(0, MAX_NAME_BYTES);
    const counter = this.counters.get(name);
    if (counter === undefined && !this.add(name)) return false;
    if (counter !== undefined) {
      counter.count++;
      counter.used = true;
    }
    this.onChange?.();
    return true;
  }

  get values(): (readonly [name: Bytes, count: number])[] {
    return [...this.counters].map(([name, { count }]) => [name, count]);
  }

  /** Adds the counts of an earlier run, as far as there is room. */
  restore(saved: readonly (readonly [name: Bytes, count: number])[]): void {
    if (this.isRestored) return;
    this.isRestored = true;
    for (const [fullName, count] of saved) {
      const name = fullName.slice(0, MAX_NAME_BYTES);
      const counter = this.counters.get(name);
      if (counter !== undefined) counter.count += count;
      else if (this.counters.size < this.definition.maxCardinality) this.counters.set(name, { count, used: true });
    }
  }

  /** `bytes` is undefined for a save that failed. */
  countSave(bytes: number | undefined): void {
    this.saves[bytes === undefined ? "flush_errors" : "flushed_counts"]++;
    this.saves.flushed_bytes += bytes ?? 0;
  }

  report(): StatsGroup {
    this.purgeIfDue();
    const { values } = this;
    if (this.definition.resettable && values.some(([, count]) => count > 0)) {
      for (const counter of this.counters.values()) counter.count = 0;
      this.onChange?.();
    }
    return { name: this.definition.name, origin: "dynstats.bucket", values };
  }

  private add(name: Bytes): boolean {
    this.purgeIfDue();
    const outcome =
      name === ""
        ? "no_metric"
        : this.counters.size >= this.definition.maxCardinality
          ? "ops_overflow"
          : "new_metric_add";
    this.totals[outcome]++;
    if (outcome === "new_metric_add") this.counters.set(detached(name), { count: 1, used: true });
    return outcome === "new_metric_add";
  }

  /** Forgets the counters that were not used for a whole period. */
  private purgeIfDue(): void {
    if (monotonicMs() - this.purgedAtMs < this.definition.unusedMetricLife * 1000) return;
    this.purgedAtMs = monotonicMs();
    this.totals.purge_triggered++;
    for (const [name, counter] of this.counters) {
      if (!counter.used && this.counters.delete(name)) this.totals.metrics_purged++;
      counter.used = false;
    }
  }
}

/** The latest observations of one statistic since the last report, and the extremes of all of them. */
interface Window {
  readonly samples: number[];
  seen: number;
  min: number;
  max: number;
}

export class PercentileBucket {
  readonly totals = { new_metric_add: 0, ops_overflow: 0 };
  private readonly windows = new Map<Bytes, Window>();

  constructor(public definition: PercentileStatsDefinition) {}

  /** False if the bucket is full. */
  observe(fullName: Bytes, value: number): boolean {
    const name = fullName.slice(0, MAX_NAME_BYTES);
    let window = this.windows.get(name);
    if (window === undefined) {
      if (this.windows.size >= MAX_PERCENTILE_NAMES) {
        this.totals.ops_overflow++;
        return false;
      }
      this.totals.new_metric_add++;
      window = { samples: [], seen: 0, min: value, max: value };
      this.windows.set(detached(name), window);
    }
    window.min = window.seen === 0 ? value : Math.min(window.min, value);
    window.max = window.seen === 0 ? value : Math.max(window.max, value);
    window.samples[window.seen++ % this.definition.windowSize] = value;
    return true;
  }

  /** Starts new windows. A statistic without an observation since the last report is forgotten. */
  report(): StatsGroup {
    const { name: bucket, percentiles, delimiter } = this.definition;
    const values: [string, number][] = [];
    for (const [name, window] of this.windows) {
      const sorted = window.samples.splice(0).sort((left, right) => left - right);
      window.seen = 0;
      if (sorted.length === 0) {
        this.windows.delete(name);
        continue;
      }
      const put = (figure: string, value: number): unknown => values.push([name + delimiter + figure, value]);
      for (const rank of percentiles)
        put(`p${rank}`, sorted[Math.ceil((rank * sorted.length) / 100) - 1] ?? window.min);
      put("window_min", window.min);
      put("window_max", window.max);
      put(
        "window_sum",
        sorted.reduce((sum, value) => sum + value),
      );
      put("window_count", sorted.length);
    }
    return { name: bucket, origin: "percentile.bucket", values };
  }
}

/** The buckets of the definitions; those that existed keep their figures. */
function renewed<Definition extends { name: string }, Bucket extends { definition: Definition }>(
  known: ReadonlyMap<string, Bucket>,
  definitions: readonly Definition[],
  kind: new (definition: Definition) => Bucket,
): Map<string, Bucket> {
  return new Map(
    definitions.map((definition) => {
      const bucket = known.get(definition.name) ?? new kind(definition);
      bucket.definition = definition;
      return [definition.name, bucket];
    }),
  );
}

function groupsOf(
  origin: StatsGroup["origin"],
  buckets: ReadonlyMap<string, CounterBucket | PercentileBucket>,
): StatsGroup[] {
  if (buckets.size === 0) return [];
  const groups = [...buckets.values()].map((bucket) => bucket.report());
  const values = [...buckets].flatMap(([name, bucket]) => {
    const saves = bucket instanceof CounterBucket && isPersistent(bucket.definition) ? bucket.saves : {};
    const named = (figures: Record<string, number>, mark: string) =>
      Object.entries(figures).map(([figure, value]) => [name + mark + figure, value] as const);
    return [...named(bucket.totals, "."), ...named(saves, "_")];
  });
  return [{ name: "global", origin, values }, ...groups];
}

export class RuleStats {
  counters = new Map<string, CounterBucket>();
  percentiles = new Map<string, PercentileBucket>();

  define(counters: readonly DynStatsDefinition[], percentiles: readonly PercentileStatsDefinition[]): void {
    this.counters = renewed(this.counters, counters, CounterBucket);
    this.percentiles = renewed(this.percentiles, percentiles, PercentileBucket);
  }

  /** Ends a reporting interval: resettable counters and all windows start again. */
  report(): StatsGroup[] {
    return [...groupsOf("dynstats", this.counters), ...groupsOf("percentile", this.percentiles)];
  }
}
