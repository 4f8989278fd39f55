/** A rulebase in force. Only one that has passed a trial without any error is ever loaded into the daemon itself. */
import { dirname, resolve } from "node:path";
import { asBytes, type Bytes } from "../message/bytes.js";
import type { JsonObject } from "../message/json.js";
import { Flag, type Message } from "../message/message.js";
import type { Environment } from "../module/context.js";
import { type Fault, type Resource, ResourceError } from "../module/resource.js";
import type { Source } from "../support/diagnostic.js";
import type { Logger } from "../support/logger.js";
import { MemoryFiles, type Normalizer, requireLognorm, type Trial, tryRulebase } from "../system/lognorm.js";
import { problemWithFolder } from "../system/user-files.js";
import { fieldReader } from "./fields.js";
import { copyTo, type RulebaseFile, RulebaseReader } from "./files.js";
import type { RulebaseSettings } from "./parameters.js";
import { createTracer } from "./trace.js";

const MAX_FAULTS = 20;
/** The result of the addon begins with this byte, a "+", if a rule matched. */
const MATCHED = 43;

/** How to tell of a trial that failed without an error from the library. */
const WITHOUT_ERRORS: Readonly<Record<Trial["verdict"], string | undefined>> = {
  loaded: undefined,
  refused: "liblognorm cannot load",
  crashed: "liblognorm crashes on",
  hung: "liblognorm never finishes with",
};

export interface Normalized {
  readonly matched: boolean;
  /** Without a match, they are originalmsg and unparsed-data. */
  readonly fields: JsonObject;
}

/** The library's error with the true names of files, and with its line if it names one. */
function faultOf(error: string, sources: ReadonlyMap<string, Source>): Fault {
  const [, path = "", line = "0", rest = error] = /^rulebase file (\S+)\[(\d+)\]: (.*)/s.exec(error) ?? [];
  const message = `liblognorm: ${rest.replace(/\/proc\/self\/fd\/\d+/g, (copy) => sources.get(copy)?.name ?? copy)}`;
  const source = sources.get(path);
  const lines = source?.text.split("\n", Number(line)) ?? [];
  if (source === undefined || lines.length === 0) return { message };
  const end = lines.join("\n").length;
  return { message, span: { source, start: end - (lines.at(-1) as string).length, end } };
}

export class Rulebase implements Resource {
  private file!: RulebaseFile;
  /** Undefined while nothing uses it, as in a config that is only checked. */
  private normalizer: Normalizer | undefined = undefined;

  private constructor(
    private readonly settings: RulebaseSettings,
    private readonly allowsRegex: boolean,
    private readonly baseDirectory: string,
  ) {}

  static async load(settings: RulebaseSettings, allowsRegex: boolean, baseDirectory: string): Promise<Rulebase> {
    requireLognorm();
    const debugFile = settings.debugFile && resolve(baseDirectory, settings.debugFile);
    const problem = debugFile && (await problemWithFolder(dirname(debugFile)));
    if (problem)
      throw new ResourceError([{ parameter: "debugFile", message: `the folder of ${debugFile} ${problem}` }]);
    const rulebase = new Rulebase({ ...settings, debugFile }, allowsRegex, baseDirectory);
    await rulebase.refresh();
    return rulebase;
  }

  async refresh(): Promise<void> {
    const { ruleBase, rule = [] } = this.settings;
    const reader = new RulebaseReader(this.baseDirectory);
    const file = await (ruleBase === undefined
      ? reader.follow({ name: "rule", text: asBytes(["version=2", ...rule].join("\n")) })
      : reader.read(ruleBase));
    if (this.file && isSame(file, this.file)) return;
    await this.test(file);
    const next = this.normalizer && this.open(file);
    this.release();
    [this.file, this.normalizer] = [file, next];
  }

  release(): void {
    this.normalizer?.close();
    this.normalizer = undefined;
  }

  /** `message` is the one that the text belongs to. */
  createNormalizer({ globals }: Environment, log: Logger | undefined): (text: Bytes, message: Message) => Normalized {
    const { debug, debugFile } = this.settings;
    const readFields = fieldReader(!globals["variables.caseSensitive"]);
    const trace = debug && log ? createTracer(debugFile, log) : undefined;
    this.normalizer ??= this.open(this.file);
    return (text, message) => {
      this.normalizer ??= this.open(this.file);
      const { normalizer } = this;
      if (trace) trace(normalizer.takeTrace());
      const result = normalizer.normalize(text);
      if (trace) {
        const lines = normalizer.takeTrace();
        // The daemon's own messages cause none, as each would cause the next.
        if ((message.flags & Flag.internal) === 0) trace(lines);
      }
      return { matched: result.charCodeAt(0) === MATCHED, fields: readFields(result, 1) };
    };
  }

  private open(file: RulebaseFile): Normalizer {
    const memory = new MemoryFiles();
    try {
      const { Normalizer } = requireLognorm();
      return new Normalizer(copyTo(memory, file), this.allowsRegex, this.settings.debug);
    } finally {
      memory.close();
    }
  }

  private async test(file: RulebaseFile): Promise<void> {
    const [memory, sources] = [new MemoryFiles(), new Map<string, Source>()];
    try {
      const { verdict, errors } = await tryRulebase(copyTo(memory, file, sources), this.allowsRegex);
      const faults = errors.slice(0, MAX_FAULTS).map((error) => faultOf(error, sources));
      const isInline = ({ span }: Fault): boolean => this.settings.ruleBase === undefined && span?.source === file;
      if (faults.length > 0) throw new ResourceError(faults.map((one) => (isInline(one) ? inParameter(one) : one)));
      const failure = WITHOUT_ERRORS[verdict];
      const what = this.settings.ruleBase === undefined ? "these rules" : `the rulebase ${file.name}`;
      if (failure) throw new Error(`${failure} ${what}; look for a field without its type or its argument`);
    } finally {
      memory.close();
    }
  }
}

function isSame(one: RulebaseFile, other: RulebaseFile): boolean {
  return (
    one.text === other.text &&
    [...one.named].every(([name, file]) => isSame(file, other.named.get(name) as RulebaseFile))
  );
}

/** Points a fault of inline rules at the parameter `rule`, and names its line there. */
function inParameter({ message, span }: Fault): Fault {
  const place = (span?.source.text.slice(0, span.start).split("\n").length ?? 1) - 1;
  return { parameter: "rule", message: `${message}, in line ${place} of rule` };
}
