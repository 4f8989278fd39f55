import { encodeUtf8 } from "../message/bytes.js";
import type { Account } from "../stats/account.js";
import { appendOnce } from "../system/append.js";
import { Lane } from "../system/lane.js";
import { describeError } from "./errors.js";
import { Lock } from "./lock.js";

export function jsonLine(record: object): Buffer {
  return Buffer.from(`${JSON.stringify(record)}\n`);
}

/** A file that is appended to now and then. It is opened for each append, so it may be rotated at any time. */
export class JsonLinesFile {
  private readonly lock = new Lock();

  constructor(
    readonly path: string,
    /** 0 for no limit. */
    private readonly maxBytes = 0,
    /** Never open to all, as it holds messages of every facility. */
    private readonly mode = 0o600,
  ) {}

  /** Resolves with how many of the records fitted under the limit. No record is cut. */
  append(records: readonly object[]): Promise<number> {
    return this.appendLines(records.map(jsonLine));
  }

  /** The same for records that are printed already, each with its line feed. */
  appendLines(records: readonly Buffer[]): Promise<number> {
    return this.lock.run(() => this.write(records));
  }

  /** `appendLines` for the error file of an action. It never rejects: the account is told of lines that were not saved. */
  async saveErrors(lines: readonly Buffer[], account: Pick<Account, "notice">): Promise<number> {
    if (lines.length === 0) return 0;
    try {
      const saved = await this.appendLines(lines);
      if (saved < lines.length) account.notice("error-file", `the error file ${this.path} is at its size limit`);
      return saved;
    } catch (error) {
      account.notice("error-file", `cannot write the error file: ${describeError(error)}`);
      return 0;
    }
  }

  private async write(records: readonly Buffer[]): Promise<number> {
    const lines: Buffer[] = [];
    const fitting = (fileBytes: number): Buffer => {
      let room = this.maxBytes === 0 ? Number.POSITIVE_INFINITY : this.maxBytes - fileBytes;
      for (const line of records) {
        room -= line.length;
        if (room < 0) break;
        lines.push(line);
      }
      return Buffer.concat(lines);
    };
    const options = { mode: this.mode, closesQuietly: true };
    await appendOnce(Lane.of(`file ${this.path}`), encodeUtf8(this.path), fitting, options);
    return lines.length;
  }
}
