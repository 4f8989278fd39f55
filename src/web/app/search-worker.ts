import type { Marks, Range, Search } from "./model/matcher.js";

const MAX_MARKS = 50;

function marksOf(regex: RegExp, texts: readonly string[]): Marks {
  const marks = texts.map((text) => {
    const ranges: Range[] = [];
    for (const match of text.matchAll(regex)) {
      if (ranges.push([match.index, match.index + match[0].length]) === MAX_MARKS) break;
    }
    return ranges;
  });
  return marks.some((ranges) => ranges.length > 0) ? marks : null;
}

self.onmessage = ({ data: { regex, rows } }: MessageEvent<Search>) =>
  postMessage(rows.map((row) => marksOf(regex, row)));
postMessage("ready");
