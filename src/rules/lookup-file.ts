/** The JSON of a lookup table, and the four ways to search one. */
import { asBytes, type Bytes, decodeUtf8 } from "../message/bytes.js";
import { JsonObject, type JsonValue } from "../message/json.js";
import { parseJsonPrefix, textOfJson } from "../message/json-text.js";
import { compilePosix } from "../regex/posix.js";
import { describeError } from "../support/errors.js";
import { integerOf, numericValue, type Value } from "./values.js";

export type Finder = (key: Value) => Bytes;

type Entry = readonly [index: JsonValue, value: Bytes];
type Search = (key: Value) => Bytes | undefined;

const MAX_INDEX = 2 ** 32 - 1;

function member(object: JsonValue | undefined, key: string): JsonValue | undefined {
  return object instanceof JsonObject ? (object.get(asBytes(key), true) ?? undefined) : undefined;
}

function entryOf(row: JsonValue, position: number, keys: readonly string[]): Entry {
  const [index, value] = keys.map((key) => member(row, key));
  if (index === undefined || value === undefined)
    throw new Error(`entry ${position + 1} needs "${keys.join('" and "')}"`);
  return [index, textOfJson(value)];
}

/** Sorted by index. */
function numbered(entries: readonly Entry[]): { indexes: Uint32Array; values: Bytes[] } {
  const sorted = entries
    .map(([given, value]) => {
      const index = numericValue(given);
      if (typeof index === "number" && index >= 0 && index <= MAX_INDEX) return { index, value };
      throw new Error(`the index "${decodeUtf8(textOfJson(given))}" is no number from 0 to ${MAX_INDEX}`);
    })
    .sort((left, right) => left.index - right.index);
  return { indexes: Uint32Array.from(sorted, ({ index }) => index), values: sorted.map(({ value }) => value) };
}

function stringSearch(entries: readonly Entry[]): Search {
  const values = new Map(entries.map(([index, value]) => [textOfJson(index), value]));
  return (key) => values.get(textOfJson(key));
}

function arraySearch(entries: readonly Entry[]): Search {
  const { indexes, values } = numbered(entries);
  const first = indexes[0] ?? 0;
  const gap = indexes.findIndex((index, position) => index !== first + position);
  if (gap >= 0)
    throw new Error(`the indexes of an array must be consecutive, but ${indexes[gap]} follows ${indexes[gap - 1]}`);
  return (key) => values[Number(integerOf(key)) - first];
}

/** The entry with the greatest index that is not above the key. */
function sparseSearch(entries: readonly Entry[]): Search {
  const { indexes, values } = numbered(entries);
  return (key) => {
    const sought = Number(integerOf(key));
    let low = 0;
    let high = indexes.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((indexes[middle] as number) <= sought) low = middle + 1;
      else high = middle;
    }
    return low === 0 ? undefined : values[low - 1];
  };
}

/** The first entry whose pattern matches. */
function regexSearch(entries: readonly Entry[], onGiveUp: () => void): Search {
  const patterns = entries.map(([pattern], position) => {
    try {
      return compilePosix(textOfJson(pattern), { syntax: "extended", onGiveUp });
    } catch (cause) {
      throw new Error(`the pattern of entry ${position + 1} ${describeError(cause)}`, { cause });
    }
  });
  return (key) => {
    const text = textOfJson(key);
    return entries[patterns.findIndex((pattern) => pattern.test(text))]?.[1];
  };
}

const SEARCHES = new Map<string, typeof regexSearch>([
  ["string", stringSearch],
  ["array", arraySearch],
  ["sparseArray", sparseSearch],
  ["regex", regexSearch],
]);

/** Throws an Error that says what is wrong with the text. `onGiveUp` hears of a pattern that took too long. */
export function parseLookupTable(text: Bytes, onGiveUp = (): void => {}): Finder {
  const root = parseJsonPrefix(text)?.value;
  if (root === undefined) throw new Error("it is not valid JSON");
  const [version = 1, type = "string", rows] = ["version", "type", "table"].map((key) => member(root, key));
  if (numericValue(version as Value) !== 1) throw new Error('its "version" must be 1');
  if (!Array.isArray(rows)) throw new Error('it has no "table" array');
  const searchOf = SEARCHES.get(String(type));
  if (searchOf === undefined) throw new Error(`its "type" must be one of ${[...SEARCHES.keys()].join(", ")}`);
  const keys = type === "regex" ? ["regex", "tag"] : ["index", "value"];
  const search = searchOf(
    rows.map((row, position) => entryOf(row, position, keys)),
    onGiveUp,
  );
  const nomatch = textOfJson(member(root, "nomatch"));
  return (key) => search(key) ?? nomatch;
}
