import test from "ava";
import { loadConfig } from "../../../dist/config/load.js";
import { renderDiagnostic } from "../../../dist/config/render.js";
import { list } from "../../support/kafka.js";

const output = (properties, more = 'topic="logs"') => `action(type="omkafka" ${more}\n confParam=${list(properties)})`;
const input = (properties, more = 'topic="logs" consumerGroup="g"') =>
  `input(type="imkafka" ${more}\n confParam=${list(properties)})`;

/** Reads the config only; nothing connects. */
async function check(statement) {
  const text = `module(load="omkafka") module(load="imkafka")\n${statement}\naction(type="omfile" file="/dev/null")`;
  const { diagnostics } = await loadConfig({ text, baseDirectory: "/" });
  return diagnostics.map((diagnostic) => renderDiagnostic(diagnostic)).join("\n");
}

for (const [statement, expected] of [
  [output(["acks=all", "compression.type=lz4", "request.required.acks=1", "socket.keepalive.enable=true"]), /^$/],
  [input(["group.id=g", "auto.offset.reset=smallest"], 'topic="^logs\\\\.[a-z]+"'), /^$/],
  [output(["compresion.codec=lz4"]), /error.*compresion.codec is not supported here; did you mean "compression.codec"/],
  [output(["group.id=g"]), /error.*group.id is not supported here/],
  [output(["linger.ms=5"]), /warning.*linger.ms has no effect/],
  [output(["acks=0"]), /warning.*acks=1 is used/],
  [output(["enable.idempotence=true"]), /warning.*written twice/],
  [output(["transactional.id=x"]), /error.*transactional.id is not supported/],
  [output(["compression.codec=hunter2"]), /error.*compression.codec must be one of none, gzip/],
  [output(["sasl.password hunter2"]), /error.*entry 1 of confParam is not "name=value"/],
  [output(["sasl.pasword=hunter2"]), /error.*did you mean "sasl.password"/],
  [output(["sasl.password=hunter2"]), /error.*sasl.password needs security.protocol/],
  [output(["ssl.ca.location=/ca"]), /error.*ssl.ca.location needs security.protocol/],
  [output(["security.protocol=sasl_ssl", "sasl.password=hunter2"]), /error.*needs sasl.mechanisms, sasl.username/],
  [output(["security.protocol=sasl_ssl", "sasl.mechanism=GSSAPI"]), /error.*must be one of PLAIN/],
  [output(["sasl.password=a hunter2"], 'topic="logs" nonsense="1"'), /error.*nonsense/],
  [output(["acks=1"], 'topic="logs" broker="SSL://a:9093"'), /error.*set security.protocol/],
  [output(["acks=1"], 'topic="a b"'), /error.*a topic's name/],
  [output(["acks=1"], 'topic="absent" dynaTopic="on"'), /error.*no template named "absent"/],
  [output(["acks=1"], 'topic="logs" keepFailedMessages="on"'), /warning.*queue.saveOnShutdown/],
  [input(["client.id=a"], 'topic="logs"'), /warning.*joins the group "logweir"/],
  [input(["client.id=a"], 'topic="^(" consumerGroup="g"'), /error.*faulty regular expression/],
  [input(["partition.assignment.strategy=cooperative-sticky"]), /error.*range and roundrobin only/],
]) {
  test(`the check of ${statement.replace("\n", "")}`, async (t) => {
    const report = await check(statement);
    t.regex(report, expected);
    t.notRegex(report, /hunter2/);
  });
}
