/** The file that takes what the programs of one action print. */
import type { Readable } from "node:stream";
import { asBytes, type Bytes, encodeUtf8 } from "../../message/bytes.js";
import type { Failure, OutputContext } from "../../module/output.js";
import { describeError } from "../../support/errors.js";
import { FileTable } from "../files/file-table.js";
import type { LogFile } from "../files/log-file.js";
import type { Appender, FileSettings } from "../files/model.js";
import { canonicalPath } from "../files/names.js";
import { folderOf } from "../files/opening.js";

/** A longer line may be mixed with those of other copies of the program. */
const MAX_LINE_BYTES = 64 << 10;
/** What may wait for a file that fails. Each piece counts as a little more than it is, which bounds their number. */
const MAX_UNWRITTEN_BYTES = 8 << 20;
const PIECE_BYTES = 64;
const RETRY_MS = 1000;
const CLOSE_TIMEOUT_MS = 1000;

export class Transcript implements Appender {
  readonly settings: FileSettings;
  private readonly table: FileTable;
  private readonly file: LogFile;
  /** The pieces that are not yet written. They have all been given to `file`, unless a retry is planned. */
  private unwritten: Bytes[] = [];
  private unwrittenBytes = 0;
  private retry: NodeJS.Timeout | undefined = undefined;
  private isClosed = false;

  constructor(name: string, mode: number, context: OutputContext) {
    const path = canonicalPath(encodeUtf8(name));
    this.table = FileTable.of(context);
    const place = this.table.placeOf(folderOf(path), false);
    this.settings = { ...place, account: context.account, kind: "file", file: { mode, uid: -1, gid: -1 } };
    this.file = this.table.acquire(path, this.settings);
  }

  follow(stream: Readable): void {
    let partial = "";
    stream.setEncoding("latin1").on("data", (chunk: string) => {
      const text = partial + chunk;
      const whole = text.lastIndexOf("\n") + 1;
      const end = text.length - whole > MAX_LINE_BYTES ? text.length : whole;
      this.append(text.slice(0, end));
      partial = text.slice(end);
    });
    stream.on("error", () => undefined).on("close", () => this.append(partial && `${partial}\n`));
  }

  reopen(): void {
    this.file.reopen();
  }

  async close(): Promise<void> {
    const { file, table } = this;
    this.isClosed = true;
    clearTimeout(this.retry);
    file.start();
    await table.waiters.until(() => file.isIdle, CLOSE_TIMEOUT_MS);
    file.withdraw(this);
    table.release(file, this.settings);
    for (const text of this.unwritten.splice(0)) this.lose(text);
  }

  written(count: number): void {
    for (const text of this.unwritten.splice(0, count)) this.unwrittenBytes -= text.length + PIECE_BYTES;
  }

  countTornAsWritten(): void {}

  failed({ cause }: Failure): void {
    const forgotten = this.file.withdraw(this);
    this.settings.account.notice("output", `cannot write the program's output, will retry: ${describeError(cause)}`);
    if (this.isClosed || forgotten === 0) return;
    const kept = this.unwritten.length - forgotten;
    this.retry = setTimeout(() => {
      this.retry = undefined;
      for (const text of this.unwritten.slice(kept)) this.file.append(text, this);
    }, RETRY_MS).unref();
  }

  private append(text: string): void {
    if (text === "") return;
    if (this.isClosed || this.unwrittenBytes >= MAX_UNWRITTEN_BYTES) return void this.lose(text);
    this.unwritten.push(asBytes(text));
    this.unwrittenBytes += text.length + PIECE_BYTES;
    if (this.retry === undefined) this.file.append(asBytes(text), this);
  }

  private lose({ length }: string): void {
    const { account } = this.settings;
    account.count("output.lost-bytes", length);
    account.notice("output-lost", (total) => `lost ${total} bytes of the program's output`, length);
  }
}
