import { columnsOf, csvFieldsOf, parseColumnRange, trimmed } from "../layouts/cutting.js";
import { MessageReader } from "../layouts/message-reader.js";
import type { ColumnRange, Layout } from "../layouts/model.js";
import { checkLayoutValues, layoutParameters } from "../layouts/parameters.js";
import { linesOf, RecordText } from "../layouts/record.js";
import { asBytes, type Bytes, decodeUtf8, EMPTY, encodeUtf8 } from "../message/bytes.js";
import { CALL_MEMBERS } from "../message/call.js";
import { JsonObject } from "../message/json.js";
import type { Message } from "../message/message.js";
import type { RenderingContext } from "../module/context.js";
import { defineModifier } from "../module/declaration.js";
import type { Sanitizer } from "../module/input.js";
import * as p from "../module/parameters.js";
import { createSanitizer } from "../parsers/sanitizer.js";
import { NOTICE_INTERVAL_MS } from "../stats/account.js";
import { FixedWindow } from "../support/fixed-window.js";
import { setParseSuccess, storeIn, variable } from "./shared/variables.js";

interface Column extends ColumnRange {
  readonly name: Bytes;
  /** From 0. */
  readonly line: number;
}

/** The values that a record has, in order. One that it is too short for is undefined. */
type Cutter = (message: Message) => readonly (Bytes | undefined)[];

/** The fields to store, if any, and whether the record was what the action expects. */
type Extractor = (message: Message) => [fields: JsonObject | undefined, succeeded: boolean];

function parseName(text: string): Bytes {
  if (/[!\s$]/.test(text)) throw new p.ValueError(`needs plain field names such as "duration", not "${text}"`);
  return encodeUtf8(text);
}

function parseColumn(text: string): Column {
  const [, name, line = "1", columns = ""] = /^([^:]+):(?:(\d+):)?(.*)$/.exec(text) ?? [];
  const range = parseColumnRange(columns);
  if (name === undefined || range === undefined) {
    throw new p.ValueError(`needs NAME:FIRST-LAST, such as "date:1-8", not "${text}"`);
  }
  if (Number(line) < 1) throw new p.ValueError(`counts from 1, which "${text}" does not`);
  return { name: parseName(name), line: Number(line) - 1, ...range };
}

function columnCutter(columns: readonly Column[], trim: boolean, sanitizer: Sanitizer): Cutter {
  const text = new RecordText(sanitizer);
  return (message) => {
    const record = text.exact(message) ?? text.likely(message);
    const lines = linesOf(record).map(columnsOf);
    return columns.map((column) => {
      const cut = lines[column.line]?.(column);
      const value = cut && trim ? trimmed(cut) : cut;
      return value && record !== message.msg ? sanitizer.escape(value) : value;
    });
  };
}

function csvCutter(count: number, plain: Bytes, trim: boolean, sanitizer: Sanitizer): Cutter {
  // What an input makes of a delimiter such as the tab.
  const escaped = sanitizer.escape(plain);
  return ({ msg }) => {
    const values = csvFieldsOf(msg, plain === escaped || msg.includes(plain) ? plain : escaped, count);
    return trim ? values.map(trimmed) : values;
  };
}

function fieldExtractor(values: Values, sanitizer: Sanitizer): Extractor {
  const { columns, csv = [], delimiter = asBytes(","), trim = columns !== undefined } = values;
  const names = columns?.map(({ name }) => name) ?? csv;
  const cut = columns ? columnCutter(columns, trim, sanitizer) : csvCutter(names.length, delimiter, trim, sanitizer);
  return (message) => {
    const texts = cut(message);
    const fields = new JsonObject();
    names.forEach((name, index) => {
      if (name !== "") fields.set(name, texts[index] ?? EMPTY);
    });
    return [fields, texts.length === names.length && !texts.includes(undefined)];
  };
}

function callExtractor(layout: Layout, values: Values, sanitizer: Sanitizer, { log }: RenderingContext): Extractor {
  const reader = new MessageReader(layout, values, sanitizer);
  const windows = new Map<string, FixedWindow>();
  return (message) => {
    const { call, remarks } = reader.read(message);
    for (const { kind, text } of remarks) {
      if (!windows.has(kind)) windows.set(kind, new FixedWindow(NOTICE_INTERVAL_MS));
      if (windows.get(kind)?.admits(1, 1)) log.warn(text);
    }
    return [call && JsonObject.of([["call", call]]), call !== undefined];
  };
}

const parameters = {
  ...layoutParameters,
  columns: p.listOf(
    "list",
    parseColumn,
  )({
    help: 'Fixed columns as NAME:FIRST-LAST, counted from 1. "NAME:5" is one column, "NAME:5-" the rest of the line, and "NAME:2:5-8" is on line 2.',
  }),
  csv: p.listOf("list", parseName)({ help: "The names of the CSV fields in order. An empty name skips a field." }),
  delimiter: p.character({ help: "The character between CSV fields; a comma if unset." }),
  trim: p.flag({ help: "Removes the blanks around each value. If unset, on for columns and off for CSV." }),
  jsonRoot: variable({ default: "!", help: "The variable that gets the fields, or the member call." }),
} satisfies p.Parameters;

type Values = p.Values<typeof parameters>;

export default defineModifier({
  name: "mmcolumns",
  help: "Cuts a record of fixed columns or CSV into named variables, or reads a PBX's call with a layout.",
  parameters,

  *check(values) {
    const { layout, columns, csv, delimiter } = values;
    yield* checkLayoutValues(values);
    if (layout) {
      for (const parameter of ["columns", "csv", "delimiter", "trim"] as const) {
        if (values[parameter] !== undefined) yield { message: `"${parameter}" does not go with a layout`, parameter };
      }
      return;
    }
    const parameter = columns ? "columns" : "csv";
    const names = (columns?.map(({ name }) => name) ?? csv ?? []).filter((name) => name !== "");
    if ((columns && csv) || names.length === 0) {
      yield { message: 'needs a "layout", or either "columns" or "csv" with a field name' };
    }
    const repeated = names.find((name, index) => names.indexOf(name) < index);
    if (repeated) yield { message: `the field "${decodeUtf8(repeated)}" is named twice`, parameter };
    if (columns && delimiter) yield { message: 'a delimiter goes with "csv" only', parameter: "delimiter" };
    if (delimiter === '"') yield { message: "the delimiter cannot be the quote", parameter: "delimiter" };
  },

  sets({ layout, columns, csv = [], jsonRoot }) {
    const names = layout ? CALL_MEMBERS.map((name) => `call!${name}`) : (columns?.map(({ name }) => name) ?? csv);
    const root = encodeUtf8(/^\$?[!./]$/.test(jsonRoot) ? jsonRoot : `${jsonRoot}!`);
    return names.filter(Boolean).map((name) => root + name);
  },

  create(values, _module, context) {
    const store = storeIn(values.jsonRoot, context);
    const sanitizer = createSanitizer(context.globals);
    const { layout } = values;
    const extract = layout ? callExtractor(layout, values, sanitizer, context) : fieldExtractor(values, sanitizer);
    return (message) => {
      const [fields, succeeded] = extract(message);
      if (fields) store(message, fields);
      setParseSuccess(message, succeeded);
    };
  },
});
