import { asBytes } from "../../message/bytes.js";
import type { PosixRegex } from "../../regex/posix.js";
import type { Cluster, TopicLayout } from "../../transport/kafka/cluster.js";
import { Code, throwIfError } from "../../transport/kafka/errors.js";
import type { TopicPartition } from "../../transport/kafka/wire.js";
import { type ConsumerSettings, patternOf } from "./parameters.js";

type Layouts = ReadonlyMap<string, TopicLayout>;

function countsOf(layouts: Layouts, topics: Iterable<string>): Map<string, number> {
  return new Map([...topics].map((topic) => [topic, layouts.get(topic)?.leaders.length ?? 0]));
}

/** The topics that an input reads, and whether they have changed since the group shared them out. */
export class Subscription {
  /** A topic or a partition has come or gone, so the group should share them out again. */
  isOutdated = false;
  private readonly pattern: PosixRegex | undefined;
  /** The number of partitions of our topics, and while we lead the group, of the other members' too. */
  private watched = new Map<string, number>();
  private atFirstSight: ReadonlyMap<string, number> | undefined = undefined;

  constructor(
    private readonly topic: string,
    private readonly cluster: Cluster,
    private readonly settings: ConsumerSettings,
  ) {
    this.pattern = patternOf(topic);
  }

  /** The topics to join the group with. Throws while there is none. */
  async resolve(signal: AbortSignal): Promise<string[]> {
    const layouts = await this.ask([this.topic], signal);
    const topics = this.ownTopics(layouts);
    const error = this.pattern ? 0 : (layouts.get(this.topic)?.error ?? Code.UNKNOWN_TOPIC_OR_PARTITION);
    this.watched = countsOf(layouts, topics);
    this.isOutdated = false;
    if (error === 0) this.atFirstSight ??= this.watched;
    if (error === Code.UNKNOWN_TOPIC_OR_PARTITION) this.atFirstSight ??= new Map();
    throwIfError(error, `topic ${this.topic}`);
    if (topics.length === 0) throw new Error(`no topic matches ${this.topic}`);
    return topics;
  }

  /** For the leader: the number of partitions of all members' topics, which are watched from now on. */
  async watch(topics: readonly string[], signal: AbortSignal): Promise<ReadonlyMap<string, number>> {
    this.watched = countsOf(await this.cluster.layout(topics, false, signal), topics);
    return this.watched;
  }

  async refresh(signal: AbortSignal): Promise<Layouts> {
    const layouts = await this.ask([...this.watched.keys()], signal);
    const counts = countsOf(layouts, [...this.watched.keys(), ...this.ownTopics(layouts)]);
    this.isOutdated ||= [...counts].some(([topic, count]) => this.watched.get(topic) !== count);
    return layouts;
  }

  /** Whether a partition was made while we ran. All that it holds is then news, whatever auto.offset.reset says. */
  isNew({ topic, partition }: TopicPartition): boolean {
    return partition >= (this.atFirstSight?.get(topic) ?? 0);
  }

  private ask(topics: readonly string[], signal: AbortSignal): Promise<Layouts> {
    return this.cluster.layout(this.pattern ? undefined : topics, this.settings["allow.auto.create.topics"], signal);
  }

  private ownTopics(layouts: Layouts): string[] {
    const { pattern } = this;
    // Kafka's own topics begin with two underscores.
    return pattern
      ? [...layouts.keys()].filter((name) => !name.startsWith("__") && pattern.test(asBytes(name)))
      : [this.topic];
  }
}
