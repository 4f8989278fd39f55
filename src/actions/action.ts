/**
 * An output as the rules see it: offering it a message never blocks.
 *
 *     offer -> [queue, if the config has one] -> buffer of the message's destination -> driver -> output
 */

import type { FallbackLink, Message } from "../message/message.js";
import { Receipt } from "../message/receipt.js";
import type { Consumer } from "../queues/dispatch.js";
import type { QueueHost } from "../queues/queue.js";
import type { OutletAccount } from "../stats/ledger.js";
import { MIB, NEARLY } from "../system/memory-budget.js";
import type { Destination } from "./destination.js";
import type { Driver } from "./driver.js";
import type { Fallback } from "./failover.js";
import type { Flow, Recipient } from "./flow.js";
import { Lifecycle } from "./lifecycle.js";
import { type ActionKind, type SourceKind, WHEN_FULL } from "./when-full.js";

/** Sources that can wait do so while this much waits for files that work. More would not make the disk faster. */
const WRITE_AHEAD_BYTES = 2 * MIB;

export class Action implements Recipient, Fallback {
  /** The other actions that the same sources feed. */
  peers: readonly Action[] = [];
  /** The fallback that a reload has put in the place of this one. */
  successor: Action | undefined = undefined;
  readonly lifecycle: Lifecycle;
  /**
   * These four fields describe the batch that is running through the rules. `isAwaited` says that its source waits for
   * a file to be written.
   */
  private isTouched = false;
  private sourceWaits = false;
  private isAwaited = false;
  private forQueue: Message[] = [];
  /** The buffer's copy of the running message. A fallback that follows in the rules leaves its link on it. */
  private linkable: Message | undefined = undefined;
  /**
   * The destination that had no room for the last message. The drop is counted later, because its reason is
   * "failed-over" if a fallback takes the message.
   */
  private refusedBy: Destination | undefined = undefined;

  constructor(
    readonly account: OutletAccount,
    private readonly flow: Flow,
    host: QueueHost,
  ) {
    const lifecycle = new Lifecycle(account, host, (driver) => this.consumerFor(driver));
    this.lifecycle = lifecycle;
    account.waiting = () => lifecycle.waitingCount + this.forQueue.length;
  }

  get isDown(): boolean {
    return this.account.state === "down";
  }

  get stopsOthers(): boolean {
    if (this.lifecycle.plan.output.destinationOf && !this.lifecycle.queue) return true;
    return this.peers.some((peer) => peer !== this && !peer.isDown && peer.kind !== "best-effort");
  }

  get isGone(): boolean {
    return this.successor ? this.successor.isGone : this.lifecycle.state !== "open";
  }

  /** What the rules call. */
  readonly offer = (message: Message): void => {
    const { plan, driver, state, queue } = this.lifecycle;
    if (plan.filter !== undefined && !plan.filter(message)) return;
    this.flow.previous = this;
    this.linkable = undefined;
    if (!this.isTouched) this.touch();
    if (this.refusedBy !== undefined) this.countRefusal();
    const receipt = message.receipt !== undefined && !plan.output.bestEffort ? message.receipt : undefined;
    if (state === "closed") {
      this.account.dropQuietly("shutdown");
      receipt?.hold().release(false);
    } else if (queue !== undefined) {
      const copy = message.copy();
      copy.receipt = receipt?.hold();
      this.forQueue.push(copy);
    } else {
      const destination = driver.destinations.of(message);
      if (this.hasRoomFor(destination, this.sourceWaits)) {
        // A buffer confirms a "held" receipt at once, as a memory queue does. A file confirms only what it has written.
        const held = receipt?.level !== "held" || "openWriter" in plan.output ? receipt : undefined;
        this.linkable = driver.add(destination, message, held, this.flow.batchIsLarge);
        held?.hold();
        this.isAwaited ||= held?.level === "held";
      } else {
        this.refusedBy = destination;
        if (!driver.health.setAside.has(destination)) receipt?.hold().release(false);
      }
    }
    this.account.accepted++;
  };

  /**
   * What the rules call under action.execOnlyWhenPreviousIsSuspended. If the action before has the message in its
   * buffer, this only leaves a link there (failover.ts). If it has not, because the message went to its queue or found
   * no room, the choice cannot wait: this action takes the message now if that one is down.
   */
  readonly offerAsFallback = (message: Message): void => {
    const { previous } = this.flow;
    if (previous instanceof Action && previous.linkable !== undefined) {
      const link = { action: this, message: message.copy(), admitted: false };
      previous.linkable.fallback = link;
      this.linkable = link.message;
      this.flow.previous = this;
    } else if (previous?.isDown) {
      if (previous instanceof Action) previous.countRefusalAsFailover();
      this.offer(message);
    }
  };

