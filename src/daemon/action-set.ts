import { Action } from "../actions/action.js";
import type { Flow } from "../actions/flow.js";
import type { ActionPlan } from "../actions/plan.js";
import { createRunFilter } from "../actions/run-filter.js";
import type { WaitingAction } from "../actions/waiting-action.js";
import type { ActionConfig } from "../config/model.js";
import type { Message } from "../message/message.js";
import type { ModifierModule } from "../module/declaration.js";
import { OutletAccount } from "../stats/ledger.js";
import type { Report } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import { prefixed } from "../support/logger.js";
import { settlesWithin } from "../support/timing.js";
import { type ActionOutline, isFallback, labelOf, outlineActions } from "./action-outline.js";
import { createPlan } from "./action-plan.js";
import { type DaemonScope, fingerprint, TrackedContext } from "./context.js";
import type { Generation } from "./generation.js";
import { type Likeness, takePairs } from "./pairing.js";
import { WaitingActions } from "./waiting-actions.js";

/** For a message that is paused at a reload to get through its old rules. */
const PAUSE_PATIENCE_MS = 3000;

type Offer = (message: Message) => void;

interface Running {
  readonly outline: ActionOutline;
  readonly action: Action;
  readonly context: TrackedContext;
}

/** The actions of a new config, made but not yet in use. */
export interface PreparedActions {
  /** By place in Config.actions. */
  readonly offers: readonly Offer[];
  /** Says where the messages go that wait for actions which have changed or gone. Call it just before `commit`. */
  describeBacklogs(): string[];
  /** Puts them in use at once. Resolves when their queues are open and what they replace is closed. */
  commit(): Promise<void>;
  discard(): Promise<void>;
}

/** Two actions that the config names differently are never alike. */
function alike(
  keyOf: (outline: ActionOutline) => string | undefined,
  onlyIfUnique = false,
): Likeness<Running, ActionOutline> {
  const accepts = (old: Running, next: ActionOutline): boolean => {
    const [before, after] = [old.outline.config.settings.name, next.config.settings.name];
    return before === undefined || after === undefined || before === after;
  };
  return { ofOld: (old) => keyOf(old.outline), ofNew: keyOf, accepts, onlyIfUnique };
}

/** How a changed action is recognised, so that it keeps its backlog: the surest sign first. */
const SUCCESSION: readonly Likeness<Running, ActionOutline>[] = [
  alike(({ config }) => config.settings.name),
  alike(({ queue }) => queue?.["queue.filename"]),
  alike(({ label }) => label),
  alike(({ config, module, selection }) => (config.settings.name ? undefined : `${module.name} ${selection()}`), true),
];

/** The messages that wait for a first action go to whichever fallback the config now gives them. */
function chainOf({ primary, selection }: ActionOutline): string | undefined {
  return primary && `${primary.settings.name ?? labelOf(primary)} ${selection()}`;
}

function titleOf({ name, label }: ActionOutline): string {
  return name.startsWith(label) ? name : `"${name}", ${label},`;
}

/** The daemon's actions, and how they carry over from one config to the next. */
export class ActionSet {
  private running: readonly Running[] = [];
  private waiting: WaitingActions;
  private readonly leaving = new Set<Promise<void>>();

  constructor(
    private readonly scope: DaemonScope,
    private readonly flow: Flow,
  ) {
    this.waiting = new WaitingActions(scope);
  }

  /** How much longer than usual the config lets an output take to close. */
  get extraCloseMs(): number {
    return this.running.reduce((ms, { action }) => Math.max(ms, action.lifecycle.extraCloseMs), 0);
  }

  /** An action that cannot be made is reported and does nothing. */
  async prepare(generation: Generation, report: Report): Promise<PreparedActions> {
    const { config } = generation;
    const outlines = outlineActions(config);
    const [olds, news] = [new Set(this.running), new Set(outlines)];
    const unchanged = takePairs(olds, news, {
      ...alike(({ config, module, failsOver }) =>
        fingerprint([module.name, config.values, config.moduleValues, config.settings, config.queue, failsOver]),
      ),
      accepts: (old, next) =>
        old.outline.module === next.module && !old.action.lifecycle.lacksSpool && old.context.holdsIn(generation),
    });
    const changed = new Map(SUCCESSION.flatMap((likeness) => [...takePairs(olds, news, likeness)]));

    const offers: Offer[] = config.actions.map(() => () => undefined);
    const plans = new Map<Action, ActionPlan>();
    const failed = ({ module, span }: ActionConfig, error: unknown): void =>
      report({ severity: "error", code: "action-failed", message: `${module.name}: ${describeError(error)}`, span });
    // Side by side, as making an output can wait for a file that does not answer.
    const made = outlines.map(async (outline): Promise<Running[]> => {
      try {
        const kept = unchanged.get(outline);
        const action = (kept ?? changed.get(outline))?.action ?? this.newAction(outline);
        const context = kept?.context ?? new TrackedContext(generation, this.scope, action.account.log);
        if (!kept) plans.set(action, await createPlan(outline, context, action.account));
        offers[outline.index] = isFallback(outline.config) ? action.offerAsFallback : action.offer;
        return [{ outline, action, context }];
      } catch (error) {
        failed(outline.config, error);
        return [];
      }
    });
    const next = (await Promise.all(made)).flat();
    const waiting = new WaitingActions(this.scope);
    for (const [index, action] of config.actions.entries()) {
      if (action.module.kind !== "modifier") continue;
      try {
        const waitsFor = await waiting.add(action, generation, this.waiting);
        offers[index] = this.modifier(action, action.module, generation, waitsFor);
      } catch (error) {
        failed(action, error);
      }
    }
    return {
      offers,
      describeBacklogs: () => [
        ...[...changed].flatMap(([outline, old]) => describeBacklog(old, outline)),
        ...[...olds].flatMap((old) => describeBacklog(old, undefined)),
      ],
      commit: () => this.commit(generation, next, plans, [...olds], waiting),
      discard: async () => {
        await Promise.allSettled([...plans.values()].map(async ({ output }) => output.close()));
        await waiting.close(this.waiting);
      },
    };
  }

