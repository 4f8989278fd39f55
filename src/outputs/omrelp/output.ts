import type { Bytes } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Outcome, Output } from "../../module/output.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { type DialOptions, dial, targetError } from "../../transport/dial/dial.js";
import type { Endpoint } from "../../transport/ip/endpoint.js";
import { explainHandshake } from "../../transport/tls/failure.js";
import { RelpClient } from "./client.js";

/** RELP's window runs empty at the end of each batch. A batch of many windows makes that rare. */
const WINDOWS_A_BATCH = 16;
const MIN_BATCH_SIZE = 1024;
const MAX_BATCH_SIZE = 16_384;
const CLOSE_WAIT_MS = 1000;

export interface RelpOptions extends DialOptions {
  readonly windowSize: number;
  readonly replyTimeoutSeconds: number;
  /** The messages of one connection; Infinity for no limit. */
  readonly rebindMessages: number;
  readonly render: (message: Message) => Bytes;
}

/** A message counts as delivered only once the server has acknowledged it. */
export class RelpOutput implements Output {
  readonly batchSize: number;
  private client: RelpClient | undefined = undefined;
  private sentOnConnection = 0;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly options: RelpOptions,
    private readonly account: Account,
  ) {
    this.batchSize = Math.min(Math.max(options.windowSize * WINDOWS_A_BATCH, MIN_BATCH_SIZE), MAX_BATCH_SIZE);
  }

  async deliver(batch: readonly Message[], signal: AbortSignal, progress: () => void): Promise<Outcome> {
    const { render, rebindMessages } = this.options;
    const acknowledged = new Uint8Array(batch.length);
    try {
      for (let start = 0; start < batch.length; ) {
        if (this.sentOnConnection >= rebindMessages) await this.close();
        const client = this.client?.isAlive ? this.client : await this.connect(signal);
        const records = batch.slice(start, start + rebindMessages - this.sentOnConnection).map((one) => render(one));
        await client.send(records, signal, (index) => {
          acknowledged[start + index] = 1;
          progress();
        });
        start += records.length;
        this.sentOnConnection += records.length;
      }
      return {};
    } catch (cause) {
      const indexes = [...acknowledged.keys()].filter((index) => acknowledged[index] === 0);
      // Those that were on their way may have arrived, and will then arrive twice.
      this.account.count("resent", this.client?.unansweredCount ?? 0);
      this.client = undefined;
      return indexes.length === 0 ? {} : { retry: { indexes, cause: targetError(this.endpoint, cause) } };
    }
  }

  async refresh(): Promise<void> {
    await this.options.tls?.refresh();
  }

  async close(): Promise<void> {
    const { client } = this;
    this.client = undefined;
    await client?.close(AbortSignal.timeout(CLOSE_WAIT_MS));
  }

  private async connect(signal: AbortSignal): Promise<RelpClient> {
    const { windowSize, replyTimeoutSeconds, tls } = this.options;
    const client = new RelpClient(await dial(this.endpoint, this.options, signal), windowSize, replyTimeoutSeconds);
    try {
      await client.open(signal);
    } catch (error) {
      // Under TLS 1.3, a server's refusal of our certificate comes only now.
      if (tls && error instanceof Error && "library" in error) throw explainHandshake(error);
      const hint = tls ? "it may refuse our certificate" : "it may expect TLS, or not speak RELP";
      throw new Error(`cannot open a RELP session: ${describeError(error)}; ${hint}`);
    }
    this.account.count("connections");
    this.sentOnConnection = 0;
    this.client = client;
    return client;
  }
}
