import type { Command } from "commander";
import { localTimestamp } from "../message/time.js";
import type { InputSnapshot, LedgerSnapshot, OutletSnapshot } from "../stats/ledger.js";
import type { LastMessage } from "../stats/speaker.js";
import { formatDuration } from "../support/duration.js";
import { SHOWN_AS_STALLED_MS } from "../support/stalls.js";
import { addControlOptions, askDaemon, type ControlOptions } from "./options.js";
import { formatBytes, formatTable, printable } from "./table.js";

/** Without --all, so many of an input's jails or senders are shown. */
const FEW_SENDERS = 10;

type Entry = InputSnapshot | OutletSnapshot;

function stateOf(entry: Entry): string {
  if (entry.state === "down") return "DOWN";
  if ("silent" in entry && entry.silent) return "SILENT";
  if ("silent" in entry && entry.silentSenders > 0) return `${entry.silentSenders} SILENT`;
  const stalledMs = "stalledMs" in entry ? entry.stalledMs : 0;
  return stalledMs >= SHOWN_AS_STALLED_MS ? `STALLED ${formatDuration(stalledMs / 1000)}` : "up";
}

/** What goes on lines of its own, below the entry. */
function detailsOf({ drops, lastError, counters }: Entry): string[] {
  const reasons = Object.entries(drops).filter(([, count]) => count > 0);
  const held = ["memory", "disk"].flatMap((place) => {
    const bytes = counters[`${place}.bytes`];
    return bytes ? [`${formatBytes(bytes)} ${place === "disk" ? "on disk" : "in memory"}`] : [];
  });
  return [
    held.length > 0 && `holds: ${held.join(", ")}`,
    reasons.length > 0 && `dropped: ${reasons.map(([reason, count]) => `${count} ${reason}`).join(", ")}`,
    lastError !== null && `last error: ${lastError}`,
  ].flatMap((line) => (line ? [`    ${printable(line)}`] : []));
}

function lastMessageOf({ lastMessageAt, idleMs }: LastMessage): string {
  if (lastMessageAt === null || idleMs === null) return "none yet";
  const local = localTimestamp(Math.floor(Date.parse(lastMessageAt) / 1000), 0).rfc3339;
  return `${local.slice(0, 19).replace("T", " ")}, ${formatDuration(idleMs / 1000)} ago`;
}

function sendersOf({ senders, senderKind, senderCount }: InputSnapshot, limit: number): string[] {
  if (senders.length === 0) return [];
  const shown = senders.slice(0, limit);
  const table = formatTable(
    [senderKind.toUpperCase(), "STATE", "RECEIVED", "DROPPED", "LAST MESSAGE"],
    shown.map((one) => [one.name, one.silent ? "SILENT" : "up", one.received, one.dropped, lastMessageOf(one)]),
  );
  const hint = senders.length > shown.length ? "; see --all" : "";
  if (senderCount > shown.length) table.push(`and ${senderCount - shown.length} more${hint}`);
  return table.map((line) => `    ${line}`);
}

function section<Kind extends Entry>(
  title: string,
  entries: readonly Kind[],
  counts: (keyof Kind & string)[],
  maxSenders = 0,
): string[] {
  if (entries.length === 0) return [];
  const [heading = "", ...rows] = formatTable(
    [title, "STATE", ...counts.map((count) => count.toUpperCase()), "RATE/S"],
    entries.map((entry) => [entry.name, stateOf(entry), ...counts.map((count) => Number(entry[count])), entry.rate]),
  );
  const activityOf = (entry: Entry): string[] =>
    "idleMs" in entry ? [`    last message: ${lastMessageOf(entry)}`, ...sendersOf(entry, maxSenders)] : [];
  return [
    "",
    heading,
    ...entries.flatMap((entry, index) => [rows[index] ?? "", ...detailsOf(entry), ...activityOf(entry)]),
  ];
}

function formatStatus({ pid, uptimeSeconds, inputs, queues, actions }: LedgerSnapshot, all = false): string {
  return [
    `logweir, pid ${pid}, running for ${formatDuration(uptimeSeconds)}`,
    ...section("INPUT", inputs, ["received", "passed", "dropped"], all ? Infinity : FEW_SENDERS),
    ...section("QUEUE", queues, ["accepted", "delivered", "waiting", "dropped"]),
    ...section("ACTION", actions, ["accepted", "delivered", "waiting", "dropped"]),
  ].join("\n");
}

export default function (command: Command): void {
  addControlOptions(command)
    .option("--json", "print the ledger as JSON, with every counter")
    .option("--all", `show more than ${FEW_SENDERS} jails or senders of an input`)
    .action(async (options: ControlOptions & { json?: boolean; all?: boolean }) => {
      const ledger = await askDaemon<LedgerSnapshot>(options, { command: "status" });
      console.log(options.json ? JSON.stringify(ledger, undefined, 2) : formatStatus(ledger, options.all));
    });
}
