import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { loadConfig } from "../config/load.js";
import type { LoadedConfig } from "../config/model.js";
import { variablesOf } from "../daemon/host.js";
import { asBytes, encodeUtf8 } from "../message/bytes.js";
import { parseSeverity, SEVERITY_NAMES } from "../message/priority.js";
import { localOffsetMinutes, setLocalZone } from "../message/time.js";
import { archivesOf, filesOfConfig, namedFile } from "../search/files.js";
import { Follower, withoutRepeats } from "../search/follow.js";
import { type LogFile, type Query, type Reporter, SILENT, type Target } from "../search/model.js";
import { parseRange } from "../search/moment.js";
import type { FileFinder } from "../search/open.js";
import { Search } from "../search/search.js";
import { targetsOf } from "../search/targets.js";
import { describeError } from "../support/errors.js";
import { hasWildcard } from "../support/glob.js";
import { wantsColor } from "../support/terminal.js";
import { expandGlob } from "../system/expand-glob.js";
import { findZone, UTC } from "../system/zone.js";
import { exitSoon } from "./exit.js";
import { configOption } from "./options.js";
import { SearchOutput } from "./search-output.js";

const Status = { found: 0, notFound: 1, trouble: 2 };

interface Options {
  readonly config: string;
  readonly file?: readonly string[];
  readonly since?: string;
  readonly until?: string;
  readonly grep?: string;
  readonly ignoreCase?: boolean;
  readonly host?: readonly string[];
  readonly program?: readonly string[];
  readonly severity?: number;
  readonly lines?: number;
  readonly context?: number;
  readonly count?: boolean;
  readonly json?: boolean;
  readonly follow?: boolean;
  /** Makes this process the worker that the daemon starts for a search in the live view. */
  readonly forView?: boolean;
  readonly color: "auto" | "on" | "off";
}

const repeated = (value: string, earlier: readonly string[] = []): string[] => [...earlier, value];
const listed = (value: string, earlier: readonly string[] = []): string[] => [...earlier, ...value.split(",")];

function wholeNumber(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}

function severity(text: string): number {
  const number = parseSeverity(text);
  if (number === undefined) throw new InvalidArgumentError(`It must be one of ${SEVERITY_NAMES.join(", ")}.`);
  return number;
}

async function namedFiles(
  names: readonly string[],
  words: readonly string[],
  targets: readonly Target[],
  reporter: Reporter,
): Promise<LogFile[]> {
  const stray = words.find(
    (word) => word.includes("/") && existsSync(word) && names.some((name) => dirname(name) === dirname(word)),
  );
  if (stray !== undefined)
    reporter.note(`${stray} is taken as a word; give --file for each file, or quote its wildcard`);
  const found = await Promise.all(
    names.map((name) => (hasWildcard(name) && !existsSync(name) ? expandGlob(name) : [])),
  );
  const paths = found.flatMap((matches, index) => (matches.length > 0 ? matches : [names[index] as string]));
  return paths.map((path) => namedFile(encodeUtf8(path), targets));
}

/** Relative times count from now, in the local zone, so that must be set first. */
function queryOf(words: readonly string[], options: Options): Query {
  return {
    ...parseRange(options.since, options.until, Date.now() * 1000, localOffsetMinutes),
    words: words.filter((word) => word !== ""),
    grep: options.grep,
    ignoreCase: options.ignoreCase,
    hosts: options.host ?? [],
    programs: options.program ?? [],
    severity: options.severity,
    context: options.count ? 0 : (options.context ?? 0),
  };
}

/** `findArchives` gives further files that are only followed, as a rotation can move unread lines into them. */
async function chooseFiles(
  words: readonly string[],
  { config: path, file: names, follow }: Options,
  loaded: LoadedConfig | undefined,
  reporter: Reporter,
): Promise<{ findFiles: FileFinder; findArchives: FileFinder }> {
  if (loaded?.diagnostics.some(({ severity }) => severity === "error")) {
    reporter.note(`${path} has errors, so files of it may be missed; see logweir check`);
  }
  const targets = loaded ? targetsOf(loaded.config) : [];
  if (names) {
    const named = await namedFiles(names, words, targets, reporter);
    return { findFiles: () => named, findArchives: () => (follow ? archivesOf(named, SILENT) : []) };
  }
  if (targets.length === 0) throw new Error(`${path} writes no files; name them with --file`);
  return { findFiles: (listener) => filesOfConfig(targets, listener, true), findArchives: () => [] };
}

