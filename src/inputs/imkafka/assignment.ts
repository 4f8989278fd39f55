/** How the leader of a group shares out partitions, in the format and by the rules that all Kafka clients have. */
import { Reader } from "@platformatic/kafka";
import { groupBy } from "../../support/group-by.js";
import {
  array,
  bytes,
  int16,
  perPartition,
  string,
  struct,
  type TopicPartition,
  writerOf,
} from "../../transport/kafka/wire.js";

export interface Member {
  readonly member: string;
  /** Its group.instance.id, or empty. */
  readonly instance: string;
  readonly topics: readonly string[];
}

/** Later versions of both only add fields at the end. */
const subscription = struct({ version: int16, topics: array(string), extra: bytes });
const share = struct({ version: int16, partitions: perPartition({}), extra: bytes });
const NOTHING = Buffer.alloc(0);

/**
 * `mark` goes into the user data, which no assignment strategy reads. Changing it makes the broker start a rebalance.
 */
export function encodeSubscription(topics: readonly string[], mark = ""): Buffer {
  return writerOf(subscription, { version: 0, topics, extra: Buffer.from(mark) }).buffer;
}

export function decodeSubscription(data: Buffer): readonly string[] {
  return subscription.read(Reader.from(data)).topics;
}

export function encodeShare(partitions: readonly TopicPartition[]): Buffer {
  return writerOf(share, { version: 0, partitions, extra: NOTHING }).buffer;
}

export function decodeShare(data: Buffer): readonly TopicPartition[] {
  return data.length === 0 ? [] : share.read(Reader.from(data)).partitions;
}

/** The partitions of each member that gets any. `counts` has the number of partitions of each topic. */
export function assign(
  strategy: string,
  members: readonly Member[],
  counts: ReadonlyMap<string, number>,
): Map<string, (TopicPartition & { readonly member: string })[]> {
  // A fixed name sorts the same after a restart, so its partitions stay where they are.
  const ordered = members.toSorted((one, other) =>
    (one.instance || one.member) < (other.instance || other.member) ? -1 : 1,
  );
  let turn = 0;
  const owned = [...counts.keys()].sort().flatMap((topic) => {
    const readers = ordered.filter(({ topics }) => topics.includes(topic));
    const count = readers.length > 0 ? (counts.get(topic) as number) : 0;
    return Array.from({ length: count }, (_, partition) => {
      const place = strategy === "range" ? Math.floor((partition * readers.length) / count) : turn++ % readers.length;
      return { topic, partition, member: (readers[place] as Member).member };
    });
  });
  return groupBy(owned, ({ member }) => member);
}
