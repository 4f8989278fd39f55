/** What a config declares, as gathered in one pass over its text and before anything is checked against the rest. */

import type { Parameters, Values } from "../module/parameters.js";
import { rateLimitParameters } from "../ratelimit/policy.js";
import type { Diagnostic, Report, Span } from "../support/diagnostic.js";
import type { LoadedModule } from "./loaded-module.js";
import { DEFAULT_RULESET } from "./model.js";
import { Modules } from "./modules.js";
import {
  dynStatsParameters,
  lookupTableParameters,
  percentileStatsParameters,
  timezoneParameters,
} from "./object-parameters.js";
import { type Bound, bindValues, type Settings } from "./settings.js";
import { type Node, type ObjectNode, textOf, type Word } from "./syntax/tree.js";
import { Templates } from "./templates.js";

/** An input, action or parser. Its errors so far are reported. */
export interface InstanceDraft {
  readonly loaded: LoadedModule;
  readonly bound: Bound;
  readonly span: Span;
  /** Where to report what concerns it as a whole. */
  readonly head: Span;
  readonly isLegacyAction?: boolean;
}

export interface QueueDraft {
  readonly settings: Settings;
  readonly span: Span;
}

export interface RulesetDraft {
  readonly name: string;
  readonly span: Span | undefined;
  readonly nodes: Node[];
  readonly parsers: Word[];
  queue: QueueDraft | undefined;
}

/** Objects of one kind that are complete in themselves, by name. */
class NamedObjects<Spec extends Parameters> {
  private readonly byName = new Map<string, Values<Spec> & { span: Span }>();

  constructor(
    private readonly spec: Spec,
    private readonly key = "name",
    private readonly onDuplicate: Diagnostic["severity"] = "error",
  ) {}

  define(node: ObjectNode, report: Report): void {
    const values = bindValues(node, this.spec, report);
    const name = textOf(node, this.key);
    if (values === undefined || name === undefined) return;
    if (this.byName.has(name.text)) report({ ...duplicate(node.keyword.text, name), severity: this.onDuplicate });
    else this.byName.set(name.text, { ...values, span: node.span });
  }

  get all(): (Values<Spec> & { span: Span })[] {
    return [...this.byName.values()];
  }
}

export function duplicate(what: string, { text, span }: Word): Diagnostic {
  const message = `there is already a ${what} "${text}", so this one is left out`;
  return { severity: "error", code: "duplicate", message, span };
}

export class Draft {
  readonly modules: Modules;
  readonly templates: Templates;
  readonly inputs: InstanceDraft[] = [];
  /** By the node that the action is written as. */
  readonly actions = new Map<Node, InstanceDraft>();
  /** By name in lower case, as are the rulesets. */
  readonly parsers = new Map<string, InstanceDraft | undefined>();
  readonly rulesets = new Map<string, RulesetDraft>();
  readonly objects = {
    timezone: new NamedObjects(timezoneParameters, "id"),
    lookup_table: new NamedObjects(lookupTableParameters),
    ratelimit: new NamedObjects(rateLimitParameters),
    dyn_stats: new NamedObjects(dynStatsParameters, "name", "warning"),
    percentile_stats: new NamedObjects(percentileStatsParameters),
  };
  /** The templates that the policy files of rate limits name. */
  readonly templatesOfPolicies = new Set<string>();
  globals: Settings = new Map();
  mainQueue: QueueDraft | undefined;
  defaultRuleset: Word | undefined;

  constructor(
    readonly baseDirectory: string,
    report: Report,
  ) {
    this.modules = new Modules(baseDirectory, report);
    this.templates = new Templates(report);
    this.ruleset(DEFAULT_RULESET, undefined);
  }

  findRuleset(name: string): RulesetDraft | undefined {
    return this.rulesets.get(name.toLowerCase());
  }

  /** Makes it if it is new. */
  ruleset(name: string, span: Span | undefined): RulesetDraft {
    const ruleset = this.findRuleset(name) ?? { name, span, nodes: [], parsers: [], queue: undefined };
    this.rulesets.set(name.toLowerCase(), ruleset);
    return ruleset;
  }
}
