import type { Message } from "../message/message.js";
import type { Terms } from "../message/receipt.js";
import type { Globals } from "../module/globals.js";
import type { InlineWriter, Output } from "../module/output.js";
import type { QueueSettings } from "../queues/parameters.js";
import type { OutletAccount } from "../stats/ledger.js";
import { describeError } from "../support/errors.js";
import { settlesWithin } from "../support/timing.js";
import { Delivery } from "./delivery.js";
import type { ErrorFile } from "./error-file.js";
import { admitsOnce, type Fallback, linkFallback } from "./failover.js";
import type { Destination, Flow } from "./flow.js";
import type { Gate } from "./gate.js";
import type { ActionSettings } from "./parameters.js";
import { QueueSlot, type SlotHost } from "./queue-slot.js";
import { Sender, type Settle } from "./sender.js";

/** Outputs bound their own closing; this is for one that does not. */
const CLOSE_TIMEOUT_MS = 8000;

/** What a config says that an action does. A reload may give an action a new one; its queue and its books stay. */
export interface Target {
  readonly output: Output;
  readonly settings: ActionSettings;
  readonly globals: Globals;
  /** Undefined unless the config gives the action a queue. */
  readonly queue: QueueSettings | undefined;
  /** Whether it may use the output's inline path. */
  readonly inline: boolean;
  readonly gate: Gate | undefined;
  readonly errorFile: ErrorFile | undefined;
}

/** An output as the rules see it: offering it a message never blocks. */
export class Action implements Destination, Fallback {
  private target!: Target;
  private sender!: Sender;
  private delivery!: Delivery;
  private gate: Gate | undefined = undefined;
  private inline: InlineWriter | undefined = undefined;
  private slot: QueueSlot | undefined = undefined;
  private pending: Message[] = [];
  private touched = false;
  private closed = false;
  /** The copy of the running message to which a fallback that follows may link, if it waits in a shared queue. */
  private linkable: Message | undefined = undefined;
  /** Outputs that a reload has replaced, and what their queue's consumer is still doing. */
  private readonly retiring = new Set<{ readonly output: Output; readonly delivery: Delivery }>();
  private readonly waiters = new Set<() => void>();
  private changes: Promise<unknown> = Promise.resolve();

  constructor(
    readonly account: OutletAccount,
    private readonly flow: Flow,
    private readonly daemon: SlotHost,
  ) {
    account.waiting = () => {
      let waiting = this.pending.length + (this.slot?.size ?? 0);
      for (const { output, delivery } of [{ output: this.target.output, delivery: this.delivery }, ...this.retiring]) {
        waiting += (output.inline?.waiting ?? 0) - delivery.settled;
      }
      return waiting;
    };
  }

  get suspended(): boolean {
    return this.account.state === "down";
  }

  get congested(): boolean {
    return (this.inline ?? this.slot)?.congested === true && !this.closed;
  }

  get hasQueue(): boolean {
    return this.slot !== undefined;
  }

  get lacksSpool(): boolean {
    return this.slot?.lacksSpool === true;
  }

  get gone(): boolean {
    return this.closed && this.slot === undefined;
  }

  get expendable(): boolean {
    return this.suspended && this.target.queue === undefined;
  }

  /** Also resolves when the action goes down, as it may have become expendable. */
  whenClear(): Promise<void> {
    const { waiters } = this;
    return new Promise((resolve) => {
      waiters.add(resolve);
      void (this.inline ?? this.slot)?.whenClear().then(() => {
        waiters.delete(resolve);
        resolve();
      });
    });
  }

  /** What the rules call. */
  readonly offer = (message: Message): void => {
    if (this.gate !== undefined && !this.gate(message)) return;
    this.flow.previous = this;
    this.account.accepted++;
    if (!this.touched) this.touch();
    if (this.inline !== undefined) {
      this.inline.write(message, this.flow.canWait && !this.suspended, this.flow.hasReceipt);
    } else {
      const copy = message.copy();
      this.pending.push(copy);
      this.linkable = this.target.queue === undefined ? copy : undefined;
    }
  };

  /** What the rules call under action.execOnlyWhenPreviousIsSuspended. */
  readonly offerAsFallback = (message: Message): void => {
    const { previous } = this.flow;
    if (previous instanceof Action) previous.withdrawIfStranded();
    if (previous instanceof Action && previous.linkable !== undefined) {
      const copy = message.copy();
      linkFallback(previous.linkable, this, copy);
      this.linkable = copy;
      this.flow.previous = this;
    } else if (previous?.suspended) {
      this.offer(message);
    }
  };

