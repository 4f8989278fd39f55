import type { Bytes } from "../../message/bytes.js";
import type { Message, Origin } from "../../message/message.js";
import { now } from "../../message/time.js";
import type { InputContext } from "../../module/input.js";
import { defaultsOf } from "../../module/parameters.js";
import { describeError } from "../../support/errors.js";
import { nextSlice, sliceIsOver } from "../../support/time-slice.js";
import { MAX_TIMER_MS, settlesWithin } from "../../support/timing.js";
import { CODECS, loadCompression } from "../../transport/kafka/compression.js";
import {
  decodeRecords,
  type FetchedBatch,
  type FetchedRecord,
  splitBatches,
} from "../../transport/kafka/record-batch.js";
import { localOrigin } from "../shared/local-origin.js";
import { intakeParameters, SyslogIntake } from "../shared/syslog-intake.js";
import type { Claim } from "./claim.js";
import { splitRecords } from "./json-records.js";

/** Kafka's batches are joined or cut to this many messages, which the rules handle within a few milliseconds. */
const STEP_COUNT = 512;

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
  private readonly origin: () => Origin;
  /** Set while something downstream is full. */
  private congestion: Promise<void> | undefined = undefined;

  constructor(
    parseHostname: boolean,
    private readonly maxUnpackedBytes: number,
    private readonly context: InputContext,
    private readonly splitsRecords = false,
  ) {
    this.syslog = new SyslogIntake(defaultsOf(intakeParameters), context, parseHostname);
    this.origin = localOrigin("imkafka", context);
  }

  /** What is not submitted when the signal aborts, or after a batch that cannot be read, is fetched again later. */
  async take(claim: Claim, { records, aborted }: Fetched, signal: AbortSignal): Promise<void> {
    const skips = skipRule(aborted);
    let waiting: FetchedRecord[] = [];
    let end = claim.next;
    try {
      for (const batch of splitBatches(records)) {
        if (sliceIsOver()) await nextSlice();
        // A fetch begins with the whole batch that holds the offset, so its first records may be old.
        const fresh = skips(batch) || batch.endOffset <= end ? [] : await this.unpack(batch, end);
        for (const record of fresh) waiting.push(record);
        end = Math.max(end, batch.endOffset);
        if (waiting.length < STEP_COUNT) continue;
        await this.submit(claim, waiting, end, signal);
        waiting = [];
        if (signal.aborted) return;
      }
    } finally {
      await this.submit(claim, waiting, end, signal);
    }
  }

  private async unpack(batch: FetchedBatch, from: number): Promise<FetchedRecord[]> {
    try {
      const codec = CODECS[batch.codec];
      if (!codec) throw new Error(`its compression, number ${batch.codec}, is unknown`);
      return decodeRecords(batch, await (await loadCompression(codec)).unpack(batch.body, this.maxUnpackedBytes), from);
    } catch (cause) {
      throw new Error(`cannot read the batch at offset ${batch.firstOffset}: ${describeError(cause)}`, { cause });
    }
  }

  /** The claim moves on with each step, so a rebalance in the middle of one of Kafka's batches repeats nothing. */
  private async submit(
    claim: Claim,
    records: readonly FetchedRecord[],
    end: number,
    signal: AbortSignal,
  ): Promise<void> {
    const { syslog, context } = this;
    for (let start = 0; claim.next < end; start += STEP_COUNT) {
      await this.whenClear(signal);
      if (sliceIsOver()) await nextSlice();
      if (signal.aborted) return;
      syslog.begin(this.origin(), now(), false);
      const parts: Message[] = [];
      for (const { value } of records.slice(start, start + STEP_COUNT)) {
        if (value.length === 0) context.account.dropQuietly("empty");
        else if (this.splitsRecords) this.split(value, parts);
        else syslog.frame(value, false);
      }
      claim.next = records[start + STEP_COUNT]?.offset ?? end;
      const messages = this.splitsRecords ? parts : syslog.take();
      if (context.submit(messages, { canWait: true, receipt: claim.checkpoint.expect(claim.next) })) continue;
      this.congestion ??= context.whenClear().then(() => {
        this.congestion = undefined;
      });
    }
  }

  private split(value: Bytes, into: Message[]): void {
    for (const { text, time } of splitRecords(value)) {
      this.syslog.frame(text, false);
      for (const message of this.syslog.take()) {
        message.reported = time ?? message.reported;
        into.push(message);
      }
    }
  }

  private async whenClear(signal: AbortSignal): Promise<void> {
    while (this.congestion && !signal.aborted) await settlesWithin(this.congestion, MAX_TIMER_MS, signal);
  }
}
