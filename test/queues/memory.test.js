import { setImmediate as nextTurn } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import test from "ava";
import { JsonObject } from "../../dist/message/json.js";
import { checkQueueSettings } from "../../dist/queues/parameters.js";
import { waitFor } from "../support/wait.js";
import * as q from "./support.js";

const LIST = { type: "LinkedList" };
const HOUR_MS = 3_600_000;

test("hands out the messages, in order and in batches", async (t) => {
  const queue = await q.open({ ...LIST, dequeueBatchSize: 4 });
  const messages = q.numbered(0, 10);
  queue.push(messages, false);
  const sink = await q.drained(queue);
  t.deepEqual(sink.messages, messages);
  t.deepEqual(sink.batches, [4, 4, 2]);
  t.deepEqual(q.counts(queue), { accepted: 10, delivered: 10, waiting: 0 });
});

test("a burst far above the size reaches a consumer that keeps moving", async (t) => {
  const queue = await q.open({ ...LIST, size: 10, timeoutEnqueue: HOUR_MS });
  for (let start = 0; start < 5000; start += 50) queue.push(q.numbered(start, start + 50), false);
  t.deepEqual((await q.drained(queue)).numbers, q.range(0, 5000));
});

test("a full queue drops the newest messages once timeoutEnqueue has passed", async (t) => {
  const queue = await q.open({ ...LIST, size: 10, timeoutEnqueue: 20 });
  const receipt = q.pushTracked(queue, q.numbered(0, 25), "held");
  t.is(receipt.safe, undefined);
  await waitFor(() => receipt.safe === false);
  t.deepEqual(q.counts(queue), { accepted: 25, delivered: 0, waiting: 10, "queue-full": 15 });
  t.regex(queue.logged[0], /dropped 15 messages \(queue-full/);
  t.deepEqual((await q.drained(queue)).numbers, q.range(0, 10));
});

test("a source that can wait loses nothing beside messages that time out", async (t) => {
  const queue = await q.open({ ...LIST, size: 2, timeoutEnqueue: 20 });
  queue.push(q.numbered(0, 4), false);
  const receipt = q.pushTracked(queue, q.numbered(4, 8), "held", true);
  await waitFor(() => receipt.safe && queue.account.dropped > 0);
  t.deepEqual((await q.drained(queue)).numbers, [0, 1, 4, 5, 6, 7]);
});

test("maxBytes bounds the queue and what waits beside it", async (t) => {
  const queue = await q.open({ ...LIST, size: 3, maxBytes: 100_000, timeoutEnqueue: HOUR_MS });
  queue.push(q.numbered(0, 100, "x".repeat(10_000)), false);
  t.deepEqual(q.counts(queue), { accepted: 100, delivered: 0, waiting: 10, "queue-full": 90 });
  t.deepEqual((await q.drained(queue)).numbers, q.range(0, 10));
});

test("a source that can wait loses nothing, and is held back until there is room", async (t) => {
  const queue = await q.open({ ...LIST, size: 100, fullDelayMark: 50, dequeueBatchSize: 10 });
  queue.push(q.numbered(0, 49), true);
  t.false(queue.congested);
  queue.push(q.numbered(49, 200), true);
  t.true(queue.congested);
  const sink = q.attached(queue, 160);
  await waitFor(() => !queue.congested && sink.suspended);
  t.deepEqual(q.counts(queue), { accepted: 200, delivered: 160, waiting: 40 });
});

test("the light delay mark slows a source without stopping it", async (t) => {
  const queue = await q.open({ ...LIST, size: 100, lightDelayMark: 10 });
  queue.push(q.numbered(0, 10), true);
  t.true(queue.congested);
  await waitFor(() => !queue.congested);
  queue.push(q.numbered(10, 11), true);
  t.true(queue.congested);
});

test("past the discard mark, new and old messages of low severity make way", async (t) => {
  const queue = await q.open({ ...LIST, size: 100, discardMark: 4, discardSeverity: 6 });
  const messages = [7, 7, 7, 7, 6, 3, 5].map((severity, number) => q.messageOf(number, 8 + severity));
  t.true(q.pushTracked(queue, messages, "held").safe);
  t.deepEqual((await q.drained(queue)).numbers, [2, 3, 5, 6]);
  t.deepEqual(q.counts(queue), { accepted: 7, delivered: 4, waiting: 0, "discard-mark": 3 });
});

test("each queue samples by itself, across batches", async (t) => {
  const queues = [await q.open({ ...LIST, samplingInterval: 3 }), await q.open({ ...LIST, samplingInterval: 5 })];
  for (let start = 1; start < 11; start += 2)
    for (const queue of queues) queue.push(q.numbered(start, start + 2), false);
  t.deepEqual((await q.drained(queues[0])).numbers, [3, 6, 9]);
  t.deepEqual((await q.drained(queues[1])).numbers, [5, 10]);
  t.is(q.counts(queues[0]).sampled, 7);
});

test("a held receipt settles at once, and a durable one on delivery or with the consumer's own hold", async (t) => {
  const queue = await q.open(LIST);
  t.true(q.pushTracked(queue, q.numbered(0, 2), "held").safe);
  const durable = q.pushTracked(queue, q.numbered(2, 4), "durable");
  const passedOn = [];
  queue.resume({ batchSize: 9, isFull: () => false, take: (_, receipt) => passedOn.push(receipt), endBatch() {} });
  await waitFor(() => queue.size === 0);
  t.is(durable.safe, undefined);
  for (const receipt of passedOn) receipt?.release();
  t.true(durable.safe);
});

test("waits for a minimum batch until its timeout", async (t) => {
  const patient = await q.open({ ...LIST, minDequeueBatchSize: 5, "minDequeueBatchSize.timeout": HOUR_MS });
  const hasty = await q.open({ ...LIST, minDequeueBatchSize: 5, "minDequeueBatchSize.timeout": 30 });
  const sinks = [q.attached(patient), q.attached(hasty)];
  for (const queue of [patient, hasty]) queue.push(q.numbered(0, 3), false);
  await waitFor(() => hasty.size === 0);
  patient.push(q.numbered(3, 6), false);
  await waitFor(() => patient.size === 0);
  patient.push(q.numbered(6, 7), false);
  patient.drain();
  await waitFor(() => patient.size === 0);
  t.deepEqual([sinks[0].batches, sinks[1].batches], [[6, 1], [3]]);
});

test("a slow-down and a closed time window hold batches back, and rule out a bypass", async (t) => {
  const hour = new Date().getHours();
  const window = (begin, end) => ({
    ...LIST,
    dequeueTimeBegin: (hour + begin) % 24,
    dequeueTimeEnd: (hour + end) % 24,
  });
  const slow = { ...LIST, dequeueSlowDown: HOUR_MS * 1000, dequeueBatchSize: 1 };
  const queues = await Promise.all([slow, window(2, 23), window(23, 2), LIST].map((settings) => q.open(settings)));
  for (const queue of queues) q.attached(queue);
  t.deepEqual(
    queues.map((queue) => queue.isTransparent),
    [false, false, false, true],
  );
  for (const queue of queues) queue.push(q.numbered(0, 3), false);
  await waitFor(() => queues[0].size < 3 && queues[2].size === 0);
  t.deepEqual([queues[0].size, queues[1].size], [2, 3]);

  // What the window holds back would be lost at shutdown, so it goes out then.
  queues[1].drain();
  await waitFor(() => queues[1].size === 0);
  t.deepEqual(q.counts(queues[1]), { accepted: 3, delivered: 3, waiting: 0 });
});

test("workerThreads is the number of batches in flight, if the consumer allows several", async (t) => {
  for (const concurrent of [true, false]) {
    const queue = await q.open({ ...LIST, workerThreads: 3, dequeueBatchSize: 2 });
    const sink = Object.assign(q.attached(queue, 0), { concurrent });
    queue.push(q.numbered(0, 20), false);
    await waitFor(() => sink.batches.length >= (concurrent ? 3 : 1));
    await nextTurn();
    t.is(sink.batches.length, concurrent ? 3 : 1);
    for (const { receipt } of sink.held.splice(-2)) receipt.release();
    t.is(q.counts(queue).waiting, 18);
  }
});

test("what a consumer has not finished goes first to the next one", async (t) => {
  const queue = await q.open({ ...LIST, dequeueBatchSize: 4 });
  queue.push(q.numbered(0, 10), false);
  const first = q.attached(queue, 5);
  await waitFor(() => first.suspended);
  queue.pause();
  first.giveBack();
  t.deepEqual((await q.drained(queue)).numbers, q.range(5, 10));
});

test("a consumer with parts goes on past a message that it keeps, and is given no other twice", async (t) => {
  const queue = await q.open({ ...LIST, dequeueBatchSize: 4 });
  const first = Object.assign(q.attached(queue, 0), { hasParts: true });
  queue.push(q.numbered(0, 12), false);
  await waitFor(() => first.held.length === 12);
  for (const { receipt } of first.held.splice(2, 8)) receipt.release();
  queue.pause();
  first.giveBack();
  t.deepEqual((await q.drained(queue)).numbers, [0, 1, 10, 11]);
  t.deepEqual(q.counts(queue), { accepted: 12, delivered: 12, waiting: 0 });
});

test("at the end it counts what is left, and tells its source", async (t) => {
  const queue = await q.open(LIST);
  const sink = q.attached(queue, 5);
  const receipt = q.pushTracked(queue, q.numbered(0, 900), "durable");
  await waitFor(() => sink.suspended);
  await q.close(queue, sink);
  t.deepEqual(q.counts(queue), { accepted: 900, delivered: 5, waiting: 0, shutdown: 895 });
  t.false(receipt.safe);
});

test.serial("waiting messages let go of the batches that they were cut from", async (t) => {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const queue = await q.open({ ...LIST, size: 1000, timeoutEnqueue: HOUR_MS });
  collect();
  const before = process.memoryUsage().heapUsed;
  for (let number = 0; number < 2000; number++) {
    const batch = Buffer.alloc(100_000, `${number} `).toString("latin1");
    const [raw, tag, value] = [batch.slice(0, 99), batch.slice(0, 20), batch.slice(0, 30)];
    const variables = JsonObject.of([[value, [value]]]);
    queue.push([Object.assign(q.messageOf(""), { raw, msg: raw.slice(0), tag, hostname: tag, variables })], false);
  }
  await waitFor(() => {
    collect();
    return process.memoryUsage().heapUsed - before < 2000 * 1000;
  });
  t.deepEqual((await q.drained(queue)).numbers, q.range(0, 2000));
});

test("doubtful settings get a warning that names the parameter", (t) => {
  const blamed = (settings, role = "action") =>
    [...checkQueueSettings(q.settingsOf(settings), q.globalsOf(), role)].map((problem) => problem.parameter);
  t.deepEqual(blamed({ size: 10 }), ["queue.size"]);
  t.deepEqual(blamed({ size: 10 }, "ruleset"), []);
  t.deepEqual(blamed({ type: "Disk", saveOnShutdown: true }), ["queue.type", "queue.saveOnShutdown"]);
  t.deepEqual(blamed(q.DISK), ["queue.filename"]);
  t.deepEqual(blamed({ ...LIST, size: 10, highWatermark: 20, lowWatermark: 30 }), [
    "queue.highWatermark",
    "queue.lowWatermark",
  ]);
});
