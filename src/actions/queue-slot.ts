import type { Message } from "../message/message.js";
import type { Terms } from "../message/receipt.js";
import type { Globals } from "../module/globals.js";
import { openQueue } from "../queues/open.js";
import type { QueueSettings } from "../queues/parameters.js";
import type { Consumer, Parcel, Queue } from "../queues/queue.js";
import { type Ledger, OutletAccount } from "../stats/ledger.js";
import { describeError } from "../support/errors.js";
import { type Logger, prefixed } from "../support/logger.js";
import type { SpoolClaims } from "./spool-claims.js";

/** Messages held while a queue is being replaced: about half a second of the heaviest load. */
const MAX_HELD = 300_000;

/** What all queues of a daemon have in common. */
export interface SlotHost {
  readonly ledger: Ledger;
  readonly log: Logger;
  readonly spools: SpoolClaims;
}

export interface SlotOwner extends SlotHost {
  readonly role: "action" | "ruleset" | "main";
  /** The account of the action that the queue feeds, whose books must follow the queue's. */
  readonly books?: OutletAccount;
}

export interface SlotPlan {
  readonly name: string;
  readonly ruleset: string | undefined;
  /** Undefined for the bounded queue that an action gets by default. */
  readonly settings: QueueSettings | undefined;
  readonly globals: Globals;
  readonly consumer: Consumer;
  /** Keeps the queue out of the ledger until it is used. */
  readonly hidden?: boolean;
  /** Runs once the last consumer is done, and before this one starts. */
  readonly between?: () => Promise<void>;
}

/** The place of a queue. A reload may change its consumer, or the queue itself, while messages keep arriving. */
export class QueueSlot {
  /** The queue runs in memory as its spool would not open. The next `configure` tries again. */
  lacksSpool = false;
  private endClaim: () => void = () => undefined;
  private queue: Queue | undefined = undefined;
  private leaving: Queue | undefined = undefined;
  private identity: string | undefined = undefined;
  private held: Parcel[] = [];
  private heldCount = 0;
  private changes: Promise<unknown> = Promise.resolve();

  constructor(private readonly owner: SlotOwner) {}

  get size(): number {
    return this.heldCount + ((this.queue ?? this.leaving)?.size ?? 0);
  }

  get durable(): boolean {
    return this.queue?.durable ?? false;
  }

  get congested(): boolean {
    return this.queue?.congested ?? true;
  }

  async whenClear(): Promise<void> {
    await this.changes;
    await this.queue?.whenClear();
  }

  bypass(count: number): boolean {
    return this.queue?.bypass(count) ?? false;
  }

  push(messages: readonly Message[], terms: Terms): void {
    const { queue } = this;
    if (queue) {
      this.owner.ledger.queues.add(queue.account);
      queue.push(messages, terms);
    } else if (this.heldCount < MAX_HELD || terms.canWait) {
      this.held.push({ messages, terms: { canWait: true, receipt: terms.receipt?.hold() } });
      this.heldCount += messages.length;
    } else {
      (this.owner.books ?? this.leaving?.account)?.drop("queue-reopening", messages.length);
      terms.receipt?.hold().release(false);
    }
  }

  /** Opens the queue, or moves on to a new plan. It rejects only under abortOnFailedQueueStartup. */
  configure(plan: SlotPlan): Promise<void> {
    return this.inTurn(async () => {
      const identity = JSON.stringify([plan.settings, plan.settings?.["queue.filename"] && plan.globals.workDirectory]);
      if (identity === this.identity && !this.lacksSpool) await this.queue?.detach();
      else await this.replace(plan);
      this.identity = identity;
      await plan.between?.();
      const queue = this.queue as Queue;
      queue.account.name = plan.name;
      queue.account.ruleset = plan.ruleset;
      queue.attach(plan.consumer);
    });
  }

  /** Drains the queue. Push nothing once it has resolved. */
  close(): Promise<void> {
    return this.inTurn(async () => {
      const { queue } = this;
      if (!queue) return;
      await queue.close().finally(this.endClaim);
      this.forget(queue);
    });
  }

  /** Ends the queue without draining it, and gives up what it has in memory. Push nothing once it is called. */
  handOver(): Promise<Parcel[]> {
    return this.inTurn(async () => {
      const { queue } = this;
      if (!queue) return [];
      const parcels = await queue.handOver().finally(this.endClaim);
      this.forget(queue);
      return parcels;
    });
  }

  private inTurn<Result>(change: () => Promise<Result>): Promise<Result> {
    const done = this.changes.then(change);
    this.changes = done.catch(() => undefined);
    return done;
  }

  private async replace(plan: SlotPlan): Promise<void> {
    const { books, ledger } = this.owner;
    const old = this.queue;
    if (old) {
      [this.queue, this.leaving] = [undefined, old];
      const parcels = await old.handOver().finally(this.endClaim);
      this.held = [...parcels, ...this.held];
      for (const parcel of parcels) this.heldCount += parcel.messages.length;
    }
    const queue = await this.open(plan);
    this.lacksSpool = queue.account.state === "down";
    // What lies in a spool is on the books of the action that has it open.
    if (books) books.accepted += queue.size - (old?.size ?? 0);
    if (old) this.forget(old);
    if (!plan.hidden) ledger.queues.add(queue.account);
    [this.queue, this.leaving] = [queue, undefined];
    this.heldCount = 0;
    for (const { messages, terms } of this.held.splice(0)) {
      this.push(messages, terms);
      terms.receipt?.release();
    }
  }

  private async open({ name, settings, globals }: SlotPlan): Promise<Queue> {
    const { role, books, log, spools } = this.owner;
    const account: OutletAccount = new OutletAccount(
      name,
      "queue",
      prefixed(log, () => account.name),
    );
    const onDrop = (reason: string, count: number): void => books?.dropQuietly(reason, count);
    this.endClaim = await spools.claim(settings, globals);
    try {
      return await openQueue(settings, { role, globals, account, onDrop });
    } catch (error) {
      this.endClaim();
      throw new Error(`${name}: ${describeError(error)}`);
    }
  }

  private forget(queue: Queue): void {
    queue.account.flushNotices();
    this.owner.ledger.queues.delete(queue.account);
  }
}
