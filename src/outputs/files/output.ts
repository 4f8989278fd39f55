/** The output behind omfile, omcsv, ompipe and omstdout. */
import type { Bytes } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Receipt } from "../../message/receipt.js";
import type { InlineWriter, Outcome, Output, OutputContext, Rejection } from "../../module/output.js";
import { monotonicMs, settlesWithin, sleep } from "../../support/timing.js";
import { archivesAreTidy } from "./archives.js";
import { Attempt, type Failure } from "./attempt.js";
import { Books, Ticket } from "./books.js";
import { FileTable } from "./file-table.js";
import type { LogFile } from "./log-file.js";
import type { FileSettings } from "./model.js";
import { constantFolder, HeldFiles, type Naming } from "./names.js";
import { folderOf } from "./opening.js";

const CLOSE_TIMEOUT_MS = 5000;
/** For the daemon's last notices, once the files have used up their time. */
const LAST_WORDS_MS = 500;
const CLOSE_POLL_MS = 5;
/** Behind a queue, a message whose own dynamic file cannot be opened holds up the others for at most this long. */
const BAD_NAME_PATIENCE_MS = 10_000;
/** With so many files at work, the cost is in opening them, and a backlog of few bytes is already long. */
const CONGESTED_FILES = 8192;

export interface FileOutputOptions extends Naming {
  readonly render: (message: Message) => Bytes;
  readonly settings: Omit<FileSettings, "account" | "root">;
  /** Whether one dynamic file that cannot be opened suspends the whole action. */
  readonly suspendsForOne?: boolean;
}

export class FileOutput implements Output, InlineWriter {
  readonly inline: InlineWriter = this;
  readonly batchSize = 4096;
  private readonly render: (message: Message) => Bytes;
  private readonly settings: FileSettings;
  private readonly table: FileTable;
  private readonly files: HeldFiles;
  private readonly books: Books;
  private readonly isolates: boolean;
  /** For the running batch, if it has a receipt. */
  private ticket: Ticket;
  /** For all other batches. With one for each, hundreds of quiet sockets keep the garbage collector busy. */
  private readonly commonTicket: Ticket;
  private readonly firstFailures = new WeakMap<Message, number>();
  private impatientUntilMs = 0;
  private closePatienceMs = CLOSE_TIMEOUT_MS;

  constructor(options: FileOutputOptions, context: OutputContext) {
    this.render = options.render;
    const { name } = options;
    const root = typeof name === "string" ? folderOf(name) : constantFolder(name);
    this.settings = { ...options.settings, account: context.account, root };
    this.table = FileTable.of(context);
    this.files = new HeldFiles(this.table, options, this.settings);
    this.isolates = this.files.isDynamic && !options.suspendsForOne;
    this.books = Books.of(context.account);
    this.books.outputs.push(this);
    this.ticket = this.newTicket();
    this.commonTicket = this.newTicket();
  }

  write(message: Message, canWait: boolean, hasReceipt: boolean): void {
    const { books } = this;
    const ticket = hasReceipt ? this.ticket : this.commonTicket;
    const file = this.files.fileFor(message);
    const text = this.render(message);
    if (text.length === 0) {
      books.account.delivered++;
    } else if (file.admits(text.length, canWait)) {
      books.waiting++;
      books.bytes += text.length;
      ticket.outstanding++;
      file.append(text, ticket);
    } else {
      books.account.drop("backlog-full", 1, file.fault?.message);
      if (!(this.isolates && file.fault?.isLocal)) ticket.safe = false;
    }
  }

  endBatch(receipt: Receipt | undefined): void {
    this.table.pool.encode();
    this.books.sourceInsists = receipt !== undefined;
    if (receipt === undefined) return;
    this.ticket.hold(receipt);
    this.ticket = this.newTicket();
    // A peer that waits for its acknowledgement sends nothing more until then.
    if (receipt.level === "held") this.table.hurry();
  }

  /** While a reload has two outputs on one account, the older speaks for both. */
  get waiting(): number {
    return this.books.outputs[0] === this ? this.books.waiting : 0;
  }

  get congested(): boolean {
    return (
      this.books.congested || (this.files.isDynamic && this.table.active.size > CONGESTED_FILES && !this.suspended)
    );
  }

  async whenClear(): Promise<void> {
    this.table.hurry();
    await this.books.whenClear();
    while (this.congested) await sleep(CLOSE_POLL_MS);
  }

  async deliver(batch: readonly Message[], signal: AbortSignal): Promise<Outcome> {
    const attempt = new Attempt(this.settings);
    batch.forEach((message, index) => {
      const text = this.render(message);
      if (text.length > 0) attempt.add(index, this.files.fileFor(message), text);
    });
    this.table.hurry();
    const rejected: Rejection[] = [];
    const again: Failure[] = [];
    for (const failure of await attempt.finish(signal)) {
      const { index, fault } = failure;
      if (this.isolates && fault?.isLocal && this.hasWaitedEnough(batch[index] as Message)) {
        rejected.push({ index, reason: fault.message });
      } else again.push(failure);
    }
    if (again.length === 0) return { rejected };
    return { rejected, retry: { indexes: again.map(({ index }) => index), cause: again[0]?.fault ?? signal.reason } };
  }

  refresh(): void {
    for (const file of this.files.all()) file.reopen();
  }

  /** Gives each failing file one more try, and the others the time that they need. */
  async drain(): Promise<void> {
    const { books, table } = this;
    // If a reload has put another output on the account, the records simply stay where they are.
    if (books.waiting === 0 || books.outputs.length > 1) return;
    const deadlineMs = monotonicMs() + this.closePatienceMs;
    for (const file of table.active) file.start();
    const isWorking = (file: LogFile): boolean => file.fault === undefined || (file.isBusy && !file.hangs);
    while (books.waiting > 0 && monotonicMs() < deadlineMs && [...table.active].some(isWorking)) {
      await sleep(CLOSE_POLL_MS);
    }
    if (monotonicMs() >= deadlineMs) this.closePatienceMs = LAST_WORDS_MS;
    for (const file of table.active) books.abandon(file, "shutdown");
  }

  async close(): Promise<void> {
    const { books } = this;
    const held = this.files.all();
    const deadlineMs = monotonicMs() + this.closePatienceMs;
    const isLast = books.outputs.length === 1;
    await this.drain();
    books.outputs.splice(books.outputs.indexOf(this), 1);
    this.files.releaseAll();
    if (!isLast) return;
    books.writeOff();
    const closing = Promise.all(held.filter((file) => !file.fault).map((file) => file.afterRound()));
    await settlesWithin(this.settings.rotation ? closing.then(archivesAreTidy) : closing, deadlineMs - monotonicMs());
  }

  private get suspended(): boolean {
    return this.books.account.state === "down";
  }

  private newTicket(): Ticket {
    return new Ticket(this.books, this.settings, this.isolates);
  }

  /**
   * A message that a fallback takes is not offered again. So one that keeps coming back has nowhere else to go, and
   * for a while neither will the next.
   */
  private hasWaitedEnough(message: Message): boolean {
    const nowMs = monotonicMs();
    const sinceMs = this.firstFailures.get(message) ?? nowMs;
    this.firstFailures.set(message, sinceMs);
    if (nowMs >= this.impatientUntilMs && nowMs - sinceMs < BAD_NAME_PATIENCE_MS) return false;
    this.impatientUntilMs = nowMs + 6 * BAD_NAME_PATIENCE_MS;
    return true;
  }
}
