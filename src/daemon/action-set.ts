import { Action, type Target } from "../actions/action.js";
import { ErrorFile } from "../actions/error-file.js";
import type { Flow } from "../actions/flow.js";
import { createGate, RECENTLY_MS } from "../actions/gate.js";
import type { ActionConfig, Config } from "../config/model.js";
import type { Message } from "../message/message.js";
import type { ModifierModule, OutputModule } from "../module/declaration.js";
import { isDirect } from "../queues/parameters.js";
import { numberedActionName } from "../stats/action-names.js";
import { OutletAccount } from "../stats/ledger.js";
import type { Report } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import { prefixed } from "../support/logger.js";
import { type Commons, fingerprint, TrackedContext, uniqueNames } from "./context.js";
import type { Generation } from "./generation.js";
import { type Likeness, takePairs } from "./pairing.js";

type Offer = (message: Message) => void;

/** An action() with an output, as one config has it. */
interface Wanted {
  readonly index: number;
  readonly config: ActionConfig;
  readonly module: OutputModule;
  /** What it writes to, such as "omfile(/var/log/syslog)". */
  readonly label: string;
  readonly name: string;
  readonly queue: ActionConfig["queue"];
  readonly inline: boolean;
  /** For a fallback, the action before it. */
  readonly primary: ActionConfig | undefined;
}

interface Running {
  readonly wanted: Wanted;
  readonly action: Action;
  readonly context: TrackedContext;
}

/** The actions of a new config, made but not yet in use. */
export interface PreparedActions {
  /** By place in Config.actions. */
  readonly offers: readonly Offer[];
  /** Puts them in use at once. Resolves when their queues are open and what they replace is closed. */
  commit(): Promise<void>;
  discard(): Promise<void>;
}

function alike(keyOf: (wanted: Wanted) => string | undefined): Likeness<Running, Wanted> {
  return { ofOld: (old) => keyOf(old.wanted), ofNew: keyOf };
}

function kindOf({ config, module }: Wanted): string {
  return `${module.name} ${config.ruleset}`;
}

/** How a changed action is recognised, so that it keeps its backlog: the surest sign first. */
const SUCCESSION: readonly Likeness<Running, Wanted>[] = [
  alike(({ queue }) => queue?.["queue.filename"]),
  alike(({ config, module }) => config.settings.name && `${module.name} ${config.settings.name}`),
  alike(({ label }) => label),
  {
    ofOld: ({ action, wanted }) => (action.hasQueue ? kindOf(wanted) : undefined),
    ofNew: kindOf,
    onlyIfUnique: true,
  },
  alike(({ primary }) => primary && (primary.settings.name ?? labelOf(primary))),
];

function labelOf({ module, values, moduleValues }: ActionConfig): string {
  const subject = module.kind === "output" ? module.describe?.(values, moduleValues) : undefined;
  return subject ? `${module.name}(${subject})` : module.name;
}

function wantedOf(config: Config): Wanted[] {
  const unique = uniqueNames();
  const isFallback = (action?: ActionConfig): boolean =>
    action?.settings["action.execOnlyWhenPreviousIsSuspended"] === true;
  return config.actions.flatMap((action, index) => {
    const { module, settings } = action;
    if (module.kind !== "output") return [];
    const label = labelOf(action);
    const primary = isFallback(action) ? config.actions[index - 1] : undefined;
    const queue = action.queue && !isDirect(action.queue, "action") ? action.queue : undefined;
    const supervised =
      settings["action.errorFile"] !== undefined || settings["action.externalState.file"] !== undefined;
    const inline = !queue && !supervised && !isFallback(action) && !isFallback(config.actions[index + 1]);
    return [{ index, config: action, module, label, name: unique(settings.name ?? label), queue, inline, primary }];
  });
}

/** The daemon's actions, and how they carry over from one config to the next. */
export class ActionSet {
  private running: readonly Running[] = [];
  private readonly leaving = new Set<Promise<void>>();

  constructor(
    private readonly commons: Commons,
    private readonly flow: Flow,
  ) {}

  /** An action that cannot be made is reported and does nothing. */
  async prepare(generation: Generation, report: Report): Promise<PreparedActions> {
    const { config } = generation;
    const wanted = wantedOf(config);
    const [olds, news] = [new Set(this.running), new Set(wanted)];
    const unchanged = takePairs(olds, news, {
      ...alike(({ config, module, inline }) =>
        fingerprint([module.name, config.values, config.moduleValues, config.settings, config.queue, inline]),
      ),
      accepts: (old, next) =>
        old.wanted.module === next.module && !old.action.lacksSpool && old.context.holdsIn(generation),
    });
    const changed = new Map(SUCCESSION.flatMap((likeness) => [...takePairs(olds, news, likeness)]));

    const offers: Offer[] = config.actions.map(() => () => undefined);
    const next: Running[] = [];
    const targets = new Map<Action, Target>();
    const failed = ({ module, span }: ActionConfig, error: unknown): void =>
      report({ severity: "error", code: "action-failed", message: `${module.name}: ${describeError(error)}`, span });
    for (const one of wanted) {
      try {
        const kept = unchanged.get(one);
        const action = (kept ?? changed.get(one))?.action ?? this.newAction(one);
        const context = kept?.context ?? new TrackedContext(generation, this.commons, action.account.log);
        if (!kept) targets.set(action, await createTarget(one, context, action.account));
        next.push({ wanted: one, action, context });
        offers[one.index] = one.config.settings["action.execOnlyWhenPreviousIsSuspended"]
          ? action.offerAsFallback
          : action.offer;
      } catch (error) {
        failed(one.config, error);
      }
    }
    config.actions.forEach((action, index) => {
      try {
        if (action.module.kind === "modifier") offers[index] = this.modifier(action, action.module, generation);
      } catch (error) {
        failed(action, error);
      }
    });
    return {
      offers,
      commit: () => this.commit(generation, next, targets, [...olds]),
      discard: async () => {
        await Promise.allSettled([...targets.values()].map(async ({ output }) => output.close()));
      },
    };
  }

