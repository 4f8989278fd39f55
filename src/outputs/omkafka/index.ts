import { decodeUtf8 } from "../../message/bytes.js";
import { type CheckContext, defineOutput, type Problem } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { importOptional } from "../../support/optional-package.js";
import { loadCompression } from "../../transport/kafka/compression.js";
import { isTopicName, seedsOf, TOPIC_RULE } from "../../transport/kafka/properties.js";
import { type KafkaValues, parameters, readProducerProperties } from "./parameters.js";

function dynamicTemplates({ dynaTopic, topic, dynaKey, key }: KafkaValues): Record<string, string | undefined> {
  return { topic: dynaTopic ? topic : undefined, key: dynaKey && key ? decodeUtf8(key) : undefined };
}

function* check(values: KafkaValues, _module: unknown, context: CheckContext): Iterable<Problem> {
  const warning = (parameter: string, message: string): Problem => ({ severity: "warning", parameter, message });
  const { settings, problems } = readProducerProperties(values);
  yield* problems;
  for (const [parameter, name] of Object.entries(dynamicTemplates(values))) {
    if (name !== undefined && context.templateEscaping(name) === undefined) {
      yield { parameter, message: `there is no template named "${name}"` };
    }
  }
  if (!values.dynaTopic && !isTopicName(values.topic)) yield { parameter: "topic", message: TOPIC_RULE };
  if (values.dynaKey && !values.key)
    yield { parameter: "dynaKey", message: "dynaKey needs the name of a template in key" };
  if (settings.acks === 0) {
    yield warning("confParam", "acks=1 is used in place of 0, as a message is kept until a broker has confirmed it");
  }
  if (settings["enable.idempotence"]) {
    yield warning(
      "confParam",
      "enable.idempotence has no effect: the order is kept, but a record whose confirmation is lost is written twice",
    );
  }
  if (values.keepFailedMessages) {
    yield warning(
      "keepFailedMessages",
      'to keep messages over a restart, set queue.filename and queue.saveOnShutdown="on" instead',
    );
  }
}

export default defineOutput({
  name: "omkafka",
  help: "Writes to Kafka, and keeps each message until the brokers have confirmed it.",
  moduleParameters: {
    template: p.template({ default: "RSYSLOG_FileFormat", help: "The format of the actions that name none." }),
  },
  parameters,
  needs: (values) => ({ network: true, files: [values.errorFile] }),
  describe: (values) => values.topic,
  templates: (values, module) => ({ template: values.template ?? module.template, ...dynamicTemplates(values) }),
  check,
  async create(values, module, context) {
    await importOptional("@platformatic/kafka", () => import("@platformatic/kafka"));
    const { Cluster } = await import("../../transport/kafka/cluster.js");
    const { Producer } = await import("./producer.js");
    const { settings } = readProducerProperties(values);
    const compression = await loadCompression(settings["compression.codec"]);
    const cluster = new Cluster(seedsOf(values, settings), settings, context);
    return new Producer(
      { values, settings, cluster, compression, template: values.template ?? module.template },
      context,
    );
  },
});
