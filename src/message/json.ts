import { type Bytes, lowerAscii } from "./bytes.js";

/** Variable trees. Strings and keys are Bytes. A `number` is a safe integer and a `bigint` any larger one. */
export type JsonValue = Bytes | number | bigint | JsonDecimal | boolean | null | readonly JsonValue[] | JsonObject;

/** A number with a fraction or exponent, kept as it was written: `1.50` stays `1.50`. */
export class JsonDecimal {
  constructor(readonly text: Bytes) {}
}

/** Filling a gap takes time in proportion to the object, so a larger one leaves none. */
const MAX_MEMBERS_WITH_GAPS = 256;
/** Most objects are small or searched only a few times, and for those an index would cost more than it saves. */
const MAX_UNINDEXED = { members: 32, searches: 8 };

function addSpelling(spellings: Map<Bytes, Bytes>, key: Bytes): void {
  const folded = lowerAscii(key);
  if (!spellings.has(folded)) spellings.set(folded, key);
}

/**
 * An object that keeps key order and in which `__proto__` is only a key. As in rsyslog, a deleted member leaves a gap
 * in that order, which the next new member fills.
 * Trees are copied on write: once `share()` was called, change only what `writable()` returns.
 * Arrays are never changed in place.
 */
export class JsonObject {
  private shared = false;
  /** Rising places, counted over members and gaps alike. Never changed in place, as copies share it. */
  private gaps: readonly number[] | undefined = undefined;
  /** An index, with the first key for each lower-case form. */
  private spellings: Map<Bytes, Bytes> | undefined = undefined;
  private searchesWithoutIndex = 0;
  private deletions = 0;

  constructor(private members = new Map<Bytes, JsonValue>()) {}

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
    const spelled = ignoreCase ? this.spelling(key) : key;
    if (this.spellings !== undefined) addSpelling(this.spellings, spelled);
    if (this.gaps === undefined || this.members.has(spelled)) this.members.set(spelled, value);
    else this.fillGap(this.gaps, spelled, value);
  }

  delete(key: Bytes, ignoreCase = false): void {
    const { members, gaps = [] } = this;
    const spelled = ignoreCase ? this.spelling(key) : key;
    let place = members.size > MAX_MEMBERS_WITH_GAPS ? -1 : [...members.keys()].indexOf(spelled);
    if (members.delete(spelled)) this.forgetSpelling(spelled);
    // This interval balances the cost of the copies against that of the searches between them.
    if (members.size >= MAX_MEMBERS_WITH_GAPS && ++this.deletions > 4 * Math.sqrt(members.size)) this.compact();
    if (place < 0 || (place === members.size && gaps.length === 0)) return;
    for (const gap of gaps) if (gap <= place) place++;
    this.gaps = [...gaps, place].sort((left, right) => left - right);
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
    const copy = new JsonObject(new Map(this.members));
    copy.gaps = this.gaps;
    return copy;
  }

  private fillGap([place, ...others]: readonly number[], key: Bytes, value: JsonValue): void {
    const { members } = this;
    const later = [...members].slice(place);
    this.gaps = others.length > 0 ? others : undefined;
    members.set(key, value);
    for (const [name, member] of later) {
      members.delete(name);
      members.set(name, member);
    }
  }

  /** V8 keeps a deleted entry in its hash chain, so a key that is set and deleted in a loop is ever slower to find. */
  private compact(): void {
    this.deletions = 0;
    this.members = new Map(this.members);
    if (this.spellings !== undefined) this.spellings = new Map(this.spellings);
  }

  private forgetSpelling(key: Bytes): void {
    if (this.spellings === undefined) return;
    // With fewer forms than keys, some keys differ only in case, and another may now be the first of its form.
    if (this.spellings.size > this.members.size) this.spellings.delete(lowerAscii(key));
    else this.spellings = undefined;
  }

  private spelling(key: Bytes): Bytes {
    const { members } = this;
    if (members.has(key)) return key;
    const lacksIndex = this.spellings === undefined && members.size > MAX_UNINDEXED.members;
    if (lacksIndex && ++this.searchesWithoutIndex > MAX_UNINDEXED.searches) {
      this.searchesWithoutIndex = 0;
      this.spellings = new Map();
      for (const known of members.keys()) addSpelling(this.spellings, known);
    }
    if (this.spellings !== undefined) return this.spellings.get(lowerAscii(key)) ?? key;
    let folded: Bytes | undefined;
    for (const known of members.keys()) {
      if (known.length !== key.length) continue;
      folded ??= lowerAscii(key);
      if (lowerAscii(known) === folded) return known;
    }
    return key;
  }
}
