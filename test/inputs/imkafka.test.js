import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { hostname } from "node:os";
import test from "ava";
import { startDaemon } from "../support/daemon.js";
import { list, QUICK_GROUP, startKafka, waitForAccount } from "../support/kafka.js";
import { Api, framed, int, short, startKafkaProxy, string } from "../support/kafka-proxy.js";
import { assertBalanced, numbered } from "../support/ledger.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const withKafka = needs(test.serial, "kcat");
/** The mock cluster takes nearly a session's time for each rebalance. */
const PATIENCE_MS = 120_000;

const HEAD = `
module(load="imkafka")
template(name="raw" type="string" string="%rawmsg%\\n")
`;
const input = ({ broker }, { topic = "logs", group = "readers", properties = [], more = "" } = {}) =>
  `input(type="imkafka" ${broker} topic="${topic}" consumerGroup="${group}" confParam=${list(QUICK_GROUP, properties)} ${more})\n`;
const TO_FILE = 'action(type="omfile" file="@DIR@/out" template="raw")\n';
/** Stuck for as long as the file `gate` says so. */
const GATED = `action(type="omfile" file="@DIR@/out" template="raw" action.externalState.file="@DIR@/gate"
  action.resumeRetryCount="-1" queue.type="LinkedList" queue.size="1000" queue.timeoutShutdown="100")\n`;
const SHUT = { files: { gate: "SUSPENDED" } };
const OPEN = { files: { gate: "" } };

const until = (daemon, condition) => waitForAccount(daemon, "imkafka", condition, PATIENCE_MS);
const lines = (daemon, count) => daemon.waitForLines("out", count, PATIENCE_MS);
const sorted = (texts) => texts.toSorted();

function hasAll(daemons, expected) {
  const missing = () => {
    const seen = new Set(daemons.flatMap((daemon) => daemon.lines("out")));
    return expected.filter((line) => !seen.has(line));
  };
  return waitFor(
    () => missing().length === 0,
    () => `${missing().length} messages, such as ${missing()[0]}`,
    PATIENCE_MS,
  );
}

withKafka("records are parsed as rsyslog parses them, with and without parseHostname", async (t) => {
  const kafka = await startKafka(t);
  await kafka.write(
    "logs",
    ["k|<13>Jan  2 03:04:05 h1 app[1]: a\tb \xff", "k|", "k|<165>1 2020-01-01T00:00:00Z h2 a p m - five"],
    "-K|",
    "-p",
    "0",
    "-H",
    "name=value",
  );
  const daemon = await startDaemon(
    t,
    `${HEAD}template(name="parts" type="string" string="%pri%|%hostname%|%syslogtag%|%inputname%|%msg%\\n")
    ruleset(name="hosts") { action(type="omfile" file="@DIR@/hosts" template="parts") }
    action(type="omfile" file="@DIR@/out" template="parts")
    ${input(kafka)}${input(kafka, { group: "other", more: 'parseHostname="on" ruleset="hosts"' })}`,
  );
  const five = "165|h2|a[p]|imkafka|five";
  t.deepEqual(await lines(daemon, 2), [`13|${hostname().split(".")[0]}|h1|imkafka| app[1]: a#011b \xff`, five]);
  t.deepEqual(await daemon.waitForLines("hosts", 2), ["13|h1|app[1]:|imkafka| a#011b \xff", five]);
  t.like(await until(daemon, (own) => own.counters.lag === 0), { passed: 2, drops: { empty: 1 } });
});

withKafka("a pattern reads topics in each of kcat's codecs, and one that appears later from its start", async (t) => {
  const kafka = await startKafka(t);
  const codecs = ["gzip", "snappy", "lz4", "zstd"];
  // Over a megabyte unpacked, and at most a twentieth of that packed.
  const texts = (codec) => numbered(1500, 0, `<14>${codec}: ${"x".repeat(1000)}`);
  for (const codec of codecs) {
    const limits = ["batch.size=3000000", "message.max.bytes=3000000", "linger.ms=500"].flatMap((one) => ["-X", one]);
    await kafka.write(`logs-${codec}`, texts(codec), "-p", "0", "-z", codec, ...limits);
  }
  await kafka.write("other", ["<14>not for us"]);
  const properties = ["topic.metadata.refresh.interval.ms=300"];
  const daemon = await startDaemon(t, HEAD + TO_FILE + input(kafka, { topic: "^logs-.*", properties }));
  await lines(daemon, 6000);
  await kafka.write("logs-late", ["<14>late"]);
  await hasAll([daemon], ["<14>late"]);
  t.deepEqual(sorted(daemon.lines("out")), sorted([...codecs.flatMap(texts), "<14>late"]));
});

