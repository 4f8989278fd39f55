import { Zstd } from "@hpcc-js/wasm-zstd";
import test from "ava";
import fc from "fast-check";
import { assign } from "../../../dist/inputs/imkafka/assignment.js";
import { skipRule } from "../../../dist/inputs/imkafka/intake.js";
import { CODECS, loadCompression } from "../../../dist/transport/kafka/compression.js";
import { decodeRecords, encodeBatch, encodeRecords, splitBatches } from "../../../dist/transport/kafka/record-batch.js";
import { runs } from "../../support/property.js";

const bytes = fc.uint8Array({ maxLength: 300, size: "max" }).map((data) => Buffer.from(data).toString("latin1"));
const records = fc.array(
  fc.record({ key: fc.option(bytes, { nil: undefined }), value: bytes, timeMs: fc.integer({ min: 0, max: 2 ** 42 }) }),
  { minLength: 1 },
);
const valuesOf = (data, from = 0) =>
  [...splitBatches(data)].flatMap((batch) => decodeRecords(batch, batch.body, from).map(({ value }) => value));

test("records come back from any offset, and a batch that is cut short waits for the next fetch", (t) => {
  fc.assert(
    fc.property(records, fc.nat(12), fc.nat(), (sent, from, cut) => {
      const batch = encodeBatch(sent, encodeRecords(sent), 0);
      const fetched = Buffer.concat([batch, batch.subarray(0, cut % batch.length)]);
      t.deepEqual(
        valuesOf(fetched, from),
        sent.slice(from).map(({ value }) => value),
      );
    }),
    runs(),
  );
});

test("any bytes in place of records give values or an error, and come to an end", (t) => {
  fc.assert(
    fc.property(fc.uint8Array(), fc.integer(), (body, count) => {
      try {
        t.true(decodeRecords({ firstOffset: 0, count }, Buffer.from(body), 0).length <= body.length);
      } catch (error) {
        t.regex(error.message, /cut short|longer than its place/);
      }
    }),
    runs(1000),
  );
});

for (const name of CODECS.slice(1)) {
  test(`${name} unpacks up to the limit, and refuses what is larger or damaged`, async (t) => {
    const { pack, unpack } = await loadCompression(name);
    const data = Buffer.alloc(1.2 * 10 ** 6, "a log line ");
    const packed = await pack(data, undefined);
    t.true(data.equals(await unpack(packed, data.length)));
    await t.throwsAsync(async () => unpack(packed, data.length - 1));
    await t.throwsAsync(async () => unpack(Buffer.from("\x05this is not compressed"), data.length));
    t.true(data.equals(await unpack(packed, data.length)));
  });
}

test("Snappy in Java's wrapping, and zstd of unstated size, are read", async (t) => {
  const snappy = await loadCompression("snappy");
  const blocks = ["one ", "two"]
    .map((text) => snappy.pack(Buffer.from(text)))
    .flatMap((block) => [Buffer.of(0, 0, 0, block.length), block]);
  const wrapped = Buffer.concat([Buffer.from("\x82SNAPPY\0\0\0\0\x01\0\0\0\x01", "latin1"), ...blocks]);
  t.is(String(snappy.unpack(wrapped, 100)), "one two");
  const [zstd, { unpack }] = [await Zstd.load(), await loadCompression("zstd")];
  const data = Buffer.alloc(2 ** 22, "x");
  zstd.reset();
  t.true(data.equals(unpack(Buffer.concat([zstd.compressChunk(data), zstd.compressEnd()]), 1e8)));
});

test("only markers and the batches of aborted transactions are skipped", (t) => {
  const skips = skipRule([{ producer: 7, firstOffset: 2 }]);
  const batches = [[7], [7, "commit"], [7], [8], [undefined], [7], [7, "abort"], [7]];
  t.deepEqual(
    batches.flatMap(([transaction, marker], offset) =>
      skips({ endOffset: offset + 1, transaction, isControl: marker !== undefined }) ? [] : offset,
    ),
    [0, 3, 4, 7],
  );
});

test("each partition goes to one member that wants its topic, and the shares of a topic are even", (t) => {
  const wishes = fc.array(fc.subarray(["a", "b"], { minLength: 1 }), { minLength: 1 });
  fc.assert(
    fc.property(
      fc.constantFrom("range", "roundrobin"),
      wishes,
      fc.nat(20),
      fc.nat(20),
      (strategy, topicLists, a, b) => {
        const members = topicLists.map((topics, index) => ({ member: `m${index}`, instance: "", topics }));
        const shares = assign(strategy, members, new Map(Object.entries({ a, b })));
        for (const [topic, count] of Object.entries({ a, b })) {
          const owned = members
            .filter(({ topics }) => topics.includes(topic))
            .map(({ member }) =>
              (shares.get(member) ?? []).filter((one) => one.topic === topic).map((one) => one.partition),
            );
          if (owned.length === 0) continue;
          t.deepEqual(
            owned.flat().sort((one, other) => one - other),
            [...Array(count).keys()],
          );
          t.true(owned.every(({ length }) => Math.abs(length - count / owned.length) < 1));
        }
      },
    ),
    runs(),
  );
});
