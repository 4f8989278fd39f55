/**
 * The one checked model of a config, whichever syntax it was written in. It holds only what can run: an input,
 * action or template with an error is reported and left out, so no security setting is ever half applied.
 */

import type { ActionSettings } from "../actions/parameters.js";
import type { Bytes } from "../message/bytes.js";
import type { InputModule, ModifierModule, OutputModule, ParserModule, ServiceModule } from "../module/declaration.js";
import type { Globals } from "../module/globals.js";
import type { Parameters, Values } from "../module/parameters.js";
import type { Resource } from "../module/resource.js";
import type { QueueSettings } from "../queues/parameters.js";
import type { RateLimitDefinition } from "../ratelimit/policy.js";
import type { LookupTableDefinition, Statement } from "../rules/model.js";
import type { SilenceRule } from "../stats/activity.js";
import type { DynStatsDefinition, PercentileStatsDefinition } from "../stats/rule-stats.js";
import type { Diagnostic, Span } from "../support/diagnostic.js";
import type { TemplateDefinition } from "../templates/definition.js";

export const DEFAULT_RULESET = "RSYSLOG_DefaultRuleset";

/** One use of a module. Every declared parameter has its value or its default. */
export interface Instance<Declared> {
  readonly module: Declared;
  readonly values: Values<Parameters>;
  readonly moduleValues: Values<Parameters>;
  /** What the module's `load` gave. */
  readonly resource?: Resource | undefined;
  readonly span: Span;
}

export interface InputConfig extends Instance<InputModule> {
  /** A key of Config.rulesets. */
  readonly ruleset: string;
  readonly silence: SilenceRule | undefined;
}

export interface ActionConfig extends Instance<OutputModule | ModifierModule> {
  readonly settings: ActionSettings;
  /** Undefined if the action has no `queue.*` setting. */
  readonly queue: QueueSettings | undefined;
  /** The ruleset that it stands in. */
  readonly ruleset: string;
}

export interface ServiceConfig {
  readonly module: ServiceModule;
  readonly moduleValues: Values<Parameters>;
  readonly span: Span;
}

export interface RulesetConfig {
  readonly name: string;
  readonly statements: readonly Statement[];
  /** The chain to try, in order: never empty, RFC 5424 and then RFC 3164 by default. */
  readonly parsers: readonly Omit<Instance<ParserModule>, "span">[];
  readonly queue: QueueSettings | undefined;
}

export interface Config {
  readonly globals: Globals;
  /** The names of the modules that the config loads. */
  readonly modules: ReadonlySet<string>;
  readonly inputs: readonly InputConfig[];
  /** The input modules that are loaded in vain, as they start nothing by themselves and no input() names them. */
  readonly idleInputModules: readonly { readonly name: string; readonly span: Span }[];
  readonly services: readonly ServiceConfig[];
  /** In the order in which they are written. */
  readonly actions: readonly ActionConfig[];
  /** Always has DEFAULT_RULESET. Statements and inputs name a ruleset exactly as its key is spelled. */
  readonly rulesets: ReadonlyMap<string, RulesetConfig>;
  /** For inputs that name none, and for the daemon's own messages. */
  readonly defaultRuleset: string;
  readonly mainQueue: QueueSettings | undefined;
  /** The config's own; templates/ knows the built-in ones. */
  readonly templates: ReadonlyMap<string, TemplateDefinition>;
  readonly lookupTables: readonly LookupTableDefinition[];
  readonly rateLimits: readonly RateLimitDefinition[];
  readonly dynStats: readonly DynStatsDefinition[];
  readonly percentileStats: readonly PercentileStatsDefinition[];
  /** Minutes east of UTC. */
  readonly timezones: ReadonlyMap<string, number>;
}

export interface LoadedConfig {
  readonly config: Config;
  /** In the order of the text. An error whose code begins with "fatal-" must keep the daemon from starting. */
  readonly diagnostics: readonly Diagnostic[];
  /** Where rsyslog 8.2608 would give another result. The config is right as it is, so these are kept apart. */
  readonly changes: readonly Diagnostic[];
  /** The whole text, with what each include read in its place. Secrets are not hidden. */
  readonly expandedText: () => Bytes;
}
