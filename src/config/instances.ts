/** Checks each use of a module against the whole config: its templates, rulesets, globals and module parameters. */

import type { CheckContext, Module } from "../module/declaration.js";
import type { Globals } from "../module/globals.js";
import type { Parameters, Values } from "../module/parameters.js";
import { faultsOf } from "../module/resource.js";
import type { SilenceRule } from "../stats/activity.js";
import type { Report, Span } from "../support/diagnostic.js";
import { didYouMean } from "../support/suggest.js";
import { prefetched } from "../system/prefetch.js";
import { overlay } from "./directives.js";
import type { Draft, InstanceDraft } from "./draft.js";
import type { LoadedModule } from "./loaded-module.js";
import type { Instance } from "./model.js";
import { RateLimits } from "./rate-limits.js";
import { governsAccess, hasRequired, passes, type Settings, valuesOf } from "./settings.js";
import { checkSilence, silenceParameters, silenceRuleOf } from "./silence.js";
import type { Word } from "./syntax/tree.js";

interface ModuleSettings {
  readonly settings: Settings;
  readonly values: Values<Parameters>;
}

function keepsAll(resolved: Settings, given: Settings): boolean {
  return [...given.keys()].every((name) => resolved.has(name));
}

export class InstanceChecker {
  readonly rateLimits: RateLimits;
  private readonly modules = new Map<LoadedModule, ModuleSettings | undefined>();
  private readonly context: CheckContext;

  constructor(
    private readonly draft: Draft,
    globals: Globals,
    private readonly report: Report,
  ) {
    this.rateLimits = new RateLimits(draft, report);
    this.context = {
      globals,
      templateEscaping: (name) => draft.templates.find(name)?.escaping,
      templateShape: (name) => draft.templates.shapeOf(name),
    };
  }

  /** The name as the ruleset itself spells it. Undefined, and reported, if there is none. */
  rulesetName({ text, span }: Word, severity: "error" | "warning" = "error"): string | undefined {
    const name = this.draft.findRuleset(text)?.name;
    if (name === undefined) {
      const hint = didYouMean(
        text,
        [...this.draft.rulesets.values()].map((ruleset) => ruleset.name),
      );
      this.report({ severity, code: "unknown-ruleset", message: `there is no ruleset "${text}"`, span, hint });
    }
    return name;
  }

  /** Without the unknown templates. As in rsyslog, an unknown ruleset means the default one, so no message is lost. */
  private resolve(spec: Parameters, settings: Settings): Settings {
    const resolved = new Map(settings);
    for (const [name, { value, span }] of settings) {
      if (typeof value !== "string") continue;
      if (spec[name]?.type === "template" && !this.draft.templates.require(value, span)) resolved.delete(name);
      if (spec[name]?.type === "ratelimit") this.rateLimits.resolve(name, spec, resolved);
      if (spec[name]?.type !== "ruleset") continue;
      const ruleset = value === "" ? undefined : this.rulesetName({ text: value, span });
      resolved.set(name, { value: ruleset, span });
    }
    return resolved;
  }

  /** Undefined if the module's own parameters have an error that keeps it from running. */
  moduleSettings(loaded: LoadedModule): ModuleSettings | undefined {
    if (this.modules.has(loaded)) return this.modules.get(loaded);
    const bound = overlay(loaded.moduleScope.take(), ...(loaded.given ? [loaded.given] : []));
    const settings = this.resolve(loaded.moduleSpec, bound.settings);
    const ok = bound.ok && keepsAll(settings, bound.settings);
    const complete = hasRequired(loaded.moduleOwner, { settings, ok }, loaded.span, this.report);
    const usable = complete && (ok || loaded.essential);
    if (!usable) {
      const message = `all that uses ${loaded.module.name} is left out, as the module's settings have errors`;
      this.report({ severity: "warning", code: "left-out", message, span: loaded.span });
    }
    this.modules.set(loaded, usable ? { settings, values: valuesOf(loaded.moduleSpec, settings) } : undefined);
    return this.modules.get(loaded);
  }

