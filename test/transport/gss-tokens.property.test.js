import test from "ava";
import fc from "fast-check";
import { byteOrderOf, TokenError, TokenReader, withLength } from "../../dist/transport/gss/tokens.js";
import { runs } from "../support/property.js";

const LIMIT = 300;
const ORDERS = ["big-endian", "little-endian"];

function read(stream, order, size) {
  const [reader, found] = [new TokenReader(order), []];
  for (let at = 0; at < stream.length; at += size) {
    reader.push(stream.slice(at, at + size));
    for (let token = reader.next(LIMIT); token !== undefined; token = reader.next(LIMIT)) found.push(token);
    if (reader.heldBytes > LIMIT + 4) throw new Error(`it holds ${reader.heldBytes} bytes`);
  }
  return found;
}

test("tokens are read back in either byte order, wherever the reads end", (t) => {
  const token = fc.string({ unit: fc.constantFrom(..."a\n\0\xff"), minLength: 1, maxLength: LIMIT, size: "max" });
  const sizes = fc.integer({ min: 1, max: 700 });
  const tokens = fc.array(token, { minLength: 1 });
  const property = fc.property(tokens, fc.constantFrom(...ORDERS), sizes, (sent, order, size) => {
    const stream = sent.map((one) => withLength(Buffer.from(one, "latin1"), order).toString("latin1")).join("");
    t.is(byteOrderOf(stream), order);
    t.deepEqual(read(stream, order, size), sent);
  });
  fc.assert(property, runs());
});

test("a length of nothing or over the limit is refused, and text is no length", (t) => {
  for (const length of ["\0\0\0\0", "\0\0\x01\x2d", "\xff\xff\xff\xff"]) {
    t.throws(() => read(length, "big-endian", 1), { instanceOf: TokenError });
  }
  for (const text of ["<13>", "17 <", "ab\0c", "abc\0"]) t.is(byteOrderOf(text), undefined);
});
