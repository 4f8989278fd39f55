import { MessageBuffer } from "../queues/buffer.js";
import type { Consumer } from "../queues/dispatch.js";
import { Queue, type QueueHost } from "../queues/queue.js";
import type { OutletAccount } from "../stats/ledger.js";
import { describeError } from "../support/errors.js";
import { Lock } from "../support/lock.js";
import { settlesWithin } from "../support/timing.js";
import { Waiters } from "../support/waiters.js";
import { drain } from "./drain.js";
import { Driver } from "./driver.js";
import { isLent } from "./failover.js";
import type { ActionPlan } from "./plan.js";
import { BUFFER_BYTES, ImplicitQueueAccount, Tally } from "./tally.js";

/**
 * How long an attempt may go on. One that is abandoned may repeat messages, so a reload waits longer than a shutdown.
 */
const RELOAD_PATIENCE_MS = 3000;
const SHUTDOWN_PATIENCE_MS = 1000;
/** How long an output has to answer once its attempt is abandoned. */
const ABANDON_MS = 1000;
/** Outputs bound their own closing; this is for one that does not. */
const CLOSE_TIMEOUT_MS = 5000;

/** Keeps an action's queue and driver through reloads, and ends them at a shutdown. Only this class replaces them. */
export class Lifecycle {
  /** "leaving": a reload has removed it, and it delivers what it still has. */
  state: "open" | "leaving" | "closed" = "open";
  plan!: ActionPlan;
  driver!: Driver;
  /** The drivers of earlier plans, and what they have left, while a reload takes effect. */
  private readonly retiring = new Set<Driver>();
  private readonly leftOver: MessageBuffer;
  queue: Queue | undefined = undefined;
  readonly tally: Tally;
  private readonly changes = new Lock();
  readonly waiters = new Waiters();

  constructor(
    readonly account: OutletAccount,
    private readonly host: QueueHost,
    private readonly consumerFor: (driver: Driver) => Consumer,
  ) {
    this.tally = new Tally(account);
    this.leftOver = new MessageBuffer(this.tally.sick);
  }

  get waitingCount(): number {
    return this.bufferedCount + (this.queue ? this.queue.size - this.queue.lent : 0);
  }

  /** How much longer than usual the daemon must wait for this output to close. */
  get extraCloseMs(): number {
    return Math.max(0, (this.plan.output.closeMs ?? 0) - 2 * CLOSE_TIMEOUT_MS);
  }

  get lacksSpool(): boolean {
    return this.queue?.lacksSpool === true;
  }

  /** Switches to a new plan from the next message on. Resolves once the old output is closed and the queue is open. */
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

  /**
   * Lists the action's queue in the ledger under its current name. Without a queue, most actions list their buffer as
   * one.
   */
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
      if (driver.destinations.messageCount === 0) return;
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

  private get bufferedCount(): number {
    const drivers = [this.driver, ...this.retiring];
    return drivers.reduce((sum, { destinations }) => sum + destinations.messageCount, this.leftOver.count);
  }

  private readonly changed = (): void => this.waiters.check();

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
    driver.end(leftOver);
    this.retiring.delete(driver);
    // In their old places in the spool, these would make the next start repeat all that was delivered behind them.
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

  /**
   * Drops what the driver left. At a shutdown the sources are told to offer it again; `isForGood` is for an action that
   * a reload has removed.
   */
  private dropLeftOver({ health }: Driver, isForGood = false): void {
    const { leftOver, account } = this;
    const busy = "openWriter" in this.plan.output ? "the write did not return" : "the target was too slow";
    this.tally.drop(
      "shutdown",
      leftOver.count,
      `${account.state === "down" || health.sick.size > 0 ? account.lastError : busy}; a Disk queue would keep them`,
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
