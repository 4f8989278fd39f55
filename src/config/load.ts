/** Text becomes a syntax tree (syntax/), the tree a draft (reader.ts), and the draft the checked model (assemble.ts). */
import { realpathSync } from "node:fs";
import { resolve } from "node:path";
import type { Diagnostic, Source, Span } from "../support/diagnostic.js";
import { assemble } from "./assemble.js";
import type { LoadedConfig } from "./model.js";
import { readDraft } from "./reader.js";
import { review } from "./review.js";
import { ConfigFiles } from "./syntax/includes.js";
import { decodeConfig, describeFileError, readBounded } from "./syntax/source.js";

export type ConfigSource = ({ readonly path: string } | { readonly text: string; readonly name?: string }) & {
  /** Where relative paths of the config and its includes begin; the working directory by default. */
  readonly baseDirectory?: string;
};

function readMain(from: ConfigSource, baseDirectory: string): { source: Source; identity: string } {
  if ("text" in from) {
    return { source: { name: from.name ?? "config", text: decodeConfig(Buffer.from(from.text)) }, identity: "" };
  }
  const path = resolve(baseDirectory, from.path);
  try {
    const source = { name: from.path, text: decodeConfig(readBounded(path)) };
    // A pipe has no real path, and cannot be included again.
    return { source, identity: /^\/(dev|proc)\//.test(path) ? path : realpathSync.native(path) };
  } catch (cause) {
    throw new Error(`cannot read the config ${from.path}: ${describeFileError(cause)}`, { cause });
  }
}

/** Sorts by place, and drops the repeats that come of one setting serving several actions. */
function inTextOrder(diagnostics: readonly Diagnostic[], sources: readonly Source[]): Diagnostic[] {
  const ranks = new Map(sources.map((source, rank) => [source, rank]));
  const keyOf = (span: Span | undefined): number[] =>
    span ? [...keyOf(span.source.includedAt), ranks.get(span.source) ?? 0, span.start] : [];
  const keyed = diagnostics.map((diagnostic) => ({ diagnostic, key: keyOf(diagnostic.span) }));
  const unique = new Map(keyed.map((entry) => [`${entry.key} ${entry.diagnostic.message}`, entry]));
  const compare = (left: number[], right: number[]): number => {
    const at = left.findIndex((part, index) => part !== right[index]);
    return at < 0 ? left.length - right.length : (left[at] as number) - (right[at] ?? -1);
  };
  return [...unique.values()].sort((left, right) => compare(left.key, right.key)).map((entry) => entry.diagnostic);
}

/** Throws only if the main file cannot be read. Every other problem is a diagnostic, and the rest still runs. */
export async function loadConfig(from: ConfigSource): Promise<LoadedConfig> {
  const baseDirectory = from.baseDirectory ?? process.cwd();
  const diagnostics: Diagnostic[] = [];
  const report = (diagnostic: Diagnostic): void => void diagnostics.push(diagnostic);
  const { source, identity } = readMain(from, baseDirectory);
  const files = new ConfigFiles(baseDirectory, report);
  const tree = files.parse(source, identity);
  const draft = await readDraft(tree, baseDirectory, report);
  const top = { source, start: 0, end: 0 };
  if (tree.length === 0 && diagnostics.length === 0) {
    report({ severity: "warning", code: "empty", message: "this config has no input and no rule", span: top });
  }
  const config = await assemble(draft, top, report);
  review(tree, draft, report);
  return { config, diagnostics: inTextOrder(diagnostics, files.sources), expandedText: () => files.expand(source) };
}
