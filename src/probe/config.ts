/** Writes the config that the probe prints. It has no empty lines, so that it is one block of the output. */
import type { Layout } from "../layouts/model.js";
import { type Bytes, decodeUtf8 } from "../message/bytes.js";
import type { Proposal } from "./proposal.js";
import type { Trial } from "./recognition.js";
import { escapeByte, framingOf } from "./suggestion.js";

/** Those that are undefined are left out. */
export type Settings = Readonly<Record<string, string | readonly string[] | undefined>>;

export interface Source {
  /** The path of a file that is followed, or else the settings of a port. */
  readonly from: string | Settings;
  readonly text: Bytes;
  readonly notes: readonly string[];
}

function quoted(text: string): string {
  return `"${text.replace(/[\0-\x1f"\\$]/g, escapeByte)}"`;
}

function statement(name: string, settings: Settings): string {
  const written = Object.entries(settings).flatMap(([key, value]) => {
    if (value === undefined) return [];
    return `${key}=${typeof value === "string" ? quoted(value) : `[${value.map(quoted).join(", ")}]`}`;
  });
  return `${name}(${written.join(" ")})`;
}

const action = (type: string, settings: Settings): string => statement("action", { type, ...settings });
const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);

interface Parts {
  readonly notes: readonly string[];
  /** Further settings of the input. */
  readonly input: Settings;
  /** What follows the action that keeps every record. */
  readonly rules: readonly string[];
}

function assemble({ from, notes }: Source, folder: string, parts: Parts): string[] {
  const isFile = typeof from === "string";
  const type = isFile ? "imfile" : "imserial";
  const used = ["mmcolumns", "omcsv"].filter((name) => parts.rules.some((rule) => rule.includes(`type="${name}"`)));
  return [
    ...[...notes, ...parts.notes].map((note) => `# ${note}`),
    ...(isFile
      ? [`# Make the folder ${quoted(folder)} before the first start, as imfile saves its position there.`]
      : []),
    statement("module", { load: type, "stateFile.directory": isFile ? folder : undefined }),
    ...used.map((load) => statement("module", { load })),
    statement("input", { type, ruleset: "pbx", ...(isFile ? { file: from, tag: "pbx:" } : from), ...parts.input }),
    'ruleset(name="pbx") {',
    ...indented([action("omfile", { file: `${folder}/records.log` }), ...parts.rules]),
    "}",
  ];
}

/** imfile cannot be told which lines continue a record, only which start one. */
function joiningOf({ continues, calls }: Layout): Settings {
  return continues && calls ? { "startmsg.regex": decodeUtf8(calls), readTimeout: "2" } : {};
}

export function layoutConfig(source: Source, folder: string, trial: Trial): string[] {
  const { layout, extensions, isOrderInDoubt } = trial;
  const dateOrder = trial.dateOrder ?? (isOrderInDoubt ? layout.dateOrder : undefined);
  const reading = { layout: layout.name, dateOrder, extensions };
  const notes = [
    ...(layout.note ? [decodeUtf8(layout.note)] : []),
    ...(isOrderInDoubt ? ['Check dateOrder: these dates can be read month first ("mdy") or day first ("dmy").'] : []),
    ...(extensions
      ? ["Check extensions: the records tell no direction, so it is a guess that yours have 2 to 5 digits."]
      : []),
  ];
  const csv = action("omcsv", { file: `${folder}/calls.csv` });
  return typeof source.from === "string"
    ? assemble(source, folder, { notes, input: joiningOf(layout), rules: [action("mmcolumns", reading), csv] })
    : assemble(source, folder, { notes, input: reading, rules: [csv] });
}

export function proposalConfig(source: Source, folder: string, proposal: Proposal | undefined): string[] {
  const input = typeof source.from === "string" ? {} : framingOf(source.text);
  const notes = /[\r\n\x03]/.test(source.text) ? [] : ["No ending was seen, so a second of silence ends each record."];
  if (proposal === undefined) return assemble(source, folder, { notes, input, rules: [] });
  const { names, ranges, delimiter, pattern } = proposal;
  const columns = ranges?.map(({ start, end }, index) => `${names[index]}:${start + 1}-${end ?? ""}`);
  const cutting = columns ? { columns } : { csv: names, delimiter, trim: "on" };
  const rules = [
    `if re_match($msg, ${quoted(pattern)}) then {`,
    ...indented([action("mmcolumns", cutting), action("omcsv", { file: `${folder}/calls.csv`, fields: names })]),
    "}",
  ];
  return assemble(source, folder, { notes, input, rules });
}
