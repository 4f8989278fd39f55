import { groupBy } from "../support/group-by.js";

/** A way to tell that an old and a new thing are the same. Undefined says nothing. */
export interface Likeness<Old, New> {
  ofOld(old: Old): string | undefined;
  ofNew(next: New): string | undefined;
  /** A last check of a pair with equal keys. */
  accepts?(old: Old, next: New): boolean;
  /** Pairs only where the key is that of exactly one thing on each side. */
  readonly onlyIfUnique?: boolean;
}

/** Pairs what is alike, in order, and takes the pairs out of both sets. */
export function takePairs<Old, New>(olds: Set<Old>, news: Set<New>, likeness: Likeness<Old, New>): Map<New, Old> {
  const pairs = new Map<New, Old>();
  if (olds.size === 0) return pairs;
  const candidates = groupBy(olds, likeness.ofOld);
  for (const [key, group] of groupBy(news, likeness.ofNew)) {
    if (key === undefined) continue;
    const matches = candidates.get(key) ?? [];
    if (likeness.onlyIfUnique && (matches.length !== 1 || group.length !== 1)) continue;
    group.forEach((next, index) => {
      const old = matches[index];
      if (old === undefined || likeness.accepts?.(old, next) === false) return;
      pairs.set(next, old);
      olds.delete(old);
      news.delete(next);
    });
  }
  return pairs;
}
