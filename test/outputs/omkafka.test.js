import test from "ava";
import { startDaemon } from "../support/daemon.js";
import { list, startKafka, waitForAccount } from "../support/kafka.js";
import { Api, produceError, startKafkaProxy } from "../support/kafka-proxy.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import { needs } from "../support/peers.js";
import { counting } from "../support/switch.js";
import { waitFor } from "../support/wait.js";

const withKafka = needs(test.serial, "kcat");

const HEAD = `
global(workDirectory="@DIR@")
module(load="imuxsock" sysSock.use="off")
module(load="omkafka")
input(type="imuxsock" socket="@DIR@/log" useSpecialParser="off" parseHostname="off" ignoreTimestamp="off")
template(name="text" type="string" string="%msg:2:$%")
template(name="program" type="string" string="%programname%")
`;
const action = ({ broker }, parameters) => `action(type="omkafka" ${broker} template="text" ${parameters})\n`;
const settled = (daemon, count) => waitForAccount(daemon, "omkafka", (own) => own.delivered + own.dropped === count);

async function allDelivered(daemon, count) {
  const isDone = ({ module, delivered }) => module !== "omkafka" || delivered === count;
  await waitFor(async () => (await daemon.status()).actions.every(isDone));
}

withKafka("by default a record is a line of the file format, in partition 0, with the message's time", async (t) => {
  const kafka = await startKafka(t);
  const daemon = await startDaemon(t, `${HEAD}action(type="omkafka" ${kafka.broker} topic="logs")`);
  await daemon.send(
    "log",
    "<14>1 2020-01-02T03:04:05.678Z web app 7 - - caf\xc3\xa9 \xff",
    "<14>1 2090-01-01T00:00:00Z h a - - - soon",
  );
  await settled(daemon, 2);
  const [old, future] = await kafka.read("logs");
  const value = "2020-01-02T03:04:05.678Z web app[7] caf\xc3\xa9 \xff\n";
  t.deepEqual(old, { partition: 0, timeMs: Date.parse("2020-01-02T03:04:05.678Z"), key: "", value });
  t.true(future.timeMs <= Date.now() && future.partition === 0);
  t.is(await daemon.stop(), 0);
});

withKafka("every codec is read back by kcat, in order", async (t) => {
  const kafka = await startKafka(t);
  const codecs = ["none", "gzip", "snappy", "lz4", "zstd"];
  const actions = codecs.map((codec) =>
    action(kafka, `topic="${codec}" confParam=["compression.codec=${codec}", "batch.num.messages=700"]`),
  );
  const daemon = await startDaemon(t, HEAD + actions.join(""));
  await daemon.send("log", numbered(3000));
  await allDelivered(daemon, 3000);
  for (const codec of codecs) t.deepEqual(await kafka.values(codec), counting(3000), codec);
});

withKafka("partitions are fixed, taken in turn, or all used", async (t) => {
  const kafka = await startKafka(t);
  const schemes = {
    fixed: 'partitions.useFixed="2" key="k"',
    turn: 'partitions.number="3"',
    auto: 'partitions.auto="on"',
  };
  const daemon = await startDaemon(
    t,
    HEAD +
      Object.entries(schemes)
        .map(([topic, how]) => action(kafka, `topic="${topic}" ${how}`))
        .join(""),
  );
  await daemon.send("log", numbered(12));
  await allDelivered(daemon, 12);
  const places = async (topic) =>
    (await kafka.read(topic))
      .map(({ partition, key }) => partition + key)
      .sort()
      .join("");
  t.is(await places("fixed"), "2k".repeat(12));
  t.is(await places("turn"), "000011112222");
  t.is(await places("auto"), "000111222333");
});

