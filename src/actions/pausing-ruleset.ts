/**
 * Runs a ruleset that can pause for a modifier. One message at a time is in its rules, and the others wait in a buffer,
 * so their order is kept and nothing outside the ruleset waits.
 * To a source or a queue in front it is like an action without a queue. It never waits for its own actions: it offers
 * each message on the terms of that message's source, and tells the sources when an action is full.
 */

import { Flag, type Message } from "../message/message.js";
import { MessageBuffer } from "../queues/buffer.js";
import type { QueueHost } from "../queues/queue.js";
import type { Steps } from "../rules/pausing.js";
import { OutletAccount } from "../stats/ledger.js";
import { prefixed } from "../support/logger.js";
import { Pump } from "../support/pump.js";
import { monotonicMs, STALL_MS } from "../support/timing.js";
import { Waiters } from "../support/waiters.js";
import { MemoryShare, NEARLY } from "../system/memory-budget.js";
import { drain } from "./drain.js";
import { type Flow, type Recipient, whenAllClear } from "./flow.js";
import { BUFFER_BYTES } from "./tally.js";
import type { WaitingAction } from "./waiting-action.js";
import type { SourceKind } from "./when-full.js";

/** Sources that can wait do so from this many messages on, so that a long backlog stays with them or in their queue. */
const DELAY_MARK = 1024;
const BATCH_SIZE = 256;
/** When the ruleset closes, a program that takes this long over one message is not waited for. */
const STUCK_MS = 2000;

/** How far one message has got in the rules. */
interface Progress {
  readonly message: Message;
  readonly source: SourceKind;
  readonly sinceMs: number;
  steps: Steps | undefined;
  previous: Recipient | undefined;
  waitsFor: WaitingAction | undefined;
  /** Tells the flow that a message which has paused is through. */
  end: (() => void) | undefined;
}

export class PausingRuleset implements Recipient {
  readonly stopsOthers = false;
  /** The rules in force. A message that has begun finishes under its own. */
  begin!: (message: Message) => Steps;
  private readonly account: OutletAccount;
  private readonly share = new MemoryShare(BUFFER_BYTES);
  private readonly buffer = new MessageBuffer(this.share);
  /** The kinds of source of the buffer's messages, in their order. */
  private readonly sources: { readonly kind: SourceKind; count: number }[] = [];
  /** Those that left the buffer and are next, the oldest last. */
  private next: Message[] = [];
  private paused: Progress | undefined = undefined;
  /** The actions and queues that were full when it last offered them a message. */
  private readonly full = new Set<Recipient>();
  private readonly pump = new Pump(() => this.step());
  private readonly waiters = new Waiters();
  private isTouched = false;
  private isClosed = false;

  constructor(
    ruleset: string,
    private readonly flow: Flow,
    private readonly host: QueueHost,
  ) {
    const name = `${ruleset} backlog`;
    this.account = new OutletAccount(name, "queue", prefixed(host.log, name));
    this.account.ruleset = ruleset;
    this.account.waiting = () => this.size;
    host.ledger.queues.add(this.account);
  }

  /** While this is true, a queue in front of the ruleset keeps new messages and does not pass them on. */
  get isDown(): boolean {
    const isStalled = this.paused !== undefined && monotonicMs() - this.paused.sinceMs >= STALL_MS;
    return isStalled || this.size >= 8 * DELAY_MARK || [...this.full].some((one) => one.isDown);
  }

  holdsUp(source: SourceKind): boolean {
    if (this.isClosed || source === "cannot-wait") return false;
    return this.size >= DELAY_MARK || this.share.isFull(NEARLY) || [...this.full].some((one) => one.holdsUp(source));
  }

  async whenClear(source: SourceKind): Promise<void> {
    void whenAllClear([...this.full], source).then(() => this.waiters.check());
    await this.waiters.until(() => !this.holdsUp(source));
  }

  /** What the ruleset's inputs and its queue run in place of its rules. */
  readonly offer = (message: Message): void => {
    const { flow, account } = this;
    // The daemon's own messages must get out to tell of a program that hangs, and a notice must not cause the next.
    if (message.flags & Flag.internal) {
      for (const _ of this.begin(message)) flow.waitsFor = undefined;
      return;
    }
    account.accepted++;
    if (this.isClosed) this.finishAtOnce(this.begin(message));
    else if (flow.source !== "cannot-wait" || !this.share.refusesMore()) this.add(message);
    else {
      message.receipt?.hold().release(false);
      account.drop("queue-full", 1, "its rules wait for a program; a queue for the ruleset would hold more");
    }
  };

