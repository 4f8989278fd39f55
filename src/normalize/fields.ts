/**
 * Reads the fields that native/lognorm.cc packs into one string. For each, that has a byte for its kind, a hash of its
 * name, and then its name and its value, each after four bytes of length. Reading JSON instead took three times as long.
 */
import { type Bytes, detached, EMPTY, lowerAscii } from "../message/bytes.js";
import { JsonObject, type JsonValue } from "../message/json.js";
import { type JsonOptions, parseJson } from "../message/json-text.js";

/** The kind of a field whose value is plain text. The value of any other is JSON. */
const TEXT = 0;
const LENGTH_BYTES = 4;
/** Types that refer to themselves can nest fields deeper than a message's JSON may be. */
const MAX_DEPTH = 128;
const MAX_KEPT_NAME_BYTES = 64;

/**
 * The last name that was seen with each hash. Using that same string again is quicker, as V8 hashes a string only once.
 */
const names = Array.from({ length: 256 }, () => ({ text: EMPTY, hasCapitals: false }));

function lengthAt(packed: Bytes, at: number): number {
  return (
    packed.charCodeAt(at) |
    (packed.charCodeAt(at + 1) << 8) |
    (packed.charCodeAt(at + 2) << 16) |
    (packed.charCodeAt(at + 3) << 24)
  );
}

function nameOf(text: Bytes, hash: number): (typeof names)[number] {
  const known = names[hash];
  if (known?.text === text) return known;
  const name = { text: detached(text), hasCapitals: lowerAscii(text) !== text };
  if (text.length <= MAX_KEPT_NAME_BYTES) names[hash] = name;
  return name;
}

export function fieldReader(ignoreCase: boolean): (packed: Bytes, start: number) => JsonObject {
  const options: JsonOptions = { ignoreCase, maxDepth: MAX_DEPTH };
  return (packed, start) => {
    const members = new Map<Bytes, JsonValue>();
    let hasCapitals = false;
    for (let at = start; at < packed.length; ) {
      const nameStart = at + 2 + LENGTH_BYTES;
      const nameEnd = nameStart + lengthAt(packed, at + 2);
      const name = nameOf(packed.slice(nameStart, nameEnd), packed.charCodeAt(at + 1));
      const end = nameEnd + LENGTH_BYTES + lengthAt(packed, nameEnd);
      const text = packed.slice(nameEnd + LENGTH_BYTES, end);
      const value = packed.charCodeAt(at) === TEXT ? text : parseJson(text, options);
      members.set(name.text, value === undefined ? text : value);
      hasCapitals ||= name.hasCapitals;
      at = end;
    }
    if (!(ignoreCase && hasCapitals)) return new JsonObject(members);
    const fields = new JsonObject();
    for (const [name, value] of members) fields.set(name, value, true);
    return fields;
  };
}
