import { crc32 } from "node:zlib";
import test from "ava";
import { checksumsOf } from "../../dist/system/checksums.js";

test("the addon's checksums are zlib's, and stay inside the buffer", (t) => {
  const buffer = Buffer.from("all of these bytes count ".repeat(40)).subarray(3);
  const expected = [crc32(buffer.subarray(7, 20), 99), crc32(buffer.subarray(22, 900), 99)];
  t.deepEqual(checksumsOf(buffer, 5, [20, 900], 2, 99), expected);
  for (let end = 0; end < 70; end++)
    t.deepEqual(checksumsOf(buffer, 0, [end], 0, end), [crc32(buffer.subarray(0, end), end)]);
  t.throws(() => checksumsOf(buffer, 5, [20, 9000], 2, 99), { message: /outside the buffer/ });
});
