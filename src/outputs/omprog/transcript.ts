/** The file that takes what the programs of one action print. */
import type { Readable } from "node:stream";
import { asBytes, encodeUtf8 } from "../../message/bytes.js";
import type { OutputContext } from "../../module/output.js";
import { settlesWithin } from "../../support/timing.js";
import { FileTable } from "../files/file-table.js";
import type { LogFile } from "../files/log-file.js";
import type { Author, Fault, FileSettings } from "../files/model.js";
import { canonicalPath } from "../files/names.js";
import { folderOf } from "../files/opening.js";

/** A longer line may be mixed with those of other copies of the program. */
const MAX_LINE_BYTES = 64 << 10;
const CLOSE_TIMEOUT_MS = 1000;

export class Transcript implements Author {
  readonly patient = true;
  readonly settings: FileSettings;
  private readonly table: FileTable;
  private file: LogFile | undefined;

  constructor(name: string, mode: number, context: OutputContext) {
    const path = canonicalPath(encodeUtf8(name));
    this.settings = { account: context.account, root: folderOf(path), kind: "file", file: { mode, uid: -1, gid: -1 } };
    this.table = FileTable.of(context);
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
    this.file?.reopen();
  }

  async close(): Promise<void> {
    const { file } = this;
    if (file === undefined) return;
    this.file = undefined;
    file.close();
    await settlesWithin(file.afterRound(), CLOSE_TIMEOUT_MS);
    file.withdraw((author) => author === this);
    this.table.release(file, this.settings);
  }

  written(): void {}

  withdrawn(_count: number, bytes: number): void {
    const { account } = this.settings;
    account.count("output.lost-bytes", bytes);
    account.notice("output-lost", (total) => `lost ${total} bytes of the program's output`, bytes);
  }

  blocked(_file: unknown, fault: Fault): void {
    this.settings.account.notice("output", `cannot write the program's output, will retry: ${fault.message}`);
  }

  private append(text: string): void {
    if (text === "") return;
    if (this.file?.admits(text.length, false)) this.file.append(asBytes(text), this);
    else this.withdrawn(1, text.length);
  }
}
