/** RFC 4180 text that a spreadsheet never takes for a formula. */
import { asBytes, type Bytes } from "../message/bytes.js";

const CSV_ROW_END = "\r\n";

/**
 * What opens a formula, also behind the blanks that a spreadsheet looks past: = + - @, their full-width forms in UTF-8,
 * and a leading tab or line break.
 */
const FORMULA = /^[\t\r\n]|^(?:[\0- ]|\xc2\xa0|\xef\xbb\xbf)*(?:[=+\-@]|\xef\xbc[\x9d\x8b\x8d\xa0])/;
/** Where lists are written with semicolons, a spreadsheet would start a new cell at one. */
const NEEDS_QUOTES = /[",;\t\r\n]/;

export interface Dialect {
  readonly delimiter: Bytes;
  readonly quoteAll: boolean;
  /** On unless it is false. */
  readonly guardFormulas?: boolean;
}

const USUAL: Dialect = { delimiter: asBytes(","), quoteAll: false };

/** An apostrophe goes before what would be a formula. */
export function csvCell(text: Bytes, { delimiter, quoteAll, guardFormulas = true } = USUAL): Bytes {
  const inert = guardFormulas && FORMULA.test(text) ? `'${text}` : text;
  const quotes = quoteAll || NEEDS_QUOTES.test(inert) || inert.includes(delimiter);
  return asBytes(quotes ? `"${inert.replaceAll('"', '""')}"` : inert);
}

/** Joins what `csvCell` gave. */
export function csvLine(cells: readonly Bytes[], { delimiter } = USUAL): Bytes {
  // Readers skip an empty line.
  return asBytes((cells.join(delimiter) || '""') + CSV_ROW_END);
}

export function csvRow(values: readonly Bytes[], dialect = USUAL): Bytes {
  const cells = values.map((value) => csvCell(value, dialect));
  return csvLine(cells, dialect);
}
