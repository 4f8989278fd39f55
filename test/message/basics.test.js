import test from "ava";
import { decodeUtf8, encodeUtf8, lowerAscii, trimStartAscii, upperAscii } from "../../dist/message/bytes.js";
import { JsonObject } from "../../dist/message/json.js";
import { Receipt } from "../../dist/message/receipt.js";
import { Timestamp, WallSecond } from "../../dist/message/time.js";

test("case and blanks are ASCII's only", (t) => {
  t.is(decodeUtf8(upperAscii(encodeUtf8("größe µ"))), "GRößE µ");
  t.is(lowerAscii("A\xc4"), "a\xc4");
  t.is(trimStartAscii(" \t\xa0x"), "\xa0x");
});

test("a damaged time keeps its shape, also as the first one that is printed", (t) => {
  t.is(new WallSecond(0, 0, 0, 0, 0, 0, 0, false).rfc3339, "0000-00-00T00:00:00+00:00");
});

test("a time keeps its zone and the length of its fraction", (t) => {
  const wall = WallSecond.at(1_615_107_601, -210);
  t.is(new Timestamp(wall, 50, 3).rfc3339, "2021-03-07T05:30:01.050-03:30");
  t.is(new Timestamp(wall, 7, 6).rfc3339, "2021-03-07T05:30:01.000007-03:30");
  t.deepEqual([wall.bsd, wall.unixSeconds], ["Mar  7 05:30:01", 1_615_107_601]);
});

test("a shared tree is copied on write, at every depth", (t) => {
  const shared = JsonObject.of([["Inner", JsonObject.of([["n", 1]])]]).share();
  const mine = shared.writable();
  const inner = mine.get("inner", true).writable();
  inner.set("N", 2, true);
  t.deepEqual([...inner.entries()], [["n", 2]]);
  t.is(shared.get("Inner").get("n"), 1);
});

test("a receipt settles once, after its last holder, and remembers a failure", (t) => {
  const outcomes = [];
  const receipt = new Receipt("held", (safe) => outcomes.push(safe)).hold().hold();
  receipt.release(false);
  receipt.release();
  t.deepEqual(outcomes, []);
  receipt.release();
  t.deepEqual(outcomes, [false]);
});
