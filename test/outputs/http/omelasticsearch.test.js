import test from "ava";
import { failure, startSearchServer } from "../../support/http.js";
import { assertBalanced } from "../../support/ledger.js";
import { startStore, utf8 } from "../../support/stores.js";
import { counting } from "../../support/switch.js";

const before = `template(name="text" type="string" string="%msg%")
  template(name="program" type="string" string="%app-name%")
  template(name="daily" type="string" string="%app-name%-%timereported:1:10:date-rfc3339%")
  template(name="pretty" type="string" option.json="on" string="{\\n\\"message\\": \\"%msg%\\"\\n}\\n")`;

function startIndexing(t, server, parameters) {
  const action = `type="omelasticsearch" server="${server.address ?? server}" errorFile="@DIR@/errors"
    healthCheckTimeout="0" ${parameters}`;
  return startStore(t, action, { before });
}

test.serial("sends documents in bulk to dynamic indexes, with an API key", async (t) => {
  const server = await startSearchServer(t);
  const parameters = `bulkMode="on" searchIndex="daily" dynSearchIndex="on" pipelineName="p" timeout="5s" apiKey="id:key"
    compress="on" template="pretty"`;
  const store = await startIndexing(t, `http://${server.address}/es/`, parameters);
  await store.log(utf8("é"), 'a"}\n{"delete":{}}\t\xff');
  await store.sendRaw(['<13>1 2025-01-02T03:04:05Z h a"b - - - x', "<13>1 - h _all - - - y"]);
  t.like(await store.settled(4), { delivered: 3 });
  t.deepEqual(server.documents, [
    { _index: "app-2024-03-07", pipeline: "p", source: { message: "é" } },
    { _index: "app-2024-03-07", pipeline: "p", source: { message: 'a"}\n{"delete":{}}\t\ufffd' } },
    { _index: 'a"b-2025-01-02', pipeline: "p", source: { message: "x" } },
  ]);
  t.like(server.requests[0], {
    url: "/es/_bulk?timeout=5s",
    headers: { authorization: "ApiKey aWQ6a2V5", "content-type": "application/x-ndjson" },
  });
  t.regex(store.errors()[0].reason, /cannot be the name of an index/);
});

test.serial("without bulk mode it uses the index API, and a document that exists counts as delivered", async (t) => {
  const server = await startSearchServer(
    t,
    ({ message }) => message === "bad" && failure(400, "mapper_parsing_exception", "no"),
  );
  const store = await startIndexing(t, server, 'writeOperation="create" bulkId="text" dynBulkId="on"');
  await store.log("a/b?", "a/b?", "bad", "c");
  t.like(await store.settled(4), { delivered: 3, counters: { "response.duplicate": 1 } });
  t.is(server.requests[0].url, "/system/_doc/a%2Fb%3F?op_type=create");
  t.deepEqual(server.messages(), ["a/b?", "c"]);
  t.like(store.errors(), [{ reason: "status 400: mapper_parsing_exception: no" }]);
});

test.serial("of a bulk request, only what got a 429 is sent again, and only what got a 400 is given up", async (t) => {
  const busy = new Set(["3", "150", "151"]);
  const server = await startSearchServer(t, ({ message }) => {
    if (busy.delete(message)) return failure(429, "es_rejected_execution_exception", "queue is full");
    const error = {
      type: "mapper_parsing_exception",
      reason: "value 'no write index'",
      caused_by: { type: "a", reason: "b" },
    };
    return message === "7" && { status: 400, error };
  });
  const store = await startIndexing(t, server, 'bulkMode="on"');
  await store.log(counting(200));
  t.like(await store.settled(200), { delivered: 199, counters: { "response.bulkrejection": 3 } });
  t.deepEqual(server.messages().sort(), counting(200).toSpliced(7, 1).sort());
  const [{ request, reason }, ...others] = store.errors();
  t.regex(request.postdata, /^\{"index":\{"_index":"system"\}\}\n\{"message":"7",.*\}\n$/);
  t.regex(reason, /mapper_parsing_exception: .*; caused by a: b$/);
  t.deepEqual(others, []);
  assertBalanced(t, await store.status());
});

test.serial("a request that is too large or invalid as a whole is split", async (t) => {
  const server = await startSearchServer(t);
  server.answer = (request) => (request.body.length > 4000 ? [413] : server.api(request));
  const store = await startIndexing(t, server, 'bulkMode="on" bulkId="text" dynBulkId="on"');
  await store.log(counting(100), "i".repeat(513), "x".repeat(4000), counting(100, 100));
  t.like(await store.settled(202), { dropped: 2, counters: { suspended: undefined } });
  t.deepEqual(server.messages(), counting(200));
  t.deepEqual(
    store.errors().map(({ reason }) => /id is too long|413/.exec(reason)[0]),
    ["id is too long", "413"],
  );
});

