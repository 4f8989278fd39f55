import { asBytes, decodeUtf8 } from "../../message/bytes.js";
import { defineInput } from "../../module/declaration.js";
import { describeError } from "../../support/errors.js";
import { importOptional } from "../../support/optional-package.js";
import { isTopicName, seedsOf, TOPIC_RULE } from "../../transport/kafka/properties.js";
import { parameters, patternOf, readConsumerProperties } from "./parameters.js";

const DEFAULT_GROUP = "logweir";

export default defineInput({
  name: "imkafka",
  help: "Reads Kafka in a consumer group, and commits only what is delivered or in a disk queue.",
  moduleParameters: { ruleset: { ...parameters.ruleset, help: "The ruleset of the inputs that name none." } },
  parameters,
  needs: () => ({ network: true }),
  describe: (values) => values.topic,
  *check(values) {
    const { settings, problems } = readConsumerProperties(values);
    yield* problems;
    if (!(values.consumerGroup || settings["group.id"])) {
      yield { severity: "warning", message: `imkafka has no consumerGroup, and so joins the group "${DEFAULT_GROUP}"` };
    }
    try {
      if (!patternOf(values.topic) && !isTopicName(values.topic)) yield { parameter: "topic", message: TOPIC_RULE };
    } catch (error) {
      yield { parameter: "topic", message: `the topic is a faulty regular expression: ${describeError(error)}` };
    }
  },
  async decode(sample, { parseHostname }, _module, context) {
    const { decodeSyslog } = await import("../shared/syslog-sample.js");
    const local = { ...sample, address: undefined, name: decodeUtf8(context.hostname) };
    decodeSyslog(local, { name: asBytes("imkafka"), parseHostname }, context);
  },
  async create(values, _module, context) {
    await importOptional("@platformatic/kafka", () => import("@platformatic/kafka"));
    const { Cluster } = await import("../../transport/kafka/cluster.js");
    const { Consumer } = await import("./consumer.js");
    const { Group } = await import("./group.js");
    const { Intake } = await import("./intake.js");
    const { Subscription } = await import("./subscription.js");
    const { settings } = readConsumerProperties(values);
    const cluster = new Cluster(seedsOf(values, settings), settings, context);
    return new Consumer(new Group(values.consumerGroup || settings["group.id"] || DEFAULT_GROUP, cluster, settings), {
      cluster,
      settings,
      account: context.account,
      subscription: new Subscription(values.topic, cluster, settings),
      intake: new Intake(
        values.parseHostname,
        settings["receive.message.max.bytes"],
        context,
        values["split.json.records"],
      ),
    });
  },
});
