import type { Message } from "../message/message.js";
import type { Globals } from "../module/globals.js";
import { MessageBuffer } from "../queues/buffer.js";
import type { Consumer } from "../queues/dispatch.js";
import type { QueueSettings } from "../queues/parameters.js";
import { Queue, type QueueHost } from "../queues/queue.js";
import { Lock } from "../support/lock.js";
import { Pump } from "../support/pump.js";
import { Waiters } from "../support/waiters.js";
import { MemoryShare } from "../system/memory-budget.js";
import { drain } from "./drain.js";
import { type Flow, type Recipient, whenAllClear } from "./flow.js";
import type { SourceKind } from "./when-full.js";

/** How long the actions get to finish the messages of a spool that a reload closes. The rest stay in that spool. */
const RELOAD_PATIENCE_MS = 3000;
const DISSOLVE_BATCH_SIZE = 1024;
const NONE: readonly Recipient[] = [];

/** The queue in front of a ruleset, or the main queue. To the actions behind it, it is a source that can wait. */
export class RulesetQueue implements Recipient {
  readonly stopsOthers = true;
  /** It is the main queue, and feeds several rulesets. */
  isShared = false;
  private readonly queue: Queue;
  private readonly changes = new Lock();
  private readonly waiters = new Waiters();
  private called: Message[] = [];
  /** The actions and queues that were full after the last batch. */
  private full: readonly Recipient[] = NONE;
  /** The kind of source that the actions took this queue for in the last batch. */
  private source: SourceKind = "can-wait";
  /** Once the queue is closed, messages run through the rules at once. */
  private isClosed = false;

  constructor(
    private readonly flow: Flow,
    /** Runs the rules that are in force at the time. */
    private readonly rules: (message: Message) => void,
    host: QueueHost,
    role: "ruleset" | "main",
    settings: QueueSettings,
    globals: Globals,
  ) {
    this.queue = new Queue(host, role, settings, globals, () => this.waiters.check());
  }

  get isDown(): boolean {
    return this.isBlockedBy(({ isDown }) => isDown);
  }

  holdsUp(source: SourceKind): boolean {
    if (this.isClosed || source === "cannot-wait") return false;
    // An action that is only busy is waited for directly, which spares the work of queueing.
    return this.queue.congested || (this.isIdle && this.isBlockedBy(({ isDown }) => !isDown));
  }

  async whenClear(source: SourceKind): Promise<void> {
    void whenAllClear(this.isIdle ? this.full : NONE, this.source).then(() => this.waiters.check());
    await this.waiters.until(() => !this.holdsUp(source));
  }

  /**
   * Whether a batch from an input runs at once. On one thread, an idle memory queue only costs time. And a source that
   * cannot wait does not stand in line for an action that is full, while other actions could have its messages.
   */
  isBypassed(source: SourceKind): boolean {
    if (this.isClosed) return true;
    if (!this.queue.isTransparent) return false;
    if (source === "cannot-wait" && this.full.some((one) => this.isShared || one.stopsOthers)) return true;
    return this.isIdle && !this.isDown;
  }

  /** Runs a batch that bypasses the queue, with the rules of its input. Returns whom its source may have to wait for. */
  runAtOnce(rules: (message: Message) => void, messages: readonly Message[], source: SourceKind): readonly Recipient[] {
    const { account } = this.queue;
    account.accepted += messages.length;
    account.delivered += messages.length;
    if (this.isIdle) this.full = this.run(rules, messages, source);
    else this.flow.run(rules, messages, source);
    return [this];
  }

  push(messages: readonly Message[], source: SourceKind): void {
    if (this.isClosed) this.flow.run(this.rules, messages, source);
    else this.queue.push(messages, source !== "cannot-wait");
  }

  /** What `call` runs: the called ruleset works on a copy, later. */
  readonly offer = (message: Message): void => {
    if (this.called.length === 0) this.flow.touch(this);
    const copy = message.copy();
    copy.receipt = message.receipt?.hold();
    this.called.push(copy);
  };

  endBatch(): void {
    const { called } = this;
    this.called = [];
    this.push(called, this.flow.source);
  }

  configure(name: string, ruleset: string | undefined, settings: QueueSettings, globals: Globals): Promise<void> {
    const { queue } = this;
    Object.assign(queue.account, { name, ruleset });
    return this.changes.run(async () => {
      queue.pause();
      if (queue.reopensFor(settings, globals)) await this.waiters.until(() => queue.lent === 0, RELOAD_PATIENCE_MS);
      await queue.configure(settings, globals);
      queue.resume(this.consumer());
    });
  }

  close(reason: "shutdown" | "removed"): Promise<void> {
    const { queue, waiters } = this;
    return this.changes.run(async () => {
      if (reason === "removed" && queue.limits.storage === "memory") return this.dissolve();
      await drain(queue.account, queue, waiters, () => this.isDown);
      queue.pause();
      this.isClosed = true;
      await waiters.until(() => queue.lent === 0, queue.limits.completionMs);
      await queue.close(reason === "removed");
    });
  }

  private get isIdle(): boolean {
    return this.queue.size === 0;
  }

  private isBlockedBy(chosen: (recipient: Recipient) => boolean): boolean {
    const { full } = this;
    // Rulesets may call each other in a circle, and the question must not come back here.
    this.full = NONE;
    const isBlocked = full.some((one) => one.holdsUp(this.source) && chosen(one));
    this.full = full;
    return isBlocked;
  }

  private run(rules: (message: Message) => void, messages: readonly Message[], source: SourceKind): Recipient[] {
    this.source = source === "cannot-wait" ? "can-wait" : source;
    return this.flow.run(rules, messages, source).filter((one) => one !== this && one.holdsUp(this.source));
  }

  /** A message from disk leaves it only when every action has delivered it, or has it on disk itself. */
  private consumer(): Consumer {
    const taken: Message[] = [];
    return {
      receiptLevel: this.queue.limits.storage === "disk" ? "durable" : undefined,
      batchSize: this.queue.limits.pace.batchSize,
      concurrent: false,
      hasParts: true,
      isFull: () => this.isBlockedBy(() => true),
      take: (message, receipt) => {
        const copy = message.copy();
        copy.receipt = receipt;
        taken.push(copy);
      },
      endBatch: () => {
        const batch = taken.splice(0);
        const source = batch.some(({ receipt }) => receipt) ? "wants-confirmation" : "can-wait";
        this.full = this.run(this.rules, batch, source);
        if (this.full.length > 0) void whenAllClear(this.full, this.source).then(this.queue.wake);
      },
    };
  }

  /** For a memory queue that a reload has removed: what it has goes through the rules, whatever its pace was. */
  private async dissolve(): Promise<void> {
    const left = new MessageBuffer(new MemoryShare(0));
    this.queue.pause();
    this.isClosed = true;
    await this.queue.dissolve(left);
    await new Promise<void>((resolve) => {
      const pump = new Pump(() => {
        this.flow.run(this.rules, left.take(DISSOLVE_BATCH_SIZE), "wants-confirmation");
        if (left.count > 0) pump.wake();
        else resolve();
      });
      pump.wake();
    });
  }
}
