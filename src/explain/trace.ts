/** Runs one message through the real compiled rules, with a host that records instead of delivering. */

import type { ActionConfig, Config } from "../config/model.js";
import { Generation } from "../daemon/generation.js";
import { Host } from "../daemon/host.js";
import { type Bytes, encodeUtf8 } from "../message/bytes.js";
import type { JsonValue } from "../message/json.js";
import type { Message } from "../message/message.js";
import { shared } from "../message/variables.js";
import type { RenderingContext } from "../module/context.js";
import { isDirect } from "../queues/parameters.js";
import { compileRules } from "../rules/compile.js";
import type { Tracer } from "../rules/host.js";
import { LookupTables } from "../rules/lookup.js";
import { Ledger } from "../stats/ledger.js";
import type { Span } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import type { Logger } from "../support/logger.js";
import { STALL_MS } from "../support/timing.js";
import { labelOf, receive, type Source } from "./arrival.js";
import type { Event, Explanation, Rendering, Step } from "./model.js";
import { visible } from "./render.js";

// biome-ignore format: rows of like fields
const FIELDS = [
  "pri", "pri-text", "timereported", "hostname", "fromhost", "fromhost-ip", "inputname",
  "syslogtag", "programname", "app-name", "procid", "msgid", "structured-data", "msg",
];
/** What only a modifier or a parser sets. */
const LATER_FIELDS = ["parsesuccess", "$!", "$.", "$/"];
/** Rulesets with queues may pass a message round for ever. */
const MAX_DEQUEUED = 100;

function conditionsOf({ settings }: ActionConfig): string[] {
  const nth = settings["action.execOnlyEveryNthTime"];
  const interval = settings["action.execOnlyOnceEveryInterval"];
  return [
    settings["action.execOnlyWhenPreviousIsSuspended"] && "only while the action before it is suspended",
    nth > 1 && `only for one of every ${nth} messages`,
    interval > 0 && `at most once in ${interval} seconds`,
  ].filter((condition) => condition !== false);
}

function nameOf({ module, values, moduleValues, settings }: ActionConfig): string {
  const name = settings.name === undefined ? undefined : `(${settings.name})`;
  return [module.name, module.describe?.(values, moduleValues), name].filter(Boolean).join(" ");
}

class Recorder {
  readonly steps: Step[] = [];
  readonly context: RenderingContext;
  private depth = 0;

  constructor(private readonly generation: Generation) {
    const { environment, templates } = generation;
    const note = (text: string): void => this.add({ kind: "notice", text });
    const log: Logger = { error: note, warn: note, info: note, debug: () => {} };
    const values = new Map<string, unknown>();
    this.context = {
      ...environment,
      log,
      ledger: () => new Ledger().snapshot(),
      shared: <Value>(key: string, create: () => Value) =>
        values.set(key, values.get(key) ?? create()).get(key) as Value,
      template: (name, options) => templates.get(name, options),
      property: (name) => templates.property(name),
    };
  }

  add(event: Event, span?: Span): void {
    this.steps.push({ ...event, span, depth: this.depth });
  }

  hasQueue(ruleset: string): boolean {
    const queue = this.generation.config.rulesets.get(ruleset)?.queue;
    return queue !== undefined && !isDirect(queue, "ruleset");
  }

  fieldsOf(message: Message, names: readonly string[]): Map<string, Bytes> {
    const read = (name: string): Bytes =>
      name === "timereported" ? message.reported.rfc3339 : this.context.property(name)(message);
    return new Map(names.map((name) => [name, read(name)]));
  }

  tracer(): Tracer {
    return {
      tested: ({ condition }, matched) => this.add({ kind: "filter", matched }, condition.span),
      assigned: ({ variable, span }, value) =>
        this.add({ kind: "variable", name: variable.name, value: shared(value) }, span),
      called: ({ span }, ruleset) => this.add({ kind: "call", ruleset, queued: this.hasQueue(ruleset) }, span),
      reached: ({ kind, span }) => this.add({ kind: kind === "stop" ? kind : "reload-lookup-table" }, span),
      skipped: ({ span }) => this.add({ kind: "skipped" }, span),
      nest: (levels) => {
        this.depth += levels;
      },
    };
  }

