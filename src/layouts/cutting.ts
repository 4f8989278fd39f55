/** Cuts a line into fixed columns or CSV fields. */
import { isUtf8 } from "node:buffer";
import {
  asBytes,
  type Bytes,
  decodeUtf8,
  encodeUtf8,
  isAscii,
  toBuffer,
  trimEndAscii,
  trimStartAscii,
} from "../message/bytes.js";
import { ValueError } from "../module/parameters.js";
import type { ColumnRange } from "./model.js";

/** "5", "5-8" or "5-", counted from 1. Undefined for text of another form. */
export function parseColumnRange(text: string): ColumnRange | undefined {
  const [, first, dash, last] = /^(\d+)(?:(-)(\d+)?)?$/.exec(text) ?? [];
  if (first === undefined) return undefined;
  const end = dash ? last : first;
  if (Number(first) < 1) throw new ValueError(`counts from 1, which "${text}" does not`);
  if (Number(end) < Number(first)) throw new ValueError(`has a range that runs backwards: "${text}"`);
  return { start: Number(first) - 1, end: end === undefined ? undefined : Number(end) };
}

/** Gives the text in a range, or undefined if the line ends before it. */
export type Columns = (range: ColumnRange) => Bytes | undefined;

/** A device counts characters, and one of its characters may have become several bytes of UTF-8. */
export function columnsOf(line: Bytes): Columns {
  if (isAscii(line) || !isUtf8(toBuffer(line))) {
    return ({ start, end }) => (start < line.length ? line.slice(start, end) : undefined);
  }
  const characters = [...decodeUtf8(line)];
  return ({ start, end }) =>
    start < characters.length ? encodeUtf8(characters.slice(start, end).join("")) : undefined;
}

/** The text of the quoted field that opens at `start`, and where its closing quote ends. */
function readQuoted(record: Bytes, start: number): [text: string, end: number] {
  let close = record.indexOf('"', start + 1);
  while (close >= 0 && record[close + 1] === '"') close = record.indexOf('"', close + 2);
  const end = close < 0 ? record.length : close;
  return [record.slice(start + 1, end).replaceAll('""', '"'), end + 1];
}

/** RFC 4180, leniently: stray quotes are text. */
export function csvFieldsOf(record: Bytes, delimiter: Bytes, maxCount = Infinity): Bytes[] {
  const values: Bytes[] = [];
  for (let at = 0; values.length < maxCount; ) {
    const [quoted, from] = record[at] === '"' ? readQuoted(record, at) : ["", at];
    const end = record.indexOf(delimiter, from);
    values.push(asBytes(quoted + record.slice(from, end < 0 ? undefined : end)));
    if (end < 0) break;
    at = end + delimiter.length;
  }
  return values;
}

export function trimmed(value: Bytes): Bytes {
  return trimEndAscii(trimStartAscii(value));
}