  async refresh(): Promise<void> {
    this.waiting.refresh();
    await Promise.all(this.running.map(({ action }) => action.lifecycle.refresh()));
  }

  /** Empties the buffers and queues. Files without a queue stay open. */
  async drain(): Promise<void> {
    await Promise.all([drainAll(this.running, "shutdown"), this.waiting.close(), ...this.leaving]);
  }

  async close(): Promise<void> {
    await Promise.all(this.running.map(({ action }) => action.lifecycle.close()));
  }

  private async commit(
    generation: Generation,
    next: Running[],
    plans: Map<Action, ActionPlan>,
    removed: Running[],
    waiting: WaitingActions,
  ): Promise<void> {
    const { actions } = this.scope.ledger;
    const families = new Map<string, Action[]>();
    const following: Promise<void>[] = [];
    this.running = next;
    for (const { outline, action, context } of next) {
      context.generation = generation;
      Object.assign(action.account, {
        name: outline.name,
        module: outline.module.name,
        ruleset: outline.config.ruleset,
      });
      // Adding it again keeps the ledger in the order of the config.
      actions.delete(action.account);
      actions.add(action.account);
      const family = families.get(outline.family) ?? [];
      families.set(outline.family, family);
      if (!outline.primary) family.push(action);
      action.peers = family;
      const plan = plans.get(action);
      if (plan) following.push(action.lifecycle.follow(plan));
      else action.lifecycle.listQueue();
    }
    const chains = {
      ofOld: ({ outline }: Running) => chainOf(outline),
      ofNew: ({ outline }: Running) => chainOf(outline),
    };
    for (const [{ action }, old] of takePairs(new Set(removed), new Set(next), chains)) old.action.successor = action;
    // A removed action may need seconds to drain, and a reload never waits for that.
    const leaving = this.retire(removed, this.waiting, waiting).then(async () => {
      await Promise.all(removed.map(({ action }) => action.lifecycle.close()));
      for (const { action } of removed) actions.delete(action.account);
      this.leaving.delete(leaving);
    });
    this.leaving.add(leaving);
    this.waiting = waiting;
    waiting.commit(generation);
    await Promise.all(following);
  }

  /** A message that is paused goes on under its old rules, so their actions outlast it. */
  private async retire(removed: readonly Running[], old: WaitingActions, kept: WaitingActions): Promise<void> {
    const { pauses } = this.flow;
    const paused = pauses.size > 0 ? Promise.all(pauses) : undefined;
    if (paused) await settlesWithin(paused, PAUSE_PATIENCE_MS);
    const closed = old.close(kept);
    // Closing a modifier lets go of its message.
    if (paused) await settlesWithin(paused, PAUSE_PATIENCE_MS / 6);
    await Promise.all([closed, drainAll(removed, "removed")]);
  }

  private newAction({ name, module }: ActionOutline): Action {
    const account: OutletAccount = new OutletAccount(
      name,
      module.name,
      prefixed(this.scope.log, () => account.name),
    );
    return new Action(account, this.flow, this.scope);
  }

  private modifier(
    config: ActionConfig,
    module: ModifierModule,
    generation: Generation,
    waitsFor: WaitingAction | undefined,
  ): Offer {
    const { flow, scope } = this;
    const context = new TrackedContext(generation, scope, prefixed(scope.log, config.settings.name ?? module.name));
    const pause = (): void => {
      flow.waitsFor = waitsFor;
    };
    const modify = waitsFor ? pause : module.create(config.values, config.moduleValues, context, config.resource);
    const filter = createRunFilter(config.settings);
    const onlyAsFallback = isFallback(config);
    if (!filter && !onlyAsFallback) return modify;
    return (message) => {
      if ((!onlyAsFallback || flow.previous?.isDown) && (filter?.(message) ?? true)) modify(message);
    };
  }
}

function describeBacklog({ action, outline: old }: Running, next: ActionOutline | undefined): string[] {
  const count = action.account.waiting();
  if (count === 0 || (next && titleOf(next) === titleOf(old))) return [];
  const start = `the ${count} message(s) that wait for ${titleOf(old)}`;
  if (next) return [`${start} now go to ${titleOf(next).replace(/,$/, "")}`];
  const spool = old.queue?.["queue.filename"];
  const rest =
    spool === undefined ? "the rest is dropped" : `its spool is left to any queue with queue.filename="${spool}"`;
  return [`${start} stay with it, though it is removed: it delivers what its target takes now, and then ${rest}`];
}

/** A fallback must outlast the action that feeds it. */
async function drainAll(actions: readonly Running[], reason: "shutdown" | "removed"): Promise<void> {
  let previous: Promise<void> = Promise.resolve();
  await Promise.all(
    actions.map(({ action, outline }) => {
      previous = outline.primary ? previous.then(() => action.lifecycle.drain(reason)) : action.lifecycle.drain(reason);
      return previous;
    }),
  );
}
