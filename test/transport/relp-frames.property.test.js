import test from "ava";
import fc from "fast-check";
import { formatFrame, MAX_TXNR, RelpError, RelpReader } from "../../dist/transport/relp/frames.js";
import { mutated } from "../support/mutation.js";
import { runs } from "../support/property.js";

const LIMIT = 40;

function read(stream, size) {
  const found = [];
  const reader = new RelpReader(LIMIT, {
    frame: (txnr, command, data, length) => found.push([txnr, command, data, length]),
  });
  for (let at = 0; at < stream.length; at += size) {
    reader.push(stream.slice(at, at + size));
    if (reader.heldBytes > LIMIT) throw new Error(`it holds ${reader.heldBytes} bytes`);
  }
  return found;
}

function outcome(stream, size) {
  try {
    return read(stream, size);
  } catch (error) {
    if (error instanceof RelpError) return "refused";
    throw error;
  }
}

test("frames are read back wherever the reads end, and cut at the limit", (t) => {
  const data = fc.string({ unit: fc.constantFrom(..."a1 \n\0\xff"), maxLength: 80, size: "max" });
  const frame = fc.tuple(fc.nat(MAX_TXNR), fc.constantFrom("syslog", "rsp", "open", "serverclose"), data);
  const property = fc.property(fc.array(frame), fc.integer({ min: 1, max: 200 }), (frames, size) => {
    t.deepEqual(
      read(frames.map((one) => formatFrame(...one)).join(""), size),
      frames.map(([txnr, command, text]) => [txnr, command, text.slice(0, LIMIT), text.length]),
    );
  });
  fc.assert(property, runs());
});

test("noise has one outcome, however it is cut", (t) => {
  const noise = fc.string({
    unit: fc.constantFrom("1", "0", " ", "\n", "syslog", "x", "1 rsp ", "9999999"),
    maxLength: 20,
  });
  fc.assert(
    fc.property(noise, (stream) => void t.deepEqual(outcome(stream, 1), outcome(stream, 1000))),
    runs(500),
  );
});

test("a spoilt session has one outcome, however it is cut", (t) => {
  const frames = [
    formatFrame(1, "open", "relp_version=0\ncommands=syslog"),
    formatFrame(2, "syslog", `<13>${"long ".repeat(10)}`),
    formatFrame(2, "rsp", "200 OK"),
    formatFrame(3, "close", ""),
  ];
  const property = fc.property(mutated([frames.join("")]), fc.integer({ min: 1, max: 30 }), (stream, size) => {
    t.deepEqual(outcome(stream, size), outcome(stream, 1000));
  });
  fc.assert(property, runs(500));
});

test("a bad header or trailer is refused at once", (t) => {
  for (const stream of [
    "<14>syslog",
    "1234567890 open",
    "1 syslog 1234567890",
    "1 syslog 2 abc",
    `1 ${"a".repeat(33)}`,
  ]) {
    t.is(outcome(stream, 1000), "refused", stream);
  }
});
