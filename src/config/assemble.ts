/** Makes the checked model from a draft. What has an error is left out here. */
import { join, resolve } from "node:path";
import { actionParameters } from "../actions/parameters.js";
import type { InputModule, ModifierModule, OutputModule, ParserModule } from "../module/declaration.js";
import { type Globals, globalParameters } from "../module/globals.js";
import {
  checkQueueSettings,
  isDirect,
  type QueueRole,
  type QueueSettings,
  queueParameters,
  spoolDirectoryOf,
} from "../queues/parameters.js";
import { checkRules } from "../rules/check.js";
import type { Report, Span } from "../support/diagnostic.js";
import { didYouMean } from "../support/suggest.js";
import type { Draft, InstanceDraft, QueueDraft, RulesetDraft } from "./draft.js";
import { InstanceChecker, impliedDraft } from "./instances.js";
import type { LoadedModule } from "./loaded-module.js";
import {
  type ActionConfig,
  type Config,
  DEFAULT_RULESET,
  type InputConfig,
  type Instance,
  type RulesetConfig,
  type ServiceConfig,
} from "./model.js";
import { reportActionSettings, reportStop } from "./omruleset.js";
import { passes, valuesOf } from "./settings.js";
import { link, visitRunning } from "./statements.js";
import type { Node, Word } from "./syntax/tree.js";

const DEFAULT_PARSERS = ["rsyslog.rfc5424", "rsyslog.rfc3164"];
const BUILT_IN_PARSERS: ReadonlyMap<string, string> = new Map([
  ["rsyslog.rfc5424", "pmrfc5424"],
  ["rsyslog.rfc3164", "pmrfc3164"],
  ["logweir.devices", "pmdevices"],
]);

class Assembler {
  private readonly globals: Globals;
  private readonly checker: InstanceChecker;
  private readonly spools = new Set<string>();
  private readonly calls = new Map<Node, string>();
  private readonly parsers = new Map<string, Instance<ParserModule> | undefined>();

  constructor(
    private readonly draft: Draft,
    /** Stands for the config as a whole. */
    private readonly top: Span,
    private readonly report: Report,
  ) {
    const globals = valuesOf(globalParameters, draft.globals);
    const aborts = globals["compatibility.defaults.secure"] === "strict" && !draft.globals.has("abortOnUncleanConfig");
    this.globals = aborts ? { ...globals, abortOnUncleanConfig: true } : globals;
    this.checker = new InstanceChecker(draft, this.globals, report);
  }

  async assemble(): Promise<Config> {
    const { draft } = this;
    const mainQueue = this.queue(draft.mainQueue, "main") || undefined;
    const defaultRuleset =
      (draft.defaultRuleset && this.checker.rulesetName(draft.defaultRuleset, "warning")) ?? DEFAULT_RULESET;
    for (const [name, parser] of draft.parsers) this.parsers.set(name, parser && this.checker.check(parser));
    const heads = new Map<RulesetDraft, Omit<RulesetConfig, "statements">>();
    for (const ruleset of draft.rulesets.values()) {
      const queue = this.queue(ruleset.queue, "ruleset") || undefined;
      heads.set(ruleset, { name: ruleset.name, queue, parsers: await this.parserChain(ruleset.parsers) });
    }
    const homes = new Map<Node, string>();
    const faulty = [...heads.keys()].filter(({ name, nodes }) => !visitRunning(nodes, (node) => homes.set(node, name)));
    const { actions, indexes } = this.actions(homes);
    const rulesetsOf = (keepsFaulty: boolean): Map<string, RulesetConfig> => {
      const ruleset = (name: string): string => draft.findRuleset(name)?.name ?? name;
      const linker = {
        action: (node: Node) => indexes.get(node),
        called: (node: Node) => this.calls.get(node),
        ruleset,
        keepsFaulty,
      };
      return new Map([...heads].map(([{ name, nodes }, head]) => [name, { ...head, statements: link(nodes, linker) }]));
    };
    const modules = [...draft.modules.loaded.values()];
    for (const loaded of modules.filter(({ module }) => module.kind === "output")) this.checker.checkIfUnused(loaded);
    const config: Config = {
      globals: this.globals,
      modules: new Set(modules.filter((loaded) => loaded.given).map((loaded) => loaded.module.name)),
      inputs: this.inputs(modules, defaultRuleset),
      idleInputModules: modules
        .filter(({ module }) => module.kind === "input" && !module.implicitInput && !module.implicitOnly)
        .filter((loaded) => !draft.inputs.some((input) => input.loaded === loaded))
        .map(({ module, span }) => ({ name: module.name, span })),
      services: modules.flatMap((loaded) => this.service(loaded)),
      actions,
      rulesets: rulesetsOf(false),
      defaultRuleset,
      mainQueue,
      templates: draft.templates.definitions,
      lookupTables: draft.objects.lookup_table.all.map((table) => ({
        ...table,
        file: resolve(draft.baseDirectory, table.file),
      })),
      rateLimits: this.checker.rateLimits.definitions,
      dynStats: draft.objects.dyn_stats.all.map(({ span: _, ...values }) => values),
      percentileStats: draft.objects.percentile_stats.all.map(({ span: _, ...values }) => values),
      timezones: new Map(draft.objects.timezone.all.map(({ id, offset }) => [id, offset])),
    };
    checkRules(faulty.length > 0 ? { ...config, rulesets: rulesetsOf(true) } : config, this.report);
    for (const [{ span }, ruleset] of this.calls) reportStop(ruleset, span, config, this.report);
    return config;
  }

