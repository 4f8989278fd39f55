import { once } from "node:events";
import { stat } from "node:fs/promises";
import { basename, dirname, resolve } from "node:path";
import type { Command } from "commander";
import { type Bytes, decodeUtf8 } from "../message/bytes.js";
import { exportMessage } from "../message/export.js";
import { printCompactJson } from "../message/json-text.js";
import type { Message } from "../message/message.js";
import { spoolDirectoryOf } from "../queues/parameters.js";
import { findSpools, type SpoolFiles } from "../queues/spool/folder.js";
import { holderOf, inspect } from "../queues/spool/inspect.js";
import { type Survey, survey, surveyInUse } from "../queues/spool/survey.js";
import { unlessMissing } from "../system/file-calls.js";
import { configOption } from "./options.js";
import { formatBytes, formatTable, printable } from "./table.js";

interface Options {
  readonly config: string;
  readonly name?: string;
  readonly json?: boolean;
}

async function foldersOf(path: string): Promise<string[]> {
  const { loadConfig } = await import("../config/load.js");
  const { globals, mainQueue, rulesets, actions } = (await loadConfig({ path })).config;
  const queues = [undefined, mainQueue, ...[...rulesets.values(), ...actions].map(({ queue }) => queue)];
  const folders = new Set(queues.flatMap((queue) => spoolDirectoryOf(queue, globals) ?? []));
  if (folders.size === 0) throw new Error(`${path} has no workDirectory and no queue.spoolDirectory; name a folder`);
  return [...folders];
}

/** The path is a folder, a folder followed by a spool's name, or a config. */
async function chosenSpools(path: string | undefined, { config, name }: Options): Promise<SpoolFiles[]> {
  if (path !== undefined && !(await stat(path).catch(unlessMissing))) {
    const spools = await findSpools(resolve(dirname(path)), basename(path)).catch(unlessMissing);
    if (!spools?.length) throw new Error(`${path} is no folder, spool or config`);
    return spools;
  }
  const isFolder = path !== undefined && (await stat(path)).isDirectory();
  const folders = isFolder ? [resolve(path)] : await foldersOf(path ?? config);
  const spools = (await Promise.all(folders.map((folder) => findSpools(folder, name)))).flat();
  if (name !== undefined && spools.length === 0) throw new Error(`no spool "${name}" in ${folders.join(" or ")}`);
  return spools;
}

async function surveyOf(files: SpoolFiles): Promise<Survey & { readonly pid: number | null }> {
  const pid = (await holderOf(files)) ?? null;
  return { ...(await (pid === null ? survey : surveyInUse)(files)), pid };
}

async function list(spools: readonly SpoolFiles[], { json }: Options): Promise<void> {
  const entries = [];
  for (const files of spools) {
    const { head, end, segments, pid } = await surveyOf(files);
    const bytes = segments.reduce((sum, segment) => sum + segment.size, 0);
    const { name, directory, rsyslogFiles } = files;
    entries.push({ name, directory, messages: end - head, segments: segments.length, bytes, pid, rsyslogFiles });
  }
  if (json) return console.log(JSON.stringify(entries, undefined, 2));
  if (entries.length === 0) return console.log("no spools");
  const rows = entries.map(({ name, messages, segments, bytes, pid, directory }) => {
    return [name, messages, segments, formatBytes(bytes), pid === null ? "no" : `pid ${pid}`, directory];
  });
  console.log(formatTable(["SPOOL", "MESSAGES", "SEGMENTS", "SIZE", "IN USE", "FOLDER"], rows).join("\n"));
  for (const { name, rsyslogFiles } of entries.filter((entry) => entry.rsyslogFiles.length > 0)) {
    console.log(
      printable(`${name} also has ${rsyslogFiles.length} file(s) of rsyslog's, which only rsyslogd can drain`),
    );
  }
}

/** A line that a syslog daemon takes as the same message. */
function lineOf({ pri, reported, hostname, tag, msg }: Message): Bytes {
  return `<${pri}>${reported.rfc3339} ${hostname} ${tag}${msg.startsWith(" ") ? "" : " "}${msg}` as Bytes;
}

async function dump(spools: readonly SpoolFiles[], { json }: Options): Promise<void> {
  const { stdout } = process;
  const write = async (messages: Message[]): Promise<void> => {
    const lines = messages.map((message) =>
      json ? decodeUtf8(printCompactJson(exportMessage(message))) : printable(decodeUtf8(lineOf(message))),
    );
    if (lines.length > 0 && !stdout.write(`${lines.join("\n")}\n`)) await once(stdout, "drain");
  };
  for (const files of spools) {
    const { lost } = await inspect(files, await surveyOf(files), write);
    if (lost > 0) console.error(printable(`logweir: ${files.name}: left out ${lost} damaged message(s)`));
  }
}

async function verify(spools: readonly SpoolFiles[], { json }: Options): Promise<void> {
  const reports = [];
  for (const files of spools) {
    const state = await surveyOf(files);
    const { whole, lost, damage } = await inspect(files, state);
    const ok = lost === 0 && damage.length === 0 && !state.cursorDamaged;
    const { name, directory } = files;
    reports.push({ name, directory, ok, messages: whole, lost, cursorDamaged: state.cursorDamaged, damage });
    if (!ok) process.exitCode = 1;
  }
  if (json) return console.log(JSON.stringify(reports, undefined, 2));
  const lines = reports.flatMap(({ name, ok, messages, lost, cursorDamaged, damage }) => [
    ok ? `${name}: ok, ${messages} message(s)` : `${name}: DAMAGED, ${messages} message(s) whole, ${lost} lost`,
    ...(cursorDamaged ? ["  the cursor is damaged, so delivery starts again at the oldest segment"] : []),
    ...damage.map(({ path, offset, bytes }) => `  ${path}: ${bytes} damaged byte(s) at offset ${offset}`),
  ]);
  console.log(lines.map(printable).join("\n") || "no spools");
}

const SUBCOMMANDS = [
  { name: "list", run: list, help: "Show each spool and how many messages wait in it" },
  { name: "dump", run: dump, help: "Print the waiting messages, oldest first" },
  { name: "verify", run: verify, help: "Check every record; exit with 1 if any is damaged" },
];

export default function (command: Command): void {
  for (const { name, run, help } of SUBCOMMANDS) {
    command
      .command(name)
      .description(help)
      .argument("[path]", "a folder, FOLDER/NAME for one spool, or a config")
      .addOption(configOption())
      .option("-n, --name <name>", "only the spool with this queue.filename")
      .option("--json", "print JSON")
      .action(async (path: string | undefined, options: Options) => run(await chosenSpools(path, options), options));
  }
}
