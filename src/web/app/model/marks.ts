import { quoteRegExp } from "../../../support/regexp.js";
import { wordsOf } from "../../words.js";

export type Range = readonly [start: number, end: number];
/** For each of a row's texts, where it matches, in order and without overlaps. Null if the row does not match. */
export type Marks = readonly (readonly Range[])[] | null;

const MAX_MARKS = 50;

/** Throws for a regular expression that is not valid. */
export function regexesOf(pattern: string, isRegex: boolean): RegExp[] {
  const sources = isRegex && pattern !== "" ? [pattern] : wordsOf(pattern).map(quoteRegExp);
  return sources.map((source) => new RegExp(source, "gi"));
}

function rangesOf(regex: RegExp, text: string): Range[] {
  const ranges: Range[] = [];
  for (const match of text.matchAll(regex)) {
    if (ranges.push([match.index, match.index + match[0].length]) === MAX_MARKS) break;
  }
  return ranges;
}

/** Words that follow one another are marked as one. */
function joined(ranges: Range[], text: string): Range[] {
  const result: Range[] = [];
  for (const range of ranges.sort(([one], [other]) => one - other)) {
    const last = result.at(-1);
    if (last && (range[0] < last[1] || text.slice(last[1], range[0]) === " "))
      result[result.length - 1] = [last[0], Math.max(last[1], range[1])];
    else result.push(range);
  }
  return result;
}

/** A row matches if each expression is found in one of its texts. */
export function marksOf(regexes: readonly RegExp[], texts: readonly string[]): Marks {
  const found = regexes.map((regex) => texts.map((text) => rangesOf(regex, text)));
  if (!found.every((byText) => byText.some((ranges) => ranges.length > 0))) return null;
  return texts.map((text, index) =>
    joined(
      found.flatMap((byText) => byText[index] ?? []),
      text,
    ),
  );
}