  async refresh(): Promise<void> {
    await Promise.all(this.running.map(({ action }) => action.refresh()));
  }

  /** Empties the queues. Inline actions stay open. */
  async drain(): Promise<void> {
    await Promise.all([drainAll(this.running), ...this.leaving]);
  }

  async close(): Promise<void> {
    await Promise.all(this.running.map(({ action }) => action.close()));
  }

  private async commit(
    generation: Generation,
    next: Running[],
    targets: Map<Action, Target>,
    removed: Running[],
  ): Promise<void> {
    const { actions } = this.commons.ledger;
    this.running = next;
    for (const { wanted, action, context } of next) {
      context.generation = generation;
      action.account.name = wanted.name;
      action.account.module = wanted.module.name;
      action.account.ruleset = wanted.config.ruleset;
      // Adding it again keeps the ledger in the order of the config.
      actions.delete(action.account);
      actions.add(action.account);
    }
    const retargeted = [...targets].map(([action, target]) => action.retarget(target));
    // A removed action may need seconds to drain, and a reload never waits for that.
    const leaving = drainAll(removed).then(async () => {
      await Promise.all(removed.map(({ action }) => action.close()));
      for (const { action } of removed) actions.delete(action.account);
      this.leaving.delete(leaving);
    });
    this.leaving.add(leaving);
    await Promise.all(retargeted);
  }

  private newAction({ name, module }: Wanted): Action {
    const account: OutletAccount = new OutletAccount(
      name,
      module.name,
      prefixed(this.commons.log, () => account.name),
    );
    return new Action(account, this.flow, this.commons);
  }

  private modifier(config: ActionConfig, module: ModifierModule, generation: Generation): Offer {
    const { flow, commons } = this;
    const context = new TrackedContext(generation, commons, prefixed(commons.log, config.settings.name ?? module.name));
    const modify = module.create(config.values, config.moduleValues, context);
    const gate = createGate(config.settings);
    const isFallback = config.settings["action.execOnlyWhenPreviousIsSuspended"];
    if (!gate && !isFallback) return modify;
    return (message) => {
      if ((!isFallback || flow.previous?.suspended) && (gate?.(message) ?? true)) modify(message);
    };
  }
}

/** A fallback with a queue of its own must outlast the queue that feeds it. */
async function drainAll(actions: readonly Running[]): Promise<void> {
  let previous: Promise<void> = Promise.resolve();
  await Promise.all(
    actions.map(({ action, wanted }) => {
      const isFallback = wanted.config.settings["action.execOnlyWhenPreviousIsSuspended"];
      previous = isFallback ? previous.then(() => action.drain()) : action.drain();
      return previous;
    }),
  );
}

async function createTarget(wanted: Wanted, context: TrackedContext, account: OutletAccount): Promise<Target> {
  const { module, queue, inline } = wanted;
  const { values, moduleValues, settings } = wanted.config;
  const { globals } = context;
  account.reportsHealth =
    (settings["action.reportSuspension"] ?? globals["action.reportSuspension"]) ||
    (settings["action.reportSuspensionContinuation"] ?? globals["action.reportSuspensionContinuation"]);
  let errorFile: ErrorFile | undefined;
  const errorPath = settings["action.errorFile"];
  if (errorPath !== undefined) {
    const template = module.templates?.(values, moduleValues).template;
    const render = template === undefined ? context.property("rawmsg") : context.template(template).render;
    const actionName = settings.name ?? numberedActionName(wanted.index, module.name);
    const maxBytes = settings["action.errorFile.maxSize"];
    errorFile = new ErrorFile({ path: errorPath, maxBytes, actionName, render }, account);
  }
  const markSeconds = context.generation.config.inputs.find((input) => input.module.name === "immark")?.moduleValues
    .interval;
  const gate = createGate(settings, typeof markSeconds === "number" ? markSeconds * 500 : RECENTLY_MS);
  const output = await module.create(values, moduleValues, Object.assign(context, { account }));
  return { output, settings, globals: context.generation.config.globals, queue, inline, gate, errorFile };
}
