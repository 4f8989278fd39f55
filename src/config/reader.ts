/** Goes through the syntax tree in the order of the text, and gathers what it declares in a Draft. */
import { globalParameters } from "../module/globals.js";
import { queueParameters } from "../queues/parameters.js";
import type { Report } from "../support/diagnostic.js";
import { overlay } from "./directives.js";
import { Draft, duplicate, type InstanceDraft } from "./draft.js";
import { LegacyReader } from "./legacy-reader.js";
import { DEFAULT_RULESET } from "./model.js";
import { rulesetParameters } from "./object-parameters.js";
import { bindObject, hasRequired, type Setting, valuesOf } from "./settings.js";
import { isYaml } from "./syntax/source.js";
import {
  childrenOf,
  findAssignment,
  isStatement,
  type Node,
  type ObjectNode,
  textOf,
  type Word,
} from "./syntax/tree.js";

const RULESET = { name: "ruleset()", spec: { ...rulesetParameters, ...queueParameters } };
/** The only directives that action() heeds. */
const DEFAULT_TEMPLATE = /DefaultTemplate$/i;

class Reader {
  readonly draft: Draft;
  private readonly legacy: LegacyReader;
  private readonly globals = new Map<string, Setting>();

  constructor(
    baseDirectory: string,
    private readonly report: Report,
  ) {
    this.draft = new Draft(baseDirectory, report);
    this.legacy = new LegacyReader(this.draft, report);
  }

  async read(nodes: readonly Node[]): Promise<void> {
    for (const node of nodes) {
      if (isStatement(node)) this.legacy.ruleset.nodes.push(node);
      await this.visit(node);
    }
    // As in rsyslog, an object wins over a directive wherever the two stand.
    this.draft.globals = new Map([...this.legacy.globals.take().settings, ...this.globals]);
    const settings = new Map([...this.legacy.mainQueue.take().settings, ...(this.draft.mainQueue?.settings ?? [])]);
    const [first] = settings.values();
    this.draft.mainQueue = first && { settings, span: first.span };
    this.legacy.reportUnused();
  }

  private async visit(node: Node): Promise<void> {
    if (node.kind === "object") await this.object(node);
    else if (node.kind === "directive") await this.legacy.directive(node);
    else if (node.kind === "legacy-action") await this.legacy.legacyAction(node);
    else if (node.kind === "rule" || node.kind === "loop") await this.visitAll(childrenOf(node));
  }

  private async visitAll(nodes: readonly Node[]): Promise<void> {
    for (const node of nodes) await this.visit(node);
  }

  private object(node: ObjectNode): void | Promise<void> {
    const keyword = node.keyword.text;
    switch (keyword) {
      case "module":
        return this.module(node);
      case "input":
        return this.input(node);
      case "action":
        return this.action(node);
      case "parser":
        return this.parser(node);
      case "ruleset":
        return this.ruleset(node);
      case "template":
        return this.draft.templates.define(node);
      case "global":
        return this.global(node);
      case "main_queue":
        return this.mainQueue(node);
      case "timezone":
      case "lookup_table":
      case "dyn_stats":
      case "ratelimit":
      case "percentile_stats":
        return this.draft.objects[keyword].define(node, this.report);
      default:
        // The parser has reported it.
        return this.visitAll(node.body);
    }
  }

  private required(node: ObjectNode, name: string): Word | undefined {
    const word = textOf(node, name);
    if (word === undefined && !node.faulty) {
      const message = `${node.keyword.text}() needs the parameter "${name}", with one value`;
      this.report({ severity: "error", code: "missing-parameter", message, span: node.keyword.span });
    }
    // After a missing quote, the value runs on into the next parameter.
    return node.faulty && word?.text.includes("=") ? undefined : word;
  }

  private async module(node: ObjectNode): Promise<void> {
    const name = this.required(node, "load");
    const loaded = name && (await this.draft.modules.load(name));
    if (loaded === undefined) return;
    const given = bindObject(node, loaded.moduleOwner, this.report, findAssignment(node, "load"));
    loaded.configure(given, name?.span ?? node.span, this.report);
  }

