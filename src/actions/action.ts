/**
 * An output as the rules see it: offering it a message never blocks.
 *
 *     offer -> [queue, if the config has one] -> buffer of the message's destination -> driver -> output
 */
import type { FallbackLink, Message } from "../message/message.js";
import { Receipt } from "../message/receipt.js";
import { MessageBuffer } from "../queues/buffer.js";
import { type Consumer, Queue, type QueueHost } from "../queues/queue.js";
import type { OutletAccount } from "../stats/ledger.js";
import { describeError } from "../support/errors.js";
import { Lock } from "../support/lock.js";
import { settlesWithin } from "../support/timing.js";
import { Waiters } from "../support/waiters.js";
import { MIB, NEARLY } from "../system/memory-budget.js";
import type { Destination } from "./destination.js";
import { drain } from "./drain.js";
import { Driver } from "./driver.js";
import { type Fallback, isLent } from "./failover.js";
import type { Flow, Recipient } from "./flow.js";
import type { ActionPlan } from "./plan.js";
import { BUFFER_BYTES, ImplicitQueueAccount, Tally } from "./tally.js";
import { type ActionKind, type SourceKind, WHEN_FULL } from "./when-full.js";

/** Sources that can wait do so while this much waits for files that work. More would not make the disk faster. */
const WRITE_AHEAD_BYTES = 2 * MIB;
/** An attempt that is abandoned may be repeated, so a reload gives it longer than a shutdown does. */
const RELOAD_PATIENCE_MS = 3000;
const SHUTDOWN_PATIENCE_MS = 1000;
/** How long an output has to answer once its attempt is abandoned. */
const ABANDON_MS = 1000;
/** Outputs bound their own closing; this is for one that does not. */
const CLOSE_TIMEOUT_MS = 5000;

export class Action implements Recipient, Fallback {
  /** The other actions that the same sources feed. */
  peers: readonly Action[] = [];
  /** The fallback that a reload has put in the place of this one. */
  successor: Action | undefined = undefined;
  /** "leaving": a reload has removed it, and it delivers what it still has. */
  private state: "open" | "leaving" | "closed" = "open";
  private plan!: ActionPlan;
  private driver!: Driver;
  /** The drivers of earlier plans, and what they have left, while a reload takes effect. */
  private readonly retiring = new Set<Driver>();
  private readonly leftOver: MessageBuffer;
  private queue: Queue | undefined = undefined;
  private readonly tally: Tally;
  private readonly changes = new Lock();
  private readonly waiters = new Waiters();
  /** These four fields describe the batch that is running through the rules. */
  private isTouched = false;
  private sourceWaits = false;
  private isAwaited = false;
  private forQueue: Message[] = [];
  /** The copy of the running message to which a fallback that follows may link. */
  private linkable: Message | undefined = undefined;
  /** The destination that had no room for the last message. Its drop is counted once no fallback has taken it. */
  private refusedBy: Destination | undefined = undefined;

  constructor(
    readonly account: OutletAccount,
    private readonly flow: Flow,
    private readonly host: QueueHost,
  ) {
    this.tally = new Tally(account);
    this.leftOver = new MessageBuffer(this.tally.sick);
    account.waiting = () =>
      this.bufferedCount + this.forQueue.length + (this.queue ? this.queue.size - this.queue.lent : 0);
  }

  get isDown(): boolean {
    return this.account.state === "down";
  }

  get stopsOthers(): boolean {
    if (this.plan.output.destinationOf && !this.queue) return true;
    return this.peers.some((peer) => peer !== this && !peer.isDown && peer.kind !== "best-effort");
  }

  get isGone(): boolean {
    return this.successor ? this.successor.isGone : this.state !== "open";
  }

  get extraCloseMs(): number {
    return Math.max(0, (this.plan.output.closeMs ?? 0) - 2 * CLOSE_TIMEOUT_MS);
  }

  get lacksSpool(): boolean {
    return this.queue?.lacksSpool === true;
  }

  /** What the rules call. */
  readonly offer = (message: Message): void => {
    const { plan, driver } = this;
    if (plan.filter !== undefined && !plan.filter(message)) return;
    this.flow.previous = this;
    this.linkable = undefined;
    if (!this.isTouched) this.touch();
    if (this.refusedBy !== undefined) this.countRefusal();
    const receipt = message.receipt !== undefined && !plan.output.bestEffort ? message.receipt : undefined;
    if (this.state === "closed") {
      this.account.dropQuietly("shutdown");
      receipt?.hold().release(false);
    } else if (this.queue !== undefined) {
      const copy = message.copy();
      copy.receipt = receipt?.hold();
      this.forQueue.push(copy);
    } else {
      const destination = driver.destinationOf(message);
      if (this.hasRoomFor(destination, this.sourceWaits)) {
        // An implicit queue confirms from memory, like any other. A file has none, and confirms when it has written.
        const held = receipt?.level !== "held" || "openWriter" in plan.output ? receipt : undefined;
        this.linkable = driver.add(destination, message, held);
        held?.hold();
        this.isAwaited ||= held?.level === "held";
      } else {
        this.refusedBy = destination;
        if (!driver.health.setAside.has(destination)) receipt?.hold().release(false);
      }
    }
    this.account.accepted++;
  };

