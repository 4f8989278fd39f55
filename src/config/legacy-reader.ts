/** Reads directives and legacy actions, whose meaning depends on the directives above them. */
import { actionParameters } from "../actions/parameters.js";
import { decodeUtf8 } from "../message/bytes.js";
import { globalParameters } from "../module/globals.js";
import * as p from "../module/parameters.js";
import { queueParameters } from "../queues/parameters.js";
import type { Report } from "../support/diagnostic.js";
import { nearest } from "../support/suggest.js";
import { overlay, Scope, type Use } from "./directives.js";
import type { Draft, RulesetDraft } from "./draft.js";
import { foreignModuleOfDirective } from "./foreign-modules.js";
import { LegacyActions, moduleNameOf } from "./legacy-actions.js";
import type { LoadedModule } from "./loaded-module.js";
import { DEFAULT_RULESET } from "./model.js";
import { type Bound, bind, parseSetting } from "./settings.js";
import { wordOf } from "./syntax/legacy-lines.js";
import type { DirectiveNode, LegacyActionNode, Word } from "./syntax/tree.js";

type Handler = (node: DirectiveNode) => unknown;

const switchParameter = p.flag({ help: "" });

export class LegacyReader {
  /** Where top-level statements go. */
  ruleset: RulesetDraft;
  readonly globals = new Scope(globalParameters);
  private readonly action = new Scope(actionParameters, { carries: "until-changed", forgiving: true });
  private readonly actionQueue = new Scope(queueParameters, { prefix: "Action", carries: "once", forgiving: true });
  readonly mainQueue = new Scope(queueParameters, { prefix: "MainMsg", forgiving: true });
  private readonly scopes = [this.globals, this.action, this.actionQueue, this.mainQueue];
  private readonly uses: Use[] = [];
  private readonly actions: LegacyActions;

  /** The directives that are statements in their own right, not settings. */
  private readonly handlers: Readonly<Record<string, Handler>> = {
    ModLoad: this.withWord((word) => this.loadModule(word)),
    Template: (node) => this.draft.templates.defineLegacy(node),
    OutChannel: (node) => this.actions.defineChannel(node),
    Ruleset: this.withWord(({ text, span }) => (this.ruleset = this.draft.ruleset(text, span))),
    DefaultRuleset: this.withWord((word) => (this.draft.defaultRuleset = word)),
    RulesetParser: this.withWord((word) => this.ruleset.parsers.push(word)),
    RulesetCreateMainQueue: (node) => this.createRulesetQueue(node),
    ResetConfigVariables: () => this.reset(),
  };
  private readonly handlerNames = new Map(Object.keys(this.handlers).map((name) => [name.toLowerCase(), name]));

  constructor(
    private readonly draft: Draft,
    private readonly report: Report,
  ) {
    this.ruleset = draft.ruleset(DEFAULT_RULESET, undefined);
    this.actions = new LegacyActions(report);
  }

  private withWord(handle: (word: Word) => unknown): Handler {
    return (node) => {
      const word = wordOf(node, this.report);
      if (word) return handle({ text: decodeUtf8(word), span: node.argumentSpan });
      const message = `$${node.name.text} needs a name`;
      return word === "" && this.report({ severity: "error", code: "bad-value", message, span: node.name.span });
    };
  }

  private async loadModule(word: Word): Promise<void> {
    const loaded = await this.draft.modules.load(word);
    loaded?.configure({ settings: new Map(), ok: true }, word.span, this.report);
  }

  /** The ruleset's queue gets the $MainMsgQueue settings so far, and keeps the spool's name for itself. */
  private createRulesetQueue(node: DirectiveNode): void {
    const word = wordOf(node, this.report);
    const subject = { text: `$${node.name.text}`, span: node.name.span };
    if (
      word === undefined ||
      !parseSetting(switchParameter, subject, () => word, node.argumentSpan, this.report)?.value
    )
      return;
    const type = { value: "FixedArray", span: node.span };
    this.ruleset.queue = {
      settings: new Map([["queue.type", type], ...this.mainQueue.take().settings]),
      span: node.span,
    };
    this.mainQueue.forget("queue.filename");
  }

