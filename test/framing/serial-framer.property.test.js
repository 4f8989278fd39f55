import test from "ava";
import fc from "fast-check";
import { SerialFramer } from "../../dist/framing/serial-framer.js";
import { createDecoder } from "../../dist/inputs/imserial/encoding.js";
import { mutated } from "../support/mutation.js";
import { runs } from "../support/property.js";

/** The time of a chunk is the offset of its first byte. */
function frame(framing, stream, sizes) {
  const records = [];
  const decoder = framing.encoding && createDecoder(framing.encoding);
  const framer = new SerialFramer({ ...framing, decoder }, (text, time, ended) => records.push({ text, time, ended }));
  for (let at = 0, index = 0; at < stream.length; index++) {
    const size = sizes[index % sizes.length];
    framer.push(Buffer.from(stream.slice(at, at + size), "latin1"), at);
    at += size;
  }
  framer.flush("close");
  return { records, unframed: framer.unframedBytes };
}

const joined = (pieces, maxLength) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: "max" }).map((items) => items.join(""));
const stream = joined(
  [..."aaaN \r\n\0\f\x11\x02\x03\b\x8d", "\r\n", "\x1b[2;3H", "\x1b[B", "\xc3\xa9", "\x1b[K", "\x1b[2D", "--More--"],
  60,
);
const sizes = fc.array(fc.integer({ min: 1, max: 20 }), { minLength: 1 });
const maxBytes = fc.integer({ min: 1, max: 30 });
const framing = fc.record({
  messageEnd: fc.constantFrom(undefined, ["\r\n"], ["\x03"], ["\r", "\r\n\0"], ["aaN", "\0\x03"], ["\x02"], ["\0"]),
  messageStart: fc.constantFrom(undefined, undefined, ["\x02"], ["\x02a", "N "]),
  maxBytes,
  stripHighBit: fc.boolean(),
  encoding: fc.constantFrom(undefined, undefined, "cp437", "shift_jis", "utf-8"),
  console: fc.boolean(),
  startsRecord: fc.constantFrom(undefined, (line) => line.startsWith("N")),
});

const check = (t, ...property) => t.notThrows(() => fc.assert(fc.property(...property), runs(1500)));
const withoutTimes = ({ records, unframed }) =>
  JSON.stringify([records.map(({ text, ended }) => [text, ended]), unframed]);

test("the result does not depend on how the bytes were split", (t) => {
  check(t, framing, stream, sizes, (options, bytes, split) => {
    return withoutTimes(frame(options, bytes, split)) === withoutTimes(frame(options, bytes, [Infinity]));
  });
});

test("nor does it for spoilt call records and console output", (t) => {
  const captures = [
    "N 041 00 204     T004003 03/03 10:15\r\n &       0000  0000\r\n\0\0\0\x020!KA004003001204   2626\x03",
    "one\r\n\x1b[7m--More--\x1b[m\x07\r        \rtwo\b\b\x1b[12D\x1b]0;title\x07caf\xc3\xa9\r\n",
  ];
  check(t, framing, mutated(captures), sizes, (options, bytes, split) => {
    return withoutTimes(frame(options, bytes, split)) === withoutTimes(frame(options, bytes, [Infinity]));
  });
});

test("records are the text between the endings, whole or in parts within the limit", (t) => {
  check(
    t,
    fc.constantFrom(undefined, ["\r\n"], ["aaN"]),
    maxBytes,
    stream,
    sizes,
    (messageEnd, limit, bytes, split) => {
      const whole = bytes + (messageEnd?.[0] ?? "\n");
      const { records } = frame({ messageEnd, maxBytes: limit }, whole, split);
      const lines = whole.split(messageEnd?.[0] ?? /[\r\n]/).map((line) => line.replace(/^[\0\f\x11]+/, ""));
      const found = records.map(({ text, ended }) => text + (ended === "size" ? "" : "|")).join("");
      const expected = lines.map((line) => line && `${line}|`).join("");
      return found === expected && records.every(({ text }) => text.length > 0 && text.length <= limit);
    },
  );
});

test("joining loses nothing", (t) => {
  check(t, maxBytes, joined([..."aN \n"], 60), sizes, (limit, bytes, split) => {
    const { records } = frame({ maxBytes: limit, startsRecord: (line) => line.startsWith("N") }, bytes, split);
    const found = records.map(({ text, ended }) => text + (ended === "size" ? "" : "\n")).join("");
    return found === (bytes.match(/.+/g) ?? []).map((line) => `${line}\n`).join("");
  });
});

test("a record has the time of the chunk that held its first byte", (t) => {
  check(t, framing, stream, fc.integer({ min: 2, max: 9 }), ({ messageEnd, messageStart, maxBytes }, bytes, size) => {
    const options = { messageEnd, messageStart, maxBytes };
    const inChunks = frame(options, bytes, [size]).records;
    return frame(options, bytes, [1]).records.every(
      ({ text, time }, index) => bytes.startsWith(text, time) && inChunks[index].time === time - (time % size),
    );
  });
});
