import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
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

/** The code blocks of one language in a page of the docs. */
export function blocksOf(page, language) {
  const text = readFileSync(new URL(`../../docs/${page}`, import.meta.url), "utf8");
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, "gms"))].map(([, block]) => block);
}

/** What a PBX with this layout sends for these records. */
export function streamOf(name, records) {
  const framed = {
    "nec-neax": (record) => `\x02${record}\x03`,
    "avaya-cm-expanded": (record) => `${record}\r\n\0\0\0`,
    "panasonic-a": (record) => `${record}\r`,
  };
  return records.map(framed[name] ?? ((record) => `${record}\r\n`)).join("");
}

/** The rows of a daemon's CSV file, once there are so many below its header. */
export async function rowsOf(daemon, name, count) {
  return (await daemon.waitForLines(name, count + 1)).slice(1).map((row) => row.trimEnd());
}

/** For samples without a year or a day, whose start depends on when the test runs. */
export const withoutDay = (row) => row.replace(/^.{10}T/, "");

/** Resolves once the daemon has read it all. */
export async function send(port, text) {
  const socket = connect(port, "127.0.0.1").resume();
  await once(socket.end(text, "latin1"), "close");
}
