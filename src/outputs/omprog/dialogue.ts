/** Feeds a program that confirms. A record is delivered when the program says so, and is otherwise offered again. */
import type { Readable } from "node:stream";
import { asBytes, type Bytes } from "../../message/bytes.js";
import { failedFrom, type Outcome } from "../../module/output.js";
import { settlesWithin } from "../../support/timing.js";
import { EXIT_MS, Program, type ProgramContext } from "../programs/program.js";
import { Answers } from "./answers.js";
import type { Settings } from "./parameters.js";

/** An answer other than a confirmation. The program is in step, and can go on. */
class Refusal extends Error {}

export class Dialogue {
  private program: Program | undefined = undefined;
  /** The answers of the latest copy of the program. */
  private answers!: Answers;
  /** Resolves when the last copy of the program has ended. The next copy may need what that one holds. */
  private stopped: Promise<void> = Promise.resolve();

  constructor(private readonly context: ProgramContext<Settings>) {}

  async deliver(records: readonly Bytes[], signal: AbortSignal, progress: () => void): Promise<Outcome> {
    const { settings, account } = this.context;
    const { useTransactions } = settings;
    let committed = 0;
    try {
      const program = await this.ready(signal);
      const ask = (text: Bytes, ...wanted: string[]): Promise<string> => this.ask(program, text, wanted, signal);
      let inTransaction = false;
      for (const [index, record] of records.entries()) {
        if (useTransactions && !inTransaction) await ask(asBytes(`${settings.beginTransactionMark}\n`), "OK");
        const answer = await ask(record, "OK", "DEFER_COMMIT", "PREVIOUS_COMMITTED");
        progress();
        // As in rsyslog, OK ends the transaction, so no commit mark follows it.
        inTransaction = useTransactions && answer !== "OK";
        if (answer === "OK" || !useTransactions) committed = index + 1;
        else if (answer === "PREVIOUS_COMMITTED") committed = index;
      }
      if (inTransaction) await ask(asBytes(`${settings.commitTransactionMark}\n`), "OK");
      return {};
    } catch (error) {
      if (!(error instanceof Refusal)) this.retire();
      else if (settings.reportFailures) account.notice("refusal", error.message);
      return failedFrom(committed, records, error);
    }
  }

  close(): Promise<void> {
    this.retire();
    return this.stopped;
  }

  private retire(): void {
    if (this.program) this.stopped = this.program.stop();
    this.program = undefined;
  }

  private async ready(signal: AbortSignal): Promise<Program> {
    if (this.program?.fate !== undefined) {
      this.context.account.notice("restart", `${this.program.fate}, and is started again`);
      this.retire();
    }
    if (this.program) return this.program;
    await this.stopped;
    signal.throwIfAborted();
    const program = await Program.start(this.context);
    [this.program, this.answers] = [program, new Answers(program.stdout as Readable)];
    const answer = await this.listen(program, signal);
    if (answer !== "OK") throw new Error(`${program.name} is not ready: it said "${answer}" in place of "OK"`);
    return program;
  }

  private async ask(program: Program, text: Bytes, wanted: readonly string[], signal: AbortSignal): Promise<string> {
    signal.throwIfAborted();
    const surplus = this.answers.discard();
    if (surplus > 0) {
      const advice = "it must answer each record with one line, and print all else to its standard error";
      this.context.account.notice("surplus", `${program.name} printed lines that were not asked for; ${advice}`);
    }
    await program.write(text, signal);
    const answer = await this.listen(program, signal);
    if (!wanted.includes(answer)) throw new Refusal(`${program.name} answered "${answer}"`);
    return answer;
  }

  private async listen(program: Program, signal: AbortSignal): Promise<string> {
    const { confirmTimeout } = this.context.settings;
    const { answers } = this;
    const answer = await answers.next(confirmTimeout, signal);
    if (answer !== undefined) return answer;
    signal.throwIfAborted();
    if (!answers.isOver) throw new Error(`${program.name} gave no answer within ${confirmTimeout} ms`);
    await settlesWithin(program.finished, EXIT_MS);
    throw new Error(program.fate ?? `${program.name} has closed its standard output`);
  }
}
