import test from "ava";
import { Claim } from "../../dist/inputs/imkafka/claim.js";
import { Intake } from "../../dist/inputs/imkafka/intake.js";
import { encodeBatch, encodeRecords } from "../../dist/transport/kafka/record-batch.js";

const claimAt = (offset) => new Claim({ topic: "logs", partition: 0, offset }, "oldest");

test("other work gets turns within one large batch, and a stop loses and repeats nothing", async (t) => {
  const entries = Array.from({ length: 5000 }, (_, at) => ({ value: `${at}`, timeMs: 0 }));
  const fetched = { records: encodeBatch(entries, encodeRecords(entries), 0), aborted: [] };
  const stopping = new AbortController();
  const values = [];
  const context = {
    globals: {},
    submit(batch) {
      values.push(...batch);
      // The rules take more than a time slice.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
      setImmediate(() => stopping.abort());
      return true;
    },
  };
  const intake = new Intake(false, 2 ** 20, context);
  const frames = [];
  intake.syslog = { begin: () => undefined, frame: (value) => frames.push(value), take: () => frames.splice(0) };
  const claim = claimAt(0);
  await intake.take(claim, fetched, stopping.signal);
  t.true(values.length > 0 && values.length <= 1024);
  await intake.take(claim, fetched, new AbortController().signal);
  t.deepEqual(
    values,
    entries.map(({ value }) => value),
  );
});

test("a partition goes on where it was, unless the group's offset lies outside what was read", (t) => {
  const resumes = (offset) => Object.assign(claimAt(10), { next: 20 }).resumesAt(offset);
  t.deepEqual([-1, 9, 10, 15, 20, 21].map(resumes), [true, false, true, true, true, false]);
});
