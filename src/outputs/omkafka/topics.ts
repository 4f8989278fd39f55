import { monotonicMs } from "../../support/timing.js";
import { type Cluster, NO_LEADER } from "../../transport/kafka/cluster.js";
import { Code } from "../../transport/kafka/errors.js";
import type { ProducerSettings } from "./parameters.js";

/** What the producer knows about a topic. */
export class Topic {
  /** The last word of the cluster on it; 0 if it can be written to. */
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

  constructor(readonly name: string) {}
}

export function isRefusal(code: number): boolean {
  return code === Code.UNKNOWN_TOPIC_OR_PARTITION || code === Code.TOPIC_AUTHORIZATION_FAILED;
}

/** The topics that were last written to. Those of the batch at hand are kept, however many they are. */
export class TopicCache {
  private readonly topics = new Map<string, Topic>();

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ProducerSettings,
    private readonly size: number,
  ) {}

  async lookUp(names: readonly string[], signal: AbortSignal): Promise<Topic[]> {
    const wanted = names.map((name) => {
      const topic = this.topics.get(name) ?? new Topic(name);
      this.topics.delete(name);
      this.topics.set(name, topic);
      return topic;
    });
    for (const name of this.topics.keys()) {
      if (this.topics.size <= Math.max(this.size, names.length)) break;
      this.topics.delete(name);
    }
    const nowMs = monotonicMs();
    const stale = wanted.filter((topic) => topic.staleAtMs <= nowMs);
    if (stale.length > 0) await this.update(stale, signal);
    return wanted;
  }

  expire(): void {
    for (const topic of this.topics.values()) topic.staleAtMs = 0;
  }

  private async update(topics: readonly Topic[], signal: AbortSignal): Promise<void> {
    const { settings } = this;
    const names = topics.map(({ name }) => name);
    const layouts = await this.cluster.layout(names, settings["allow.auto.create.topics"], signal);
    for (const topic of topics) {
      const { error, leaders } = layouts.get(topic.name) ?? { error: Code.UNKNOWN_TOPIC_OR_PARTITION, leaders: [] };
      topic.leaders = leaders;
      topic.available = [...leaders.keys()].filter((partition) => leaders[partition] !== NO_LEADER);
      topic.error = error || (topic.available.length === 0 ? Code.LEADER_NOT_AVAILABLE : 0);
      const isWhole = topic.error === 0 && topic.available.length === leaders.length;
      const interval = isWhole ? "topic.metadata.refresh.interval.ms" : "retry.backoff.ms";
      topic.staleAtMs = monotonicMs() + settings[interval];
    }
  }
}