  /** Undefined if there is no queue setting, and false after an error. */
  private queue(draft: QueueDraft | undefined, role: QueueRole): QueueSettings | undefined | false {
    if (draft === undefined || ![...draft.settings.keys()].some((name) => name in queueParameters)) return undefined;
    const queue = valuesOf(queueParameters, draft.settings);
    if (!passes(() => checkQueueSettings(queue, this.globals, role), draft.settings, draft.span, this.report))
      return false;
    const name = queue["queue.filename"];
    if (name === undefined || isDirect(queue, role)) return queue;
    const spool = join(spoolDirectoryOf(queue, this.globals) ?? "", name);
    if (!this.spools.has(spool)) return this.spools.add(spool) && queue;
    const span = draft.settings.get("queue.filename")?.span;
    const message = `another queue has the spool "${name}"`;
    this.report({ severity: "error", code: "duplicate-spool", message, span, hint: "give each its own file name" });
    return false;
  }

  /** Checks all, and gives those that have a ruleset to run in, in the order of the text. */
  private actions(homes: ReadonlyMap<Node, string>): { actions: ActionConfig[]; indexes: Map<Node, number> } {
    const actions: ActionConfig[] = [];
    const indexes = new Map<Node, number>();
    for (const [node, action] of this.draft.actions) {
      const { settings } = action.bound;
      const instance = this.checker.check<OutputModule | ModifierModule>(action);
      const queue = this.queue({ settings, span: action.head }, "action");
      const ruleset = homes.get(node);
      if (instance === undefined || queue === false || ruleset === undefined) continue;
      if (instance.module.name === "omruleset") {
        if (typeof instance.values.ruleset === "string") this.calls.set(node, instance.values.ruleset);
        reportActionSettings(action, this.report);
        continue;
      }
      indexes.set(node, actions.length);
      const limit = { "action.rateLimit.name": this.actionLimit(action, queue) };
      actions.push({ ...instance, settings: { ...valuesOf(actionParameters, settings), ...limit }, queue, ruleset });
    }
    return { actions, indexes };
  }

  private actionLimit({ bound, loaded }: InstanceDraft, queue: QueueSettings | undefined): string | undefined {
    const setting = bound.settings.get("action.rateLimit.name");
    if (setting === undefined) return undefined;
    if (loaded.module.kind === "output") {
      return this.checker.rateLimits.use(
        setting,
        queue && !isDirect(queue, "action") ? "queued-action" : "direct-action",
      );
    }
    const message = "action.rateLimit.name has no effect on a modifier";
    this.report({ severity: "warning", code: "bad-settings", message, span: setting.span });
    return undefined;
  }

