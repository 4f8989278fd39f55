import { encodeUtf8 } from "../../message/bytes.js";
import * as p from "../../module/parameters.js";
import { compilePosix, type PosixRegex } from "../../regex/posix.js";
import {
  byteCount,
  clientParameters,
  clientProperties,
  milliseconds,
  readProperties,
  withoutEffect,
} from "../../transport/kafka/properties.js";

const STRATEGIES = ["range", "roundrobin"] as const;
const OFFSET_RESETS = new Map<string, "oldest" | "newest" | "error">([
  ...["earliest", "smallest", "beginning"].map((word) => [word, "oldest"] as const),
  ...["latest", "largest", "end"].map((word) => [word, "newest"] as const),
  ["error", "error"],
]);

const offsetReset = p.scalar("earliest, latest, error", (text) => {
  const reset = OFFSET_RESETS.get(text.toLowerCase());
  if (!reset) throw new p.ValueError("must be earliest, latest or error");
  return reset;
});

const strategies = p.scalar("list", (text) =>
  text.split(",").map((word) => {
    const strategy = STRATEGIES.find((known) => known === word.trim());
    if (!strategy) throw new p.ValueError(`may list ${STRATEGIES.join(" and ")} only`);
    return strategy;
  }),
);

const consumerProperties = {
  ...clientProperties,
  "group.id": p.text({ help: "The group, unless consumerGroup gives it." }),
  "group.instance.id": p.text({ help: "A fixed name, with which a restart causes no rebalance." }),
  "group.protocol": p.choice("classic")({ help: "The only protocol here." }),
  "partition.assignment.strategy": strategies({ default: [...STRATEGIES], help: "How partitions are shared out." }),
  "session.timeout.ms": milliseconds(45_000, "After how long the group gives up a silent member."),
  "heartbeat.interval.ms": milliseconds(3000, "How often it hears from this one."),
  "max.poll.interval.ms": milliseconds(300_000, "How long a rebalance waits for a member."),
  "auto.commit.interval.ms": milliseconds(1000, "How often what is safely handled is committed."),
  "auto.offset.reset": offsetReset({ default: "oldest", help: "Where a new group begins." }),
  "isolation.level": p.choice(
    "read_committed",
    "read_uncommitted",
  )({ default: "read_committed", help: "Whether open and aborted transactions are read." }),
  "fetch.wait.max.ms": milliseconds(500, "How long a broker waits for fetch.min.bytes."),
  "fetch.min.bytes": byteCount(1, "The least that a fetch brings."),
  "fetch.max.bytes": byteCount(8 * 2 ** 20, "The most that a fetch brings from one broker."),
  "max.partition.fetch.bytes": {
    ...byteCount(2 ** 20, "The most from one partition."),
    aliases: ["fetch.message.max.bytes"],
  },
  "allow.auto.create.topics": p.flag({ default: false, help: "Lets a broker create the topic." }),
  ...withoutEffect(
    "An offset is always committed once the messages before it are safely handled.",
    "enable.auto.commit",
    "auto.commit.enable",
    "enable.auto.offset.store",
    "offset.store.method",
  ),
  ...withoutEffect(
    "Nothing is fetched ahead; fetch.max.bytes bounds the memory.",
    "queued.min.messages",
    "queued.max.messages.kbytes",
    "message.max.bytes",
    "fetch.error.backoff.ms",
    "enable.partition.eof",
  ),
  ...withoutEffect(
    "It concerns producers only.",
    "acks",
    "request.required.acks",
    "request.timeout.ms",
    "message.timeout.ms",
    "delivery.timeout.ms",
    "retries",
    "message.send.max.retries",
    "compression.codec",
    "compression.type",
    "compression.level",
    "partitioner",
    "enable.idempotence",
    "batch.size",
    "batch.num.messages",
    "linger.ms",
    "queue.buffering.max.ms",
    "queue.buffering.max.messages",
    "queue.buffering.max.kbytes",
    "queue.buffering.backpressure.threshold",
    "sticky.partitioning.linger.ms",
    "message.copy.max.bytes",
    "max.in.flight",
    "max.in.flight.requests.per.connection",
  ),
  ...withoutEffect("Checksums are always checked.", "check.crcs"),
} satisfies p.Parameters;

export const parameters = {
  ...clientParameters,
  topic: p.text({ required: true, help: "The topic, or after a ^ a regular expression for several." }),
  consumerGroup: p.text({
    help: "The group whose members share the partitions. Unless set here or as group.id, logweir.",
  }),
  ruleset: p.ruleset({ help: "The ruleset that gets the messages." }),
  "split.json.records": p.flag({
    default: false,
    help: 'Makes a message of each element of {"records":[...]}, with the time that its member "time" gives.',
  }),
  parseHostname: p.flag({ default: false, help: "Expects a host name in an RFC 3164 header." }),
} satisfies p.Parameters;

export type ConsumerSettings = p.Values<typeof consumerProperties>;

export function readConsumerProperties({ confParam }: p.Values<typeof parameters>) {
  return readProperties(consumerProperties, { confParam });
}

/** Undefined for a plain name. Throws if the expression is faulty. */
export function patternOf(topic: string): PosixRegex | undefined {
  return topic.startsWith("^") ? compilePosix(encodeUtf8(topic), { syntax: "extended" }) : undefined;
}
