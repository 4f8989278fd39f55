/** Reads a YAML config into the nodes that the same config gives in RainerScript. */
import { asBytes, decodeUtf8 } from "../../message/bytes.js";
import { parseFlag } from "../../module/parameters.js";
import type { Source, Span } from "../../support/diagnostic.js";
import { MAX_YAML_BYTES } from "../syntax/limits.js";
import type { ParseContext } from "../syntax/parser.js";
import { isYaml } from "../syntax/source.js";
import { findAssignment, type Node, type ObjectNode, textOf, type Word } from "../syntax/tree.js";
import { type Entry, type Fault, YamlDocument } from "./document.js";
import { objectOf, takeEntries } from "./objects.js";
import { YamlRules } from "./rules.js";

/** The object that each section holds. They are read in this order, as tools that write YAML sort its keys. */
const SECTIONS = {
  version: "",
  global: "global",
  mainqueue: "main_queue",
  main_queue: "main_queue",
  modules: "module",
  timezones: "timezone",
  templates: "template",
  lookup_tables: "lookup_table",
  dyn_stats: "dyn_stats",
  perctile_stats: "percentile_stats",
  ratelimits: "ratelimit",
  include: "include",
  parsers: "parser",
  inputs: "input",
  rulesets: "ruleset",
};
const NAMES = Object.keys(SECTIONS) as (keyof typeof SECTIONS)[];

/** An object with a syntax error: nothing of it is used, and later steps do not report what it lacks. */
function faultyObject(keyword: string, span: Span): ObjectNode {
  return { kind: "object", keyword: { text: keyword, span }, assignments: [], faulty: true, body: [], span };
}

function columnOf({ span: { source, start } }: Word): number {
  return start - source.text.lastIndexOf("\n", start);
}

function renamed(node: ObjectNode, rename: (name: string) => string): ObjectNode {
  const assignments = node.assignments.map((one) => ({ ...one, name: { ...one.name, text: rename(one.name.text) } }));
  return { ...node, assignments };
}

/** rsyslog's manual leaves out the type of a parser whose name begins with it, as in "pmrfc3164.default". */
function withParserType(node: ObjectNode): ObjectNode {
  const name = findAssignment(node, "name");
  const type = /^pm\w+(?=\.)/.exec(String(name?.value))?.[0];
  if (name === undefined || type === undefined || findAssignment(node, "type")) return node;
  const assignment = { ...name, name: { ...name.name, text: "type" }, value: asBytes(type) };
  return { ...node, assignments: [...node.assignments, assignment] };
}

class SectionReader {
  private readonly rules: YamlRules;

  constructor(
    private readonly document: YamlDocument,
    private readonly context: ParseContext,
    private readonly depth: number,
  ) {
    this.rules = new YamlRules(document, context);
  }

  /** An error in the YAML itself costs its section, as nobody can tell to what the lines around it belong. */
  file(): Node[] {
    const { document } = this;
    const { root, faults, rest } = document.parse();
    const whole = { ...root.span, start: 0, end: document.source.text.length };
    if (faults[0] && !document.isMapping(root)) return this.leaveOut(faults[0], "this file", whole);
    // After an error, the package may take an indented key for a section.
    const entries = document
      .entries(root)
      .filter(({ key }, _, [first]) => faults.length === 0 || columnOf(key) === columnOf(first?.key ?? key));
    const message = "a config is one YAML document, and this begins another";
    const nodes = rest ? this.leaveOut({ message, span: rest }, "the rest of the file", rest) : [];
    const sound = entries.filter(({ key }, index) => {
      const span = {
        ...whole,
        start: index === 0 ? 0 : key.span.start,
        end: entries[index + 1]?.key.span.start ?? Number.POSITIVE_INFINITY,
      };
      const fault = faults.find(({ span: { start } }) => start >= span.start && start <= span.end);
      if (fault) nodes.push(...this.leaveOut(fault, `the section "${key.text}"`, span));
      return fault === undefined;
    });
    const sections = document.fields(sound, "a YAML config", NAMES);
    const used = new Set<Entry | undefined>(Object.values(sections));
    for (const { key, span } of sound.filter((entry) => !used.has(entry))) {
      nodes.push(faultyObject("global", { ...key.span, end: span.end }));
    }
    return [...nodes, ...NAMES.flatMap((name) => (sections[name] ? this.section(SECTIONS[name], sections[name]) : []))];
  }

