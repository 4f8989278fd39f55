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

interface Backlog extends TopicPartition {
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
    let backlogs = routes.map(
      ({ topic, partition, entries }): Backlog => ({ topic, partition, batches: this.cut(entries) }),
    );
    try {
      while (backlogs[0]) {
        if (leader === NO_LEADER) throw new KafkaError(Code.LEADER_NOT_AVAILABLE, nameOf(backlogs[0]));
        await this.sendFirstBatches(leader, backlogs);
        backlogs = backlogs.filter(({ batches }) => batches.length > 0);
      }
    } catch (cause) {
      for (const backlog of backlogs) this.postpone(backlog, cause);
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
  private async sendFirstBatches(leader: number, backlogs: readonly Backlog[]): Promise<void> {
    const { acks, "request.timeout.ms": timeoutMs } = this.settings;
    const batches: (TopicPartition & { backlog: Backlog; records: Buffer })[] = [];
    let bytes = 0;
    for (const backlog of backlogs) {
      const records = await this.encode(backlog.batches[0] as readonly Entry[]);
      batches.push({ topic: backlog.topic, partition: backlog.partition, backlog, records });
      bytes += records.length;
      if (bytes > MAX_REQUEST_BYTES) break;
    }
    const request = { transaction: undefined, acks: acks || 1, timeoutMs, batches };
    const { results } = await this.cluster.request(leader, Produce, request, this.signal);
    this.progress();
    const codes = new Map(results.map((result) => [nameOf(result), result.error]));
    for (const { backlog } of batches) this.conclude(backlog, codes.get(nameOf(backlog)) ?? Code.UNKNOWN_SERVER_ERROR);
  }

  private async encode(entries: readonly Entry[]): Promise<Buffer> {
    const { "compression.codec": codec, "compression.level": level } = this.settings;
    const body = await this.compression.pack(encodeRecords(entries), level < 0 ? undefined : level);
    return encodeBatch(entries, body, CODECS.indexOf(codec));
  }

  private conclude(backlog: Backlog, code: number): void {
    if (code !== 0 && !RECORD_FAULTS.includes(code)) {
      this.postpone(backlog, new KafkaError(code, nameOf(backlog)));
      return;
    }
    const entries = backlog.batches.shift() as readonly Entry[];
    if (code === 0) return;
    // Halving finds the records that are to blame, and lets their neighbours through.
    const half = entries.length >> 1;
    if (half > 0) backlog.batches.unshift(entries.slice(0, half), entries.slice(half));
    else this.failures.push({ entries, cause: new KafkaError(code, nameOf(backlog)), isFinal: true });
  }

  private postpone(backlog: Backlog, cause: unknown): void {
    this.failures.push({ entries: backlog.batches.splice(0).flat(), cause, isFinal: false });
  }
}
