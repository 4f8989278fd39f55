import { CallReader } from "../../dist/layouts/call-reader.js";
import { loadLayout } from "../../dist/layouts/catalog.js";
import { parseZoneName } from "../../dist/layouts/zones.js";
import { CALL_FIELDS } from "../../dist/message/call.js";
import { withPrefetch } from "../../dist/system/prefetch.js";

export const HEADER = CALL_FIELDS.join();

/** Gives a function from a record to its call as a CSV row, or to undefined. `remarks` gathers what the reader says. */
export async function readerOf(name, { timezone = "UTC", ...values } = {}) {
  const reader = await withPrefetch(
    () => new CallReader(loadLayout(name), { ...values, timezone: parseZoneName(timezone) }),
  );
  const read = (record, arrival = "2026-03-13T14:00:00Z") => {
    const { call, remarks } = reader.read(record.split("\r\n"), Date.parse(arrival) / 1000);
    read.remarks.push(...remarks.map(({ text }) => text));
    return call && CALL_FIELDS.map((field) => call.get(field) ?? "").join();
  };
  read.remarks = [];
  return read;
}

/** A line with each text in the column, from 1, that is its key. */
export function placed(texts) {
  return Object.entries(texts).reduce((line, [column, text]) => line.padEnd(column - 1) + text, "");
}