  /** What the rules call under action.execOnlyWhenPreviousIsSuspended. */
  readonly offerAsFallback = (message: Message): void => {
    const { previous } = this.flow;
    if (previous instanceof Action && previous.linkable !== undefined) {
      const link = { action: this, message: message.copy(), admitted: false };
      previous.linkable.fallback = link;
      this.linkable = link.message;
      this.flow.previous = this;
    } else if (previous?.isDown) {
      if (previous instanceof Action && previous.refusedBy !== undefined) {
        previous.refusedBy = undefined;
        previous.account.dropQuietly("failed-over");
      }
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
      this.queue?.push(forQueue, this.sourceWaits);
    }
    if (this.isAwaited) this.driver.flush();
    this.isAwaited = false;
  }

  holdsUp(source: SourceKind): boolean {
    return source !== "cannot-wait" && this.state !== "closed" && this.isCongested && this.makesWait(source);
  }

  whenClear(source: SourceKind): Promise<void> {
    this.driver.flush();
    return this.waiters.until(() => !this.holdsUp(source));
  }

  async borrow(links: readonly (readonly [FallbackLink, Receipt | undefined])[]): Promise<readonly boolean[]> {
    if (this.successor) return this.successor.borrow(links);
    const { plan, queue, driver } = this;
    const taken = links.map(() => this.state === "open" && !queue?.congested);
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
          const copy = driver.add(driver.destinationOf(message), message, new Receipt("borrowed", settled, index));
          if (copy) copy.fallback = message.fallback;
        }
      }
      driver.flush();
      all.release();
    });
    return taken;
  }

  /** Takes effect for the next message. Resolves once the old output is closed and the queue is open. */
  follow(plan: ActionPlan): Promise<void> {
    const old: Driver | undefined = this.driver;
    const driver = this.beginDriver(plan);
    const hadQueue = this.queue !== undefined;
    if (plan.queue) this.queue ??= new Queue(this.host, "action", plan.queue, plan.globals, this.changed, this.account);
    const { queue } = this;
    queue?.pause();
    this.listQueue();
    return this.changes.run(async () => {
      queue?.pause();
      if (old) await this.endDriver(old, RELOAD_PATIENCE_MS).then(() => this.closeOutput(old.plan));
      if (queue && !hadQueue) queue.adopt(this.leftOver);
      if (queue && plan.queue) await queue.configure(plan.queue, plan.globals);
      else if (queue && !this.plan.queue) {
        await queue.dissolve(this.leftOver);
        this.queue = undefined;
        this.listQueue();
      }
      driver.start(this.leftOver);
      if (driver === this.driver) this.queue?.resume(this.consumerFor(driver));
    });
  }

  /** Brings the name of its queue in the ledger up to date, and shows an implicit one where there is no other. */
  listQueue(): void {
    const { tally, queue, account, plan } = this;
    const { queues } = this.host.ledger;
    const isPlainFile = "openWriter" in plan.output && !plan.failsOver && !plan.errorFile && !plan.checkState;
    if (queue && tally.implicitQueue) queues.delete(tally.implicitQueue);
    if (queue) tally.implicitQueue = undefined;
    else if (!isPlainFile && !plan.settings["action.execOnlyWhenPreviousIsSuspended"]) {
      tally.implicitQueue ??= new ImplicitQueueAccount(tally, this.host.log, () => this.bufferedCount);
    }
    const listed = queue?.account ?? tally.implicitQueue;
    account.queue = listed && `${account.name} queue`;
    if (!listed) return;
    listed.name = account.queue as string;
    queues.add(listed);
  }

  async refresh(): Promise<void> {
    this.driver.health.retryAll();
    try {
      await this.plan.output.refresh?.();
    } catch (error) {
      this.account.log.error(`cannot reopen: ${describeError(error)}`);
    }
  }

  /**
   * The first half of closing: delivers for a while, then saves or drops the rest. A file without a queue goes on
   * taking messages, so that it can log what the others lost.
   */
  drain(reason: "shutdown" | "removed"): Promise<void> {
    if (reason === "removed") this.state = "leaving";
    return this.changes.run(async () => {
      const { driver, queue, plan } = this;
      driver.health.retryAll();
      driver.flush();
      const isStuck = (): boolean => !driver.isWorking && (!queue || queue.lent > 0);
      await drain(this.account, queue, this.waiters, isStuck);
      const goesOn = "openWriter" in plan.output && !queue && reason === "shutdown";
      if (!goesOn) return this.finish();
      if (driver.size === 0) return;
      const next = this.beginDriver(plan);
      await this.endDriver(driver, 0);
      this.dropLeftOver(driver);
      next.start(this.leftOver);
    });
  }

  close(): Promise<void> {
    return this.changes.run(async () => {
      if (this.state !== "closed") await this.finish();
      const { implicitQueue } = this.tally;
      implicitQueue?.flushNotices();
      if (implicitQueue) this.host.ledger.queues.delete(implicitQueue);
      this.account.flushNotices();
    });
  }

  private get kind(): ActionKind {
    return this.plan.output.bestEffort ? "best-effort" : this.queue ? "has-queue" : "has-none";
  }

  private get bufferedCount(): number {
    return [this.driver, ...this.retiring].reduce((sum, { size }) => sum + size, this.leftOver.count);
  }

  private get isCongested(): boolean {
    return this.queue ? this.queue.congested : this.buffersAreFull;
  }

  private get buffersAreFull(): boolean {
    const { healthy, sick } = this.tally;
    if (healthy.isFull(NEARLY) || (healthy.bytes >= WRITE_AHEAD_BYTES && "openWriter" in this.plan.output)) return true;
    const { health } = this.driver;
    return sick.isFull(NEARLY) && (health.sick.size === 0 || health.sick.size > health.setAside.size);
  }

  private readonly changed = (): void => this.waiters.check();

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
    if (sourceWaits && (isUp || !this.driver.health.setAside.has(destination))) return true;
    return !(isUp ? this.tally.healthy : this.tally.sick).refusesMore();
  }

  private countRefusal(destination = this.refusedBy): void {
    if (!destination) return;
    const { tally, account } = this;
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
        const destination = driver.destinationOf(message);
        if (this.hasRoomFor(destination, true)) return void driver.add(destination, message, receipt);
        this.countRefusal(destination);
        receipt?.release();
      },
      takeSuspended: (into) => driver.takeSuspended(into),
      endBatch: () => driver.flush(),
    };
  }

  private beginDriver(plan: ActionPlan): Driver {
    if (this.driver) this.retiring.add(this.driver);
    this.plan = plan;
    this.tally.healthy.limit = this.tally.sick.limit = plan.output.bufferBytes ?? BUFFER_BYTES;
    this.driver = new Driver(plan, this.tally, this.changed);
    return this.driver;
  }

  /** Leaves in `leftOver` what the driver has not delivered, and nobody else has kept. */
  private async endDriver(driver: Driver, patienceMs: number): Promise<void> {
    const { leftOver, waiters } = this;
    driver.beginStopping();
    await waiters.until(() => !driver.isWorking, patienceMs);
    driver.abort();
    await waiters.until(() => !driver.hasAttempts, ABANDON_MS);
    driver.surrender(leftOver);
    this.retiring.delete(driver);
    // Left in their old places, these messages would make the next start repeat all that was delivered behind them.
    if (this.state === "closed" && this.queue?.losesNothing) this.queue.moveToEnd(leftOver);
    while (leftOver.has(isLent)) this.tally.giveBack(leftOver.takeChosen(isLent));
  }

  private async finish(): Promise<void> {
    const { queue, driver, leftOver } = this;
    const wasRemoved = this.state === "leaving";
    this.state = "closed";
    queue?.pause();
    await this.endDriver(driver, queue?.limits.completionMs ?? SHUTDOWN_PATIENCE_MS);
    queue?.adopt(leftOver);
    this.dropLeftOver(driver, wasRemoved);
    await Promise.all([queue?.close(wasRemoved), this.closeOutput(this.plan)]);
    this.changed();
  }

  /** What a reload has no action for is dropped for good. At a shutdown, its source should offer it again. */
  private dropLeftOver({ health }: Driver, isForGood = false): void {
    const { leftOver, account } = this;
    const busy = "openWriter" in this.plan.output ? "the write did not return" : "the target was too slow";
    this.tally.drop(
      "shutdown",
      leftOver.count,
      `${this.isDown || health.sick.size > 0 ? account.lastError : busy}; a Disk queue would keep them`,
    );
    leftOver.drop(leftOver.count, isForGood);
  }

  private async closeOutput({ output }: ActionPlan): Promise<void> {
    const closing = (async () => output.close())().catch((error: unknown) => {
      this.account.log.error(`cannot close: ${describeError(error)}`);
    });
    const limitMs = Math.max(CLOSE_TIMEOUT_MS, output.closeMs ?? 0);
    if (!(await settlesWithin(closing, limitMs))) this.account.log.error("did not close in time");
  }
}
