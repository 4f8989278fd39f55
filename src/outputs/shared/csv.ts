/** Rows as RFC 4180 has them, which a spreadsheet never takes for formulas. */
import { asBytes, type Bytes } from "../../message/bytes.js";

/**
 * What starts a formula, also behind the blanks and controls that an import may trim: = + - @, their full-width forms
 * in UTF-8, and a leading tab or line break.
 */
const FORMULA = /^[\t\r\n]|^(?:[^!-~\x80-\xff]|\xc2\xa0|\xef\xbb\xbf)*(?:[=+\-@]|\xef\xbc[\x9d\x8b\x8d\xa0])/;
/** With all the usual delimiters, as a spreadsheet may split at more than the one in use. */
const NEEDS_QUOTES = /[",;\t\r\n]|^ | $/;

export interface Dialect {
  readonly delimiter: Bytes;
  readonly quoteAll: boolean;
}

export function csvRow(values: readonly Bytes[], { delimiter, quoteAll }: Dialect): Bytes {
  const cells = values.map((value) => {
    const text = FORMULA.test(value) ? `'${value}` : value;
    return quoteAll || NEEDS_QUOTES.test(text) || text.includes(delimiter) ? `"${text.replaceAll('"', '""')}"` : text;
  });
  // Readers skip an empty line.
  return asBytes(`${cells.join(delimiter) || '""'}\r\n`);
}
