/** The parameters that omfile and omcsv share, and the output that they describe. */

import { type Bytes, encodeUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Problem } from "../../module/declaration.js";
import type { Needs } from "../../module/needs.js";
import type { OutputContext, StreamOutput } from "../../module/output.js";
import * as p from "../../module/parameters.js";
import { SECURE_PATH } from "../../templates/transforms.js";
import type { Creation, Rotation } from "./model.js";

const UNIT_SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400 };
const NAMED_PERIODS: Readonly<Record<string, string>> = { minute: "1m", hour: "1h", day: "1d" };
const DYNAMIC_CLOSE_MINUTES = 10;

/** In milliseconds. */
const period = p.scalar("duration", (text) => {
  const word = text.toLowerCase();
  const [, count, unit] = /^(\d+) *([smhd]?)$/.exec(NAMED_PERIODS[word] ?? word) ?? [];
  if (Number(count) > 0) return Number(count) * (UNIT_SECONDS[unit || "s"] as number) * 1000;
  throw new p.ValueError('must be "day", "hour", or a duration such as "90s", "15m", "6h" or "7d"', ["day", "hour"]);
});

/** As in rsyslog, all that follows the first space is one argument. */
const command = p.scalar("command", (text) => /^ *([^ ]+)(?: +(.+))?/.exec(text)?.slice(1).filter(Boolean));

const id = { max: 2 ** 32 - 2 };

/** module(load="builtin:omfile") gives defaults for these; an action's own, and the directives, win. */
export function creationParameters(legacy: boolean) {
  const directive = (...names: string[]): { legacy?: string[] } => (legacy ? { legacy: names } : {});
  return {
    fileCreateMode: p.mode({
      ...directive("FileCreateMode"),
      help: "The mode of new files, less the umask: 0644 unless set.",
    }),
    dirCreateMode: p.mode({
      ...directive("DirCreateMode"),
      help: "The mode of new folders, less the umask: 0700 unless set.",
    }),
    fileOwner: p.user({ ...directive("FileOwner", "FileOwnerNum"), help: "The owner of new files." }),
    fileGroup: p.group({ ...directive("FileGroup", "FileGroupNum"), help: "The group of new files." }),
    dirOwner: p.user({ ...directive("DirOwner", "DirOwnerNum"), help: "The owner of new folders." }),
    dirGroup: p.group({ ...directive("DirGroup", "DirGroupNum"), help: "The group of new folders." }),
    fileOwnerNum: p.integer({ ...id, help: "fileOwner as a number." }),
    fileGroupNum: p.integer({ ...id, help: "fileGroup as a number." }),
    dirOwnerNum: p.integer({ ...id, help: "dirOwner as a number." }),
    dirGroupNum: p.integer({ ...id, help: "dirGroup as a number." }),
  };
}

export function fileParameters(legacy: boolean) {
  const directive = (name: string): { legacy?: string } => (legacy ? { legacy: name } : {});
  return {
    file: p.text({ help: "The path to append to." }),
    dynaFile: p.template({ help: "The template that gives the path for each message. It wins over file." }),
    ...creationParameters(legacy),
    createDirs: p.flag({ default: true, ...directive("CreateDirs"), help: "Makes missing folders." }),
    failOnChownFailure: p.flag({
      default: true,
      ...directive("FailOnChownFailure"),
      help: "Writes nothing to a new file or folder that cannot be given its owner.",
    }),
    sync: p.flag({ default: false, help: "Counts a message as written only once it is on the disk." }),
    dynaFileCacheSize: p.integer({
      default: 10,
      ...directive("DynaFileCacheSize"),
      help: "How many dynamic files stay open when quiet. Busy ones stay open beyond it.",
    }),
    closeTimeout: p.integer({
      min: -1,
      help: "Closes a file after so many quiet minutes; 0 is never. Unless set, 10 for dynaFile and never for file.",
    }),
    "rotation.every": period({
      help: 'Starts a new file each "day", "hour" or period such as "15m", by the local clock.',
    }),
    "rotation.size": p.size({ min: 1, help: "Starts a new file rather than let this one grow beyond so many bytes." }),
    "rotation.keep": p.integer({ help: "How many rotated files to keep. Unless set, all." }),
    "rotation.compress": p.flag({ default: false, help: "Compresses rotated files with gzip." }),
    "rotation.sizeLimit": p.size({ help: "The size at which rotation.sizeLimitCommand runs; 0 is none." }),
    "rotation.sizeLimitCommand": command({ help: "A program that moves the file away, and perhaps one argument." }),
    "rotation.sizeLimitCommandPassFileName": p.flag({
      help: "Gives that program the file's path as its last argument. Off if unset.",
    }),
  };
}

type FileValues = p.Values<ReturnType<typeof fileParameters>>;
type CreationValues = p.Values<ReturnType<typeof creationParameters>>;

