import type { Message } from "../message/message.js";
import type { WaitingModifier } from "../module/declaration.js";
import type { OutletAccount } from "../stats/ledger.js";
import { describeError } from "../support/errors.js";
import { Lock } from "../support/lock.js";

/** An action whose modifier waits. It gets one message at a time, from whichever rulesets reach it. */
export class WaitingAction {
  private readonly lock = new Lock();
  private waiting = 0;

  constructor(
    readonly modifier: WaitingModifier,
    readonly account: OutletAccount,
  ) {
    account.waiting = () => this.waiting;
  }

  /** Never rejects: a message that the modifier fails on goes on as it is. */
  async modify(message: Message): Promise<void> {
    this.account.accepted++;
    this.waiting++;
    try {
      await this.lock.run(() => this.modifier.modify(message));
    } catch (error) {
      this.countUnchanged("failed", describeError(error));
    }
    this.waiting--;
    this.account.delivered++;
  }

  /** Counts a message that goes on without the modifier, as the daemon is stopping. */
  skip(): void {
    this.account.accepted++;
    this.account.delivered++;
    this.countUnchanged("stopping", "the daemon is stopping");
  }

  private countUnchanged(kind: string, cause: string): void {
    this.account.count("unchanged");
    this.account.notice(kind, (count) => `${count} message${count === 1 ? "" : "s"} went on unchanged: ${cause}`);
  }
}