  endBatch(): void {
    this.isTouched = false;
    this.pump.wake();
  }

  get size(): number {
    return this.buffer.count + this.next.length + (this.paused ? 1 : 0);
  }

  async whenEmpty(act: () => void): Promise<void> {
    while (this.size > 0) await this.waiters.until(() => this.size === 0);
    act();
  }

  /**
   * Drains as a queue does. A message that is left goes back to its source if it has a receipt, and otherwise runs
   * through the rules without the modifier.
   */
  async close(): Promise<void> {
    const { account } = this;
    // A spool has closed by now, and keeps what it had lent.
    const isStuck = (): boolean =>
      this.paused !== undefined &&
      (monotonicMs() - this.paused.sinceMs > STUCK_MS || this.paused.message.receipt?.lender !== undefined);
    await drain(account, undefined, this.waiters, isStuck);
    this.isClosed = true;
    const last = this.paused;
    this.paused = undefined;
    if (last) this.giveUp(last);
    while (this.size > 0) this.giveUp(this.take());
    account.flushNotices();
    this.host.ledger.queues.delete(account);
  }

  private add(message: Message): void {
    const { flow, sources } = this;
    if (!this.isTouched) flow.touch(this);
    this.isTouched = true;
    const copy = message.copy();
    copy.receipt = message.receipt?.hold();
    this.buffer.add(copy);
    const last = sources.at(-1);
    if (last?.kind === flow.source) last.count++;
    else sources.push({ kind: flow.source, count: 1 });
  }

  private take(): Progress {
    if (this.next.length === 0) this.next = this.buffer.take(BATCH_SIZE).reverse();
    const first = this.sources[0] as (typeof this.sources)[number];
    if (--first.count === 0) this.sources.shift();
    const message = this.next.pop() as Message;
    return {
      message,
      source: first.kind,
      sinceMs: monotonicMs(),
      steps: undefined,
      previous: undefined,
      waitsFor: undefined,
      end: undefined,
    };
  }

  private step(): void {
    for (let left = BATCH_SIZE; left > 0 && !this.paused && this.size > 0; left--) this.advance(this.take());
    if (!this.paused && this.size > 0) this.pump.wake();
    if (this.size <= DELAY_MARK / 2) this.waiters.check();
  }

  /** Runs a message up to its next pause, or to its end. */
  private advance(progress: Progress): void {
    const { flow, full } = this;
    const { message, source } = progress;
    const { receipt } = message;
    progress.waitsFor = undefined;
    const rules = (): void => {
      flow.previous = progress.previous;
      progress.steps ??= this.begin(message);
      // A step can also end at an action whose own conditions leave this message out.
      while (flow.waitsFor === undefined) if (progress.steps.next().done) return;
      [progress.waitsFor, progress.previous, flow.waitsFor] = [flow.waitsFor, flow.previous, undefined];
      receipt?.hold();
    };
    this.paused = progress;
    const touched = flow.run(rules, [message], source);
    for (const one of touched) full.add(one);
    for (const one of full) if (!one.holdsUp(source === "cannot-wait" ? "can-wait" : source)) full.delete(one);
    const action = progress.waitsFor as WaitingAction | undefined;
    if (action === undefined) {
      this.paused = undefined;
      this.account.delivered++;
      progress.end?.();
      return;
    }
    message.receipt = receipt;
    progress.end ??= flow.notePause();
    void action.modify(message).then(() => {
      if (this.paused !== progress) return;
      this.advance(progress);
      this.pump.wake();
    });
  }

  private giveUp({ message, steps, end }: Progress): void {
    if (message.receipt) {
      this.account.drop("shutdown", 1, "they were not confirmed, so their source offers them again");
      message.receipt.release(false);
    } else {
      // An action takes every message of this kind of source, even if the backlog is more than its buffer holds.
      this.flow.run(() => this.finishAtOnce(steps ?? this.begin(message)), [message], "wants-confirmation");
    }
    end?.();
  }

  private finishAtOnce(steps: Steps): void {
    const { flow } = this;
    this.account.delivered++;
    for (const _ of steps) {
      flow.waitsFor?.skip();
      flow.waitsFor = undefined;
    }
  }
}