withKafka(
  "with auto.offset.reset=latest a new group begins at the end, and a restart or a reload goes on where it stopped",
  async (t) => {
    const kafka = await startKafka(t);
    await kafka.spread("logs", numbered(8, 0, "<14>old:"));
    const config = (...more) =>
      HEAD + TO_FILE + input(kafka, { properties: ["auto.offset.reset=latest", "session.timeout.ms=10000", ...more] });
    const first = await startDaemon(t, config());
    // Each partition has a position only once its leader has answered.
    await waitFor(
      async () => {
        await kafka.spread("logs", numbered(4, 0, "<14>probe:"));
        return new Set(first.lines("out")).size === 4;
      },
      "all partitions to be read",
      PATIENCE_MS,
    );
    await kafka.spread("logs", numbered(100));
    await hasAll([first], numbered(100));
    t.is(await first.stop(), 0);

    await kafka.spread("logs", numbered(100, 100));
    const second = await startDaemon(t, config("auto.commit.interval.ms=600000"), { dir: first.dir });
    await hasAll([second], numbered(200));
    t.true((await second.reload(config("client.id=renamed"))).ok);
    await kafka.spread("logs", numbered(100, 200));
    await hasAll([second], numbered(300));
    t.deepEqual(sorted(second.lines("out").filter((line) => !line.includes("probe"))), sorted(numbered(300)));
  },
);

for (const signal of ["SIGKILL", "SIGTERM"]) {
  withKafka(`a stuck output stops the reading, and what it held is read again after ${signal}`, async (t) => {
    const kafka = await startKafka(t);
    const texts = numbered(12_000);
    await kafka.write("logs", texts, "-p", "0", "-X", "batch.num.messages=500");
    const config = HEAD + GATED + input(kafka);
    const first = await startDaemon(t, config, SHUT);
    await until(first, (own) => own.passed >= 1000 && own.counters.commits > 0);
    const status = await first.status();
    assertBalanced(t, status);
    t.true(status.inputs[0].passed < 6000);
    t.is(status.inputs[0].counters.lag, texts.length);
    await first.stop(signal);
    const second = await startDaemon(t, config, { dir: first.dir, ...OPEN });
    await hasAll([second], texts);
    t.deepEqual([...new Set(second.lines("out"))], texts);
  });
}

withKafka("a rebalance gives the new member what the old one had read but not delivered", async (t) => {
  const kafka = await startKafka(t);
  const texts = numbered(400);
  await kafka.spread("logs", texts);
  const stuck = await startDaemon(t, HEAD + GATED + input(kafka), SHUT);
  await until(stuck, (own) => own.passed >= texts.length);
  const healthy = await startDaemon(t, HEAD + TO_FILE + input(kafka));
  await lines(healthy, texts.length / 2);
  await until(stuck, (own) => own.counters.partitions === 2);
  await stuck.stop("SIGKILL");
  await hasAll([healthy], texts);
  t.deepEqual(stuck.lines("out"), []);
});

withKafka("it shares a group with librdkafka's consumer", async (t) => {
  const kafka = await startKafka(t);
  await kafka.write("logs", ["<14>first"], "-p", "0");
  const daemon = await startDaemon(t, HEAD + TO_FILE + input(kafka));
  await lines(daemon, 1);
  const properties = ["auto.offset.reset=earliest", "session.timeout.ms=6000", "heartbeat.interval.ms=300"];
  const kcat = spawn(
    "kcat",
    ["-b", kafka.addresses, "-u", "-q", ...properties.flatMap((one) => ["-X", one]), "-G", "readers", "logs"],
    { stdio: ["ignore", "pipe", "ignore"] },
  );
  t.teardown(() => kcat.kill("SIGKILL"));
  let theirs = "";
  kcat.stdout.on("data", (chunk) => {
    theirs += chunk;
  });
  await until(daemon, (own) => own.counters.partitions === 2);
  await kafka.spread("logs", numbered(40));
  const all = () => new Set([...theirs.split("\n"), ...daemon.lines("out")].filter((line) => line.includes("app:")));
  await waitFor(() => all().size === 40 && theirs.includes("app:"), "both members' shares", PATIENCE_MS);
  t.deepEqual(sorted([...all()]), sorted(numbered(40)));
});

withKafka("it waits for its topic and for brokers, says so, and repeats nothing when they are back", async (t) => {
  const kafka = await startKafka(t);
  const proxy = await startKafkaProxy(t, kafka);
  proxy.topicErrors.set("logs", 3);
  const daemon = await startDaemon(t, HEAD + TO_FILE + input(proxy, { properties: ["auto.offset.reset=latest"] }));
  await daemon.waitForNotice(/suspended.*topic logs: UNKNOWN_TOPIC_OR_PARTITION/);
  await kafka.spread("logs", numbered(100));
  proxy.topicErrors.clear();
  await lines(daemon, 100);
  await until(daemon, (own) => own.state === "up");
  proxy.down();
  await until(daemon, (own) => own.state === "down");
  await kafka.spread("logs", numbered(100, 100));
  proxy.up();
  await hasAll([daemon], numbered(200));
  await until(daemon, (own) => own.state === "up");
  t.deepEqual(sorted(daemon.lines("out")), sorted(numbered(200)));
});

