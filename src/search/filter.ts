import { asBytes, type Bytes, decodeUtf8, encodeUtf8, isAscii } from "../message/bytes.js";
import { compileGrep } from "../regex/grep.js";
import type { PosixRegex } from "../regex/posix.js";
import { quoteRegExp } from "../support/regexp.js";
import { wildcardPattern } from "../support/wildcard.js";
import { type Finder, finderOf } from "../system/text-search.js";
import { jsonStartOf } from "./json-format.js";
import type { Fields, Query } from "./model.js";
import { nameInTag, unescapeJson } from "./slots.js";

/** A field that a query can ask about, and that a line's format may not hold. */
export type MissingField = "time" | "host" | "program" | "severity";

/** What JSON never escapes, and what has the same bytes in any letter case. */
const PLAIN_RUNS = /[ !#-.0-[\]-~]+/g;

function wordTest(word: string): (line: Bytes) => boolean {
  const regex = new RegExp(quoteRegExp(word), isAscii(word) ? "i" : "iu");
  return isAscii(word) ? (line) => regex.test(line) : (line) => regex.test(decodeUtf8(line));
}

const namePatterns = (names: readonly string[]): RegExp[] =>
  names.map((name) => wildcardPattern(encodeUtf8(name), "."));

/** A query, compiled. Throws if its regular expression is not valid. */
export class Filter {
  /** Finds a part that each matching line holds. Undefined if there is no such part. */
  readonly findCandidate: Finder | undefined;
  readonly hasRange: boolean;
  readonly asksFields: boolean;
  /** The lines on which the regular expression took too long. */
  givenUp = 0;
  private readonly words: readonly ((line: Bytes) => boolean)[];
  private readonly grep: PosixRegex | undefined;
  private readonly hosts: readonly RegExp[];
  private readonly programs: readonly RegExp[];

  constructor(readonly query: Query) {
    const { words, grep, ignoreCase = false, hosts, programs, severity, since, until } = query;
    const runs = words.flatMap((word) => word.match(PLAIN_RUNS) ?? []);
    const [longest] = runs.sort((one, other) => other.length - one.length);
    this.findCandidate = longest === undefined ? undefined : finderOf(asBytes(longest));
    this.words = words.filter((word) => word !== longest).map(wordTest);
    this.grep = grep === undefined ? undefined : compileGrep(grep, { ignoreCase, onGiveUp: () => this.givenUp++ });
    this.hosts = namePatterns(hosts);
    this.programs = namePatterns(programs);
    this.hasRange = since !== undefined || until !== undefined;
    this.asksFields = hosts.length > 0 || programs.length > 0 || severity !== undefined;
  }

  /** For a line in which `findCandidate` has found its part. */
  passesText(line: Bytes): boolean {
    const { words, grep } = this;
    if (words.length === 0 && grep === undefined) return true;
    const plain = jsonStartOf(line) === undefined ? line : unescapeJson(line);
    const passes = (test: (text: Bytes) => boolean): boolean => test(line) || (plain !== line && test(plain));
    return words.every(passes) && (grep === undefined || passes((text) => grep.test(text)));
  }

  passesTime(time: number): boolean {
    const { since = time, until = time } = this.query;
    return time >= since && time <= until;
  }

  /** `severities` are those that the config lets into the line's file. */
  judge({ host, tag, program, severity }: Fields, severities: readonly number[]): boolean | MissingField {
    const wanted = this.query.severity ?? Number.POSITIVE_INFINITY;
    const isNamed = (name: Bytes | undefined, patterns: readonly RegExp[]): boolean =>
      name === undefined || patterns.length === 0 || patterns.some((pattern) => pattern.test(name));
    const possible = severity === undefined ? severities : [severity];
    if (!isNamed(host, this.hosts)) return false;
    if (!isNamed(program, this.programs) && !(tag && isNamed(nameInTag(tag), this.programs))) return false;
    if (!possible.some((one) => one <= wanted)) return false;
    if (host === undefined && this.hosts.length > 0) return "host";
    if (program === undefined && this.programs.length > 0) return "program";
    return possible.every((one) => one <= wanted) || "severity";
  }
}