withKafka("a key goes to the partition that librdkafka picks for it", async (t) => {
  const kafka = await startKafka(t);
  const partitioners = ["consistent_random", "murmur2", "fnv1a"];
  const keyed = 'key="text" dynaKey="on" partitions.auto="on"';
  const daemon = await startDaemon(
    t,
    HEAD +
      partitioners
        .map((name) => action(kafka, `topic="${name}" ${keyed} topicConfParam="partitioner=${name}"`))
        .join(""),
  );
  const keys = counting(60).map((number) => `${"k\xe9".repeat(number % 5)}${number}`);
  await daemon.send(
    "log",
    keys.map((key) => `<14>app: ${key}`),
  );
  await allDelivered(daemon, keys.length);
  const places = async (topic) => (await kafka.read(topic)).map(({ key, partition }) => `${key} ${partition}`).sort();
  for (const name of partitioners) {
    await kafka.write(
      `by-kcat-${name}`,
      keys.map((key) => `${key}|x`),
      "-K|",
      "-X",
      `topic.partitioner=${name}`,
    );
    t.deepEqual(await places(name), await places(`by-kcat-${name}`), name);
  }
});

withKafka("dynamic topics outnumber their cache, and one that is illegal or missing holds up no other", async (t) => {
  const kafka = await startKafka(t);
  const proxy = await startKafkaProxy(t, kafka);
  proxy.topicErrors.set("missing", 3);
  const parameters = `topic="program" dynaTopic="on" dynaTopic.cacheSize="1" errorFile="@DIR@/errors"
    confParam="topic.metadata.propagation.max.ms=300"`;
  const daemon = await startDaemon(t, HEAD + action(proxy, parameters));
  await daemon.send(
    "log",
    ["one", "no+topic", "two", "missing", "one", "three"].map((tag, index) => `<14>${tag}: ${index}`),
  );
  t.like(await settled(daemon, 6), { delivered: 4, drops: { rejected: 2 } });
  t.deepEqual(await Promise.all(["one", "two", "three"].map(kafka.values)), [["0", "4"], ["2"], ["5"]]);
  const errors = daemon.lines("errors").map((line) => JSON.parse(line));
  t.like(errors, [
    { errcode: 17, data: "1" },
    { errcode: 3, errmsg: "topic missing: UNKNOWN_TOPIC_OR_PARTITION", data: "3" },
  ]);
});

withKafka("a missing dynamic topic waits by itself, and topics in use are asked about once", async (t) => {
  const kafka = await startKafka(t, 1);
  const proxy = await startKafkaProxy(t, kafka);
  proxy.topicErrors.set("missing", 3);
  const parameters = `topic="program" dynaTopic="on" dynaTopic.cacheSize="1"
    confParam="topic.metadata.propagation.max.ms=600000"`;
  const daemon = await startDaemon(t, HEAD + action(proxy, parameters));
  await daemon.send("log", ["<14>missing: late", "<14>one: 1", "<14>two: 2"]);
  await settled(daemon, 2);
  let questions = 0;
  proxy.intercept = ({ key, body }) => {
    if (key === Api.metadata && !body.includes("missing")) questions++;
  };
  await daemon.send("log", ["<14>one: 3", "<14>two: 4"]);
  t.like(await settled(daemon, 4), { delivered: 4, state: "up", counters: { suspended: undefined } });
  t.is(questions, 0);
  proxy.topicErrors.clear();
  t.like(await settled(daemon, 5), { delivered: 5 });
  t.deepEqual(await kafka.values("missing"), ["late"]);
});

withKafka("messages wait for a fixed topic that is forbidden", async (t) => {
  const kafka = await startKafka(t);
  const proxy = await startKafkaProxy(t, kafka);
  proxy.topicErrors.set("logs", 29);
  const daemon = await startDaemon(
    t,
    HEAD + action(proxy, 'topic="logs" confParam="topic.metadata.propagation.max.ms=0"'),
  );
  await daemon.send("log", numbered(3));
  await daemon.waitForNotice(/suspended.*topic logs: TOPIC_AUTHORIZATION_FAILED/);
  proxy.topicErrors.clear();
  t.like(await settled(daemon, 3), { delivered: 3 });
});

