import { asBytes, type Bytes, encodeUtf8, toBuffer } from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import { printJson } from "../message/json-text.js";
import type { Message } from "../message/message.js";
import type { Account } from "../stats/account.js";
import { describeError } from "../support/errors.js";
import { JsonLinesFile } from "../support/json-lines-file.js";

/** rsyslog's status codes, which the readers of its error files know. */
const STATUS = { suspended: -2007, rejected: -2218 } as const;

export interface Failure {
  readonly message: Message;
  /** Why the target rejected this one message. */
  readonly reason?: string;
}

export interface ErrorFileOptions {
  readonly path: string;
  /** 0 for no limit. */
  readonly maxBytes: number;
  readonly actionName: string;
  readonly render: (message: Message) => Bytes;
}

/** Keeps the messages that an action gives up, as the action would have sent them, in rsyslog's layout. */
export class ErrorFile {
  private readonly file: JsonLinesFile;

  constructor(
    private readonly options: ErrorFileOptions,
    private readonly account: Account,
  ) {
    this.file = new JsonLinesFile(options.path, options.maxBytes, 0o640);
  }

  /** Resolves with how many were saved, from the first on. */
  async save(kind: keyof typeof STATUS, failures: readonly Failure[]): Promise<number> {
    const { account, file } = this;
    try {
      const saved = await file.appendLines(failures.map((failure) => this.lineOf(STATUS[kind], failure)));
      if (saved < failures.length) account.notice("error-file", `the error file ${file.path} is at its size limit`);
      return saved;
    } catch (error) {
      account.notice("error-file", `cannot write the error file: ${describeError(error)}`);
      return 0;
    }
  }

  private lineOf(status: number, { message, reason }: Failure): Buffer {
    const { actionName, render } = this.options;
    const record = JsonObject.of([
      ["action", encodeUtf8(actionName)],
      ["status", status],
      ["template0", render(message)],
    ]);
    if (reason !== undefined) record.set(asBytes("reason"), encodeUtf8(reason));
    return toBuffer(asBytes(`${printJson(record)}\n`));
  }
}
