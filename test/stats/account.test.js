import test from "ava";
import { OutletAccount } from "../../dist/stats/ledger.js";

function recording() {
  const lines = [];
  const write = (text) => lines.push(text);
  return { lines, account: new OutletAccount("a", "omfile", { error: write, warn: write, info: write, debug: write }) };
}

test("the first drop is logged at once, and the later ones add up to the rest", (t) => {
  const { lines, account } = recording();
  for (let i = 0; i < 100; i++) account.drop("queue-full", 2);
  t.deepEqual(lines, ["dropped 2 messages (queue-full)"]);
  account.flushNotices();
  t.is(lines[1], "dropped 198 messages (queue-full)");
  t.like(account.snapshot(), { dropped: 200, drops: { "queue-full": 200 } });
});

test("down and up are each said once", (t) => {
  const { lines, account } = recording();
  for (const cause of ["first", "second"]) account.down(new Error(cause));
  account.up();
  account.up();
  t.deepEqual(lines, ["suspended, will retry: first", "resumed"]);
  t.is(account.snapshot().lastError, "second");
});
