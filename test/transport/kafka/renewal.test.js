import test from "ava";
import { Cluster } from "../../../dist/transport/kafka/cluster.js";
import { clientProperties, readProperties, seedsOf } from "../../../dist/transport/kafka/properties.js";
import { startKafka } from "../../support/kafka.js";
import { Api, startKafkaProxy } from "../../support/kafka-proxy.js";
import { needs } from "../../support/peers.js";
import { waitFor } from "../../support/wait.js";

const withKafka = needs(test.serial, "kcat");
const { signal } = new AbortController();

async function startCluster(t, lifetimeMs) {
  const proxy = await startKafkaProxy(t, await startKafka(t, 1), { sasl: { user: "u", password: "p", lifetimeMs } });
  const login = [
    "security.protocol=sasl_plaintext",
    "sasl.mechanism=SCRAM-SHA-256",
    "sasl.username=u",
    "sasl.password=p",
  ];
  const { settings } = readProperties(clientProperties, {
    confParam: [`bootstrap.servers=${proxy.addresses}`, ...login],
  });
  const cluster = new Cluster(seedsOf({}, settings), settings, { globals: {} });
  t.teardown(() => cluster.close());
  return { proxy, cluster, connection: () => cluster.askAny(signal, async (connection) => connection) };
}

withKafka("no request meets a login that has expired or is being renewed", async (t) => {
  const { proxy, cluster, connection } = await startCluster(t, 2000);
  const first = await connection();
  const ask = async () => {
    while (proxy.logins < 3) await cluster.layout(["logs"], true, signal);
  };
  await Promise.all([ask(), ask()]);
  t.is(proxy.refusals, 0);
  await waitFor(() => first.socket.destroyed);
});

withKafka("a connection is replaced before its request numbers run out, and finishes what it has begun", async (t) => {
  const { proxy, cluster, connection } = await startCluster(t);
  const first = await connection();
  let answer;
  proxy.intercept = ({ key }) =>
    key === Api.metadata &&
    new Promise((resolve) => {
      answer = resolve;
    });
  const slow = cluster.layout(["logs"], true, signal);
  await waitFor(() => answer);
  proxy.intercept = undefined;
  first.requests = 2 ** 31 - 1000;
  t.not(await connection(), first);
  t.false(first.socket.destroyed);
  answer();
  t.true((await slow).has("logs"));
  await waitFor(() => first.socket.destroyed);
});