withKafka("a rejected record goes to the error file with the reason, and its neighbours arrive in order", async (t) => {
  const kafka = await startKafka(t);
  const proxy = await startKafkaProxy(t, kafka);
  proxy.intercept = ({ key, body }) => key === Api.produce && body.includes("poison") && produceError(body, 87);
  const daemon = await startDaemon(
    t,
    HEAD + action(proxy, 'topic="logs" confParam="message.max.bytes=2000" action.errorFile="@DIR@/errors"'),
  );
  const huge = "x".repeat(3000);
  await daemon.send(
    "log",
    numbered(100),
    "<14>app: poison",
    numbered(100, 100),
    `<14>app: ${huge}`,
    numbered(100, 200),
  );
  t.like(await settled(daemon, 302), { delivered: 300, drops: { rejected: 2 }, state: "up" });
  t.deepEqual(await kafka.values("logs"), counting(300));
  t.deepEqual(
    daemon
      .lines("errors")
      .map((line) => JSON.parse(line))
      .map(({ template0, reason }) => [template0, reason])
      .sort(),
    [
      ["poison", "logs-0: INVALID_RECORD"],
      [huge, "message.max.bytes is 2000: MESSAGE_TOO_LARGE"],
    ],
  );
});

withKafka("all replicas are asked to confirm, and a leader that moves suspends nothing", async (t) => {
  const kafka = await startKafka(t);
  const proxy = await startKafkaProxy(t, kafka);
  const acks = [];
  proxy.intercept = ({ key, body }) =>
    key === Api.produce && acks.push(body.readInt16BE(2)) === 2 && produceError(body, 6);
  const daemon = await startDaemon(t, HEAD + action(proxy, 'topic="logs" confParam="batch.num.messages=10"'));
  await daemon.send("log", numbered(100));
  const { counters } = await settled(daemon, 100);
  t.deepEqual([counters.retries, counters.suspended], [1, undefined]);
  t.deepEqual([...new Set(acks)], [-1]);
  t.deepEqual(await kafka.values("logs"), counting(100));
});

withKafka("nothing is lost while brokers go away, fall silent and come back, nor over a restart", async (t) => {
  const kafka = await startKafka(t);
  const proxy = await startKafkaProxy(t, kafka);
  const config =
    HEAD +
    action(
      proxy,
      `topic="logs" partitions.auto="on" confParam=${list("socket.timeout.ms=2000", "retries=0")}
    queue.type="LinkedList" queue.filename="kafka" queue.saveOnShutdown="on" queue.timeoutShutdown="100"`,
    );
  const first = await startDaemon(t, config);
  await first.send("log", numbered(500));
  await settled(first, 500);
  proxy.down();
  await first.send("log", numbered(500, 500));
  t.like(await waitForAccount(first, "omkafka", (own) => own.state === "down" && own.accepted === 1000), {
    waiting: 500,
  });
  assertBalanced(t, await first.status());
  t.is(await first.stop(), 0);

  proxy.up();
  proxy.intercept = ({ key }) => key === Api.produce && new Promise(() => undefined);
  const second = await startDaemon(t, config, { dir: first.dir });
  await waitForAccount(second, "omkafka", (own) => /no answer to Produce within 2 s/.test(own.lastError));
  proxy.intercept = undefined;
  t.like(await settled(second, 500), { delivered: 500 });
  await second.waitForNotice(/resumed/);
  t.deepEqual([...new Set(await kafka.values("logs"))].sort(), counting(1000).sort());
});

withKafka("kafkaHeader puts its headers on every record", async (t) => {
  const kafka = await startKafka(t);
  const long = "v".repeat(200);
  const headers = list("source=caf\u00e9", "pair=a=b", `long=${long}`);
  const daemon = await startDaemon(t, HEAD + action(kafka, `topic="logs" kafkaHeader=${headers}`));
  await daemon.send("log", numbered(2));
  await settled(daemon, 2);
  const read = await kafka.kcat(["-C", "-t", "logs", "-e", "-q", "-X", "check.crcs=true", "-f", "%s %h\\n"]);
  t.is(
    read,
    counting(2)
      .map((number) => `${number} source=caf\xc3\xa9,pair=a=b,long=${long}\n`)
      .join(""),
  );
});
