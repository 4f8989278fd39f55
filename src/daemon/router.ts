import { Flow, type Recipient } from "../actions/flow.js";
import { PausingRuleset } from "../actions/pausing-ruleset.js";
import { RulesetQueue } from "../actions/ruleset-queue.js";
import type { SourceKind } from "../actions/when-full.js";
import type { Config } from "../config/model.js";
import { asBytes, decodeUtf8, encodeUtf8 } from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import type { Message } from "../message/message.js";
import type { Globals } from "../module/globals.js";
import { isDirect, type QueueSettings } from "../queues/parameters.js";
import { compileRules } from "../rules/compile.js";
import type { LookupTables } from "../rules/lookup.js";
import type { Steps } from "../rules/pausing.js";
import { Account } from "../stats/account.js";
import { describeError } from "../support/errors.js";
import { prefixed } from "../support/logger.js";
import type { DaemonScope } from "./context.js";
import type { Generation } from "./generation.js";

type Rules = (message: Message) => void;

/** Sees each batch that an input submits. It must not keep the messages, nor take long. */
export type Observer = (messages: readonly Message[]) => void;

/** No ruleset can have this name. */
const MAIN = "";
/** In the main queue, on disk too, a message carries the name of its ruleset as its only local variable. */
const RULESET_KEY = asBytes("ruleset");

/** Takes batches to their rulesets, through the queues in front of them. */
export class Router {
  readonly flow: Flow;
  readonly observers = new Set<Observer>();
  private rules = new Map<string, Rules>();
  private defaultRuleset = "";
  private queues = new Map<string, RulesetQueue>();
  private readonly pausing = new Map<string, PausingRuleset>();
  private readonly leaving = new Set<Promise<void>>();

  constructor(private readonly scope: DaemonScope) {
    const account = new Account("rules", "rules", prefixed(scope.log, "rules"));
    this.flow = new Flow((error) => account.notice("threw", `a message left the rules early: ${describeError(error)}`));
  }

  /** Returns the queues and actions that the source may have to wait for. */
  submit(ruleset: string, messages: readonly Message[], source: SourceKind): readonly Recipient[] {
    const own = this.queues.get(ruleset);
    const main = this.queues.get(MAIN);
    // A ruleset that pauses stays out of a main queue in which it would hold up the others.
    const queue = own ?? (main?.isShared && this.pausing.has(ruleset) ? undefined : main);
    if (queue === undefined || queue.isBypassed(source)) {
      const rules = this.rulesOf(ruleset);
      const recipients = queue?.runAtOnce(rules, messages, source) ?? this.flow.run(rules, messages, source);
      for (const observe of this.observers) observe(messages);
      return recipients;
    }
    for (const observe of this.observers) observe(messages);
    if (own === undefined && ruleset !== this.defaultRuleset) {
      const label = JsonObject.of([[RULESET_KEY, encodeUtf8(ruleset)]]).share();
      for (const message of messages) message.locals = label;
    }
    queue.push(messages, source);
    return [queue];
  }

  /** Compiles the rules. The function that it returns puts them in force at once, and resolves when the queues are open. */
  prepare(generation: Generation, offers: readonly Rules[], tables: LookupTables): () => Promise<void> {
    const { config, environment, templates } = generation;
    const { scope, flow } = this;
    const settings = queueSettingsOf(config);
    const queues = new Map(
      [...settings].map(([name, values]) => [
        name,
        this.queues.get(name) ?? this.newQueue(name, values, config.globals),
      ]),
    );
    const pausing = new Map<string, (message: Message) => Steps>();
    const rules = compileRules(config, {
      environment,
      templates,
      tables,
      log: scope.log,
      shared: scope.shared,
      action: (index) => offers[index] as Rules,
      queueOf: (name) => queues.get(name)?.offer,
      pausing: (name, begin) => {
        pausing.set(name, begin);
        return (message) => this.pausing.get(name)?.offer(message);
      },
      previousActionSuspended: () => flow.previous?.isDown === true,
    });
    return async () => {
      for (const [name, queue] of this.queues) if (!queues.has(name)) this.retire(queue);
      [this.rules, this.queues, this.defaultRuleset] = [rules, queues, config.defaultRuleset];
      this.usePausing(pausing);
      const main = queues.get(MAIN);
      if (main) main.isShared = config.rulesets.size > 1;
      await Promise.all(
        [...settings].map(([name, values]) =>
          queues.get(name)?.configure(name === MAIN ? "main Q" : name, name || undefined, values, config.globals),
        ),
      );
    };
  }

  /** The main queue goes first, as it feeds the others. From then on, rules run at once. */
  async close(): Promise<void> {
    await Promise.all(this.leaving);
    await this.queues.get(MAIN)?.close("shutdown");
    await Promise.all([...this.queues].map(([name, queue]) => (name === MAIN ? undefined : queue.close("shutdown"))));
    await Promise.all([...this.pausing.values()].map((ruleset) => ruleset.close()));
  }

  private usePausing(next: ReadonlyMap<string, (message: Message) => Steps>): void {
    for (const [name, ruleset] of this.pausing) if (!next.has(name)) this.phaseOut(name, ruleset);
    for (const [name, begin] of next) {
      const ruleset = this.pausing.get(name) ?? new PausingRuleset(name, this.flow, this.scope);
      this.pausing.set(name, ruleset);
      ruleset.begin = begin;
    }
  }

  /** For a ruleset that pauses no more, or is gone. New messages line up behind its backlog until that is through. */
  private phaseOut(name: string, ruleset: PausingRuleset): void {
    const plain = this.rules.get(name);
    // biome-ignore lint/correctness/useYield: these rules never pause.
    const begin = function* (this: Router, message: Message): Steps {
      (plain ?? this.rulesOf(name))(message);
      return false;
    }.bind(this);
    ruleset.begin = begin;
    if (plain) this.rules.set(name, ruleset.offer);
    void ruleset.whenEmpty(() => {
      if (ruleset.begin !== begin) return;
      if (plain) this.rules.set(name, plain);
      this.pausing.delete(name);
      void ruleset.close();
    });
  }

  /** Messages that waited for a ruleset which a reload has removed go to the default one. */
  private rulesOf(name: string): Rules {
    return this.rules.get(name) ?? (this.rules.get(this.defaultRuleset) as Rules);
  }

  private newQueue(name: string, settings: QueueSettings, globals: Globals): RulesetQueue {
    const { scope } = this;
    if (name !== MAIN)
      return new RulesetQueue(this.flow, (message) => this.rulesOf(name)(message), scope, "ruleset", settings, globals);
    const run = (message: Message): void => {
      const label = message.locals?.get(RULESET_KEY);
      message.locals = undefined;
      this.rulesOf(typeof label === "string" ? decodeUtf8(label) : this.defaultRuleset)(message);
    };
    return new RulesetQueue(this.flow, run, scope, "main", settings, globals);
  }

  private retire(queue: RulesetQueue): void {
    const leaving = queue.close("removed").then(() => {
      this.leaving.delete(leaving);
    });
    this.leaving.add(leaving);
  }
}

function queueSettingsOf({ mainQueue, rulesets }: Config): Map<string, QueueSettings> {
  const settings = new Map<string, QueueSettings>();
  if (mainQueue && !isDirect(mainQueue, "main")) settings.set(MAIN, mainQueue);
  for (const { name, queue } of rulesets.values()) if (queue && !isDirect(queue, "ruleset")) settings.set(name, queue);
  return settings;
}
