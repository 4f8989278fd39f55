import { type Bytes, lowerAscii } from "./bytes.js";

/** Variable trees. Strings and keys are Bytes. A `number` is a safe integer and a `bigint` any larger one. */
export type JsonValue = Bytes | number | bigint | JsonDecimal | boolean | null | readonly JsonValue[] | JsonObject;

/** A number with a fraction or exponent, kept as it was written: `1.50` stays `1.50`. */
export class JsonDecimal {
  constructor(readonly text: Bytes) {}
}

/**
 * An object that keeps key order and in which `__proto__` is only a key.
 * Trees are copied on write: once `share()` was called, change only what `writable()` returns.
 * Arrays are never changed in place.
 */
export class JsonObject {
  private shared = false;

  constructor(private readonly members = new Map<Bytes, JsonValue>()) {}

  static of(entries: Iterable<readonly [string, JsonValue]>): JsonObject {
    return new JsonObject(new Map(entries as Iterable<readonly [Bytes, JsonValue]>));
  }

  get size(): number {
    return this.members.size;
  }

  entries(): IterableIterator<[Bytes, JsonValue]> {
    return this.members.entries();
  }

  get(key: Bytes, ignoreCase = false): JsonValue | undefined {
    const value = this.members.get(key);
    return value !== undefined || !ignoreCase ? value : this.members.get(this.spelling(key));
  }

  /** With `ignoreCase`, a key keeps the spelling that it was first given. */
  set(key: Bytes, value: JsonValue, ignoreCase = false): void {
    this.members.set(ignoreCase ? this.spelling(key) : key, value);
  }

  delete(key: Bytes, ignoreCase = false): void {
    this.members.delete(ignoreCase ? this.spelling(key) : key);
  }

  /** Marks this tree as having several owners. */
  share(): this {
    this.shared = true;
    return this;
  }

  /** This object, or a copy if it is shared. */
  writable(): JsonObject {
    if (!this.shared) return this;
    for (const value of this.members.values()) if (value instanceof JsonObject) value.share();
    return new JsonObject(new Map(this.members));
  }

  private spelling(key: Bytes): Bytes {
    if (this.members.has(key)) return key;
    let folded: Bytes | undefined;
    for (const known of this.members.keys()) {
      if (known.length !== key.length) continue;
      folded ??= lowerAscii(key);
      if (lowerAscii(known) === folded) return known;
    }
    return key;
  }
}
