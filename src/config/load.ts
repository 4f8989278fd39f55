/** Text becomes a syntax tree (syntax/, yaml/), the tree a draft (reader.ts), and the draft the checked model (assemble.ts). */

import { resolve } from "node:path";
import {
  CHANGED_IN_RSYSLOG,
  type Diagnostic,
  inFile,
  type Report,
  type Source,
  type Span,
} from "../support/diagnostic.js";
import { reasonOf } from "../support/errors.js";
import { endPassIfIncomplete, withPrefetch } from "../system/prefetch.js";
import { readUserFile, realPathOf } from "../system/user-files.js";
import { assemble } from "./assemble.js";
import type { LoadedConfig } from "./model.js";
import { readDraft } from "./reader.js";
import { review } from "./review.js";
import { IncludedFiles } from "./syntax/included-files.js";
import { ConfigFiles } from "./syntax/includes.js";
import { MAX_CONFIG_BYTES } from "./syntax/limits.js";
import { decodeConfig } from "./syntax/source.js";

export type ConfigSource = ({ readonly path: string } | { readonly text: string; readonly name?: string }) & {
  /** Where relative paths of the config and its includes begin; the working directory by default. */
  readonly baseDirectory?: string;
};

async function readMain(from: ConfigSource, baseDirectory: string): Promise<{ source: Source; identity: string }> {
  if ("text" in from) {
    return { source: { name: from.name ?? "config", text: decodeConfig(Buffer.from(from.text)) }, identity: "" };
  }
  const path = resolve(baseDirectory, from.path);
  try {
    const source = { name: from.path, text: decodeConfig(await readUserFile(path, MAX_CONFIG_BYTES)) };
    // A pipe has no real path, and cannot be included again.
    return { source, identity: /^\/(dev|proc)\//.test(path) ? path : await realPathOf(path) };
  } catch (cause) {
    throw new Error(`cannot read the config ${from.path}: ${reasonOf(cause)}`, { cause });
  }
}

/** Sorts by place, and drops the repeats that come of one setting serving several actions. */
function inTextOrder(diagnostics: readonly Diagnostic[], sources: readonly Source[]): Diagnostic[] {
  const ranks = new Map(sources.map((source, rank) => [source, rank]));
  const keyOf = (span: Span | undefined): number[] => {
    if (span === undefined) return [];
    const { source, start } = inFile(span);
    return [...keyOf(source.includedAt), ranks.get(source) ?? 0, start];
  };
  const keyed = diagnostics.map((diagnostic) => ({ diagnostic, key: keyOf(diagnostic.span) }));
  const unique = new Map(keyed.map((entry) => [`${entry.key} ${entry.diagnostic.message}`, entry]));
  const compare = (left: number[], right: number[]): number => {
    const at = left.findIndex((part, index) => part !== right[index]);
    return at < 0 ? left.length - right.length : (left[at] as number) - (right[at] ?? -1);
  };
  return [...unique.values()].sort((left, right) => compare(left.key, right.key)).map((entry) => entry.diagnostic);
}

/** Runs a step until it has the answers of the disk that it needs, and keeps the diagnostics of its last run only. */
async function runStep<Result>(step: (report: Report) => Result | Promise<Result>, report: Report): Promise<Result> {
  let diagnostics: Diagnostic[] = [];
  const result = await withPrefetch(() => {
    diagnostics = [];
    return step((diagnostic) => void diagnostics.push(diagnostic));
  });
  for (const diagnostic of diagnostics) report(diagnostic);
  return result;
}

/** Throws only if the main file cannot be read. Every other problem is a diagnostic, and the rest still runs. */
export async function loadConfig(from: ConfigSource): Promise<LoadedConfig> {
  const baseDirectory = from.baseDirectory ?? process.cwd();
  const diagnostics: Diagnostic[] = [];
  const keep: Report = (diagnostic) => void diagnostics.push(diagnostic);
  const { source, identity } = await readMain(from, baseDirectory);
  const included = new IncludedFiles(baseDirectory);
  const { files, tree } = await runStep((report) => {
    const files = new ConfigFiles(included, report);
    return { files, tree: files.parse(source, identity) };
  }, keep);
  const top = { source, start: 0, end: 0 };
  if (tree.length === 0 && diagnostics.length === 0) {
    keep({ severity: "warning", code: "empty", message: "this config has no input and no rule", span: top });
  }
  const { draft, config } = await runStep(async (report) => {
    const draft = await readDraft(tree, baseDirectory, report);
    endPassIfIncomplete();
    return { draft, config: await assemble(draft, top, report) };
  }, keep);
  await review(tree, draft, keep);
  const all = inTextOrder(diagnostics, files.sources);
  return {
    config,
    diagnostics: all.filter(({ code }) => code !== CHANGED_IN_RSYSLOG),
    changes: all.filter(({ code }) => code === CHANGED_IN_RSYSLOG),
    expandedText: () => files.expand(source),
  };
}
