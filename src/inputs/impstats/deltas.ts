import type { StatsRecord } from "./records.js";

/** Levels and peaks, which a reset leaves alone. */
const LEVEL = /^(size|maxqsize|maxused|ratelimit\.numratelimiters|.*\.(open|max|bytes))$/;

/** `resetCounters`: the ledger is never reset, so each report subtracts the one before. */
export class Deltas {
  private previous = new Map<string, number>();

  since(records: readonly StatsRecord[]): StatsRecord[] {
    const { previous } = this;
    this.previous = new Map();
    return records.map((record) => {
      // The buckets of dyn_stats and percentile_stats reset themselves.
      if (record.name === "resource-usage" || record.origin.endsWith(".bucket")) return record;
      const values = record.values.map(([name, value]) => {
        let key = [record.origin, record.name, record.sender, name].join("\0");
        // Two actions with one target have one name.
        while (this.previous.has(key)) key += "\0";
        const before = previous.get(key) ?? 0;
        this.previous.set(key, value);
        // A counter that fell belongs to something that a reload has made anew.
        return [name, LEVEL.test(name) || value < before ? value : value - before] as const;
      });
      return { ...record, values };
    });
  }
}
