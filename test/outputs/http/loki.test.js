import test from "ava";
import fc from "fast-check";
import { SizeLimit } from "../../../dist/outputs/http/size-limit.js";
import { DistinctTimes } from "../../../dist/outputs/omhttp/loki.js";
import { startWebServer } from "../../support/http.js";
import { runs } from "../../support/property.js";
import { startStore } from "../../support/stores.js";
import { counting } from "../../support/switch.js";

const before = `template(name="text" type="string" string="%msg%")
  template(name="stream" type="string" option.json="on"
    string="{\\"stream\\": {}, \\"values\\": [[ \\"%timereported:::date-unixtimestamp%000000000\\", \\"%msg%\\" ]]}")`;
const LOKI = 'batch="on" batch.format="lokirest"';

const startPushing = (t, { address }, parameters) =>
  startStore(t, `type="omhttp" server="http://${address}" ${parameters}`, { before });
const entriesOf = (bodies) => bodies.flatMap((body) => JSON.parse(body).streams.flatMap(({ values }) => values));

for (const template of ["", 'template="stream"']) {
  test.serial(`repeats get times of their own, which a retry keeps (${template || "no template"})`, async (t) => {
    const server = await startWebServer(t, () => [server.requests.length === 2 ? 503 : 204]);
    const store = await startPushing(t, server, `${LOKI} batch.maxSize="7" ${template}`);
    await store.log(Array.from({ length: 1200 }, (_, at) => (at % 5 === 4 ? "other" : "same")));
    await store.settled(1200);
    const kept = new Set(entriesOf(server.accepted()).map(String));
    t.is(kept.size, 1200);
    const [, failed, again] = server.requests.map(({ body }) => entriesOf([body]));
    t.deepEqual(again.slice(0, failed.length), failed);
  });
}

test("times are distinct, in order and the same, wherever batches end and fail", (t) => {
  const lines = fc.array(fc.constantFrom("a", "b", "c"), { maxLength: 40, size: "max" });
  const attempts = fc.array(fc.tuple(fc.nat(10), fc.nat(10)), { maxLength: 20 });
  const recordOf = (line) => ({ path: "/", text: `{"values":[["1000","${line}"]]}` });
  const property = fc.property(lines, attempts, (all, sizes) => {
    const [calm, times] = [new DistinctTimes(), new DistinctTimes()];
    const expected = all.map((line) => calm.apply(recordOf(line)).text);
    const sent = [];
    for (const [offered, taken] of [...sizes, [all.length, all.length]]) {
      const batch = all.slice(sent.length, sent.length + offered).map((line) => times.apply(recordOf(line)));
      sent.push(...batch.slice(0, taken).map(({ text }) => text));
      for (const record of batch.slice(taken)) record.onRetry();
    }
    t.deepEqual(sent, expected);
    t.is(new Set(sent).size, all.length);
    const stamps = sent.map((text) => JSON.parse(text).values[0][0]);
    t.deepEqual(stamps, stamps.toSorted());
    if (new Set(all).size === all.length) t.true(stamps.every((time) => time === "1000"));
  });
  fc.assert(property, runs());
});

test.serial("a push has at most 1 MiB", async (t) => {
  const server = await startWebServer(t);
  const together = 'queue.type="LinkedList" queue.minDequeueBatchSize="30" queue.minDequeueBatchSize.timeout="600000"';
  const store = await startPushing(t, server, `${LOKI} batch.maxBytes="10m" ${together}`);
  await store.log(counting(30).map((number) => number.padEnd(100_000)));
  await store.settled(30);
  t.is(entriesOf(server.accepted()).length, 30);
  t.true(server.requests.every(({ body }) => body.length <= 2 ** 20));
});

for (const status of [429, 500]) {
  test.serial(`requests shrink for a server that says ${status} to large ones`, async (t) => {
    const server = await startWebServer(t, ({ body }) => [body.length > 40_000 ? status : 204]);
    const store = await startPushing(t, server, 'batch="on" template="text"');
    const texts = counting(100).map((number) => number.padEnd(1000, "x"));
    await store.log(texts);
    t.like(await store.settled(100), { delivered: 100 });
    t.deepEqual(server.accepted().join("\n").split("\n"), texts);
  });
}

test("requests grow back after an outage, and stop short of a size that fails again", (t) => {
  const limit = new SizeLimit(2 ** 20);
  limit.failed(limit.bytes);
  t.is(limit.bytes, 2 ** 20);
  for (let left = 20; left > 0; left--) limit.failed(Math.max(limit.bytes, 100));
  t.true(limit.bytes < 100);
  for (let left = 15; left > 0; left--) limit.succeeded(Math.max(limit.bytes, 100));
  t.is(limit.bytes, 2 ** 20);

  let failures = 0;
  for (let left = 100; left > 0; left--) {
    if (limit.bytes <= 100_000) limit.succeeded(limit.bytes);
    else {
      failures++;
      limit.failed(limit.bytes);
    }
  }
  t.like({ failures, bytes: limit.bytes }, { failures: 4, bytes: 65_536 });
});