async function printMatches(opened: Search, query: Query, options: Options, output: SearchOutput): Promise<void> {
  const found = options.lines === undefined ? opened.all(query) : [await opened.last(query, options.lines)];
  for await (const lines of found) {
    if (options.count) output.count(lines);
    else await output.print(lines);
  }
  if (options.count) await output.write(asBytes(`${output.matches}\n`));
  output.clearProgress();
}

/** With --file, a config is read only if -f names one, which then tells the files' formats. */
async function search(words: readonly string[], options: Options, namesConfig: boolean): Promise<number> {
  const { follow = false, json = false } = options;
  const loaded = options.file === undefined || namesConfig ? await loadConfig({ path: options.config }) : undefined;
  // Times without a zone were written in the daemon's, which its config can set.
  setLocalZone((await findZone({ ...process.env, ...(loaded && variablesOf(loaded.config.globals)) })) ?? UTC);
  const query = queryOf(words, options);
  const isTerminal = process.stdout.isTTY === true;
  const output = new SearchOutput(query, { json, isTerminal, colors: wantsColor(options.color, isTerminal) });
  const reporter = follow ? withoutRepeats(output) : output;

  const { findFiles, findArchives } = await chooseFiles(words, options, loaded, reporter);
  const opened = await Search.open(findFiles, reporter, follow);
  const archives = await Search.open(findArchives, SILENT);
  if (opened.sources.length + output.faults === 0) {
    reporter.note(`none of the files that ${options.config} writes exists yet`);
  }
  await printMatches(opened, query, options, output);
  if (follow) {
    const findAll: FileFinder = (listener) => [...findArchives(listener), ...findFiles(listener)];
    const follower = new Follower([opened, archives], query, findAll, reporter);
    for await (const lines of follower.lines()) await output.print(lines);
  }
  return output.faults > 0 ? Status.trouble : output.matches > 0 ? Status.found : Status.notFound;
}

export default function (command: Command): void {
  command
    .argument("[words...]", "a line must hold all of them, in any order and letter case")
    .addOption(configOption())
    .option("--file <path>", "read this file in place of those that the config writes; can be repeated", repeated)
    .option("--since <time>", 'from this time on: RFC 3339, 03:00, "yesterday 03:00" or 2h')
    .option("--until <time>", "up to and including this time")
    .option("--grep <pattern>", "only lines that match this extended regular expression")
    .option("--ignore-case", "let --grep match in any letter case")
    .option("--host <names>", "only from one of these hosts; * and ? are wildcards", listed)
    .option("--program <names>", "only from one of these programs", listed)
    .option("--severity <name>", "only of this severity or a worse one", severity)
    .option("-n, --lines <count>", "only the last so many matches", wholeNumber)
    .option("-C, --context <count>", "also so many lines of the same file before and after each match", wholeNumber)
    .addOption(new Option("--count", "print only the number of matches").conflicts("follow"))
    .option("--json", "print each line as JSON, with its file and the fields that it holds")
    .addOption(new Option("--follow", "then go on with the lines that are written").conflicts("until"))
    .addOption(new Option("--color <when>", "colour and mark matches").choices(["auto", "on", "off"]).default("auto"))
    .addOption(new Option("--for-view").hideHelp())
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : Status.trouble))
    .action(async (words: string[], options: Options) => {
      if (options.forView) return (await import("../web/search/worker.js")).searchForView();
      const status = await search(words, options, command.getOptionValueSource("config") === "cli").catch((error) => {
        process.stderr.write(`logweir: ${describeError(error)}\n`);
        return Status.trouble;
      });
      await exitSoon(status);
    });
}
