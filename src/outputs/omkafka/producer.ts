import { type Bytes, decodeUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Outcome, Output, OutputContext } from "../../module/output.js";
import { describeError } from "../../support/errors.js";
import { groupBy } from "../../support/group-by.js";
import { JsonLinesFile, jsonLine } from "../../support/json-lines-file.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import type { Cluster } from "../../transport/kafka/cluster.js";
import type { Compression } from "../../transport/kafka/compression.js";
import { Code, hasCode, KafkaError } from "../../transport/kafka/errors.js";
import { isTopicName, TOPIC_RULE } from "../../transport/kafka/properties.js";
import { encodeHeaders, sizeOf } from "../../transport/kafka/record-batch.js";
import { Attempt, type Entry, type Failure, type Route } from "./attempt.js";
import type { KafkaValues, ProducerSettings } from "./parameters.js";
import { type KeyHash, keyHashOf } from "./partitioning.js";
import { type Topic, TopicCache } from "./topics.js";

/** A round trip to all replicas takes milliseconds, so a batch must be large to keep up. */
const BATCH_SIZE = 8192;

export interface ProducerParts {
  readonly values: KafkaValues;
  readonly settings: ProducerSettings;
  readonly template: string;
  readonly cluster: Cluster;
  readonly compression: Compression;
}

function rejection(entries: readonly Entry[], code: number, subject: string): Failure {
  return { entries, cause: new KafkaError(code, subject), isFinal: true };
}

function isRefused({ cause }: Failure): boolean {
  return hasCode(cause, Code.UNKNOWN_TOPIC_OR_PARTITION, Code.TOPIC_AUTHORIZATION_FAILED);
}

/** A message counts as delivered only once its partition's leader has confirmed it. Nothing is buffered here. */
export class Producer implements Output {
  readonly judgesRecords = true;
  readonly batchSize = BATCH_SIZE;
  readonly destinationOf: Output["destinationOf"];
  private readonly topics: TopicCache;
  private readonly hash: KeyHash;
  private readonly errorFile: JsonLinesFile | undefined;
  private readonly render: (message: Message) => Bytes;
  private readonly headers: Bytes | undefined;
  private readonly keyOf: (message: Message) => Bytes | undefined;

  constructor(
    private readonly parts: ProducerParts,
    private readonly context: OutputContext,
  ) {
    const { values, settings, cluster, template } = parts;
    const { key, topic, errorFile } = values;
    this.topics = new TopicCache(cluster, settings, values["dynaTopic.cacheSize"]);
    this.hash = keyHashOf(settings.partitioner);
    this.errorFile = errorFile === undefined ? undefined : new JsonLinesFile(errorFile);
    this.render = context.template(template).render;
    this.headers = values.kafkaHeader && encodeHeaders(values.kafkaHeader);
    this.keyOf = values.dynaKey && key ? context.template(decodeUtf8(key)).render : () => key;
    this.destinationOf = values.dynaTopic ? context.template(topic).render : undefined;
  }

  async deliver(batch: readonly Message[], signal: AbortSignal, progress: () => void): Promise<Outcome> {
    const { settings, values } = this.parts;
    const name = this.destinationOf?.(batch[0] as Message) ?? values.topic;
    const deadlineMs = monotonicMs() + (settings["message.timeout.ms"] || Number.POSITIVE_INFINITY);
    let rejected: Failure[] = [];
    let entries = this.entriesOf(batch);
    for (let retries = 0; ; retries++) {
      const failures = await this.attempt(name, entries, signal, progress);
      const postponed = failures.filter(({ isFinal }) => !isFinal);
      rejected = rejected.concat(failures.filter(({ isFinal }) => isFinal));
      entries = postponed.flatMap((failure) => failure.entries).sort((one, other) => one.index - other.index);
      if (entries.length > 0) this.topics.expire(name);
      const isLocal = values.dynaTopic && postponed.every(isRefused);
      // The other topics wait during a pause here, so a topic with a fault of its own leaves its retries to the action.
      if (
        entries.length === 0 ||
        retries >= settings.retries ||
        monotonicMs() > deadlineMs ||
        signal.aborted ||
        isLocal
      ) {
        await this.save(rejected);
        return {
          rejected: rejected.flatMap(({ entries, cause }) =>
            entries.map(({ index }) => ({ index, reason: describeError(cause) })),
          ),
          retry: postponed[0] && { indexes: entries.map(({ index }) => index), cause: postponed[0].cause, isLocal },
        };
      }
      // A leader that moves is an everyday event, and no reason to suspend the action.
      this.context.account.count("retries");
      await sleep(settings["retry.backoff.ms"], signal);
    }
  }

  refresh(): Promise<void> {
    this.topics.expire();
    return this.parts.cluster.refresh();
  }

  close(): void {
    this.parts.cluster.close();
  }

