import { readFile } from "node:fs/promises";
import type { Message } from "../message/message.js";
import type { Globals } from "../module/globals.js";
import type { Outcome, Output } from "../module/output.js";
import type { OutletAccount } from "../stats/ledger.js";
import { errorCode } from "../support/errors.js";
import { monotonicMs } from "../support/timing.js";
import type { ErrorFile } from "./error-file.js";
import type { ActionSettings } from "./parameters.js";
import { retrySchedule } from "./retry-schedule.js";

/** Told, in the same turn in which they are counted, how many messages were delivered or given up. */
export type Settle = (count: number) => void;

/** Makes attempts on one output, and knows whether it is suspended and when to try again. */
export class Sender {
  /** Called when the output goes down. */
  onSuspended: () => void = () => undefined;
  private failures = 0;
  private retryAtMs = 0;
  private turn: Promise<unknown> = Promise.resolve();
  private readonly pauseAfter: (failures: number) => number;
  private readonly reportsRetries: boolean;

  constructor(
    private readonly output: Output,
    private readonly settings: ActionSettings,
    globals: Globals,
    private readonly account: OutletAccount,
    private readonly errorFile: ErrorFile | undefined,
  ) {
    this.pauseAfter = retrySchedule(settings);
    this.reportsRetries =
      settings["action.reportSuspensionContinuation"] ?? globals["action.reportSuspensionContinuation"];
  }

  /** Whether the retries that the config allows are used up, so that messages may go elsewhere. */
  get exhausted(): boolean {
    const allowed = this.settings["action.resumeRetryCount"] ?? 0;
    return allowed >= 0 && this.failures > allowed;
  }

  get msUntilDue(): number {
    return Math.max(0, this.retryAtMs - monotonicMs());
  }

  /** Makes the next attempt due at once, as after SIGHUP and at shutdown. */
  hurry(): void {
    this.retryAtMs = 0;
  }

  /** One attempt, if one is due. Resolves with the messages that are still to be delivered. */
  attempt(batch: readonly Message[], signal: AbortSignal, settle: Settle): Promise<readonly Message[]> {
    const work = (): Promise<readonly Message[]> =>
      this.msUntilDue > 0 ? Promise.resolve(batch) : this.deliver(batch, signal, settle);
    if (this.output.concurrent) return work();
    // A fallback is also driven by the queue of the action before it.
    const done = this.turn.then(work);
    this.turn = done;
    return done;
  }

  /** Moves messages to the error file, if there is one with room. Resolves with the rest. */
  async giveUp(batch: readonly Message[], settle: Settle): Promise<readonly Message[]> {
    if (!this.errorFile) return batch;
    if (this.output.judgesRecords && this.settings["action.resumeRetryCount"] === undefined) return batch;
    const reason = this.account.lastError ?? "suspended";
    const saved = await this.errorFile.save(
      "suspended",
      batch.map((message) => ({ message })),
    );
    this.account.drop("error-file", saved, reason);
    settle(saved);
    return batch.slice(saved);
  }

  private async deliver(batch: readonly Message[], signal: AbortSignal, settle: Settle): Promise<readonly Message[]> {
    let outcome: Outcome;
    try {
      if (this.settings["action.externalState.file"] !== undefined) await this.checkExternalState();
      outcome = (await this.output.deliver(batch, signal)) ?? {};
    } catch (error) {
      if (!signal.aborted) this.fail(error);
      return batch;
    }
    const { rejected = [], retry } = outcome;
    const remaining = retry?.indexes.map((index) => batch[index] as Message) ?? [];
    const failures = rejected.map(({ index, reason }) => ({ message: batch[index] as Message, reason }));
    if (failures.length > 0) await this.errorFile?.save("rejected", failures);
    this.account.drop("rejected", failures.length, failures[0]?.reason);
    this.account.delivered += batch.length - remaining.length - failures.length;
    settle(batch.length - remaining.length);
    if (remaining.length < batch.length) this.failures = 0;
    if (remaining.length === 0) this.account.up();
    else if (!signal.aborted) this.fail(retry?.cause);
    return remaining;
  }

  private async checkExternalState(): Promise<void> {
    const path = this.settings["action.externalState.file"] as string;
    const state = await readFile(path, "latin1").catch((error: unknown) => {
      if (errorCode(error) === "ENOENT") return "";
      throw error;
    });
    if (state.trim() === "SUSPENDED") throw new Error(`${path} says SUSPENDED`);
  }

  private fail(cause: unknown): void {
    const { account } = this;
    // Batches that were in flight together fail together, and count as one failure.
    if (this.msUntilDue > 0) return;
    const wasDown = account.state === "down";
    const pauseMs = this.pauseAfter(++this.failures);
    this.retryAtMs = monotonicMs() + pauseMs;
    account.count("failed-attempts");
    account.down(cause);
    if (!wasDown) this.onSuspended();
    else if (this.reportsRetries) {
      account.log.warn(`still suspended, next retry in ${(pauseMs / 1000).toFixed(1)} s: ${account.lastError}`);
    }
  }
}