  private async instance(object: "input" | "action" | "parser", node: ObjectNode): Promise<InstanceDraft | undefined> {
    const type = this.required(node, "type");
    const loaded = type && (await this.draft.modules.findFor(object, type));
    if (loaded === undefined) return undefined;
    const { span, keyword } = node;
    if (loaded.module.kind === "input" && loaded.module.implicitOnly) {
      const message = `${loaded.module.name} takes no input(); loading the module starts it`;
      this.report({ severity: "error", code: "wrong-module", message, span: keyword.span });
      return undefined;
    }
    const bound = bindObject(node, loaded.instanceOwner, this.report, findAssignment(node, "type"));
    return { loaded, bound, span, head: keyword.span };
  }

  private async input(node: ObjectNode): Promise<void> {
    const input = await this.instance("input", node);
    if (input) this.draft.inputs.push(input);
  }

  private async action(node: ObjectNode): Promise<void> {
    this.legacy.passAction();
    const action = await this.instance("action", node);
    if (action === undefined) return;
    const bound = overlay(action.loaded.takeDirectives(DEFAULT_TEMPLATE), action.bound);
    this.draft.actions.set(node, { ...action, bound });
  }

  private async parser(node: ObjectNode): Promise<void> {
    const parser = await this.instance("parser", node);
    const name = this.required(node, "name");
    if (name === undefined) return;
    if (this.draft.parsers.has(name.text.toLowerCase())) this.report(duplicate("parser", name));
    else this.draft.parsers.set(name.text.toLowerCase(), parser);
  }

  /** A ruleset with a faulty parameter still runs, without its queue. */
  private async ruleset(node: ObjectNode): Promise<void> {
    const bound = bindObject(node, RULESET, this.report);
    const { settings } = bound;
    if (hasRequired(RULESET, bound, node.keyword.span, this.report)) {
      const { name, parser = [] } = valuesOf(rulesetParameters, settings);
      const spanOf = (parameter: string) => settings.get(parameter)?.span ?? node.span;
      const known = this.draft.findRuleset(name);
      // YAML has no statements outside a ruleset, so there the default ruleset gets its rules by name.
      if (known && !(name.toLowerCase() === DEFAULT_RULESET.toLowerCase() && isYaml(node.span.source.name))) {
        this.report(duplicate("ruleset", { text: name, span: spanOf("name") }));
      } else {
        const ruleset = this.draft.ruleset(name, spanOf("name"));
        for (const statement of node.body.filter(isStatement)) ruleset.nodes.push(statement);
        ruleset.parsers.push(...parser.map((text) => ({ text, span: spanOf("parser") })));
        ruleset.queue = bound.ok ? { settings, span: node.keyword.span } : undefined;
      }
    }
    await this.visitAll(node.body);
  }

  private global(node: ObjectNode): void {
    for (const [name, setting] of bindObject(node, { name: "global()", spec: globalParameters }, this.report)
      .settings) {
      const earlier = this.globals.get(name);
      if (earlier === undefined) this.globals.set(name, setting);
      else {
        const severity = String(earlier.value) === String(setting.value) ? "warning" : "error";
        const message = `an earlier global() sets ${name}, and that value holds`;
        this.report({ severity, code: "duplicate", message, span: setting.span });
      }
    }
  }

  private mainQueue(node: ObjectNode): void {
    const { settings, ok } = bindObject(node, { name: "main_queue()", spec: queueParameters }, this.report);
    const { span } = node.keyword;
    if (this.draft.mainQueue) {
      this.report({ severity: "error", code: "duplicate", message: "only the first main_queue() counts", span });
    } else if (ok) {
      this.draft.mainQueue = { settings, span };
    }
  }
}

export async function readDraft(nodes: readonly Node[], baseDirectory: string, report: Report): Promise<Draft> {
  const reader = new Reader(baseDirectory, report);
  await reader.read(nodes);
  return reader.draft;
}