  private implicitInput(loaded: LoadedModule): InstanceDraft[] {
    const { module, span } = loaded;
    if (module.kind !== "input") return [];
    const moduleValues = this.checker.moduleSettings(loaded)?.values;
    if (moduleValues === undefined) return [];
    const drafts: InstanceDraft[] = [];
    const hasOthers = this.draft.inputs.some((input) => input.loaded === loaded);
    const imply = (): [] => {
      const values = module.implicitInput ? module.implicitInput(moduleValues, hasOthers) : module.implicitOnly && {};
      if (values) drafts.push(impliedDraft(loaded, values, span));
      return [];
    };
    passes(imply, new Map(), span, this.report);
    return drafts;
  }

  private inputs(modules: readonly LoadedModule[], defaultRuleset: string): InputConfig[] {
    const implicit = modules.flatMap((loaded) => this.implicitInput(loaded));
    const inputs = [...implicit, ...this.draft.inputs].flatMap((draft) => {
      const input = this.checker.check<InputModule>(draft);
      if (input === undefined) return [];
      const ruleset = input.values.ruleset ?? input.moduleValues.ruleset ?? defaultRuleset;
      const name = this.checker.rulesetName({ text: String(ruleset), span: draft.head });
      return name === undefined ? [] : [{ ...input, ruleset: name, silence: this.checker.silenceOf(draft) }];
    });
    const places = inputs.map(({ module, values }) => module.occupies && `${module.name}(${module.occupies(values)})`);
    const lastAt = new Map(places.map((place, index) => [place, index]));
    return inputs.filter(({ span }, index) => {
      const place = places[index];
      if (place === undefined || lastAt.get(place) === index) return true;
      const message = `${place} is set up again further down, so this one is left out`;
      this.report({ severity: "warning", code: "duplicate-input", message, span });
      return false;
    });
  }

  private service(loaded: LoadedModule): ServiceConfig[] {
    const { module, span } = loaded;
    if (module.kind !== "service") return [];
    const moduleValues = this.checker.moduleSettings(loaded)?.values;
    return moduleValues ? [{ module, moduleValues, span }] : [];
  }

  private async parser({ text, span }: Word): Promise<Instance<ParserModule> | undefined> {
    const key = text.toLowerCase();
    if (this.parsers.has(key)) return this.parsers.get(key);
    const { modules } = this.draft;
    const builtIn = BUILT_IN_PARSERS.get(key);
    const instanceOf = ({ module }: LoadedModule): string => (module.kind === "parser" && module.defaultInstance) || "";
    const loaded = builtIn
      ? await modules.find({ text: builtIn, span })
      : [...modules.loaded.values()].find((module) => instanceOf(module).toLowerCase() === key);
    if (loaded) this.parsers.set(key, this.checker.check(impliedDraft(loaded, { name: text }, span)));
    else if (!builtIn && !modules.isRefused(key.replace(/^rsyslog\./, "pm"))) {
      const known = [
        ...BUILT_IN_PARSERS.keys(),
        ...this.parsers.keys(),
        ...[...modules.loaded.values()].map(instanceOf),
      ];
      const hint = didYouMean(text, known) ?? "load its module, or define it with parser()";
      this.report({ severity: "error", code: "unknown-parser", message: `there is no parser "${text}"`, span, hint });
    }
    return this.parsers.get(key);
  }

  private async parserChain(names: readonly Word[]): Promise<Instance<ParserModule>[]> {
    const chain: Instance<ParserModule>[] = [];
    for (const words of [names, DEFAULT_PARSERS.map((text) => ({ text, span: this.top }))]) {
      for (const word of words) {
        const parser = await this.parser(word);
        if (parser) chain.push(parser);
      }
      if (chain.length > 0) break;
    }
    return chain;
  }
}

export function assemble(draft: Draft, top: Span, report: Report): Promise<Config> {
  return new Assembler(draft, top, report).assemble();
}
