import { encodeUtf8 } from "../../message/bytes.js";
import * as p from "../../module/parameters.js";
import { CODECS } from "../../transport/kafka/compression.js";
import {
  byteCount,
  clientParameters,
  clientProperties,
  milliseconds,
  readProperties,
  withoutEffect,
} from "../../transport/kafka/properties.js";

const PARTITIONERS = [
  "random",
  "consistent",
  "consistent_random",
  "murmur2",
  "murmur2_random",
  "fnv1a",
  "fnv1a_random",
] as const;
const ALL_REPLICAS = -1;
const MAX_PARTITION = 2 ** 31 - 1;

const acks = p.scalar("all, 1", (text) => {
  if (text === "all" || text === "-1") return ALL_REPLICAS;
  // With 0 the broker would not answer, and nobody would know whether it has the records.
  if (text === "1" || text === "0") return Number(text);
  throw new p.ValueError("must be all, -1, 1 or 0");
});

const headers = p.listOf("list", (text) => {
  const equals = text.indexOf("=");
  if (equals < 1) throw new p.ValueError('takes headers such as "source=logs"');
  return [encodeUtf8(text.slice(0, equals)), encodeUtf8(text.slice(equals + 1))] as const;
});

const producerProperties = {
  ...clientProperties,
  acks: acks({ default: ALL_REPLICAS, aliases: ["request.required.acks"], help: "Who must have a record." }),
  "request.timeout.ms": milliseconds(30_000, "How long the leader waits for its replicas."),
  retries: p.integer({
    default: 2,
    aliases: ["message.send.max.retries"],
    help: "Repeats before the action suspends.",
  }),
  "message.timeout.ms": {
    ...milliseconds(30_000, "How long those repeats may go on; 0 for no limit.", 0),
    aliases: ["delivery.timeout.ms"],
  },
  "compression.codec": p.choice(...CODECS)({ default: "none", aliases: ["compression.type"], help: "The codec." }),
  "compression.level": p.integer({ default: -1, min: -1, max: 12, help: "For gzip and zstd; -1 for their default." }),
  "message.max.bytes": byteCount(1_000_000, "The largest record, and the largest batch before compression."),
  "batch.size": byteCount(1_000_000, "The largest batch before compression."),
  "batch.num.messages": p.integer({ default: 10_000, min: 1, help: "The most records in a batch." }),
  partitioner: p.choice(...PARTITIONERS)({ default: "consistent_random", help: "How a key picks its partition." }),
  "allow.auto.create.topics": p.flag({ default: true, help: "Lets a broker create a topic that is missing." }),
  "topic.metadata.propagation.max.ms": milliseconds(30_000, "How long a dynamic topic may take to appear.", 0),
  "enable.idempotence": p.flag({ default: false, help: "Only false is kept." }),
  "transactional.id": p.unsupported("Records are not written in transactions."),
  ...withoutEffect(
    "Messages wait in the action's queue, and whatever waits is sent together.",
    "linger.ms",
    "queue.buffering.max.ms",
    "queue.buffering.max.messages",
    "queue.buffering.max.kbytes",
    "queue.buffering.backpressure.threshold",
    "sticky.partitioning.linger.ms",
    "message.copy.max.bytes",
  ),
  ...withoutEffect(
    "One request is on its way to each broker, which keeps the order.",
    "max.in.flight",
    "max.in.flight.requests.per.connection",
  ),
} satisfies p.Parameters;

export const parameters = {
  ...clientParameters,
  topic: p.text({ required: true, help: "The topic; with dynaTopic, the name of a template that gives it." }),
  dynaTopic: p.flag({ default: false, help: "Takes `topic` as the name of a template." }),
  "dynaTopic.cacheSize": p.integer({
    default: 50,
    min: 1,
    help: "The topics whose partitions are remembered while they are not in use.",
  }),
  key: p.bytes({ help: "The key of every record; with dynaKey, the name of a template that gives it." }),
  dynaKey: p.flag({ default: false, help: "Takes `key` as the name of a template." }),
  kafkaHeader: headers({ secret: true, help: 'Headers for every record, each as "name=value".' }),
  "partitions.auto": p.flag({ default: false, help: "Uses all partitions: by key, or in turn without one." }),
  "partitions.number": p.integer({ default: 1, min: 1, max: MAX_PARTITION, help: "Uses the first so many in turn." }),
  "partitions.useFixed": p.integer({ max: MAX_PARTITION, help: "Uses this partition only." }),
  template: p.template({ help: "The format of a record; the module's if unset." }),
  topicConfParam: p.list({ default: [], secret: true, help: "More properties, which override those of confParam." }),
  errorFile: p.text({ help: "A file that gets, as JSON lines, the records that Kafka will never take." }),
  resubmitOnFailure: p.noEffect("A message is always kept until a broker has confirmed or rejected it."),
  keepFailedMessages: p.flag({ help: "Draws a warning unless off: the action's disk queue does this job." }),
  failedMsgFile: p.noEffect("Undelivered messages are kept in the action's queue; see queue.filename."),
  closeTimeout: p.noEffect("queue.timeoutShutdown says how long a stop waits."),
  reopenOnHup: p.noEffect("SIGHUP always reads the certificates and the topics' layout again."),
  statsFile: p.noEffect("There is no librdkafka to report; the counters are in `logweir status` and impstats."),
  statsName: p.noEffect("The counters go by the action's name."),
} satisfies p.Parameters;

export type KafkaValues = p.Values<typeof parameters>;
export type ProducerSettings = p.Values<typeof producerProperties>;

export function readProducerProperties({ confParam, topicConfParam }: KafkaValues) {
  return readProperties(producerProperties, { confParam, topicConfParam });
}
