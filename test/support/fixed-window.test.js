import test from "ava";
import { FixedWindow } from "../../dist/support/fixed-window.js";

test("a window opens with its first use, and admits up to the limit until it ends", (t) => {
  const window = new FixedWindow(1000);
  const admitted = [500, 600, 1499, 1500, 1501, 1502].map((nowMs) => window.admits(1, 2, nowMs));
  t.deepEqual(admitted, [true, true, false, true, true, false]);
  t.is(window.endsAtMs, 2500);
});

test("what is given back can be used again, and a new length waits for the next window", (t) => {
  const window = new FixedWindow(1000);
  t.true(window.admits(5, 5, 0));
  window.add(-2);
  window.lengthMs = 10;
  t.is(window.used(999), 3);
  t.is(window.used(1000), 0);
  t.is(window.endsAtMs, 1010);
});
