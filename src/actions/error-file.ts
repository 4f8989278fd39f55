import { type Bytes, decodeUtf8 } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import type { Account } from "../stats/account.js";
import { describeError } from "../support/errors.js";
import type { JsonLinesFile } from "../support/json-lines-file.js";

/** rsyslog's status codes, which the readers of its error files know. */
const STATUS = { suspended: -2007, rejected: -2218 } as const;

export interface Failure {
  readonly message: Message;
  readonly reason: string;
}

/** Keeps the messages that an action gives up, as the action would have sent them. */
export class ErrorFile {
  constructor(
    private readonly file: JsonLinesFile,
    private readonly render: (message: Message) => Bytes,
    private readonly account: Account,
  ) {}

  /** Resolves with how many were saved, from the first on. */
  async save(kind: keyof typeof STATUS, failures: readonly Failure[]): Promise<number> {
    const { account, file } = this;
    try {
      const saved = await file.append(
        failures.map(({ message, reason }) => ({
          action: account.name,
          status: STATUS[kind],
          template0: decodeUtf8(this.render(message)),
          reason,
        })),
      );
      if (saved < failures.length) account.notice("error-file", `the error file ${file.path} is at its size limit`);
      return saved;
    } catch (error) {
      account.notice("error-file", `cannot write the error file: ${describeError(error)}`);
      return 0;
    }
  }
}
