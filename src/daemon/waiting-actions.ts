import { WaitingAction } from "../actions/waiting-action.js";
import type { ActionConfig } from "../config/model.js";
import { OutletAccount } from "../stats/ledger.js";
import { prefixed } from "../support/logger.js";
import { type DaemonScope, fingerprint, TrackedContext, uniqueNames } from "./context.js";
import type { Generation } from "./generation.js";

interface Running {
  readonly key: string;
  readonly action: WaitingAction;
  readonly context: TrackedContext;
}

/** One config's actions whose modifiers wait. One that is unchanged carries over, and with it its program. */
export class WaitingActions {
  private readonly members = new Map<Running, { name: string; ruleset: string }>();
  private readonly unique = uniqueNames();

  constructor(private readonly scope: DaemonScope) {}

  /** Undefined for any other action. It starts nothing. */
  async add(config: ActionConfig, generation: Generation, old: WaitingActions): Promise<WaitingAction | undefined> {
    const { module, values, moduleValues, settings, ruleset } = config;
    if (module.kind !== "modifier" || module.createWaiting === undefined) return undefined;
    const key = fingerprint([module.name, values, moduleValues, settings.name]);
    const name = this.unique(settings.name ?? `${module.name}(${module.describe?.(values, moduleValues) ?? ""})`);
    let running = [...old.members.keys()].find(
      (one) => one.key === key && !this.members.has(one) && one.context.holdsIn(generation),
    );
    if (running === undefined) {
      const account: OutletAccount = new OutletAccount(
        name,
        module.name,
        prefixed(this.scope.log, () => account.name),
      );
      const context = Object.assign(new TrackedContext(generation, this.scope, account.log), { account });
      running = {
        key,
        context,
        action: new WaitingAction(await module.createWaiting(values, moduleValues, context), account),
      };
    }
    this.members.set(running, { name, ruleset });
    return running.action;
  }

  commit(generation: Generation): void {
    for (const [{ action, context }, place] of this.members) {
      context.generation = generation;
      this.scope.ledger.actions.add(Object.assign(action.account, place));
    }
  }

  refresh(): void {
    for (const { action } of this.members.keys()) action.modifier.refresh();
  }

  /** Closes those that `kept` does not have too. */
  async close(kept?: WaitingActions): Promise<void> {
    const closing = [...this.members.keys()].filter((one) => !kept?.members.has(one));
    await Promise.all(
      closing.map(async ({ action: { modifier, account } }) => {
        await modifier.close();
        account.flushNotices();
        this.scope.ledger.actions.delete(account);
      }),
    );
  }
}
