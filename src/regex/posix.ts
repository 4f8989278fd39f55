/**
 * POSIX regular expressions on byte strings, as glibc has them in the C locale, in bounded time.
 * Three matchers give the same answers: V8 where it is certain to be right and quick (translation.ts), an automaton
 * for "is there a match" and "where does it end" (automaton.ts), and a search for the rest (search.ts).
 * Each is built when first needed, so a config of many patterns loads quickly.
 */
import type { Bytes } from "../message/bytes.js";
import { Automaton } from "./automaton.js";
import { Budget, OutOfSteps } from "./budget.js";
import { parsePattern } from "./parser.js";
import { Program } from "./program.js";
import { Search } from "./search.js";
import { type Translation, translate } from "./translation.js";
import { lengths, type Pattern } from "./tree.js";

export interface PosixOptions {
  readonly syntax: "basic" | "extended";
  /** For ASCII letters only. */
  readonly ignoreCase?: boolean;
  /** Called when a text would take too long. It then counts as not matching. */
  readonly onGiveUp?: () => void;
}

export interface PosixRegex {
  readonly groupCount: number;
  test(text: Bytes): boolean;
  /**
   * A group (0 for the whole) of a match (0 for the first). Undefined if there is no such match, or the group took no
   * part in it. As in rsyslog, each further match is sought in the rest of the text as if that were all of it:
   * `^` matches there again, and an empty match repeats for ever.
   */
  extract(text: Bytes, matchNumber: number, group: number): Bytes | undefined;
}

class CompiledRegex implements PosixRegex {
  readonly groupCount: number;
  private readonly budget: Budget;
  private translation: Translation | undefined | "not yet" = "not yet";
  private builtProgram: Program | undefined = undefined;
  private anyMatch: Automaton | undefined = undefined;
  private longestMatch: Automaton | undefined = undefined;
  private maxLength: number | undefined = undefined;
  /** Where the match that `find` last found ends. */
  private end = -1;

  constructor(
    private readonly pattern: Pattern,
    private readonly onGiveUp: (() => void) | undefined,
  ) {
    this.groupCount = pattern.groupCount;
    this.budget = new Budget(pattern.hasBackReference);
  }

  test(text: Bytes): boolean {
    const translation = this.translationFor(text);
    if (translation) return translation.regExp.test(text);
    this.budget.renew(text.length);
    try {
      if (this.firstEnd(text) < 0) return false;
      return !this.pattern.hasBackReference || new Search(this.program, text, this.budget).run(0, 0);
    } catch (error) {
      this.giveUp(error);
      return false;
    }
  }

  extract(text: Bytes, matchNumber: number, group: number): Bytes | undefined {
    if (matchNumber < 0 || group < 0 || group > this.groupCount) return undefined;
    this.budget.renew(text.length);
    try {
      let rest = text;
      for (let skipped = 0; ; skipped++) {
        const found = this.find(rest, group);
        if (this.end <= 0 || skipped >= matchNumber) return found as Bytes | undefined;
        rest = rest.slice(this.end);
        this.budget.spend(rest.length >> 4);
      }
    } catch (error) {
      this.giveUp(error);
      return undefined;
    }
  }

  private find(text: Bytes, group: number): string | undefined {
    this.end = -1;
    const translation = this.translationFor(text);
    if (!translation) {
      const firstEnd = this.firstEnd(text);
      this.maxLength ??= lengths(this.pattern.tree)[1];
      return firstEnd < 0 ? undefined : this.search(text, Math.max(0, firstEnd - this.maxLength), text.length, group);
    }
    const match = translation.regExp.exec(text);
    if (!match) return undefined;
    const preferredEnd = match.index + match[0].length;
    this.end =
      translation.findsLongest || preferredEnd === text.length ? preferredEnd : this.longest(text, match.index);
    if (this.end === preferredEnd && (group === 0 || translation.groupsAgree)) return match[group];
    return this.search(text, match.index, this.end, group);
  }

  private search(text: Bytes, from: number, furthestEnd: number, group: number): string | undefined {
    const search = new Search(this.program, text, this.budget);
    if (!search.run(from, furthestEnd)) return undefined;
    this.end = search.end;
    return search.group(group);
  }

  private translationFor(text: Bytes): Translation | undefined {
    if (this.translation === "not yet") this.translation = translate(this.pattern);
    return this.translation && text.length <= this.translation.maxTextLength ? this.translation : undefined;
  }

  private get program(): Program {
    this.builtProgram ??= new Program(this.pattern);
    return this.builtProgram;
  }

  /** No match ends earlier. -1 if there is none. */
  private firstEnd(text: Bytes): number {
    this.anyMatch ??= new Automaton(this.program, "any", this.budget);
    return this.anyMatch.findEnd(text, 0);
  }

  private longest(text: Bytes, start: number): number {
    this.longestMatch ??= new Automaton(this.program, "longest", this.budget);
    return this.longestMatch.findEnd(text, start);
  }

  private giveUp(error: unknown): void {
    if (!(error instanceof OutOfSteps)) throw error;
    this.onGiveUp?.();
  }
}

/** Throws ValueError for a pattern that glibc refuses, or that is absurdly large. */
export function compilePosix(pattern: Bytes, options: PosixOptions): PosixRegex {
  const parsed = parsePattern(pattern, options.syntax === "extended", options.ignoreCase ?? false);
  return new CompiledRegex(parsed, options.onGiveUp);
}
