import test from "ava";
import fc from "fast-check";
import { Checkpoint } from "../../dist/inputs/shared/checkpoint.js";
import { runs } from "../support/property.js";

test("the position is the end of the settled prefix, in whatever order batches settle", (t) => {
  fc.assert(
    fc.property(fc.shuffledSubarray([1, 2, 3, 4, 5, 6, 7, 8]), (order) => {
      const checkpoint = new Checkpoint(0, () => {});
      const receipts = Array.from({ length: 8 }, (_, index) => checkpoint.expect(index + 1));
      const settled = new Set();
      t.is(checkpoint.position, 0);
      for (const batch of order) {
        receipts[batch - 1].release();
        settled.add(batch);
        t.is(checkpoint.position, [1, 2, 3, 4, 5, 6, 7, 8, 9].find((one) => !settled.has(one)) - 1);
      }
    }),
    runs(),
  );
});