  /** No output is ever created: its declaration names the templates that it would render. */
  action(config: ActionConfig): (message: Message) => void {
    const { module, values, moduleValues, span, settings } = config;
    const action = nameOf(config);
    const conditions = conditionsOf(config);
    if (module.kind === "output" || settings["action.execOnlyWhenPreviousIsSuspended"]) {
      const roles = Object.entries((module.kind === "output" && module.templates?.(values, moduleValues)) || {});
      return (message) => {
        const renderings: Rendering[] = roles.flatMap(([role, template]) =>
          template === undefined ? [] : { role, template, bytes: this.context.template(template).render(message) },
        );
        const preview = module.kind === "output" ? module.preview?.(message, values, this.context) : undefined;
        for (const [role, bytes] of Object.entries(preview ?? {})) {
          if (bytes !== undefined) renderings.push({ role, template: null, bytes });
        }
        this.add({ kind: "action", action, renderings, conditions }, span);
      };
    }
    const modify = module.create(values, moduleValues, this.context, config.resource);
    const watched = [...FIELDS, ...LATER_FIELDS];
    return (message) => {
      const before = this.fieldsOf(message, watched);
      modify(message);
      const changes = [...this.fieldsOf(message, watched)].filter(([name, value]) => value !== before.get(name));
      this.add({ kind: "modifier", action, changes: new Map(changes) }, span);
    };
  }
}

export async function explain(config: Config, text: Bytes, source: Source): Promise<Explanation> {
  const host = new Host(console);
  await Promise.all([host.readName(config.globals, STALL_MS), host.readZone(config.globals)]);
  host.stop();
  const generation = new Generation(config, { variables: undefined }, host.nameUnder(config.globals));
  const { environment, templates } = generation;
  const recorder = new Recorder(generation);
  const { log, shared: sharedValue } = recorder.context;
  const queued: { ruleset: string; copy: Message }[] = [];
  const rules = compileRules(config, {
    environment,
    templates,
    log,
    shared: sharedValue,
    tables: await LookupTables.load(config.lookupTables, log),
    tracer: recorder.tracer(),
    action: (index) => recorder.action(config.actions[index] as ActionConfig),
    queueOf: (ruleset) =>
      recorder.hasQueue(ruleset) ? (message) => queued.push({ ruleset, copy: message.copy() }) : undefined,
    previousActionSuspended: () => false,
  });

  const ruleset = source.input?.ruleset ?? config.defaultRuleset;
  const message = await receive(text, source, config, recorder.context).catch((error: unknown) => {
    const notices = recorder.steps.flatMap((step) => (step.kind === "notice" ? step.text : []));
    throw new Error(visible(encodeUtf8([describeError(error), ...notices].join("; "))));
  });
  const fields = recorder.fieldsOf(message, message.variables === undefined ? FIELDS : [...FIELDS, "$!"]);
  rules.get(ruleset)?.(message);
  for (const [position, next] of queued.entries()) {
    if (position === MAX_DEQUEUED) {
      log.warn(`the message goes through more than ${MAX_DEQUEUED} queues; the rest is not shown`);
      break;
    }
    recorder.add({ kind: "dequeue", ruleset: next.ruleset });
    rules.get(next.ruleset)?.(next.copy);
  }

  const variables = new Map<string, JsonValue>();
  const trees = { "$!": message.variables, "$.": message.locals, "$/": environment.state.variables };
  for (const [root, tree] of Object.entries(trees)) if (tree?.size) variables.set(root, tree);
  return {
    input: source.input && labelOf(source.input, source.path),
    ruleset,
    fields,
    steps: recorder.steps,
    variables,
  };
}