  private entriesOf(batch: readonly Message[]): Entry[] {
    let last: Message | undefined;
    let timeMs = 0;
    return batch.map((message, index) => {
      const { reported, received } = message;
      // Brokers refuse times in the future, which a sender with a wrong clock or zone reports.
      if (reported !== last?.reported || received !== last.received) {
        timeMs = Math.max(0, Math.floor(Math.min(reported.unixMs, received.unixMs)));
      }
      last = message;
      return { index, key: this.keyOf(message), value: this.render(message), timeMs, headers: this.headers };
    });
  }

  private async attempt(
    name: string,
    entries: readonly Entry[],
    signal: AbortSignal,
    progress: () => void,
  ): Promise<Failure[]> {
    const { cluster, settings, compression } = this.parts;
    if (!isTopicName(name)) {
      const subject = `${TOPIC_RULE}, unlike ${JSON.stringify(name.slice(0, 80))}`;
      return [rejection(entries, Code.INVALID_TOPIC_EXCEPTION, subject)];
    }
    const failures: Failure[] = [];
    const fitting = this.admit(entries, failures);
    if (fitting.length === 0) return failures;
    let topic: Topic;
    try {
      topic = await this.topics.lookUp(name, signal);
    } catch (cause) {
      return [...failures, { entries: fitting, cause, isFinal: false }];
    }
    const routes = this.route(topic, fitting, failures);
    const attempt = new Attempt(cluster, settings, compression, signal, progress);
    return this.judgeRefusals(topic, failures.concat(await attempt.run(routes)));
  }

  /** Rejects the entries that no broker would take, and gives the others. */
  private admit(entries: readonly Entry[], failures: Failure[]): readonly Entry[] {
    const maxBytes = this.parts.settings["message.max.bytes"];
    const large = entries.filter((entry) => sizeOf(entry) > maxBytes);
    if (large.length === 0) return entries;
    failures.push(rejection(large, Code.MESSAGE_TOO_LARGE, `message.max.bytes is ${maxBytes}`));
    return entries.filter((entry) => sizeOf(entry) <= maxBytes);
  }

  private route(topic: Topic, entries: readonly Entry[], failures: Failure[]): Route[] {
    const { name, error, leaders } = topic;
    if (error !== 0) {
      const isFinal = error === Code.INVALID_TOPIC_EXCEPTION && this.parts.values.dynaTopic;
      failures.push({ entries, cause: new KafkaError(error, `topic ${name}`), isFinal });
      return [];
    }
    const partitionOf = this.partitionerFor(topic);
    return [...groupBy(entries, partitionOf)].flatMap(([partition, own]) => {
      const leader = leaders[partition];
      if (leader !== undefined) return { topic: name, partition, leader, entries: own };
      const subject = `topic ${name} has no partition ${partition}, only ${leaders.length}`;
      failures.push({ entries: own, cause: new KafkaError(Code.UNKNOWN_TOPIC_OR_PARTITION, subject), isFinal: false });
      return [];
    });
  }

  private partitionerFor(topic: Topic): (entry: Entry) => number {
    const { "partitions.auto": auto, "partitions.useFixed": fixed, "partitions.number": number } = this.parts.values;
    const { leaders, available } = topic;
    if (!auto && fixed !== undefined) return () => fixed;
    const allowed = auto ? available : available.filter((partition) => partition < number);
    const next = (): number => allowed[topic.turn++ % allowed.length] ?? 0;
    if (!auto) return next;
    return ({ key }) => {
      const hash = this.hash(key);
      return hash === undefined ? next() : hash % leaders.length;
    };
  }

  /**
   * A fixed topic that is missing or forbidden is for the administrator to mend, and its messages wait. But the text
   * of a message can name any topic, so a dynamic one gets only the time that creating it takes.
   */
  private judgeRefusals(topic: Topic, failures: Failure[]): Failure[] {
    if (!this.parts.values.dynaTopic) return failures;
    const nowMs = monotonicMs();
    topic.refusedSinceMs = failures.some(isRefused) ? (topic.refusedSinceMs ?? nowMs) : undefined;
    const waitedMs = nowMs - (topic.refusedSinceMs ?? nowMs);
    if (waitedMs < this.parts.settings["topic.metadata.propagation.max.ms"]) return failures;
    return failures.map((failure) => (isRefused(failure) ? { ...failure, isFinal: true } : failure));
  }

  private async save(rejected: readonly Failure[]): Promise<void> {
    if (!this.errorFile || rejected.length === 0) return;
    const lines = rejected.flatMap(({ entries, cause }) =>
      entries.map(({ value }) => ({
        errcode: (cause as KafkaError).code,
        errmsg: describeError(cause),
        data: decodeUtf8(value),
      })),
    );
    await this.errorFile.saveErrors(lines.map(jsonLine), this.context.account);
  }
}
