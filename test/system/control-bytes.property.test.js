import test from "ava";
import fc from "fast-check";
import { mayHaveControlBytes } from "../../dist/system/text-search.js";
import { runs } from "../support/property.js";

test("one byte of any value is judged rightly at any place and alignment", (t) => {
  const harmless = fc.oneof(fc.constantFrom(10, 32, 127, 128, 138, 255), fc.integer({ min: 32, max: 255 }));
  const text = fc.array(harmless, { minLength: 4, maxLength: 300, size: "max" });
  const property = fc.property(text, fc.nat(), fc.nat(3), (codes, place, offset) => {
    const bytes = Uint8Array.from(codes).subarray(offset);
    return Array.from({ length: 256 }, (_, code) => code).every((code) => {
      bytes[place % bytes.length] = code;
      return mayHaveControlBytes(bytes) === (code < 32 && code !== 10);
    });
  });
  t.notThrows(() => fc.assert(property, runs()));
});
