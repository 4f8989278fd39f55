/**
 * The files of a rulebase. The library never reads a disk: it gets decoded copies in memory, in which each name of
 * another file is replaced by the path of that file's copy. Lines keep their numbers.
 */
import { isAbsolute, resolve } from "node:path";
import { asBytes, type Bytes, decodeUtf8 } from "../message/bytes.js";
import { ResourceError } from "../module/resource.js";
import type { Source } from "../support/diagnostic.js";
import { describeError, errorCode, reasonOf } from "../support/errors.js";
import type { MemoryFiles } from "../system/lognorm.js";
import { readUserText } from "../system/user-files.js";

/** Each is open while the library loads. */
const MAX_FILES = 256;
/** Version 2 names a file in an include line, and version 1 in a field of the type descent. */
const INCLUDE = /(?<=^include=)[^\n]*[^\n \t]/gm;
const DESCENT = /(?<=%[^:%\n]*:descent:)(?<!^#[^\n]*)[^:%\n]+/gm;
/** In version 1 the library loads such a field without a word, and crashes when a message reaches it. */
const WITHOUT_ARGUMENT = /(?<=:)(?:char-to|char-sep|string-to)(?=%)(?<!^#[^\n]*)/m;

export interface RulebaseFile extends Source {
  /** The files that it names, by the names as it spells them. */
  readonly named: ReadonlyMap<string, RulebaseFile>;
}

function namesIn(text: Bytes): RegExp {
  return text.startsWith("version=2\n") ? INCLUDE : DESCENT;
}

/** Reads one rulebase with all that it names. */
export class RulebaseReader {
  private count = 0;

  constructor(private readonly baseDirectory: string) {}

  /** `chain` is the files through which this one was reached. */
  async read(name: string, chain: readonly string[] = []): Promise<RulebaseFile> {
    if (++this.count > MAX_FILES) throw new Error(`the rulebase has more than ${MAX_FILES} files`);
    const { path, text } = await this.find(name);
    if (chain.includes(path)) throw new Error(`the rulebase ${path} includes itself`);
    if (text === "") throw new Error(`the rulebase ${path} is empty`);
    if (text.includes("\0")) throw new Error(`the rulebase ${path} is not text`);
    return this.follow({ name: path, text }, chain);
  }

  async follow(source: Source, chain: readonly string[] = []): Promise<RulebaseFile> {
    const fault = namesIn(source.text) === DESCENT ? WITHOUT_ARGUMENT.exec(source.text) : null;
    if (fault) {
      const span = { source, start: fault.index, end: fault.index + fault[0].length };
      throw new ResourceError([{ message: `${fault[0]} needs the text to stop at, as in %name:${fault[0]}:;%`, span }]);
    }
    const named = new Map<string, RulebaseFile>();
    for (const { 0: name, index } of source.text.matchAll(namesIn(source.text))) {
      try {
        if (!named.has(name)) named.set(name, await this.read(decodeUtf8(asBytes(name)), [...chain, source.name]));
      } catch (error) {
        if (error instanceof ResourceError) throw error;
        const span = { source, start: index, end: index + name.length };
        throw new ResourceError([{ message: describeError(error), span }]);
      }
    }
    return { ...source, named };
  }

  /** Like the library, it looks for a relative name in LIBLOGNORM_RULEBASES if the base directory lacks it. */
  private async find(name: string): Promise<{ path: string; text: Bytes }> {
    const readIn = async (folder: string): Promise<{ path: string; text: Bytes }> => {
      const path = resolve(this.baseDirectory, folder, name);
      try {
        return { path, text: await readUserText(path) };
      } catch (cause) {
        throw new Error(`cannot read the rulebase ${path}: ${reasonOf(cause)}`, { cause });
      }
    };
    const second = isAbsolute(name) ? undefined : process.env.LIBLOGNORM_RULEBASES;
    return readIn("").catch((error: Error) =>
      second && errorCode(error.cause) === "ENOENT" ? readIn(second) : Promise.reject(error),
    );
  }
}

/** Gives the path of the file's copy. `sources` learns which file each copy is of. */
export function copyTo(memory: MemoryFiles, file: RulebaseFile, sources = new Map<string, Source>()): string {
  const paths = new Map([...file.named].map(([name, other]) => [name, copyTo(memory, other, sources)]));
  const text = file.text.replace(namesIn(file.text), (name) => paths.get(name) as string);
  // The library takes a line of blanks for a faulty rule.
  const path = memory.add(asBytes(`${text.replace(/^[ \t]+$/gm, "")}\n`));
  sources.set(path, file);
  return path;
}