export function* checkFileValues(values: FileValues): Iterable<Problem> {
  const warning = (parameter: string, message: string): Problem => ({ severity: "warning", parameter, message });
  if (!values.file && values.dynaFile === undefined) yield { message: 'it needs the parameter "file" or "dynaFile"' };
  if (values.file?.includes("\0")) yield { parameter: "file", message: "a path cannot hold a NUL" };
  if (/%[a-z$!][^%/ ]{2,}%/i.test(values.file ?? "")) {
    yield warning(
      "file",
      "properties in file are not filled in; put the path in a template, and name that as dynaFile",
    );
  }
  if (values.file?.endsWith("/")) yield warning("file", "file names a folder, so nothing can be written");
  if (values.file?.startsWith("~/")) yield warning("file", 'a "~" in file does not stand for a home folder');
  if (values.file && values.dynaFile !== undefined) yield warning("file", "file is ignored, as dynaFile is given too");
  const rotates = values["rotation.every"] !== undefined || values["rotation.size"] !== undefined;
  if (rotates && values["rotation.sizeLimit"]) {
    const message = "rotation.sizeLimit leaves rotating to a command, so it excludes rotation.every and rotation.size";
    yield { parameter: "rotation.sizeLimit", message };
  }
  if (!rotates && (values["rotation.keep"] !== undefined || values["rotation.compress"])) {
    const parameter = values["rotation.compress"] ? "rotation.compress" : "rotation.keep";
    yield { parameter, message: `${parameter} needs rotation.every or rotation.size` };
  }
  if (values["rotation.sizeLimitCommand"] && !values["rotation.sizeLimit"]) {
    yield warning("rotation.sizeLimitCommand", "the command never runs without rotation.sizeLimit");
  }
  if (values["rotation.sizeLimitCommand"] && values["rotation.sizeLimitCommandPassFileName"] === undefined) {
    const message =
      "the size limit's command does not get the file's path; with rotation.sizeLimitCommandPassFileName=\"on\" it does, as in 8.2608 by default";
    yield { severity: "changed", parameter: "rotation.sizeLimitCommand", message };
  }
}

export function fileNeeds({ file, dynaFile, "rotation.sizeLimitCommand": command }: FileValues): Needs {
  return { files: [dynaFile === undefined && file], fileTemplates: [dynaFile], programs: command !== undefined };
}

export function describeFile({ file, dynaFile }: FileValues): string {
  return dynaFile === undefined ? (file ?? "") : `?${dynaFile}`;
}

function creationOf(what: "file" | "dir", values: CreationValues, defaults: Partial<CreationValues>): Creation {
  const idOf = (key: `${typeof what}${"Owner" | "Group"}`): number =>
    values[`${key}Num`] ?? values[key] ?? defaults[`${key}Num`] ?? defaults[key] ?? -1;
  const mode = values[`${what}CreateMode`] ?? defaults[`${what}CreateMode`] ?? (what === "file" ? 0o644 : 0o700);
  return { mode, uid: idOf(`${what}Owner`), gid: idOf(`${what}Group`) };
}

function rotationOf(values: FileValues): Rotation | undefined {
  const { "rotation.sizeLimit": sizeLimit, "rotation.size": size, "rotation.every": everyMs } = values;
  if (sizeLimit)
    return {
      sizeLimit,
      command: values["rotation.sizeLimitCommand"],
      passesPath: values["rotation.sizeLimitCommandPassFileName"],
    };
  if (size === undefined && everyMs === undefined) return undefined;
  return { size, everyMs, keep: values["rotation.keep"], compress: values["rotation.compress"] };
}

interface Format {
  readonly render: (message: Message) => Bytes;
  readonly defaults?: CreationValues;
  readonly header?: Buffer | undefined;
  readonly zipLevel?: number;
  readonly gatherMs?: number;
  readonly suspendsForOne?: boolean;
  readonly isTerminal?: boolean;
  readonly followsLinks?: boolean | undefined;
  readonly mayLeaveFolder?: boolean | undefined;
}

export async function createFileOutput(
  values: FileValues,
  format: Format,
  context: OutputContext,
): Promise<StreamOutput> {
  const { FileOutput } = await import("./output.js");
  const { render, defaults = {}, isTerminal, ...encoding } = format;
  const { dynaFile, file = "", closeTimeout = -1, sync, failOnChownFailure } = values;
  const closeMinutes = closeTimeout >= 0 ? closeTimeout : dynaFile === undefined ? 0 : DYNAMIC_CLOSE_MINUTES;
  const isStrict = context.globals["compatibility.defaults.secure"] === "strict";
  const naming = isStrict ? { escape: SECURE_PATH.replace } : { recurring: true };
  return new FileOutput(
    {
      name: dynaFile === undefined ? encodeUtf8(file) : context.template(dynaFile, naming),
      cacheSize: Math.max(1, values.dynaFileCacheSize),
      closeAfterMs: closeMinutes * 60_000,
      render,
      isTerminal,
      settings: {
        ...encoding,
        kind: "file",
        followsLinks: format.followsLinks ?? !isStrict,
        file: creationOf("file", values, defaults),
        folder: values.createDirs ? creationOf("dir", values, defaults) : undefined,
        failOnChownFailure,
        sync,
        rotation: rotationOf(values),
      },
    },
    context,
  );
}
