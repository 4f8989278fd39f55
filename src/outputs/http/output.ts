/**
 * Packs a batch into requests, and works out from the answers what became of each record. A request that is refused
 * as a whole is halved until the records at fault stand alone. The first outage ends the attempt.
 */

import { type Bytes, decodeUtf8, toBuffer } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Outcome, Output, OutputContext, Rejection } from "../../module/output.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { JsonLinesFile, jsonLine } from "../../support/json-lines-file.js";
import { type Answer, type ClientOptions, HttpClient, Outage } from "./client.js";
import type { HttpValues } from "./parameters.js";
import { SizeLimit } from "./size-limit.js";
import { Status } from "./statuses.js";

/** Each record of a batch may need a request of its own, and a shutdown waits only a second for them. */
const BATCH_SIZE = { singly: 128, packed: 1024 };

export interface HttpRecord {
  /** Records share a request only if they share this. */
  readonly path: string;
  readonly text: Bytes;
  /** Where its message is from, if the body says that once for all records. */
  readonly host?: Bytes | undefined;
  /** Why it must not be sent. */
  readonly fault?: string | undefined;
  /** Called if its message will be offered again. */
  readonly onRetry?: (() => void) | undefined;
}

/** What a server says of a record. Undefined stands for delivered. */
export interface Verdict {
  readonly fate: "rejected" | "retry";
  readonly reason: string;
  /** The reason for a retry lies in one among the action's many destinations. */
  readonly isLocal?: boolean;
}

export interface Protocol {
  readonly maxRecords: number;
  readonly maxBytes: number;
  /** The most that `bodyOf` adds to each record. */
  readonly separatorBytes: number;
  /** For an action with many indexes or paths. */
  readonly destinationOf: Output["destinationOf"];
  recordOf(message: Message): HttpRecord;
  bodyOf(texts: readonly Bytes[], hosts?: readonly HttpRecord["host"][]): Bytes;
  maxReplyBytes(records: number, bodyBytes: number): number;
  /** Whether the server took none of the request because of something in it. */
  refuses(answer: Answer): boolean;
  /**
   * A verdict for each record. Records beyond the end of the list were delivered. Throws if the answer makes no sense.
   */
  verdictsOf(answer: Answer, records: number): readonly (Verdict | undefined)[];
  /** How a line of the module's error file tells of the answer. */
  errorFields(status: number, reason: string): object;
  /** For the statistics: what became of a batch. */
  onBatch(count: { submitted: number; delivered: number; rejected: number; retried: number }): void;
}

interface Entry extends HttpRecord {
  readonly index: number;
}

/** One attempt at a batch. */
interface Attempt {
  readonly signal: AbortSignal;
  readonly progress: () => void;
  readonly unsettled: Set<number>;
  readonly rejected: Rejection[];
  readonly errorLines: object[];
  cause: unknown;
}

export class HttpOutput implements Output {
  readonly concurrent = true;
  readonly judgesRecords = true;
  readonly batchSize: number;
  readonly destinationOf: Output["destinationOf"];
  private readonly account: Account;
  private readonly client: HttpClient;
  private readonly errorFile: JsonLinesFile | undefined;
  private limit: SizeLimit;

  constructor(
    private readonly protocol: Protocol,
    clientOptions: ClientOptions,
    values: HttpValues,
    context: OutputContext,
  ) {
    const { maxRecords } = protocol;
    this.destinationOf = protocol.destinationOf;
    this.account = context.account;
    this.client = new HttpClient(values, clientOptions, context);
    this.errorFile = values.errorFile ? new JsonLinesFile(values.errorFile, values["errorFile.maxSize"]) : undefined;
    this.limit = new SizeLimit(protocol.maxBytes);
    // A batch fills a whole number of requests, so that no request is short while there is a backlog.
    const requests = Math.min(Math.ceil(BATCH_SIZE.packed / maxRecords), BATCH_SIZE.singly);
    this.batchSize = Number.isFinite(maxRecords) ? requests * maxRecords : BATCH_SIZE.packed;
  }

