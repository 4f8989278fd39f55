import type { Command } from "commander";
import type { InputSnapshot, LedgerSnapshot, OutletSnapshot } from "../stats/ledger.js";
import { addControlOptions, askDaemon, type ControlOptions } from "./options.js";
import { formatBytes, formatTable, printable } from "./table.js";

/** Messages that have not moved for this long are worth a look, whatever the state says. */
const STALLED_MS = 10_000;

type Entry = InputSnapshot | OutletSnapshot;

/** The two largest units: "3d 4h", "5m 10s". */
function formatDuration(seconds: number): string {
  const parts = [seconds / 86_400, (seconds / 3600) % 24, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const first = seconds < 1 ? 3 : parts.findIndex((part) => part > 0);
  const named = parts.map((part, index) => `${part}${"dhms"[index]}`);
  return named.slice(first, first + 2).join(" ");
}

function stateOf(entry: Entry): string {
  if (entry.state === "down") return "DOWN";
  const stalledMs = "stalledMs" in entry ? entry.stalledMs : 0;
  return stalledMs >= STALLED_MS ? `STALLED ${formatDuration(stalledMs / 1000)}` : "up";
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

function section<Kind extends Entry>(title: string, entries: readonly Kind[], counts: (keyof Kind & string)[]) {
  if (entries.length === 0) return [];
  const [heading = "", ...rows] = formatTable(
    [title, "STATE", ...counts.map((count) => count.toUpperCase()), "RATE/S"],
    entries.map((entry) => [entry.name, stateOf(entry), ...counts.map((count) => Number(entry[count])), entry.rate]),
  );
  return ["", heading, ...entries.flatMap((entry, index) => [rows[index], ...detailsOf(entry)])];
}

function formatStatus({ pid, uptimeSeconds, inputs, queues, actions }: LedgerSnapshot): string {
  return [
    `logweir, pid ${pid}, running for ${formatDuration(uptimeSeconds)}`,
    ...section("INPUT", inputs, ["received", "passed", "dropped"]),
    ...section("QUEUE", queues, ["accepted", "delivered", "waiting", "dropped"]),
    ...section("ACTION", actions, ["accepted", "delivered", "waiting", "dropped"]),
  ].join("\n");
}

export default function (command: Command): void {
  addControlOptions(command)
    .option("--json", "print the ledger as JSON, with every counter")
    .action(async (options: ControlOptions & { json?: boolean }) => {
      const ledger = await askDaemon<LedgerSnapshot>(options, { command: "status" });
      console.log(options.json ? JSON.stringify(ledger, undefined, 2) : formatStatus(ledger));
    });
}