  private reset(): void {
    for (const scope of [this.action, this.actionQueue, this.mainQueue]) scope.reset();
    this.draft.modules.reset();
  }

  async directive(node: DirectiveNode): Promise<void> {
    const handler = this.handlers[this.handlerNames.get(node.name.text.toLowerCase()) ?? ""];
    if (handler) return void (await handler(node));
    const isCore = this.scopes.some((scope) => scope.declares(node.name.text));
    const modules = isCore ? [] : await this.draft.modules.declaring(node.name);
    if (!isCore && modules.length === 0) return this.unknown(node);
    const use = { node, settled: false };
    this.apply(use);
    for (const loaded of modules.filter((module) => module.startsWith(node.name.text))) {
      use.settled = true;
      this.draft.inputs.push({ loaded, bound: this.carried(loaded, node), span: node.span, head: node.name.span });
    }
  }

  private apply(use: Use): void {
    this.uses.push(use);
    for (const scope of this.scopes) scope.apply(use, this.report);
    this.draft.modules.apply(use);
  }

  private async unknown(node: DirectiveNode): Promise<void> {
    const { text, span } = node.name;
    const { modules } = this.draft;
    const foreign = foreignModuleOfDirective(text);
    if (foreign) return modules.refuseUnknown(foreign, span);
    const unloaded = await modules.suggestFor(node.name);
    if (unloaded) return modules.refuseUnloaded(unloaded, `$${text}`, span);
    const names = [
      ...Object.keys(this.handlers),
      "IncludeConfig",
      ...this.scopes.flatMap((scope) => scope.names),
      ...[...modules.loaded.values()].flatMap((module) => module.directiveNames),
    ];
    const meant = nearest(text, names);
    const hint = meant && `did you mean "$${meant}"?`;
    this.report({
      severity: "error",
      code: "unknown-directive",
      message: `there is no directive $${text}`,
      span,
      hint,
    });
    // A misspelt $ActionSendStreamDriverMode must not give a plain-text connection.
    if (meant) this.apply({ node, meant, settled: true });
  }

  private carried(loaded: LoadedModule, { span }: DirectiveNode | LegacyActionNode): Bound {
    const bound = loaded.takeDirectives();
    if (!bound.ok) {
      const message = "this is left out, as a directive that applies to it has an error";
      this.report({ severity: "warning", code: "left-out", message, span });
    }
    const defaults = Object.entries(loaded.instanceSpec).flatMap(([name, { legacyDefault: value }]) =>
      value === undefined ? [] : [[name, { value, span }] as const],
    );
    return overlay({ settings: new Map(defaults), ok: true }, bound);
  }

  async legacyAction(node: LegacyActionNode): Promise<void> {
    const { span } = node;
    const common = [this.action.take(), this.actionQueue.take()];
    const loaded = await this.draft.modules.findFor("action", { text: moduleNameOf(node), span });
    if (loaded === undefined) return;
    const carried = this.carried(loaded, node);
    const assignments = this.actions.assignmentsOf(node, loaded.module);
    if (assignments === undefined) return;
    const bound = overlay(...common, carried, bind(assignments, loaded.instanceOwner, this.report));
    this.draft.actions.set(node, { loaded, bound, span, head: span, isLegacyAction: true });
  }

  private warnOf(uses: readonly Use[], problem: string): void {
    for (const use of uses.filter(({ settled }) => !settled)) {
      const { text, span } = use.node.name;
      const hint = "a directive holds only for the legacy lines below it; action() and input() take parameters instead";
      this.report({ severity: "warning", code: "unused-directive", message: `$${text} ${problem}`, span, hint });
      use.settled = true;
    }
  }

  /** Warns of pending directives above an action(). They skip it, and apply to the next legacy action. */
  passAction(): void {
    this.warnOf([...this.action.pending, ...this.actionQueue.pending], "does not apply to the action() below it");
  }

  reportUnused(): void {
    this.warnOf(this.uses, "applies to no action or input");
  }
}
