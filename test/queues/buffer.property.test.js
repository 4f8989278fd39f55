import test from "ava";
import fc from "fast-check";
import { MessageBuffer } from "../../dist/queues/buffer.js";
import { PLACEHOLDER } from "../../dist/queues/placeholder.js";
import { MemoryShare } from "../../dist/system/memory-budget.js";
import { runs } from "../support/property.js";
import * as q from "./support.js";

const count = fc.integer({ min: 1, max: 40 });
const step = fc.oneof(
  { weight: 3, arbitrary: fc.record({ add: count, padding: fc.constantFrom(0, 9000), linked: fc.boolean() }) },
  fc.record({ take: count, putBack: fc.boolean() }),
  fc.record({ drop: count }),
  fc.record({ peek: count, from: fc.nat(60) }),
  fc.constant({ takeLinked: true }),
  { weight: 2, arbitrary: fc.constant({ pack: true }) },
);

test("a buffer keeps order, links and receipts, packed or not, and gives all its memory back", (t) => {
  const action = {};
  const holds = (steps) => {
    const share = new MemoryShare(1 << 30);
    const buffer = new MessageBuffer(share);
    const outcomes = [];
    const isLinked = ({ fallback }) => fallback !== undefined;
    const summary = (message) => [q.numberOf(message), message.fallback?.message.msg, message.fallback?.action];
    let model = [];
    for (const { add, padding, linked, take, putBack, drop, peek, from, takeLinked, pack } of steps) {
      for (const message of add ? q.numbered(outcomes.length, outcomes.length + add, "x".repeat(padding)) : []) {
        if (linked) message.fallback = { action, admitted: false, message: q.messageOf(`for ${outcomes.length}`) };
        outcomes.push(q.track([message], "durable"));
        model.push(summary(message));
        buffer.add(message);
      }
      if (pack) buffer.pack(true);
      if (peek) t.deepEqual(buffer.peek(from, peek).map(summary), model.slice(from, from + peek));
      if (drop) buffer.drop(model.splice(0, drop).length);
      const taken = take ? buffer.take(take) : takeLinked ? buffer.takeChosen(isLinked) : [];
      t.deepEqual(taken.map(summary), model.filter(([, link]) => take || link).slice(0, take ?? taken.length));
      if (putBack) buffer.unshift(taken);
      else for (const { receipt } of taken) receipt.release();
      model = model.filter(([number]) => putBack || !taken.some((message) => q.numberOf(message) === number));
      t.deepEqual(
        outcomes.flatMap(({ safe }, number) => (safe ? [] : number)),
        model.map(([number]) => number),
      );
      t.deepEqual([buffer.count, buffer.bytes], [model.length, share.bytes]);
    }
    buffer.drop(buffer.count);
    t.is(share.bytes, 0);
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 30, size: "max" }), holds), runs());
});

test("a packed message keeps every field", (t) => {
  const buffer = new MessageBuffer(new MemoryShare(1 << 30));
  const withSender = () => q.sampleMessages().map((message) => Object.assign(message, { attested: message.locals }));
  for (const message of withSender()) buffer.add(message);
  buffer.pack(true);
  t.deepEqual(buffer.take(3), withSender());
});

test("placeholders still count for their text when they are packed", (t) => {
  const buffer = new MessageBuffer(new MemoryShare(1 << 30));
  for (let count = 0; count < 500; count++) buffer.add(PLACEHOLDER, 1000);
  buffer.pack(true);
  t.true(buffer.bytes >= 500 * 1000);
});
