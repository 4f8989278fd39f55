/** Gives each batch in flight a copy of the program. */
import { asBytes, type Bytes } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Outcome, Output, OutputContext } from "../../module/output.js";
import type { ProgramContext } from "../programs/program.js";
import { Transcript } from "../programs/transcript.js";
import { Dialogue } from "./dialogue.js";
import { Feeder } from "./feeder.js";
import type { Settings } from "./parameters.js";

/** A crash repeats up to one batch, and a program that confirms may take its time over each record. */
const CONFIRMED_BATCH_SIZE = 128;
const BATCH_SIZE = 1024;
/** For the steps before and after closeTimeout. */
const CLOSE_MARGIN_MS = 5000;

export class ProgramOutput implements Output {
  readonly concurrent: boolean;
  readonly batchSize: number;
  readonly closeMs: number;
  private readonly render: (message: Message) => Bytes;
  private readonly programContext: ProgramContext<Settings>;
  private readonly workers: (Dialogue | Feeder)[] = [];
  private readonly busy = new Set<Dialogue | Feeder>();
  private readonly marks: readonly string[];

  constructor(settings: Settings, context: OutputContext) {
    const { output, useTransactions, beginTransactionMark, commitTransactionMark } = settings;
    this.concurrent = !settings.forceSingleInstance;
    this.batchSize = settings.confirmMessages || useTransactions ? CONFIRMED_BATCH_SIZE : BATCH_SIZE;
    this.closeMs = settings.closeTimeout + CLOSE_MARGIN_MS;
    this.render = context.template(settings.template).render;
    this.marks = useTransactions ? [`${beginTransactionMark}\n`, `${commitTransactionMark}\n`] : [];
    const transcript = output === undefined ? undefined : new Transcript(output, settings.fileCreateMode, context);
    this.programContext = { settings, account: context.account, transcript, running: new Set(), strays: new Set() };
  }

  async deliver(batch: readonly Message[], signal: AbortSignal, progress: () => void): Promise<Outcome> {
    const records = batch.map((message) => this.recordOf(message));
    const worker = this.workers.find((one) => !this.busy.has(one)) ?? this.addWorker();
    this.busy.add(worker);
    try {
      return await worker.deliver(records, signal, progress);
    } finally {
      this.busy.delete(worker);
    }
  }

  refresh(): void {
    const { settings, transcript, running } = this.programContext;
    const name = settings["hup.signal"];
    transcript?.reopen();
    if (name !== undefined) for (const program of running) program.signal(`SIG${name}`);
  }

  async close(): Promise<void> {
    await Promise.all(this.workers.map((worker) => worker.close()));
    await this.programContext.transcript?.close();
  }

  private addWorker(): Dialogue | Feeder {
    const { programContext } = this;
    const worker = programContext.settings.confirmMessages ? new Dialogue(programContext) : new Feeder(programContext);
    this.workers.push(worker);
    return worker;
  }

  private recordOf(message: Message): Bytes {
    const text = this.render(message);
    const line = text.endsWith("\n") ? text : `${text}\n`;
    // A message must not be able to commit or begin a transaction.
    return asBytes(this.marks.includes(line) ? ` ${line}` : line);
  }
}
