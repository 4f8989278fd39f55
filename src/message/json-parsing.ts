/**
 * JSON text to variable trees. It takes what rsyslog takes, which is more than the standard: single quotes, comments,
 * a comma before the closing bracket, leading zeros, NaN, and true, false and null in any letter case.
 * Strings in the result are slices of the text.
 */
import { asBytes, type Bytes, encodeUtf8, isDigit, isSpace, lowerAscii } from "./bytes.js";
import { JsonDecimal, JsonObject, type JsonValue } from "./json.js";

/** rsyslog's limit. The outermost value is at level 1. */
export const MAX_JSON_DEPTH = 32;

export interface JsonOptions {
  /** Keys that differ only in letter case are one key, spelled as it came first. */
  readonly ignoreCase?: boolean;
  readonly maxDepth?: number;
}

const INT64_MAX = 2n ** 63n - 1n;
const INT64_MIN = -(2n ** 63n);
/** Any integer of this many characters is exact as a number. */
const SAFE_LENGTH = 15;

const NUMBER = /-?\d+(\.\d*)?([eE][+-]?\d+)?/y;
const WORD = /true|false|null|nan|-?infinity/iy;
const COMMENT = /\/\*[\s\S]*?\*\/|\/\/[^\n]*/y;
const UNICODE_ESCAPES = /(?:\\u[0-9a-fA-F]{4})+/y;
const UPPER_CASE = /[A-Z]/;
const WORDS = new Map([
  ["true", true],
  ["false", false],
  ["null", null],
]);
const ESCAPES = new Map(
  Object.entries({ '"': '"', "\\": "\\", "/": "/", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" }),
);

const [QUOTE, APOSTROPHE, COMMA, SLASH, COLON, BACKSLASH] = [34, 39, 44, 47, 58, 92];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [91, 93, 123, 125];

/** Each method gives undefined for text that is no JSON. */
class Reader {
  constructor(
    private readonly text: Bytes,
    public position: number,
    private readonly ignoreCase: boolean,
  ) {}

  /** Skips spaces and comments, and gives the byte that follows, or -1. */
  peek(): number {
    while (this.position < this.text.length) {
      const code = this.text.charCodeAt(this.position);
      if (isSpace(code)) this.position++;
      else if (code !== SLASH || this.match(COMMENT) === null) return code;
    }
    return -1;
  }

  value(levelsLeft: number): JsonValue | undefined {
    if (levelsLeft === 0) return undefined;
    const code = this.peek();
    if (code === QUOTE || code === APOSTROPHE) return this.string(code);
    if (code === OPEN_OBJECT) return this.object(levelsLeft - 1);
    if (code === OPEN_ARRAY) return this.array(levelsLeft - 1);
    return (isDigit(code) || code === 45 ? this.number() : undefined) ?? this.word();
  }

  private match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.position;
    const match = pattern.exec(this.text);
    if (match !== null) this.position = pattern.lastIndex;
    return match;
  }

  private take(code: number): boolean {
    if (this.peek() !== code) return false;
    this.position++;
    return true;
  }

  private object(levelsLeft: number): JsonObject | undefined {
    const members = new Map<Bytes, JsonValue>();
    // By lower-case form. Most objects have no capitals in their keys, and never need it.
    let spellings: Map<Bytes, Bytes> | undefined;
    this.position++;
    while (!this.take(CLOSE_OBJECT)) {
      const quote = this.peek();
      let key = quote === QUOTE || quote === APOSTROPHE ? this.string(quote) : undefined;
      const value = key !== undefined && this.take(COLON) ? this.value(levelsLeft) : undefined;
      if (key === undefined || value === undefined) return undefined;
      if (this.ignoreCase && (spellings !== undefined || UPPER_CASE.test(key))) {
        spellings ??= new Map();
        key = firstSpelling(key, members, spellings);
      }
      members.set(key, value);
      if (!this.take(COMMA) && this.peek() !== CLOSE_OBJECT) return undefined;
    }
    return new JsonObject(members);
  }

  private array(levelsLeft: number): JsonValue[] | undefined {
    const items: JsonValue[] = [];
    this.position++;
    while (!this.take(CLOSE_ARRAY)) {
      const item = this.value(levelsLeft);
      if (item === undefined || (!this.take(COMMA) && this.peek() !== CLOSE_ARRAY)) return undefined;
      items.push(item);
    }
    return items;
  }

  private string(quote: number): Bytes | undefined {
    const { text } = this;
    let result = "";
    let copied = this.position + 1;
    for (let index = copied; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code === quote) {
        this.position = index + 1;
        return asBytes(result + text.slice(copied, index));
      }
      if (code !== BACKSLASH) continue;
      this.position = index;
      const escaped = this.escape();
      if (escaped === undefined) return undefined;
      result += text.slice(copied, index) + escaped;
      copied = this.position;
      index = copied - 1;
    }
    return undefined;
  }

  private escape(): string | undefined {
    // A whole run at once, so that surrogate pairs meet. A lone half becomes U+FFFD.
    const run = this.match(UNICODE_ESCAPES);
    if (run !== null) return encodeUtf8(JSON.parse(`"${run[0]}"`));
    this.position += 2;
    return ESCAPES.get(this.text.charAt(this.position - 1));
  }

  private number(): JsonValue | undefined {
    const match = this.match(NUMBER);
    if (match === null) return undefined;
    if (match[1] !== undefined || match[2] !== undefined) return new JsonDecimal(asBytes(match[0]));
    return integerOf(match[0]);
  }

  private word(): JsonValue | undefined {
    const word = this.match(WORD)?.[0];
    if (word === undefined) return undefined;
    const value = WORDS.get(word.toLowerCase());
    return value === undefined ? new JsonDecimal(asBytes(word)) : value;
  }
}

function firstSpelling(key: Bytes, members: ReadonlyMap<Bytes, JsonValue>, spellings: Map<Bytes, Bytes>): Bytes {
  const folded = lowerAscii(key);
  const first = members.has(folded) ? folded : (spellings.get(folded) ?? key);
  spellings.set(folded, first);
  return first;
}

/** An integer beyond 64 bits keeps its digits, where rsyslog would put the nearest that fits. */
function integerOf(digits: string): JsonValue {
  const approximate = Number(digits) + 0;
  if (digits.length <= SAFE_LENGTH || Number.isSafeInteger(approximate)) return approximate;
  const exact = Math.abs(approximate) <= 2 ** 63 ? BigInt(digits) : undefined;
  return exact !== undefined && exact >= INT64_MIN && exact <= INT64_MAX ? exact : new JsonDecimal(asBytes(digits));
}

/** Reads one value from `start`. `end` is past the value and the spaces after it. */
export function parseJsonPrefix(
  text: Bytes,
  start = 0,
  { ignoreCase = false, maxDepth = MAX_JSON_DEPTH }: JsonOptions = {},
): { value: JsonValue; end: number } | undefined {
  const reader = new Reader(text, start, ignoreCase);
  const value = reader.value(maxDepth);
  if (value === undefined) return undefined;
  reader.peek();
  return { value, end: reader.position };
}

/** Undefined unless the whole text is one value. */
export function parseJson(text: Bytes, options?: JsonOptions): JsonValue | undefined {
  const parsed = parseJsonPrefix(text, 0, options);
  return parsed?.end === text.length ? parsed.value : undefined;
}
