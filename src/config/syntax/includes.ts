/** Reads a config and, depth first, all that it includes. */
import { asBytes, type Bytes, decodeUtf8, toBuffer } from "../../message/bytes.js";
import { defaultsOf, type Values } from "../../module/parameters.js";
import { inFile, type Report, type Source, type Span } from "../../support/diagnostic.js";
import { errorCode, reasonOf } from "../../support/errors.js";
import { includeParameters } from "../object-parameters.js";
import { bindValues } from "../settings.js";
import { parseYaml } from "../yaml/sections.js";
import { Continuations } from "./continuation.js";
import type { IncludedFile, IncludedFiles } from "./included-files.js";
import { wordOf } from "./legacy-lines.js";
import { MAX_CONFIG_BYTES, MAX_INCLUDE_DEPTH, MAX_INCLUDES } from "./limits.js";
import { type ParseContext, parseSource } from "./parser.js";
import { decodeConfig, isYaml } from "./source.js";
import { type DirectiveNode, type Node, neverRun, type ObjectNode } from "./tree.js";

type Mode = Values<typeof includeParameters>["mode"];

interface Inclusion {
  readonly span: Span;
  readonly sources: Source[];
}

export class ConfigFiles implements ParseContext {
  readonly continuations = new Continuations();
  /** What is being read, outermost first: real paths, and included texts themselves. */
  private readonly open: string[] = [];
  private readonly inclusions = new Map<Source, Inclusion[]>();
  private count = 0;
  private bytes = 0;
  private exhausted = false;

  constructor(
    private readonly files: IncludedFiles,
    readonly report: Report,
  ) {}

  get baseDirectory(): string {
    return this.files.baseDirectory;
  }

  parse(source: Source, identity: string, depth = 0): Node[] {
    this.inclusions.set(source, []);
    this.open.push(identity);
    const nodes = (isYaml(source.name) ? parseYaml : parseSource)(source, this, depth);
    this.open.pop();
    if (this.open.length === 0) this.continuations.reportUnjoined(this.report);
    return nodes;
  }

  /** In the order in which they were read. */
  get sources(): Source[] {
    return [...this.inclusions.keys()];
  }

  /** The text with each include statement replaced by what it read. What a YAML file includes follows it. */
  expand(source: Source): Bytes {
    let text = "";
    let at = 0;
    for (const { span, sources } of this.inclusions.get(source) ?? []) {
      const parts = sources.map((part) => `\n# begin ${part.name}\n${this.expand(part)}\n# end ${part.name}\n`);
      const { start, end } = isYaml(source.name) ? { start: source.text.length, end: source.text.length } : span;
      text += source.text.slice(at, start) + parts.join("");
      at = end;
    }
    return asBytes(text + source.text.slice(at));
  }

  include(node: ObjectNode | DirectiveNode, depth: number): Node[] {
    const values = this.valuesOf(node);
    if (values === undefined) return [];
    const inclusion: Inclusion = { span: node.span, sources: [] };
    this.inclusions.get(inFile(node.span).source)?.push(inclusion);
    const { file, text, mode } = values;
    if (text !== undefined && file === undefined) {
      return this.enter(`${node.span.source.name} (included text)`, `text:${text}`, toBuffer(text), inclusion, depth);
    }
    if (file === "" && text === undefined && mode === "required") {
      const message = "the name of the file is empty, so nothing is included";
      this.report({ severity: "warning", code: "include", message, span: node.span });
      return [];
    }
    if (file !== undefined && text === undefined) {
      if (this.exhausted) return [];
      return this.files.matching(file).flatMap((one) => this.includeFile(one, mode, inclusion, depth));
    }
    return this.refuse("include", "include() takes either file or text", node.span);
  }

  private valuesOf(node: ObjectNode | DirectiveNode): Values<typeof includeParameters> | undefined {
    if (node.kind === "object") return bindValues(node, includeParameters, this.report);
    const word = wordOf(node, this.report);
    return word === undefined ? undefined : { ...defaultsOf(includeParameters), file: decodeUtf8(word) };
  }

  /** An empty rule stands for what is left out, so that a later `& stop` does not join the action above it. */
  private refuse(code: string, message: string, span: Span): Node[] {
    this.report({ severity: "error", code, message, span });
    return [neverRun([], span)];
  }

  private includeFile(file: IncludedFile, mode: Mode, inclusion: Inclusion, depth: number): Node[] {
    if (this.exhausted) return [];
    const { name } = file;
    if ("error" in file) {
      const { error } = file;
      if (mode === "optional" && errorCode(error) === "ENOENT") return [];
      const message = name ? `cannot include ${name}: ${reasonOf(error)}` : "the name of the file is empty";
      return this.refuse(mode === "abort-if-missing" ? "fatal-include" : "include", message, inclusion.span);
    }
    const { identity, content } = file;
    if (!Array.isArray(content)) return this.enter(name, identity, content, inclusion, depth);
    if (!this.admits(name, identity, 0, inclusion.span)) return [];
    this.open.push(identity);
    const nodes = this.files.inFolder(name, content).flatMap((one) => this.includeFile(one, mode, inclusion, depth));
    this.open.pop();
    return nodes;
  }

  /** Whether one more file, folder or text keeps within the limits. Reports why not. */
  private admits(name: string, identity: string, bytes: number, span: Span): boolean {
    if (this.exhausted) return false;
    if (this.open.includes(identity)) {
      this.refuse("include-cycle", `${name} would include itself`, span);
      return false;
    }
    if (this.open.length > MAX_INCLUDE_DEPTH) {
      this.refuse("limit", `includes are nested more than ${MAX_INCLUDE_DEPTH} deep`, span);
      return false;
    }
    this.bytes += bytes;
    this.exhausted = ++this.count > MAX_INCLUDES || this.bytes > MAX_CONFIG_BYTES;
    if (this.exhausted) {
      const limits = `${MAX_INCLUDES} files or ${MAX_CONFIG_BYTES / 2 ** 20} MiB`;
      this.refuse("limit", `the includes come to more than ${limits}; this and later ones are left out`, span);
    }
    return !this.exhausted;
  }

  private enter(name: string, identity: string, content: Buffer, { span, sources }: Inclusion, depth: number): Node[] {
    if (!this.admits(name, identity, content.length, span)) return [];
    const source = { name, text: decodeConfig(content), includedAt: span };
    sources.push(source);
    return this.parse(source, identity, depth);
  }
}
