import { PassThrough } from "node:stream";
import test from "ava";
import { numbered, Tally } from "../scripts/soak/tally.js";
import { growth, imbalances, sinkFaults, sourceFaults } from "../scripts/soak/verdict.js";

function tallyOf(...numbers) {
  const tally = new Tally();
  tally.add(numbers.map((number) => `<14>app: ${numbered("tcp", number)}\n`).join(""));
  return tally;
}

const counts = { accepted: 3, delivered: 3, waiting: 0, dropped: 0 };
const ledger = {
  inputs: [{ name: "tcp", module: "imtcp", passed: 3, dropped: 0 }],
  queues: [],
  actions: [
    { name: "everything", ...counts },
    { name: "to-far", ...counts },
  ],
};

test("a tally finds messages that reads have cut", async (t) => {
  const tally = new Tally();
  const stream = tally.follow(new PassThrough());
  for (const character of [7, 1000, 7].map((number) => numbered("tcp", number)).join("\n")) stream.write(character);
  await new Promise((resolve) => stream.end().on("end", resolve));
  t.deepEqual(tally.from("tcp"), { distinct: 2, total: 3 });
});

test("the soak's verdict names a loss, a repeat and counts that do not balance", (t) => {
  const fromSource = (tally) => [
    ...sourceFaults([{ name: "tcp", module: "imtcp", sent: 3, send() {} }], tally, ledger),
  ];
  const toSink = (tally, repeats) => [...sinkFaults([{ name: "far", tally, repeats }], tallyOf(0, 1, 2), ledger)];
  t.deepEqual([...fromSource(tallyOf(0, 1, 2)), ...toSink(tallyOf(2, 1, 0)), ...imbalances(ledger)], []);
  t.regex(fromSource(tallyOf(0, 2)).join(), /of 3 sent, 2 arrived/);
  t.regex(toSink(tallyOf(0, 1, 1), true).join(), /1 never arrived/);
  t.regex(toSink(tallyOf(0, 1, 1, 2)).join(), /4 arrived, but the ledger has 3/);
  t.deepEqual(toSink(tallyOf(0, 1, 1, 2), true), []);
  t.regex([...imbalances({ ...ledger, queues: [{ name: "q", ...counts, delivered: 2 }] })].join(), /q: accepted 3/);
});

test("it tells a leak from warming up", (t) => {
  const samples = (level) => Array.from({ length: 100 }, (_, at) => ({ mib: level(at), descriptors: level(at) }));
  t.deepEqual([...growth(samples((at) => Math.min(at * 5, 100)))], []);
  t.is([...growth(samples((at) => 100 + at))].length, 2);
});