withKafka("a damaged batch holds up its own partition only, and is not skipped", async (t) => {
  const kafka = await startKafka(t, 1);
  const proxy = await startKafkaProxy(t, kafka);
  await kafka.write("logs", ["<14>fragile"], "-p", "0");
  proxy.intercept = async ({ key, forward }) =>
    key === Api.fetch && Buffer.from((await forward()).toString("latin1").replace("fragile", "damaged"), "latin1");
  const daemon = await startDaemon(t, HEAD + TO_FILE + input(proxy));
  await daemon.waitForNotice(/suspended.*logs-0: the batch at offset 0 fails its checksum/, PATIENCE_MS);
  await kafka.write("logs", ["<14>neighbour"], "-p", "1");
  await lines(daemon, 1);
  proxy.intercept = undefined;
  t.deepEqual(await lines(daemon, 2), ["<14>neighbour", "<14>fragile"]);
});

withKafka("records that Kafka deleted before they were read are counted, and the rest is read", async (t) => {
  const kafka = await startKafka(t);
  const proxy = await startKafkaProxy(t, kafka);
  await kafka.write("logs", ["<14>first"], "-p", "0");
  const daemon = await startDaemon(t, HEAD + TO_FILE + input(proxy));
  await lines(daemon, 1);
  proxy.down();
  await kafka.write("logs", numbered(7000, 0, `<14>${"x".repeat(1000)}`), "-p", "0");
  const kept = await kafka.values("logs");
  proxy.up();
  await hasAll([daemon], kept);
  t.like(await until(daemon, (own) => own.dropped > 0), { drops: { expired: 7000 - kept.length } });
});

withKafka("a rebalance in the middle of a large batch repeats nothing", async (t) => {
  const kafka = await startKafka(t, 1);
  const proxy = await startKafkaProxy(t, kafka);
  const texts = numbered(10_000);
  await kafka.write("logs", texts, "-p", "0", "-X", "linger.ms=500");
  const daemon = await startDaemon(t, HEAD + GATED + input(proxy), SHUT);
  await until(daemon, (own) => own.passed >= 1000);
  const REBALANCE_IN_PROGRESS = 27;
  proxy.intercept = ({ key }) => {
    if (key === Api.join) proxy.intercept = undefined;
    return key === Api.heartbeat && Buffer.concat([int(0), short(REBALANCE_IN_PROGRESS)]);
  };
  await until(daemon, (own) => own.counters.rebalances >= 2);
  writeFileSync(daemon.path("gate"), "");
  await hasAll([daemon], texts);
  t.deepEqual(daemon.lines("out"), texts);
});

for (const [change, topic, expected] of [
  ["is another", "new", ["<14>new"]],
  ["takes in another", "^(old|new)$", ["<14>new", "<14>old"]],
]) {
  withKafka(`a member with a fixed name reads the right topics if its topic ${change}`, async (t) => {
    const kafka = await startKafka(t, 1);
    const proxy = await startKafkaProxy(t, kafka);
    for (const name of ["old", "new"]) await kafka.write(name, [`<14>${name}`], "-p", "0");
    // As a broker does, it hands out the old partitions until the member joins with a subscription unlike its last.
    let known;
    proxy.intercept = ({ key, body }) => {
      const fine = [int(0), short(0)];
      if (key === Api.heartbeat) return Buffer.concat(fine);
      if (key === Api.sync) {
        return Buffer.concat([...fine, framed(short(0), int(1), string("old"), int(1), int(0), int(0))]);
      }
      if (key !== Api.join) return undefined;
      const protocols = body.subarray(body.indexOf(string("consumer")));
      known ??= protocols;
      if (known.equals(protocols)) {
        return Buffer.concat([...fine, int(7), string("range"), string("other"), string("fixed-1"), int(0)]);
      }
      proxy.intercept = undefined;
    };
    const properties = ["group.instance.id=fixed"];
    const daemon = await startDaemon(t, HEAD + TO_FILE + input(proxy, { topic, properties }));
    await hasAll([daemon], expected);
    t.deepEqual(sorted(daemon.lines("out")), expected);
  });
}

withKafka("split.json.records makes a message of each element, and passes other records whole", async (t) => {
  const kafka = await startKafka(t);
  await kafka.write("logs", ['{"records":[{"a":1},{"b":2}]}', "plain"]);
  const daemon = await startDaemon(t, HEAD + input(kafka, { more: 'split.json.records="on"' }) + TO_FILE);
  t.deepEqual(sorted(await lines(daemon, 3)), ["plain", '{"a":1}', '{"b":2}']);
});
