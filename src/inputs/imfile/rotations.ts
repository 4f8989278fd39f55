/**
 * A file that was made and rotated away unseen has no identity or content that we know. It is taken for a rotation
 * only if it is new beside the log, and its name lies between that of the last file that was read and the log's own.
 */
import type { Bytes } from "../../message/bytes.js";

/** What follows a log's name once it is rotated: ".1", "-20260101" or ".old". Not ".gz". */
const SUFFIX = /[._-](?=(?:\d[\d._T:-]*|old)$)/g;
const NUMBERED = /^[._-]\d{1,5}$/;
/** Programs that log side by side are often told apart by "-2" or "_2", so those are not among these. */
const USUAL = /^(?:\.\d{1,5}|[._-](?:old|\d{4}[._-]?\d\d[\d._T:-]*))$/;

/** The names of which this one might be a rotation. */
export function logsOf(name: Bytes): Bytes[] {
  return [...name.matchAll(SUFFIX)].map(({ index }) => name.slice(0, index));
}

const numberOf = (suffix: string): number => Number(suffix.slice(1));
/** Compares runs of digits as numbers. */
const sortKey = (suffix: string): string => suffix.replace(/\d+/g, (digits) => digits.padStart(20, "0"));
const byDate = (a: string, b: string): number => (sortKey(a) < sortKey(b) ? -1 : 1);

/**
 * Picks the rotations that were missed, oldest first. All are given by their suffixes: `fresh` are the files that
 * are new beside the log, `all` every file there, and `last` the last file that was read, if it is still there.
 */
export function missedRotations(fresh: readonly string[], all: readonly string[], last: string | undefined): string[] {
  const isNumbered = (suffix: string): boolean => NUMBERED.test(suffix);
  // A numbered file with rotations of its own is another log.
  const isLog = (suffix: string): boolean => all.some((other) => other.startsWith(`${suffix}.`));
  const numbered = fresh.filter((one) => isNumbered(one) && !isLog(one)).sort((a, b) => numberOf(b) - numberOf(a));
  const dated = fresh.filter((one) => !isNumbered(one) && USUAL.test(one)).sort(byDate);
  if (last === undefined) return [...numbered.filter((one) => USUAL.test(one)), ...dated];
  // A clock that was set back gives a later rotation an earlier date, so dates only decide the order.
  if (!isNumbered(last)) return dated.filter((one) => one[0] === last[0]);
  // logrotate moves older files to higher numbers. Other programs count upwards, and leave no gap.
  const below = numbered.filter((one) => one[0] === last[0] && numberOf(one) < numberOf(last));
  if (below.length > 0 || !USUAL.test(last)) return below;
  const above = numbered.filter((one) => one[0] === last[0]).reverse();
  return above.filter((one, index) => numberOf(one) === numberOf(last) + index + 1);
}
