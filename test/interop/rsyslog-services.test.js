/** The same config runs on rsyslogd and on logweir, and the service must see the same. */
import test from "ava";
import { freePort, startDaemon } from "../support/daemon.js";
import { startSearchServer } from "../support/http.js";
import { list, startKafka } from "../support/kafka.js";
import { asLines, sendStream, startRsyslog } from "../support/network.js";
import { needs, rsyslogModule } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const withKafka = needs(test.serial, "rsyslogd", "kcat", rsyslogModule("imkafka"));
const withSearch = needs(test.serial, "rsyslogd", rsyslogModule("omelasticsearch"));
const MESSAGES = [
  "<14>1 2024-03-07T09:00:01Z web1 shop - - - first",
  '<11>1 2024-03-07T09:00:02Z web2 mail 7 - - say "caf\xc3\xa9"',
  "<38>1 2024-03-07T09:00:03Z web1 shop - - - last",
];
const PROGRAMS = { rsyslog: startRsyslog, logweir: (t, config) => startDaemon(t, config) };

/** Gives what `use` makes of each program, by its name. */
async function onBoth(use) {
  const results = Object.entries(PROGRAMS).map(async ([name, start]) => [name, await use(name, start)]);
  return Object.fromEntries(await Promise.all(results));
}

async function sendThrough(t, start, rules) {
  const port = await freePort();
  await start(t, `module(load="imtcp") input(type="imtcp" address="127.0.0.1" port="${port}")\n${rules}`, [port]);
  await sendStream(t, port, asLines(MESSAGES));
}

withKafka("imkafka reads a topic from its start for a new group", async (t) => {
  const kafka = await startKafka(t, 1);
  await kafka.write("logs", MESSAGES, "-p", "0");
  const { rsyslog, logweir } = await onBoth(async (name, start) => {
    const config = `module(load="imkafka")
      input(type="imkafka" ${kafka.broker} topic="logs" consumerGroup="${name}" confParam=${list("session.timeout.ms=6000")})
      template(name="parts" type="string" string="%pri%|%hostname%|%syslogtag%|%inputname%|%msg%\\n")
      action(type="omfile" file="@DIR@/out" template="parts")`;
    return (await start(t, config, [])).waitForLines("out", MESSAGES.length);
  });
  t.deepEqual(logweir, rsyslog);
});

withKafka("omkafka gives records the same topics, partitions, keys and values", async (t) => {
  const kafka = await startKafka(t, 1);
  const { rsyslog, logweir } = await onBoth(async (name, start) => {
    const rules = `module(load="omkafka")
      template(name="topic" type="string" string="${name}-%app-name%")
      template(name="host" type="string" string="%hostname%")
      action(type="omkafka" ${kafka.broker} topic="topic" dynaTopic="on" key="host" dynaKey="on" partitions.auto="on")`;
    await sendThrough(t, start, rules);
    return waitFor(async () => {
      const records = [...(await kafka.read(`${name}-shop`)), ...(await kafka.read(`${name}-mail`))];
      return records.length === MESSAGES.length && records;
    });
  });
  t.deepEqual(logweir, rsyslog);
});

withSearch("omelasticsearch puts the same documents in the same indexes, over plain HTTP by default", async (t) => {
  const { rsyslog, logweir } = await onBoth(async (_name, start) => {
    const server = await startSearchServer(t);
    server.answer = (request) => (request.method === "POST" ? server.api(request) : [200, {}]);
    const rules = `module(load="omelasticsearch")
      template(name="index" type="string" string="logs-%app-name%")
      template(name="id" type="string" string="%pri%")
      template(name="document" type="string" option.json="on" string="{\\"message\\":\\"%msg%\\"}")
      action(type="omelasticsearch" server="127.0.0.1" serverPort="${server.port}" uid="me" pwd="pw" bulkMode="on"
        searchType="" searchIndex="index" dynSearchIndex="on" bulkId="id" dynBulkId="on" writeOperation="create"
        pipelineName="p" template="document")`;
    await sendThrough(t, start, rules);
    await waitFor(() => server.documents.length === MESSAGES.length);
    const { url, headers } = server.requests.findLast(({ method }) => method === "POST");
    return { url, login: headers.authorization, documents: server.documents.toSorted((a, b) => a._id - b._id) };
  });
  t.deepEqual(logweir, rsyslog);
});