  async deliver(batch: readonly Message[], signal: AbortSignal, progress: () => void): Promise<Outcome> {
    const attempt: Attempt = {
      signal,
      progress,
      unsettled: new Set(batch.keys()),
      rejected: [],
      errorLines: [],
      cause: undefined,
    };
    const records = batch.map((message) => this.protocol.recordOf(message));
    try {
      for (const entries of this.byPath(records, attempt)) {
        for (let start = 0; start < entries.length && attempt.cause === undefined; ) {
          const end = this.endOfRequest(entries, start);
          await this.send(entries.slice(start, end), attempt);
          start = end;
        }
      }
    } catch (error) {
      attempt.cause = error;
    }
    const { unsettled, rejected, cause } = attempt;
    for (const index of unsettled) records[index]?.onRetry?.();
    await this.errorFile?.saveErrors(attempt.errorLines.map(jsonLine), this.account);
    const delivered = batch.length - unsettled.size - rejected.length;
    this.protocol.onBatch({ submitted: batch.length, delivered, rejected: rejected.length, retried: unsettled.size });
    const isLocal = cause instanceof Outage && cause.suspect === "destination";
    return unsettled.size === 0 ? { rejected } : { rejected, retry: { indexes: [...unsettled], cause, isLocal } };
  }

  async refresh(): Promise<void> {
    this.limit = new SizeLimit(this.protocol.maxBytes);
    await this.client.refresh();
  }

  close(): void {
    this.client.close();
  }

  private byPath(records: readonly HttpRecord[], attempt: Attempt): Iterable<Entry[]> {
    const groups = new Map<string, Entry[]>();
    records.forEach(({ path, text, host, fault }, index) => {
      const entry = { path, text, host, index };
      if (fault !== undefined) this.reject(entry, fault, undefined, attempt);
      else if (groups.has(path)) groups.get(path)?.push(entry);
      else groups.set(path, [entry]);
    });
    return groups.values();
  }

  /** A record that is larger than the limit goes alone, for the server to judge. */
  private endOfRequest(entries: readonly Entry[], start: number): number {
    const { protocol } = this;
    const last = Math.min(entries.length, start + protocol.maxRecords);
    let bytes = protocol.bodyOf([]).length;
    for (let end = start; end < last; end++) {
      bytes += (entries[end] as Entry).text.length + protocol.separatorBytes;
      if (bytes > this.limit.bytes) return Math.max(end, start + 1);
    }
    return last;
  }

  private async send(entries: readonly Entry[], attempt: Attempt): Promise<void> {
    const { protocol, client } = this;
    const first = entries[0] as Entry;
    const body = toBuffer(
      protocol.bodyOf(
        entries.map(({ text }) => text),
        entries.map(({ host }) => host),
      ),
    );
    const maxReplyBytes = protocol.maxReplyBytes(entries.length, body.length);
    const answer = await client.post({ path: first.path, body, maxReplyBytes }, attempt.signal).catch((error) => {
      if (error instanceof Outage && error.suspect === "size") this.limit.failed(body.length);
      throw error;
    });
    attempt.progress();
    if (!protocol.refuses(answer)) {
      this.limit.succeeded(body.length);
      return this.settle(entries, answer, attempt);
    }
    if (answer.status === Status.tooLarge) {
      // One huge record explains why the larger requests were refused, so what they taught about the limit is
      // forgotten.
      if (entries.length > 1) this.limit.tooLarge(body.length);
      else this.limit = new SizeLimit(protocol.maxBytes);
    }
    if (entries.length === 1) return this.reject(first, client.describe(answer), answer, attempt);
    const half = Math.ceil(entries.length / 2);
    await this.send(entries.slice(0, half), attempt);
    if (attempt.cause === undefined) await this.send(entries.slice(half), attempt);
  }

  private settle(entries: readonly Entry[], answer: Answer, attempt: Attempt): void {
    let verdicts: readonly (Verdict | undefined)[];
    try {
      verdicts = this.protocol.verdictsOf(answer, entries.length);
    } catch (error) {
      throw new Error(`${answer.url}: ${describeError(error)} (${this.client.describe(answer)})`);
    }
    entries.forEach((entry, at) => {
      const verdict = verdicts[at];
      if (verdict === undefined) attempt.unsettled.delete(entry.index);
      else if (verdict.fate === "rejected") this.reject(entry, this.client.excerpt(verdict.reason), answer, attempt);
      else {
        const suspect = verdict.isLocal ? "destination" : undefined;
        attempt.cause ??= new Outage(`${answer.url}: ${this.client.excerpt(verdict.reason)}`, suspect);
      }
    });
  }

  private reject(entry: Entry, reason: string, answer: Answer | undefined, attempt: Attempt): void {
    attempt.unsettled.delete(entry.index);
    attempt.rejected.push({ index: entry.index, reason });
    if (!this.errorFile) return;
    const request = { url: answer?.url ?? null, postdata: decodeUtf8(this.protocol.bodyOf([entry.text])) };
    attempt.errorLines.push({ request, ...this.protocol.errorFields(answer?.status ?? 0, reason), reason });
  }
}
