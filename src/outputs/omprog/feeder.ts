/**
 * Feeds a program that does not confirm. A record counts as delivered once it is in the pipe, but is remembered until
 * it has been read: what a dead program leaves there is owed to the next copy, and at the very end counted as dropped.
 */
import { asBytes, type Bytes } from "../../message/bytes.js";
import { failedFrom, type Outcome } from "../../module/output.js";
import { Backoff } from "../../support/backoff.js";
import { describeError } from "../../support/errors.js";
import { Lock } from "../../support/lock.js";
import { ATOMIC_PIPE_BYTES } from "../../system/pipes.js";
import { Program, type ProgramContext } from "../programs/program.js";
import type { Settings } from "./parameters.js";

/** A new copy is watched until it reads, for at most this long, so that one which dies at once fails its batch. */
const FIRST_READ_MS = 1000;
const FIRST_RESTART_MS = 20;
const MAX_RESTART_MS = 10_000;
const LAST_CHANCE_MS = 1500;

/** What is sent again whole if any of it was not read: a record, or a transaction. */
interface Unit {
  readonly text: Bytes;
  readonly count: number;
}

export class Feeder {
  private program: Program | undefined = undefined;
  /** The units that were written, each with the offset in the program's input at which it ends. */
  private inPipe: { readonly unit: Unit; readonly end: number }[] = [];
  private owed: Unit[] = [];
  private readonly lock = new Lock();
  private timer: NodeJS.Timeout | undefined = undefined;
  private readonly backoff = new Backoff(FIRST_RESTART_MS, MAX_RESTART_MS);
  private readonly closing = new AbortController();

  constructor(private readonly context: ProgramContext<Settings>) {}

  deliver(records: readonly Bytes[], signal: AbortSignal, progress: () => void): Promise<Outcome> {
    const { useTransactions, beginTransactionMark: begin, commitTransactionMark: commit } = this.context.settings;
    const units = useTransactions
      ? [{ text: asBytes(`${begin}\n${records.join("")}${commit}\n`), count: records.length }]
      : records.map((text) => ({ text, count: 1 }));
    return this.lock.run(async () => {
      const { left, cause } = await this.feed(units, signal, progress);
      return left === 0 ? {} : failedFrom(records.length - left, records, cause);
    });
  }

  close(): Promise<void> {
    const { account } = this.context;
    this.closing.abort();
    clearTimeout(this.timer);
    return this.lock.run(async () => {
      await this.feed([], AbortSignal.timeout(LAST_CHANCE_MS));
      await this.retire();
      const lost = countOf(this.owed.splice(0));
      account.delivered -= lost;
      account.drop("unread", lost, "the program ended before it read them");
    });
  }

  /** Sends what is owed and then the units. Resolves with how many of the units' records, the last, did not get there. */
  private async feed(
    units: readonly Unit[],
    signal: AbortSignal,
    progress?: () => void,
  ): Promise<{ left: number; cause: unknown }> {
    if (this.program?.fate !== undefined) {
      this.context.account.notice("restart", `${this.program.fate}, and is started again when there is work`);
      await this.retire();
    }
    const unsent = [...this.owed.splice(0), ...units];
    let cause: unknown;
    try {
      if (unsent.length > 0) await this.send(unsent, signal, progress);
    } catch (error) {
      cause = error;
    }
    const { program } = this;
    // A program that has been sent half a record is replaced, as the next record would join that half.
    const isTorn = program !== undefined && program.written > (this.inPipe.at(-1)?.end ?? 0);
    if (isTorn || (cause !== undefined && program?.fate !== undefined)) await this.retire();
    const fresh = new Set(units);
    const missing = [...this.owed, ...unsent];
    this.owed = missing.filter((unit) => !fresh.has(unit));
    if (this.owed.length > 0) this.planRestart();
    return { left: countOf(missing) - countOf(this.owed), cause };
  }

  /** Takes from the front of the list what goes into the pipe. */
  private async send(units: Unit[], signal: AbortSignal, progress?: () => void): Promise<void> {
    const isNew = this.program === undefined;
    const program = this.program ?? (await this.start());
    const { taken } = program;
    // A unit that was read exactly to its end stays, as it marks the end of the last whole record.
    this.inPipe = this.inPipe.filter(({ end }) => end >= taken);
    while (units.length > 0) {
      signal.throwIfAborted();
      let [text, count, end] = ["", 0, program.written];
      do text += (units[count++] as Unit).text;
      while (count < units.length && text.length + (units[count] as Unit).text.length <= ATOMIC_PIPE_BYTES);
      await program.write(asBytes(text), signal);
      progress?.();
      for (const unit of units.splice(0, count)) {
        end += unit.text.length;
        this.inPipe.push({ unit, end });
      }
    }
    if (isNew) await program.waitUntil(() => program.taken > 0, FIRST_READ_MS, signal);
    if (isNew && program.fate !== undefined && program.taken === 0) throw new Error(program.fate);
  }

  private async start(): Promise<Program> {
    const program = await Program.start(this.context);
    this.program = program;
    void program.finished.then(() => this.planRestart());
    return program;
  }

  /** A program that is left running keeps what is in its pipe. */
  private async retire(): Promise<void> {
    const { program, inPipe } = this;
    if (program === undefined) return;
    [this.program, this.inPipe] = [undefined, []];
    await program.stop();
    if (program.fate === undefined) return;
    const { taken } = program;
    const unread = inPipe.filter(({ end }) => end > taken).map(({ unit }) => unit);
    if (unread.length < inPipe.length) this.backoff.reset();
    this.owed = [...unread, ...this.owed];
  }

  /** Records that a dead program left unread must not wait for the next message. */
  private planRestart(): void {
    const { signal } = this.closing;
    if (signal.aborted || this.timer !== undefined) return;
    this.timer = setTimeout(async () => {
      this.timer = undefined;
      const { cause } = await this.lock.run(() => this.feed([], signal));
      if (cause === undefined || this.owed.length === 0 || signal.aborted) return;
      this.context.account.notice("owed", `${countOf(this.owed)} unread messages wait: ${describeError(cause)}`);
    }, this.backoff.next());
  }
}

function countOf(units: readonly Unit[]): number {
  return units.reduce((sum, { count }) => sum + count, 0);
}