test.serial("faults of the cluster, and answers that make no sense, lose nothing", async (t) => {
  const server = await startSearchServer(t);
  const store = await startIndexing(
    t,
    server,
    'bulkMode="on" searchType="events" pipelineName="p" uid="me" pwd="s3cret"',
  );
  await store.log("one");
  await store.outage(/unknown parameter \[_type\]/);
  for (const [status, type, reason] of [
    [403, "cluster_block_exception", "index read-only"],
    [404, "index_not_found_exception", "no such index"],
    [400, "index_closed_exception", "closed"],
    [400, "illegal_argument_exception", "pipeline with id [p] does not exist"],
    [503, "unavailable_shards_exception", "primary shard is not active"],
  ]) {
    Object.assign(server, { hasTypes: true, judge: () => failure(status, type, reason) });
    await store.outage(new RegExp(type));
  }
  for (const [answer, pattern] of [
    [[401, failure(401, "security_exception", "s3cret is wrong")], /HTTP 401.*\*\*\* is wrong/],
    [[429, failure(429, "circuit_breaking_exception", "data too large")], /HTTP 429/],
    [[400, "<html>proxy</html>"], /HTTP 400: <html>/],
    [[200, "<html>welcome</html>"], /does not say what became.*welcome/],
    [[200, { errors: true, items: [] }], /does not say what became.*items/],
    [[200, { errors: true, items: [null] }], /no reason given/],
    [[200, { padding: "x".repeat(2 ** 21), errors: false }], /does not say what became.*padding/],
  ]) {
    server.answer = () => answer;
    await store.outage(pattern);
  }
  Object.assign(server, { answer: server.api, judge: () => undefined });
  t.like(await store.settled(1), { delivered: 1 });
  t.like(server.documents, [{ _type: "events" }]);
  t.notRegex(await store.said(), /s3cret/);
});

test.serial("a record that is not one JSON document cannot add operations to a bulk request", async (t) => {
  const server = await startSearchServer(t);
  const store = await startIndexing(t, server, 'bulkMode="on" template="text"');
  await store.log('{"message":1}\n{"delete":{"_index":"a","_id":"1"}}', "", "{broken", '{"message":2}');
  t.like(await store.settled(4), { delivered: 1, dropped: 3 });
  t.deepEqual(server.messages(), [2]);
  t.false(server.requests.some(({ body }) => body.includes("delete")));
});

for (const bulkMode of ["on", "off"]) {
  test.serial(`a document in the failure store is counted as such, with bulkMode ${bulkMode}`, async (t) => {
    const diverted = { status: 201, _index: ".fs-logs-000001", failure_store: "used" };
    const server = await startSearchServer(t, ({ message }) => message === "odd" && diverted);
    const store = await startIndexing(t, server, `bulkMode="${bulkMode}"`);
    await store.log("one", "odd", "two");
    const counters = { "response.success": 2, "response.failurestore": 1, "fail.es": undefined };
    t.like(await store.settled(3), { delivered: 3, counters });
    await store.waitForNotice(/could not be indexed, and is in its data stream's failure store/);
  });
}

for (const bulkMode of ["on", "off"]) {
  test.serial(`documents for a sick index wait by themselves, with bulkMode ${bulkMode}`, async (t) => {
    const faults = {
      blocked: failure(403, "cluster_block_exception", "index [blocked] blocked by: [FORBIDDEN/8/index write (api)];"),
      missing: failure(404, "index_not_found_exception", "no such index [missing]"),
      closed: failure(400, "index_closed_exception", "closed"),
    };
    const server = await startSearchServer(t, (_source, { _index }) => faults[_index]);
    const store = await startIndexing(t, server, `bulkMode="${bulkMode}" searchIndex="program" dynSearchIndex="on"`);
    const sickCount = bulkMode === "on" ? 1500 : 3;
    const send = (index, count) => store.sendRaw(counting(count).map((text) => `<13>1 - h ${index} - - - ${text}`));
    const inIndex = (name) =>
      server.documents.filter(({ _index }) => _index === name).map(({ source }) => source.message);
    for (const index of Object.keys(faults)) await send(index, sickCount);
    await store.waitForNotice(/will retry: .*(cluster_block|index_not_found|index_closed)_exception/);
    await send("healthy", 50);
    t.like(await store.settled(50), { delivered: 50, state: "up", counters: { suspended: undefined } });

    server.judge = () => undefined;
    t.like(await store.settled(50 + 3 * sickCount), { dropped: 0 });
    for (const index of Object.keys(faults)) t.deepEqual(inIndex(index), counting(sickCount));
    server.judge = () => failure(403, "cluster_block_exception", "blocked by: [FORBIDDEN/6/cluster read-only (api)];");
    await send("healthy", 1);
    await store.outage(/cluster read-only/);
  });
}
