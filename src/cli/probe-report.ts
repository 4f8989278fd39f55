/** What the probe says of a sample. It is printed as comments, so that all that it prints for a file is a config. */
import { asBytes, decodeUtf8 } from "../message/bytes.js";
import { CALL_FIELDS } from "../message/call.js";
import type { Proposal } from "../probe/proposal.js";
import type { Trial } from "../probe/recognition.js";
import { formatTable, printable } from "./table.js";

const SHOWN_ROWS = 8;
const SHOWN_OTHERS = 3;

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;
const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);

function tableOf(heading: readonly string[], rows: readonly (readonly string[])[]): string[] {
  const shown = rows.slice(0, SHOWN_ROWS).map((row) => row.map((cell) => decodeUtf8(asBytes(cell))));
  const more = rows.length > shown.length ? [`and ${rows.length - shown.length} more`] : [];
  return indented([...formatTable(heading, shown), ...more]);
}

export function describeTrial({ layout, calls, others, complaints }: Trial): string[] {
  const rows = calls.map((call) => CALL_FIELDS.map((name) => String(call.get(asBytes(name)) ?? "")));
  const title = layout.title ? ` (${printable(decodeUtf8(layout.title))})` : "";
  return [
    `The layout ${layout.name}${title} reads ${counted(calls.length, "call")}:`,
    ...tableOf(CALL_FIELDS, rows),
    ...(others.length > 0 ? [`It takes ${counted(others.length, "other record")} for no call:`] : []),
    ...indented(others.slice(0, SHOWN_OTHERS).map((record) => printable(decodeUtf8(record)))),
    ...complaints.slice(0, SHOWN_OTHERS).map((complaint) => `It ${complaint}`),
  ];
}

export function describeProposal(proposal: Proposal | undefined): string[] {
  if (proposal === undefined)
    return ["No layout fits, and the records are no table of calls. This config keeps them whole."];
  return [
    `No layout fits. These ${proposal.ranges ? "columns" : "fields"} and their names are a guess:`,
    ...tableOf(proposal.names, proposal.rows),
    "Their values stay text. For typed fields, write a layout file, as the page pbx-layouts.md shows.",
  ];
}