  endBatch(terms: Terms): void {
    const messages = this.pending;
    this.touched = false;
    this.linkable = undefined;
    if (messages.length > 0) this.pending = [];
    if (this.inline !== undefined) this.inline.endBatch(terms.receipt);
    else if (!this.closed) this.slot?.push(messages, terms);
    else {
      this.account.dropQuietly("shutdown", messages.length);
      terms.receipt?.hold().release(false);
    }
  }

  async takeOver(batch: readonly Message[], signal: AbortSignal, settle: Settle): Promise<readonly Message[]> {
    if (this.gone) return batch;
    const { gate, account } = this;
    const admitted = gate ? batch.filter((message) => admitsOnce(gate, message)) : batch;
    const take = (count: number): void => {
      account.accepted += count;
      settle(count);
    };
    let remaining: readonly Message[] = [];
    if (this.target.queue !== undefined && !this.closed) {
      take(admitted.length);
      this.slot?.push(admitted, { canWait: true });
      if (this.congested) await this.whenClear();
    } else if (admitted.length > 0) {
      remaining = await this.delivery.offer(admitted, signal, take, false);
    }
    settle(batch.length - admitted.length);
    return remaining;
  }

  /** Takes effect for the next message. Resolves once the queue is open and the old output is closed. */
  retarget(target: Target): Promise<void> {
    const { account } = this;
    const old = this.target === undefined ? undefined : { output: this.target.output, delivery: this.delivery };
    if (old) this.retiring.add(old);
    const retire = async (): Promise<void> => {
      if (!old) return;
      await this.closeOutput(old.output);
      this.retiring.delete(old);
    };

    this.target = target;
    this.gate = target.gate;
    this.sender = new Sender(target.output, target.settings, target.globals, account, target.errorFile);
    this.sender.onSuspended = () => this.wakeWaiters();
    this.delivery = new Delivery(target.output, this.sender, account);
    // A queue that exists may hold messages, so it stays even if the new target could do without.
    this.inline = target.inline && this.slot === undefined ? target.output.inline : undefined;
    let done: Promise<void>;
    if (this.inline !== undefined) {
      done = retire();
    } else {
      this.slot ??= new QueueSlot({ role: "action", ...this.daemon, books: account });
      account.queue = `${account.name} queue`;
      done = this.slot.configure({
        name: account.queue,
        ruleset: undefined,
        settings: target.queue,
        globals: target.globals,
        consumer: this.delivery,
        hidden: target.queue === undefined && target.settings["action.execOnlyWhenPreviousIsSuspended"],
        between: retire,
      });
    }
    this.changes = Promise.allSettled([this.changes, done]);
    return done;
  }

  async refresh(): Promise<void> {
    this.sender.hurry();
    try {
      await this.target.output.refresh?.();
    } catch (error) {
      this.account.log.error(`cannot reopen: ${describeError(error)}`);
    }
  }

  /** The first half of closing. An inline action goes on taking messages, so that it can log what the others lost. */
  async drain(): Promise<void> {
    this.sender.hurry();
    await this.changes;
    if (this.slot === undefined) return this.inline?.drain?.();
    await this.slot.close();
    this.closed = true;
    this.wakeWaiters();
    await this.closeOutput(this.target.output);
  }

  async close(): Promise<void> {
    const isOpen = !this.closed;
    [this.closed, this.inline, this.slot] = [true, undefined, undefined];
    if (isOpen) await this.closeOutput(this.target.output);
    this.account.flushNotices();
  }

  /** A message with no fallback holds up the head of the queue, so one that has a fallback must not wait behind it. */
  private withdrawIfStranded(): void {
    if (!this.delivery.stranded || this.linkable === undefined || this.linkable !== this.pending.at(-1)) return;
    this.pending.pop();
    this.linkable = undefined;
    this.account.dropQuietly("failed-over");
  }

  private wakeWaiters(): void {
    for (const resolve of this.waiters) resolve();
    this.waiters.clear();
  }

  private touch(): void {
    this.touched = true;
    this.flow.touch(this);
  }

  private async closeOutput(output: Output): Promise<void> {
    const closing = (async () => output.close())().catch((error: unknown) => {
      this.account.log.error(`cannot close: ${describeError(error)}`);
    });
    const limitMs = Math.max(CLOSE_TIMEOUT_MS, output.closeMs ?? 0);
    if (!(await settlesWithin(closing, limitMs))) this.account.log.error("did not close in time");
  }
}
