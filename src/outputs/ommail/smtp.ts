/**
 * Sends a batch of mails over one connection. Only a permanent refusal of a mail's content rejects that mail. A refusal
 * of the sender or of all recipients would hit every mail, so it counts as an outage.
 */

import { type Bytes, detached } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import { failedFrom, type Outcome, type Output, type OutputContext, type Rejection } from "../../module/output.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs } from "../../support/timing.js";
import { targetError } from "../../transport/dial/dial.js";
import { explainHandshake } from "../../transport/tls/failure.js";
import type { TlsStore } from "../../transport/tls/store.js";
import { type ClientTls, clientTlsStore } from "../shared/client-tls.js";
import { excerpt } from "../shared/excerpt.js";
import { SMALL_BATCH_SIZE } from "../shared/one-by-one.js";
import { mailMaker } from "./mail.js";
import { tlsModeOf, type Values } from "./parameters.js";
import { Session, type SmtpError } from "./session.js";

/** Longer than greylisting lasts. After it, a recipient that is still put off no longer holds up the others. */
const MAX_DEFERRAL_MS = 15 * 60_000;

function isPermanent({ responseCode = 0 }: SmtpError): boolean {
  return responseCode >= 500;
}

export class SmtpOutput implements Output {
  readonly batchSize = SMALL_BATCH_SIZE;
  private readonly mailOf: (message: Message) => string;
  private readonly tls: TlsStore<ClientTls> | undefined;
  /** Since when the server has put off each of these recipients. */
  private readonly deferredAtMs = new Map<string, number>();
  /** The message that only some recipients have. A message that waits is packed, so it is known by its content. */
  private unfinished: { raw: Bytes; receivedMs: number; recipients: readonly string[] } | undefined = undefined;

  constructor(
    private readonly values: Values,
    private readonly context: OutputContext,
  ) {
    const files = { caFile: values["tls.caCert"], certFile: values["tls.myCert"], keyFile: values["tls.myPrivKey"] };
    this.mailOf = mailMaker(values, context);
    this.tls = tlsModeOf(values) === "off" ? undefined : clientTlsStore({ ...files, verifies: true }, context.log);
  }

  async deliver(batch: readonly Message[], signal: AbortSignal, progress: () => void): Promise<Outcome> {
    const rejected: Rejection[] = [];
    let session: Session | undefined;
    for (const [index, message] of batch.entries()) {
      try {
        session ??= await Session.open(this.values, await this.tls?.current(), this.context, signal);
        progress();
        await this.send(session, message);
      } catch (error) {
        session?.destroy();
        session = undefined;
        const cause = targetError({ host: this.values.server, port: this.values.port }, this.explain(error));
        const isRejected = (error as SmtpError).code === "EMESSAGE" && isPermanent(error as SmtpError);
        if (!isRejected) return { rejected, ...failedFrom(index, batch, cause) };
        rejected.push({ index, reason: cause.message });
      }
    }
    await session?.quit();
    return { rejected };
  }

  async refresh(): Promise<void> {
    await this.tls?.refresh(this.context.log);
  }

  close(): void {}

  /** Throws if the mail is to be tried again, for all recipients or for some. */
  private async send(session: Session, message: Message): Promise<void> {
    const { unfinished, deferredAtMs } = this;
    const receivedMs = message.received.unixMs;
    const isUnfinished = unfinished?.raw === message.raw && unfinished.receivedMs === receivedMs;
    const recipients = isUnfinished ? unfinished.recipients : this.values.mailTo;
    const refusals = await session.send(recipients, this.mailOf(message)).catch((error: unknown) => {
      const { rejectedErrors } = error as { rejectedErrors?: SmtpError[] };
      // The other recipients have the mail already, so this is no outage, though all that were tried now refused.
      if (isUnfinished && rejectedErrors?.length === recipients.length) return rejectedErrors;
      throw error;
    });
    const nowMs = monotonicMs();
    const deferrals = new Map<string, SmtpError>();
    for (const recipient of recipients) {
      const refusal = refusals.find((one) => one.recipient === recipient);
      const sinceMs = deferredAtMs.get(recipient) ?? nowMs;
      if (refusal && !isPermanent(refusal)) deferredAtMs.set(recipient, sinceMs);
      else deferredAtMs.delete(recipient);
      if (!refusal) continue;
      if (!isPermanent(refusal) && nowMs - sinceMs < MAX_DEFERRAL_MS) deferrals.set(recipient, refusal);
      else this.giveUp(recipient, refusal);
    }
    const [first] = deferrals.values();
    this.unfinished = first && { raw: detached(message.raw), receivedMs, recipients: [...deferrals.keys()] };
    if (first) throw first;
  }

  private giveUp(recipient: string, refusal: SmtpError): void {
    this.context.account.count("recipients.refused");
    this.context.account.notice("recipient", `${recipient} did not get a mail: ${this.explain(refusal)}`);
  }

  /** On one line and without the login, which some servers repeat. */
  private explain(error: unknown): string {
    const { uid, pwd } = this.values;
    const base64 = (text: string): string => Buffer.from(text).toString("base64");
    const secrets = pwd ? [base64(`\0${uid}\0${pwd}`), base64(pwd), pwd] : [];
    // Only OpenSSL's errors name a library.
    const isOfHandshake = error instanceof Error && "library" in error;
    return excerpt(describeError(isOfHandshake ? explainHandshake(error) : error), secrets);
  }
}
