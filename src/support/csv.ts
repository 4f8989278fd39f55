/** RFC 4180 text that a spreadsheet never takes for a formula. */
import { asBytes, type Bytes } from "../message/bytes.js";

export const CSV_ROW_END = "\r\n";

/** Spreadsheets look past blanks for the sign that opens a formula. */
const FORMULA = /^(?:[\t\r]|[\0- ]*[=+\-@])/;
/** Where lists are written with semicolons, a spreadsheet would start a new cell at one. */
const NEEDS_QUOTES = /[",;\t\r\n]/;

/** An apostrophe goes before what would be a formula. */
export function csvCell(text: Bytes): Bytes {
  const inert = FORMULA.test(text) ? `'${text}` : text;
  return asBytes(NEEDS_QUOTES.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert);
}
