import { resolve } from "node:path";
import test from "ava";
import fc from "fast-check";
import { defusePath } from "../../../dist/outputs/files/names.js";
import { NextWrite } from "../../../dist/outputs/files/next-write.js";
import { runs } from "../../support/property.js";

const length = fc.oneof(fc.integer({ min: 1, max: 600 }), fc.constantFrom(1024, 9000, 70_000));
const appender = fc.nat(2);
const crossing = fc.constantFrom("if-first", "always");
const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ append: length, appender }) },
  { weight: 2, arbitrary: fc.record({ limit: length, crossing, percent: fc.constantFrom(0, 30, 100, 100) }) },
  { weight: 1, arbitrary: fc.record({ remove: appender }) },
);

test("the next write gives out its records in order, and tells each appender once, however writes are cut", (t) => {
  const holds = (steps) => {
    const records = new NextWrite();
    const appenders = [0, 1, 2].map(() => ({
      owed: 0,
      written(count) {
        this.owed -= count;
      },
    }));
    let [model, torn] = [[], 0];
    const write = ({ limit, crossing, percent }) => {
      const portion = records.peek(limit, crossing);
      const bytes = portion.length;
      const all = model.map(({ text }) => text).join("");
      t.true(portion.toString("latin1") === all.slice(torn, torn + bytes));
      t.true(bytes === 0 || all[torn + bytes - 1] === "\n");
      t.true(bytes > 0 || model.length === 0);
      if (crossing === "if-first") t.true(bytes <= limit || torn + bytes === model[0].text.length);
      const done = Math.floor((bytes * percent) / 100);
      records.consume(done);
      for (torn += done; model.length > 0 && torn >= model[0].text.length; ) torn -= model.shift().text.length;
    };
    for (const [index, one] of steps.entries()) {
      if (one.append) {
        const text = `${String.fromCharCode(65 + index).repeat(one.append - 1)}\n`;
        model.push({ text, appender: appenders[one.appender] });
        appenders[one.appender].owed++;
        records.append(text, appenders[one.appender]);
      } else if (one.limit) write(one);
      else {
        const leaving = appenders[one.remove];
        leaving.owed -= records.remove(leaving, torn);
        model = model.filter(({ appender }, place) => appender !== leaving || (place === 0 && torn > 0));
      }
      for (const each of appenders) t.is(each.owed, model.filter(({ appender }) => appender === each).length);
    }
    while (model.length > 0) write({ limit: 1 << 20, crossing: "if-first", percent: 100 });
    t.deepEqual([records.bytes, records.count], [0, 0]);
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 40, size: "max" }), holds), runs());
});

test("a defused path names a file below the folder that the kernel can make", (t) => {
  const part = fc.constantFrom("..", ".", "/", "/", "\0", "a", "b".repeat(200));
  const holds = (rest) => {
    const path = defusePath(rest, 255);
    t.true(resolve(`/logs/${path}`).startsWith("/logs/"));
    t.true(path.length < 3800 && path.split("/").every((name) => name.length <= 255 && !name.includes("\0")));
  };
  fc.assert(fc.property(fc.string({ unit: part, maxLength: 60, size: "max" }), holds), runs(1000));
});