  endBatch(): void {
    const { forQueue } = this;
    this.isTouched = false;
    this.linkable = undefined;
    this.countRefusal();
    if (forQueue.length > 0) {
      this.forQueue = [];
      this.lifecycle.queue?.push(forQueue, this.sourceWaits);
    }
    if (this.isAwaited) this.lifecycle.driver.flush();
    this.isAwaited = false;
  }

  holdsUp(source: SourceKind): boolean {
    return source !== "cannot-wait" && this.lifecycle.state !== "closed" && this.isCongested && this.makesWait(source);
  }

  whenClear(source: SourceKind): Promise<void> {
    this.lifecycle.driver.flush();
    return this.lifecycle.waiters.until(() => !this.holdsUp(source));
  }

  async borrow(links: readonly (readonly [FallbackLink, Receipt | undefined])[]): Promise<readonly boolean[]> {
    if (this.successor) return this.successor.borrow(links);
    const { plan, queue, driver } = this.lifecycle;
    const taken = links.map(() => this.lifecycle.state === "open" && !queue?.congested);
    if (!taken[0]) return taken;
    await new Promise((resolve) => {
      const all = new Receipt("borrowed", resolve);
      const settled = (safe: boolean, index: number): void => {
        taken[index] = safe;
        all.release();
      };
      for (const [index, [link, receipt]] of links.entries()) {
        link.admitted ||= plan.filter?.(link.message) ?? true;
        if (!link.admitted) continue;
        const { message } = link;
        this.account.accepted++;
        if (queue) {
          const copy = message.copy();
          copy.receipt = plan.output.bestEffort || receipt?.level === "borrowed" ? undefined : receipt?.hold();
          queue.push([copy], true);
        } else {
          all.hold();
          const copy = driver.add(driver.destinations.of(message), message, new Receipt("borrowed", settled, index));
          if (copy) copy.fallback = message.fallback;
        }
      }
      driver.flush();
      all.release();
    });
    return taken;
  }

  private get kind(): ActionKind {
    return this.lifecycle.plan.output.bestEffort ? "best-effort" : this.lifecycle.queue ? "has-queue" : "has-none";
  }

  private get isCongested(): boolean {
    return this.lifecycle.queue ? this.lifecycle.queue.congested : this.buffersAreFull;
  }

  private get buffersAreFull(): boolean {
    const { healthy, sick } = this.lifecycle.tally;
    if (healthy.isFull(NEARLY) || (healthy.bytes >= WRITE_AHEAD_BYTES && "openWriter" in this.lifecycle.plan.output))
      return true;
    const { health } = this.lifecycle.driver;
    return sick.isFull(NEARLY) && (health.sick.size === 0 || health.sick.size > health.setAside.size);
  }

  private makesWait(source: SourceKind): boolean {
    const rule = WHEN_FULL[this.kind][source];
    return rule === "wait" || (rule === "wait-or-spare" && !(this.isDown && this.stopsOthers));
  }

  private touch(): void {
    this.isTouched = true;
    this.sourceWaits = this.makesWait(this.flow.source);
    this.flow.touch(this);
  }

  private hasRoomFor(destination: Destination, sourceWaits: boolean): boolean {
    const isUp = destination.state === "up";
    if (sourceWaits && (isUp || !this.lifecycle.driver.health.setAside.has(destination))) return true;
    return !(isUp ? this.lifecycle.tally.healthy : this.lifecycle.tally.sick).refusesMore();
  }

  private countRefusal(destination = this.refusedBy): void {
    if (!destination) return;
    const { tally, account } = this.lifecycle;
    const isUp = destination.state === "up";
    this.refusedBy = undefined;
    const reason = tally.implicitQueue
      ? "queue-full"
      : !isUp && destination.hasLocalFault
        ? "cannot-open"
        : "backlog-full";
    tally.implicitQueue?.count("full");
    tally.drop(reason, 1, isUp ? "the target is too slow" : account.lastError);
  }

  private countRefusalAsFailover(): void {
    if (this.refusedBy === undefined) return;
    this.refusedBy = undefined;
    this.account.dropQuietly("failed-over");
  }

  private consumerFor(driver: Driver): Consumer {
    const { output } = driver.plan;
    return {
      receiptLevel: "queued",
      batchSize: driver.batchSize,
      concurrent: "deliver" in output && output.concurrent === true,
      hasParts: output.destinationOf !== undefined,
      limiter: driver.plan.limiter,
      isFull: () => this.buffersAreFull,
      take: (message, receipt) => {
        const destination = driver.destinations.of(message);
        if (this.hasRoomFor(destination, true)) return void driver.add(destination, message, receipt);
        this.countRefusal(destination);
        receipt?.release();
      },
      takeSuspended: (into) => driver.takeSuspended(into),
      endBatch: () => driver.flush(),
    };
  }
}
