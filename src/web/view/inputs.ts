import { asBytes, type Bytes, detached } from "../../message/bytes.js";
import type { InputCount, Update } from "../protocol.js";
import type { Place } from "./entry.js";

/** Senders choose their names. At the limit, the tenth that has been silent longest is forgotten. */
export const MAX_INPUTS = 2000;

interface Leaf extends Place {
  count: number;
  version: number;
}

function keyOf({ source, stream }: Place): Bytes {
  return asBytes(`${source.length} ${source}${stream}`);
}

/** The pairs of source and stream that have been seen. Each change has a version, so a browser can ask for the news. */
export class InputTable {
  version = 0;
  private removedAt = 0;
  private readonly leaves = new Map<Bytes, Leaf>();

  add(place: Place, count: number): void {
    const leaf = this.leaves.get(keyOf(place)) ?? this.plant(place);
    leaf.count += count;
    leaf.version = ++this.version;
  }

  remove(place: Place): void {
    if (this.leaves.delete(keyOf(place))) this.removedAt = ++this.version;
  }

  /** A version below 0 gives everything. */
  since(version: number): Update {
    const whole = version < this.removedAt;
    const counts: InputCount[] = [];
    for (const leaf of this.leaves.values()) {
      if (whole || leaf.version > version) counts.push([leaf.source, leaf.stream, Math.round(leaf.count)]);
    }
    return whole ? { allInputs: counts } : { inputs: counts };
  }

  private plant({ source, stream }: Place): Leaf {
    if (this.leaves.size >= MAX_INPUTS) {
      const byAge = [...this.leaves.values()].sort((a, b) => a.version - b.version);
      for (const old of byAge.slice(0, MAX_INPUTS / 10)) this.remove(old);
    }
    const leaf = { source: detached(source), stream: detached(stream), count: 0, version: 0 };
    this.leaves.set(detached(keyOf(leaf)), leaf);
    return leaf;
  }
}
