import type { Bytes } from "../../message/bytes.js";
import { dial } from "../../transport/dial/dial.js";
import { type Records, type Sending, type Shortfall, TURN_SECONDS } from "../forwarding/link.js";
import { StreamLink } from "../forwarding/stream-link.js";
import { BeepClient } from "./beep-client.js";

/** The limit of the RAW profile. */
const MAX_RECORD_BYTES = 1024;
/** The same limit as omrelp has. A target that has vanished sends nothing more, and nothing else would end the wait. */
const ANSWER_SECONDS = 90;
const CLOSE_SECONDS = 1;

/** CR LF sets messages apart, so one within a message is escaped as rsyslog escapes control characters. */
function textOf(record: Bytes): string {
  return record.replace(/\r?\n$/, "").replaceAll("\r\n", "#015#012");
}

/** RFC 3195 to one target. A record counts as sent only once the target has confirmed it. */
export class BeepLink extends StreamLink<BeepClient> {
  private client: BeepClient | undefined = undefined;
  private batches = 0;
  private isSending = false;

  async send(records: Records, { signal, progress, hasAlternative }: Sending): Promise<Shortfall | undefined> {
    const { sendTimeoutSeconds, rebindBatches } = this.options;
    const seconds = sendTimeoutSeconds ?? (hasAlternative ? TURN_SECONDS : ANSWER_SECONDS);
    this.stopIdleTimer();
    try {
      const client = await this.connect(signal);
      const texts = Array.from({ length: records.length }, (_, index) => textOf(records.at(index)));
      const cut = texts.map((text) => text.slice(0, MAX_RECORD_BYTES));
      this.isSending = true;
      await client.send(cut, { signal, seconds, progress });
      this.countSent(texts);
    } catch (cause) {
      this.client?.fail(cause);
      return { sent: 0, cause };
    } finally {
      this.isSending = false;
    }
    if (++this.batches === rebindBatches || !this.isOpen) await this.close();
    else this.startIdleTimer();
    return undefined;
  }

  async close(): Promise<void> {
    const { client } = this;
    this.client = undefined;
    this.stopIdleTimer();
    if (this.isSending) client?.fail(new Error("the action is closing"));
    else await client?.close({ signal: new AbortController().signal, seconds: CLOSE_SECONDS });
  }

  /** It is called after the confirmation, so that a batch which is sent again counts once. */
  private countSent(texts: readonly string[]): void {
    let bytes = 0;
    for (const { length } of texts) {
      bytes += Math.min(length, MAX_RECORD_BYTES);
      if (length <= MAX_RECORD_BYTES) continue;
      this.account.count("truncated");
      this.account.notice("truncated", `cut a message to the ${MAX_RECORD_BYTES} bytes that RFC 3195 allows`);
    }
    this.account.count("bytes.sent", bytes);
  }

  protected get usable(): BeepClient | undefined {
    return this.client?.isUsable ? this.client : undefined;
  }

  protected async establish(signal: AbortSignal): Promise<BeepClient> {
    await this.close();
    const client = new BeepClient(await dial(this.endpoint, this.options, signal));
    try {
      await client.open({ signal, seconds: this.options.timeoutSeconds });
    } catch (error) {
      client.fail(error);
      throw error;
    }
    this.account.count("connections");
    this.batches = 0;
    this.client = client;
    return client;
  }
}