  /** As in rsyslog, an output module's unknown template is no error while no action uses the module. */
  checkIfUnused(loaded: LoadedModule): void {
    const { value, span } = loaded.given?.settings.get("template") ?? {};
    if (this.modules.has(loaded) || typeof value !== "string" || this.draft.templates.find(value)) return;
    this.report({ severity: "warning", code: "unknown-template", message: `there is no template "${value}"`, span });
  }

  /** As in rsyslog, a legacy action takes modes and owners from directives only, never from module(). */
  private valuesForLegacyAction(
    { moduleSpec }: LoadedModule,
    shared: ModuleSettings,
    own: Settings,
  ): Values<Parameters> {
    const ignored = [...shared.settings].filter(([name]) => governsAccess(moduleSpec, name));
    if (ignored.length === 0) return shared.values;
    for (const [name, { span }] of ignored.filter(([name]) => !own.has(name.replace(/Num$/, "")))) {
      const message = `${name} holds for action() only, not for the legacy actions of this config`;
      const hint = `put $${name.replace(/^./, (letter) => letter.toUpperCase())} above them`;
      this.report({ severity: "warning", code: "legacy-action-defaults", message, span, hint });
    }
    return { ...shared.values, ...Object.fromEntries(ignored.map(([name]) => [name, undefined])) };
  }

  /** A user's module that declares a parameter of the same name keeps it for itself. */
  silenceOf({ loaded, bound, head }: InstanceDraft): SilenceRule | undefined {
    const given = [...(this.moduleSettings(loaded)?.settings ?? []), ...bound.settings];
    const settings = new Map(given.filter(([name]) => !(name in loaded.moduleSpec || name in loaded.instanceSpec)));
    const values = valuesOf(silenceParameters, settings);
    passes(() => checkSilence(values, bound.settings.has("jails")), settings, head, this.report);
    return silenceRuleOf(values);
  }

  /** Undefined if it has any error. The caller knows the kind of the module. */
  check<Declared extends Module>({
    loaded,
    bound,
    span,
    head,
    isLegacyAction,
  }: InstanceDraft): Instance<Declared> | undefined {
    const { module, instanceSpec } = loaded;
    const settings = this.resolve(instanceSpec, bound.settings);
    // What else is wrong may come of the unknown parameter, which is reported.
    const report = bound.hasUnknown ? () => {} : this.report;
    const complete = hasRequired(loaded.instanceOwner, bound, head, report);
    const shared = this.moduleSettings(loaded);
    if (!bound.ok || !complete || !keepsAll(settings, bound.settings) || !shared || module.kind === "service")
      return undefined;
    const values = valuesOf(instanceSpec, settings);
    const moduleValues = isLegacyAction ? this.valuesForLegacyAction(loaded, shared, settings) : shared.values;
    const problems = () => module.check?.(values, moduleValues, this.context) ?? [];
    if (!passes(problems, { get: (name) => settings.get(name) ?? shared.settings.get(name) }, head, report))
      return undefined;
    const instance = { module: module as Declared, values, moduleValues, span };
    if (module.kind === "input" || module.kind === "output" || module.load === undefined) return instance;
    try {
      const { load } = module;
      const key = JSON.stringify([module.name, values, moduleValues]);
      return { ...instance, resource: prefetched(key, () => load(values, moduleValues, this.draft.baseDirectory)) };
    } catch (error) {
      for (const fault of faultsOf(error)) {
        const { message, parameter = "", span: inFile } = fault;
        const place = inFile
          ? { ...inFile, source: { ...inFile.source, includedAt: head } }
          : settings.get(parameter)?.span;
        this.report({ severity: "error", code: "bad-file", message, span: place ?? head });
      }
      return undefined;
    }
  }
}

/** An instance that the config does not write out, such as the system socket. */
export function impliedDraft(loaded: LoadedModule, values: object, span: Span): InstanceDraft {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  const settings = new Map(given.map(([name, value]) => [name, { value, span }]));
  return { loaded, bound: { settings, ok: true }, span, head: span };
}
