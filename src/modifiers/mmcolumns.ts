import { isUtf8 } from "node:buffer";
import {
  asBytes,
  type Bytes,
  decodeUtf8,
  EMPTY,
  encodeUtf8,
  isAscii,
  toBuffer,
  trimEndAscii,
  trimStartAscii,
} from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import { Flag } from "../message/message.js";
import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { createSanitizer } from "../parsers/sanitizer.js";
import { storeIn, variable } from "./shared/variables.js";

interface Column {
  readonly name: Bytes;
  /** From 0. */
  readonly start: number;
  /** Undefined for the rest of the record. */
  readonly end: number | undefined;
}

/** The values that a record has, in order. One that it is too short for is undefined. */
type Cutter = (record: Bytes) => readonly (Bytes | undefined)[];

function parseName(text: string): Bytes {
  if (/[!\s$]/.test(text)) throw new p.ValueError(`needs plain field names such as "duration", not "${text}"`);
  return encodeUtf8(text);
}

function parseColumn(text: string): Column {
  const [, name, first, dash, last] = /^([^:]+):(\d+)(?:(-)(\d+)?)?$/.exec(text) ?? [];
  if (name === undefined) throw new p.ValueError(`needs NAME:FIRST-LAST, such as "date:1-8", not "${text}"`);
  const end = dash ? last : first;
  if (Number(first) < 1) throw new p.ValueError(`counts from 1, which "${text}" does not`);
  if (Number(end) < Number(first)) throw new p.ValueError(`has a range that runs backwards: "${text}"`);
  return { name: parseName(name), start: Number(first) - 1, end: end === undefined ? undefined : Number(end) };
}

/** A device counts characters, and one of its characters may have become several bytes of UTF-8. */
function columnCutter(columns: readonly Column[]): Cutter {
  return (record) => {
    if (isAscii(record) || !isUtf8(toBuffer(record))) {
      return columns.map(({ start, end }) => (start < record.length ? record.slice(start, end) : undefined));
    }
    const characters = [...decodeUtf8(record)];
    return columns.map(({ start, end }) =>
      start < characters.length ? encodeUtf8(characters.slice(start, end).join("")) : undefined,
    );
  };
}

/** The text of the quoted field that opens at `start`, and where its closing quote ends. */
function readQuoted(record: Bytes, start: number): [text: string, end: number] {
  let close = record.indexOf('"', start + 1);
  while (close >= 0 && record[close + 1] === '"') close = record.indexOf('"', close + 2);
  const end = close < 0 ? record.length : close;
  return [record.slice(start + 1, end).replaceAll('""', '"'), end + 1];
}

/** RFC 4180, leniently: stray quotes are text. `escaped` is what an input makes of a delimiter such as the tab. */
function csvCutter(count: number, plain: Bytes, escaped: Bytes): Cutter {
  return (record) => {
    const delimiter = plain === escaped || record.includes(plain) ? plain : escaped;
    const values: Bytes[] = [];
    for (let at = 0; values.length < count; ) {
      const [quoted, from] = record[at] === '"' ? readQuoted(record, at) : ["", at];
      const end = record.indexOf(delimiter, from);
      values.push(asBytes(quoted + record.slice(from, end < 0 ? undefined : end)));
      if (end < 0) break;
      at = end + delimiter.length;
    }
    return values;
  };
}

export default defineModifier({
  name: "mmcolumns",
  help: "Cuts a record of fixed columns or CSV into named variables.",
  parameters: {
    columns: p.listOf(
      "list",
      parseColumn,
    )({
      help: 'Fixed columns as NAME:FIRST-LAST, counted from 1. "NAME:5" is one column, and "NAME:5-" the rest.',
    }),
    csv: p.listOf("list", parseName)({ help: "The names of the CSV fields in order. An empty name skips a field." }),
    delimiter: p.character({ help: "The character between CSV fields; a comma if unset." }),
    trim: p.flag({ help: "Removes the blanks around each value. If unset, on for columns and off for CSV." }),
    jsonRoot: variable({ default: "!", help: "The variable that gets the fields." }),
  },

  *check({ columns, csv, delimiter }) {
    const parameter = columns ? "columns" : "csv";
    const names = (columns?.map(({ name }) => name) ?? csv ?? []).filter((name) => name !== "");
    if ((columns && csv) || names.length === 0) yield { message: 'needs either "columns" or "csv", with a field name' };
    const repeated = names.find((name, index) => names.indexOf(name) < index);
    if (repeated) yield { message: `the field "${decodeUtf8(repeated)}" is named twice`, parameter };
    if (columns && delimiter) yield { message: 'a delimiter goes with "csv" only', parameter: "delimiter" };
    if (delimiter === '"') yield { message: "the delimiter cannot be the quote", parameter: "delimiter" };
  },

  create({ columns, csv = [], delimiter = asBytes(","), trim = columns !== undefined, jsonRoot }, _module, context) {
    const store = storeIn(jsonRoot, context);
    const names = columns?.map(({ name }) => name) ?? csv;
    const cut = columns
      ? columnCutter(columns)
      : csvCutter(names.length, delimiter, createSanitizer(context.globals).escape(delimiter));
    return (message) => {
      const values = cut(message.msg);
      const fields = new JsonObject();
      names.forEach((name, index) => {
        const value = values[index] ?? EMPTY;
        if (name !== "") fields.set(name, trim ? trimEndAscii(trimStartAscii(value)) : value);
      });
      store(message, fields);
      const isComplete = values.length === names.length && !values.includes(undefined);
      message.flags = isComplete ? message.flags | Flag.parsed : message.flags & ~Flag.parsed;
    };
  },
});
