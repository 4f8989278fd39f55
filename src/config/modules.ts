/** The modules of one config. A built-in one is imported only when something needs it, which shortens the start. */
import { basename, dirname, resolve } from "node:path";
import type { Module } from "../module/declaration.js";
import type { Report, Span } from "../support/diagnostic.js";
import { reasonOf } from "../support/errors.js";
import { didYouMean } from "../support/suggest.js";
import type { Use } from "./directives.js";
import { FOREIGN_MODULES, foreignModuleHint } from "./foreign-modules.js";
import { LoadedModule } from "./loaded-module.js";
import { BUILT_IN, loadModule, MODULE_NAMES } from "./registry.js";
import type { Word } from "./syntax/tree.js";

/** rsyslog's libraries, string generators and discard action. */
const PART_OF_THE_CORE = /^(lm\w+|sm(trad)?(file|fwd)|omdiscard)$/;
const KINDS = { input: ["input"], action: ["output", "modifier"], parser: ["parser"] };

export class Modules {
  /** By name in lower case, in the order of loading. */
  readonly loaded = new Map<string, LoadedModule>();
  /** Those whose error is reported. Whatever uses one is left out without another word. */
  private readonly refused = new Set<string>();
  /** Set when a user's file failed, and with it the name of its module. */
  private hasNamelessFailure = false;
  /** The directives so far, which a built-in module catches up on when it is imported. */
  private history: Use[] = [];
  private everyModule: Promise<LoadedModule[]> | undefined;

  constructor(
    private readonly baseDirectory: string,
    private readonly report: Report,
  ) {}

  private refuse(name: string, code: string, message: string, span: Span, hint?: string): undefined {
    if (!this.refused.has(name)) this.report({ severity: "error", code, message, span, hint });
    this.refused.add(name);
    return undefined;
  }

  isRefused(name: string): boolean {
    return this.refused.has(name);
  }

  refuseUnknown(name: string, span: Span): undefined {
    if (FOREIGN_MODULES.includes(name)) {
      return this.refuse(
        name,
        "unsupported-module",
        `the module ${name} is not supported`,
        span,
        foreignModuleHint(name),
      );
    }
    const hint = didYouMean(name, [...MODULE_NAMES, ...this.loaded.keys()]);
    return this.refuse(name, "unknown-module", `there is no module "${name}"`, span, hint);
  }

  /** `what` is a module's name, or a directive of that module. */
  refuseUnloaded(name: string, what: string, span: Span): undefined {
    const hint = `put module(load="${name}") above this line`;
    return this.refuse(name, "module-not-loaded", `${what} needs the module ${name}, which is not loaded`, span, hint);
  }

  private add(module: Module, span: Span): LoadedModule {
    const loaded = new LoadedModule(module, span);
    this.loaded.set(module.name.toLowerCase(), loaded);
    if (BUILT_IN.includes(module.name)) for (const use of this.history) loaded.apply(use, this.report);
    return loaded;
  }

  private async loadNew(name: string, span: Span): Promise<LoadedModule | undefined> {
    try {
      const module = await loadModule(name);
      return module ? this.add(module, span) : this.refuseUnknown(name, span);
    } catch (error) {
      return this.refuse(name, "module-failed", `cannot load the module ${name}: ${reasonOf(error)}`, span);
    }
  }

  private async importFile({ text, span }: Word): Promise<LoadedModule | undefined> {
    try {
      const { loadUserModule } = await import("./user-module.js");
      const module = await loadUserModule(resolve(this.baseDirectory, dirname(span.source.name), text));
      const name = module.name.toLowerCase();
      const known = this.loaded.get(name);
      if (known?.module === module) return known;
      if (known || MODULE_NAMES.includes(name)) throw new Error(`there is already a module named ${name}`);
      return this.add(module, span);
    } catch (error) {
      this.hasNamelessFailure = true;
      return this.refuse(text, "module-failed", `cannot load ${text}: ${reasonOf(error)}`, span);
    }
  }

  /** For module() and $ModLoad. */
  async load(word: Word): Promise<LoadedModule | undefined> {
    if (/\.[cm]?js$/.test(word.text)) return this.importFile(word);
    const name = basename(word.text.replace(/^builtin[:-]/i, ""), ".so")
      .toLowerCase()
      .replace(/^mysql$/, "ommysql");
    if (!PART_OF_THE_CORE.test(name)) return this.loaded.get(name) ?? this.loadNew(name, word.span);
    const hint = "What it does is built in.";
    this.report({
      severity: "note",
      code: "no-effect",
      message: `loading ${name} has no effect here`,
      span: word.span,
      hint,
    });
    return undefined;
  }

  /** For whatever uses a module. Undefined, and reported, if it is not there. */
  async find({ text, span }: Word): Promise<LoadedModule | undefined> {
    const name = text.toLowerCase().replace(/^builtin:/, "");
    const known = this.loaded.get(name);
    if (known || this.refused.has(name)) return known;
    if (BUILT_IN.includes(name)) return this.loadNew(name, span);
    if (MODULE_NAMES.includes(name)) return this.refuseUnloaded(name, "this", span);
    return this.hasNamelessFailure ? undefined : this.refuseUnknown(name, span);
  }

  /** As `find`, for an object that takes only modules of some kinds. */
  async findFor(object: keyof typeof KINDS, word: Word): Promise<LoadedModule | undefined> {
    const loaded = await this.find(word);
    if (loaded === undefined || KINDS[object].includes(loaded.module.kind)) return loaded;
    const message = `${loaded.module.name} cannot be the type of ${object}(): it is a module of the kind "${loaded.module.kind}"`;
    this.report({ severity: "error", code: "wrong-module", message, span: word.span });
    return undefined;
  }

  /** The modules that declare a directive. If no loaded one does, the built-in ones are tried in turn. */
  async declaring({ text, span }: Word): Promise<LoadedModule[]> {
    const found = [...this.loaded.values()].filter((module) => module.declares(text));
    for (const name of BUILT_IN) {
      if (found.length > 0) break;
      const module = await this.find({ text: name, span });
      if (module?.declares(text)) found.push(module);
    }
    return found;
  }

  apply(use: Use): void {
    this.history.push(use);
    for (const module of this.loaded.values()) module.apply(use, this.report);
  }

  /** For $ResetConfigVariables. */
  reset(): void {
    this.history = [];
    for (const module of this.loaded.values()) module.instanceScope.reset();
  }

  /** Imports every module to see which one has the directive. That is slow, but only an error leads here. */
  async suggestFor({ text, span }: Word): Promise<string | undefined> {
    // The directive may be one of the user's module that did not load.
    if (this.hasNamelessFailure) return undefined;
    this.everyModule ??= Promise.allSettled(MODULE_NAMES.map(loadModule)).then((results) =>
      results.flatMap((result) =>
        result.status === "fulfilled" && result.value ? [new LoadedModule(result.value, span)] : [],
      ),
    );
    return (await this.everyModule).find((module) => module.declares(text))?.module.name;
  }
}
