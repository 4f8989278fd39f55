import { actionParameters } from "../actions/parameters.js";
import type { Module } from "../module/declaration.js";
import type { Parameters } from "../module/parameters.js";
import { queueParameters } from "../queues/parameters.js";
import type { Report, Span } from "../support/diagnostic.js";
import { directivesOf, Scope, type Use } from "./directives.js";
import { parserParameters } from "./object-parameters.js";
import { BUILT_IN } from "./registry.js";
import { hideSecretsNamed } from "./secrets.js";
import { type Bound, declaredName, type Owner } from "./settings.js";
import { silenceParameters } from "./silence.js";

/** A host's own logs depend on these, so a faulty module() parameter or directive is skipped and they still run. */
const ESSENTIAL = ["imuxsock", "imklog", "imjournal", "immark", "omfile", "ompipe", "omusrmsg"];
const NONE: Parameters = {};
const OF_ACTIONS = { ...actionParameters, ...queueParameters };
const COMMON = {
  output: OF_ACTIONS,
  modifier: OF_ACTIONS,
  parser: parserParameters,
  input: silenceParameters,
  service: NONE,
};

/** A module, with what the config has said to it so far. */
export class LoadedModule {
  /** For the directives that set module parameters. */
  readonly moduleScope: Scope;
  /** For those that the next legacy action or input takes. */
  readonly instanceScope: Scope;
  readonly essential: boolean;
  /** The module's parameters, with those that the object has whatever its module. */
  readonly instanceOwner: Owner;
  /** What module() gave. Undefined for a built-in module that the config never names. */
  given: Bound | undefined;

  constructor(
    readonly module: Module,
    readonly span: Span,
  ) {
    this.essential = ESSENTIAL.includes(module.name);
    this.moduleScope = new Scope(this.moduleSpec, { forgiving: this.essential });
    this.instanceScope = new Scope(this.instanceSpec, { carries: "until-changed", forgiving: this.essential });
    for (const [name, parameter] of [...Object.entries(this.moduleSpec), ...Object.entries(this.instanceSpec)]) {
      if (!parameter.secret) continue;
      const directives = directivesOf(parameter).map((directive) => directive.name);
      for (const spelling of [name, ...(parameter.aliases ?? []), ...directives]) hideSecretsNamed(spelling);
    }
    const load = BUILT_IN.includes(module.name) ? `builtin:${module.name}` : module.name;
    this.instanceOwner = {
      name: module.name,
      spec: { ...COMMON[module.kind], ...this.instanceSpec },
      forgiving: this.essential,
      misplaced: (name) => declaredName(this.moduleSpec, name) && `it belongs in module(load="${load}")`,
    };
  }

  get moduleSpec(): Parameters {
    return this.module.moduleParameters ?? NONE;
  }

  get instanceSpec(): Parameters {
    return this.module.kind === "service" ? NONE : this.module.parameters;
  }

  /** The directives that add an input. */
  get starters(): readonly string[] {
    return this.module.kind === "input" ? (this.module.legacyStart ?? []) : [];
  }

  get directiveNames(): string[] {
    return [...this.moduleScope.names, ...this.instanceScope.names, ...this.starters];
  }

  startsWith(directive: string): boolean {
    return this.starters.some((name) => name.toLowerCase() === directive.toLowerCase());
  }

  declares(directive: string): boolean {
    return this.moduleScope.declares(directive) || this.instanceScope.declares(directive) || this.startsWith(directive);
  }

  apply(use: Use, report: Report): void {
    this.moduleScope.apply(use, report);
    this.instanceScope.apply(use, report);
  }

  /** What the directives so far give to the next action or input. A template in module() wins over theirs. */
  takeDirectives(wanted?: RegExp): Bound {
    const { settings, ok } = this.instanceScope.take(wanted);
    const overruled = this.given?.settings.has("template") ? "template" : undefined;
    return { settings: new Map([...settings].filter(([name]) => name !== overruled)), ok };
  }

  get moduleOwner(): Owner {
    const object = { input: "input()", parser: "parser()" }[this.module.kind as string] ?? "action()";
    return {
      name: `the module ${this.module.name}`,
      spec: this.module.kind === "input" ? { ...silenceParameters, ...this.moduleSpec } : this.moduleSpec,
      misplaced: (name) => declaredName(this.instanceSpec, name) && `it belongs in ${object}`,
    };
  }

  /** For module() and $ModLoad. */
  configure(given: Bound, span: Span, report: Report): void {
    if (this.given === undefined) {
      this.given = given;
    } else if (given.settings.size > 0) {
      const message = `${this.module.name} is already loaded, so these parameters cannot apply`;
      report({ severity: "error", code: "duplicate", message, span, hint: "move them to the first module()" });
      this.given = { ...this.given, ok: false };
    } else {
      report({ severity: "warning", code: "duplicate", message: `${this.module.name} is already loaded`, span });
    }
  }
}
