import { asBytes, type Bytes, encodeUtf8, toBuffer } from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import { printJson } from "../message/json-text.js";
import type { Message } from "../message/message.js";
import type { Account } from "../stats/account.js";
import { JsonLinesFile } from "../support/json-lines-file.js";

/** rsyslog's status codes, which the readers of its error files know. */
const STATUS = { suspended: -2007, rejected: -2218 } as const;

export interface Undelivered {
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
  async save(kind: keyof typeof STATUS, undelivered: readonly Undelivered[]): Promise<number> {
    const lines = undelivered.map((one) => this.lineOf(STATUS[kind], one));
    return this.file.saveErrors(lines, this.account);
  }

  private lineOf(status: number, { message, reason }: Undelivered): Buffer {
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