  /** Text that is left out may have asked to drop privileges, which the review looks for in a faulty global(). */
  private leaveOut({ message, span }: Fault, what: string, text: Span): Node[] {
    this.document.error(message, span, `${what} is left out`);
    return [faultyObject("global", text)];
  }

  private section(keyword: string, entry: Entry): Node[] {
    const { document } = this;
    const list = (body?: (entries: Entry[]) => Node[]): ObjectNode[] =>
      document.items(entry).flatMap((item) => objectOf(document, keyword, item, body));
    switch (keyword) {
      case "":
        return [];
      case "global":
        return objectOf(document, keyword, entry);
      case "main_queue":
        // rsyslog's manual leaves out the prefix here.
        return objectOf(document, keyword, entry).map((node) =>
          renamed(node, (name) => name.replace(/^(?!queue\.)/i, "queue.")),
        );
      case "lookup_table":
        return list().map((node) => renamed(node, (name) => name.replace(/^filename$/i, "file")));
      case "parser":
        return list().map(withParserType);
      case "template":
        return list((entries) => takeEntries(entries, ["elements"]).flatMap((elements) => this.elements(elements)));
      case "ruleset":
        return list((entries) => this.rules.take(entries));
      case "include":
        return this.includes(entry);
      default:
        return list();
    }
  }

  /** An error gives a faulty element, so that the template is left out. */
  private elements(list: Entry): Node[] {
    const { document } = this;
    const errorsBefore = document.errors;
    const nodes = document
      .items(list)
      .flatMap((item) => document.entries(item))
      .flatMap((entry) =>
        entry.key.text === "property" || entry.key.text === "constant"
          ? objectOf(document, entry.key.text, entry)
          : (document.unknownKey(entry, "an element", ["property", "constant"]) ?? []),
      );
    return document.errors > errorsBefore ? [...nodes, faultyObject("constant", list.span)] : nodes;
  }

  /** As in rsyslog, the YAML files of a list come before the others. */
  private includes(list: Entry): Node[] {
    const includes = this.document.items(list).flatMap((item) => this.include(item) ?? []);
    const rank = (node: ObjectNode): number => (isYaml(textOf(node, "file")?.text ?? "") ? 0 : 1);
    return includes
      .sort((one, other) => rank(one) - rank(other))
      .flatMap((node) => this.context.include(node, this.depth));
  }

  private include(item: Entry): ObjectNode | undefined {
    const { document } = this;
    const errorsBefore = document.errors;
    const { path, optional } = document.fields(document.entries(item), "an include", ["path", "optional"]);
    const [file, flag] = [path, optional].map((entry) => entry && document.text(entry));
    if (document.errors > errorsBefore) return undefined;
    if (file === undefined)
      return document.error('an include needs the key "path"', item.span, undefined, "missing-parameter");
    let mode = "required";
    try {
      if (flag && parseFlag(decodeUtf8(flag.value))) mode = "optional";
    } catch {
      document.error('"optional" must be "on" or "off"', optional?.span ?? item.span, undefined, "bad-value");
    }
    const { span } = file;
    const assignments = Object.entries({ file: file.value, mode: asBytes(mode) }).map(([text, value]) => ({
      name: { text, span },
      value,
      valueSpan: span,
    }));
    return { ...faultyObject("include", span), assignments, faulty: false };
  }
}

export function parseYaml(source: Source, context: ParseContext, depth: number): Node[] {
  if (source.text.length <= MAX_YAML_BYTES)
    return new SectionReader(new YamlDocument(source, context.report), context, depth).file();
  const message = `a YAML file may have ${MAX_YAML_BYTES / 2 ** 20} MiB at most, so this one is left out`;
  context.report({ severity: "error", code: "limit", message, span: { source, start: 0, end: 0 } });
  return [faultyObject("global", { source, start: 0, end: source.text.length })];
}
