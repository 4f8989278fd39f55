import { asBytes, detached } from "../../message/bytes.js";
import { monotonicMs } from "../../support/timing.js";
import { type Cluster, NO_LEADER } from "../../transport/kafka/cluster.js";
import { Code } from "../../transport/kafka/errors.js";
import type { ProducerSettings } from "./parameters.js";

/** A topic that was written to this recently stays known, or each batch would have to ask the cluster first. */
const IN_USE_MS = 60_000;
const MAX_TOPICS_IN_USE = 10_000;

/** What the producer knows about a topic. */
export class Topic {
  /** The error code in the last metadata about it; 0 if it can be written to. */
  error = 0;
  /** By partition. */
  leaders: readonly number[] = [];
  /** The partitions that have a leader. */
  available: readonly number[] = [];
  /** When to ask again. */
  staleAtMs = 0;
  /** Since when it has been missing or forbidden. */
  refusedSinceMs: number | undefined = undefined;
  /** Counts the records that go to the partitions in turn. */
  turn = 0;
  usedAtMs = 0;

  constructor(readonly name: string) {}
}

/** The topics that were last written to. */
export class TopicCache {
  private readonly topics = new Map<string, Topic>();

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ProducerSettings,
    private readonly size: number,
  ) {}

  async lookUp(name: string, signal: AbortSignal): Promise<Topic> {
    const topic = this.topics.get(name) ?? new Topic(detached(asBytes(name)));
    topic.usedAtMs = monotonicMs();
    this.topics.delete(name);
    this.topics.set(topic.name, topic);
    this.trim(topic.usedAtMs);
    if (topic.staleAtMs <= topic.usedAtMs) await this.update(topic, signal);
    return topic;
  }

  /** Has the layout of one topic, or of all, looked up again before its next use. */
  expire(name?: string): void {
    for (const topic of name === undefined ? this.topics.values() : [this.topics.get(name)]) {
      if (topic) topic.staleAtMs = 0;
    }
  }

  private trim(nowMs: number): void {
    const { topics } = this;
    for (const { name, usedAtMs, refusedSinceMs } of topics.values()) {
      // A refused topic is in use until its records are given up, however long the pauses between retries are.
      const isInUse = nowMs - usedAtMs < IN_USE_MS || refusedSinceMs !== undefined;
      if (topics.size <= Math.max(this.size, isInUse ? MAX_TOPICS_IN_USE : 0)) return;
      topics.delete(name);
    }
  }

  private async update(topic: Topic, signal: AbortSignal): Promise<void> {
    const { settings } = this;
    const layouts = await this.cluster.layout([topic.name], settings["allow.auto.create.topics"], signal);
    const { error, leaders } = layouts.get(topic.name) ?? { error: Code.UNKNOWN_TOPIC_OR_PARTITION, leaders: [] };
    topic.leaders = leaders;
    topic.available = [...leaders.keys()].filter((partition) => leaders[partition] !== NO_LEADER);
    topic.error = error || (topic.available.length === 0 ? Code.LEADER_NOT_AVAILABLE : 0);
    const isWhole = topic.error === 0 && topic.available.length === leaders.length;
    const interval = isWhole ? "topic.metadata.refresh.interval.ms" : "retry.backoff.ms";
    topic.staleAtMs = monotonicMs() + settings[interval];
  }
}
