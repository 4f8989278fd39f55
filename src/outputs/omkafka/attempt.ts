import { groupBy } from "../../support/group-by.js";
import { type Cluster, NO_LEADER } from "../../transport/kafka/cluster.js";
import { CODECS, type Compression } from "../../transport/kafka/compression.js";
import { Code, KafkaError } from "../../transport/kafka/errors.js";
import {
  encodeBatch,
  encodeRecords,
  HEADER_BYTES,
  type KafkaRecord,
  sizeOf,
} from "../../transport/kafka/record-batch.js";
import { Produce } from "../../transport/kafka/requests.js";
import { nameOf, type TopicPartition } from "../../transport/kafka/wire.js";
import type { ProducerSettings } from "./parameters.js";

/** What one request may hold beside its first batch; far below the 100 MiB at which a broker hangs up. */
const MAX_REQUEST_BYTES = 8 * 2 ** 20;

/** A broker gives these for a whole batch, though one record may be to blame. */
const RECORD_FAULTS: readonly number[] = [
  Code.MESSAGE_TOO_LARGE,
  Code.RECORD_LIST_TOO_LARGE,
  Code.CORRUPT_MESSAGE,
  Code.INVALID_RECORD,
  Code.INVALID_TIMESTAMP,
];

export interface Entry extends KafkaRecord {
  /** Its place in the action's batch. */
  readonly index: number;
}

/** The entries for one partition, in their order. */
export interface Route extends TopicPartition {
  readonly leader: number;
  readonly entries: readonly Entry[];
}

/** Entries that did not get through, and why. */
export interface Failure {
  readonly entries: readonly Entry[];
  readonly cause: unknown;
  /** No later attempt will do better. */
  readonly isFinal: boolean;
}

interface Line extends TopicPartition {
  /** The batches that are not confirmed yet. */
  readonly batches: (readonly Entry[])[];
}

/**
 * Writes entries to their partitions, once. The leaders are served side by side. A partition's next batch leaves only
 * when the one before is confirmed, so a failure never lets a later record overtake an earlier one.
 */
export class Attempt {
  private readonly failures: Failure[] = [];

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ProducerSettings,
    private readonly compression: Compression,
    private readonly signal: AbortSignal,
    private readonly progress: () => void,
  ) {}

  async run(routes: readonly Route[]): Promise<Failure[]> {
    const byLeader = [...groupBy(routes, (route) => route.leader)];
    await Promise.all(byLeader.map(([leader, own]) => this.serve(leader, own)));
    return this.failures;
  }

  private async serve(leader: number, routes: readonly Route[]): Promise<void> {
    let lines = routes.map(({ topic, partition, entries }): Line => ({ topic, partition, batches: this.cut(entries) }));
    try {
      while (lines[0]) {
        if (leader === NO_LEADER) throw new KafkaError(Code.LEADER_NOT_AVAILABLE, nameOf(lines[0]));
        await this.sendHeads(leader, lines);
        lines = lines.filter(({ batches }) => batches.length > 0);
      }
    } catch (cause) {
      for (const line of lines) this.postpone(line, cause);
    }
  }

  private cut(entries: readonly Entry[]): Entry[][] {
    const { settings } = this;
    const maxBytes = Math.min(settings["batch.size"], settings["message.max.bytes"]) - HEADER_BYTES;
    const maxCount = settings["batch.num.messages"];
    const batches: Entry[][] = [];
    let batch: Entry[] = [];
    let bytes = Number.POSITIVE_INFINITY;
    for (const entry of entries) {
      if (bytes + sizeOf(entry) > maxBytes || batch.length === maxCount) {
        batch = [];
        bytes = 0;
        batches.push(batch);
      }
      batch.push(entry);
      bytes += sizeOf(entry);
    }
    return batches;
  }

  /** One request, with the first batch of as many partitions as fit. */
  private async sendHeads(leader: number, lines: readonly Line[]): Promise<void> {
    const { acks, "request.timeout.ms": timeoutMs } = this.settings;
    const batches: (TopicPartition & { line: Line; records: Buffer })[] = [];
    let bytes = 0;
    for (const line of lines) {
      const records = await this.encode(line.batches[0] as readonly Entry[]);
      batches.push({ topic: line.topic, partition: line.partition, line, records });
      bytes += records.length;
      if (bytes > MAX_REQUEST_BYTES) break;
    }
    const request = { transaction: undefined, acks: acks || 1, timeoutMs, batches };
    const { results } = await this.cluster.request(leader, Produce, request, this.signal);
    this.progress();
    const codes = new Map(results.map((result) => [nameOf(result), result.error]));
    for (const { line } of batches) this.conclude(line, codes.get(nameOf(line)) ?? Code.UNKNOWN_SERVER_ERROR);
  }

  private async encode(entries: readonly Entry[]): Promise<Buffer> {
    const { "compression.codec": codec, "compression.level": level } = this.settings;
    const body = await this.compression.pack(encodeRecords(entries), level < 0 ? undefined : level);
    return encodeBatch(entries, body, CODECS.indexOf(codec));
  }

  private conclude(line: Line, code: number): void {
    if (code !== 0 && !RECORD_FAULTS.includes(code)) {
      this.postpone(line, new KafkaError(code, nameOf(line)));
      return;
    }
    const entries = line.batches.shift() as readonly Entry[];
    if (code === 0) return;
    // Halving finds the records that are to blame, and lets their neighbours through.
    const half = entries.length >> 1;
    if (half > 0) line.batches.unshift(entries.slice(0, half), entries.slice(half));
    else this.failures.push({ entries, cause: new KafkaError(code, nameOf(line)), isFinal: true });
  }

  private postpone(line: Line, cause: unknown): void {
    this.failures.push({ entries: line.batches.splice(0).flat(), cause, isFinal: false });
  }
}
