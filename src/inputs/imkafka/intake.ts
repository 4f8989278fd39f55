import { setImmediate as nextTurn } from "node:timers/promises";
import { asBytes, type Bytes } from "../../message/bytes.js";
import type { Origin } from "../../message/message.js";
import { now } from "../../message/time.js";
import type { InputContext } from "../../module/input.js";
import { defaultsOf } from "../../module/parameters.js";
import { describeError } from "../../support/errors.js";
import { CODECS, loadCompression } from "../../transport/kafka/compression.js";
import { decodeValues, type FetchedBatch, splitBatches } from "../../transport/kafka/record-batch.js";
import { intakeParameters, SyslogIntake } from "../shared/syslog-intake.js";
import type { Claim } from "./claim.js";

/** Small batches of Kafka's are joined up to this many messages, and large ones are cut at four times as many. */
const JOIN_COUNT = 1024;
const CUT_COUNT = 4 * JOIN_COUNT;

export interface Fetched {
  readonly records: Buffer;
  readonly aborted: readonly { readonly producer: number; readonly firstOffset: number }[];
}

/** Tells, for the batches of one fetch in their order, which hold no messages or belong to an aborted transaction. */
export function skipRule(aborted: Fetched["aborted"]): (batch: FetchedBatch) => boolean {
  const ahead = aborted.toSorted((one, other) => other.firstOffset - one.firstOffset);
  const open = new Set<number | undefined>();
  return ({ endOffset, transaction, isControl }) => {
    while ((ahead.at(-1)?.firstOffset ?? endOffset) < endOffset) open.add(ahead.pop()?.producer);
    if (isControl) open.delete(transaction);
    return isControl || open.has(transaction);
  };
}

/** Turns fetched records into messages, and submits them no faster than the rules take them. */
export class Intake {
  private readonly syslog: SyslogIntake;
  private readonly origin: Origin;
  /** Set while something downstream is full. */
  private congestion: Promise<void> | undefined = undefined;

  constructor(
    parseHostname: boolean,
    private readonly maxUnpackedBytes: number,
    private readonly context: InputContext,
  ) {
    this.syslog = new SyslogIntake(defaultsOf(intakeParameters), context, parseHostname);
    this.origin = { inputName: asBytes("imkafka"), fromHost: context.hostname, fromIp: asBytes("127.0.0.1") };
  }

  /** What is not submitted when the signal aborts, or after a batch that cannot be read, is fetched again later. */
  async take(claim: Claim, { records, aborted }: Fetched, signal: AbortSignal): Promise<void> {
    const skips = skipRule(aborted);
    let values: Bytes[] = [];
    let end = claim.next;
    try {
      for (const batch of splitBatches(records)) {
        // A fetch begins with the whole batch that holds the offset, so its first records may be old.
        const fresh = skips(batch) || batch.endOffset <= end ? [] : await this.unpack(batch, end);
        for (const value of fresh) values.push(value);
        end = Math.max(end, batch.endOffset);
        if (values.length < JOIN_COUNT) continue;
        await this.submit(claim, values, end, signal);
        values = [];
        if (signal.aborted) return;
      }
    } finally {
      if (end > claim.next) await this.submit(claim, values, end, signal);
    }
  }

  private async unpack(batch: FetchedBatch, from: number): Promise<Bytes[]> {
    try {
      const codec = CODECS[batch.codec];
      if (!codec) throw new Error(`its compression, number ${batch.codec}, is unknown`);
      return decodeValues(batch, await (await loadCompression(codec)).unpack(batch.body, this.maxUnpackedBytes), from);
    } catch (cause) {
      throw new Error(`cannot read the batch at offset ${batch.firstOffset}: ${describeError(cause)}`, { cause });
    }
  }

  private async submit(claim: Claim, values: readonly Bytes[], end: number, signal: AbortSignal): Promise<void> {
    const { syslog, context } = this;
    for (let start = 0; claim.next < end; start += CUT_COUNT) {
      await this.whenClear(signal);
      if (signal.aborted) return;
      syslog.begin(this.origin, now(), false);
      for (const value of values.slice(start, start + CUT_COUNT)) {
        if (value.length === 0) context.account.dropQuietly("empty");
        else syslog.frame(value, false);
      }
      if (start + CUT_COUNT >= values.length) claim.next = end;
      if (context.submit(syslog.take(), { canWait: true, receipt: claim.checkpoint.expect(claim.next) })) continue;
      this.congestion ??= context.whenClear().then(() => {
        this.congestion = undefined;
      });
    }
  }

  /** Also gives the other inputs their turn. */
  private async whenClear(signal: AbortSignal): Promise<void> {
    await nextTurn();
    while (this.congestion && !signal.aborted) {
      const { congestion } = this;
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          signal.removeEventListener("abort", wake);
          resolve();
        };
        signal.addEventListener("abort", wake);
        void congestion.then(wake);
      });
    }
  }
}
