import test from "ava";
import fc from "fast-check";
import { OfferedFrames } from "../../dist/serial/offered-frames.js";
import { frameOf } from "../support/devices.js";
import { runs } from "../support/property.js";

/** A null among the chunks is a pause. */
function eventsOf(chunks, hasCheckByte = true) {
  const events = [];
  const frames = new OfferedFrames(hasCheckByte, {
    enquiry: () => events.push("ENQ"),
    frame: (text) => events.push(`frame ${text}`),
    damaged: (_, senderWaits) => events.push(senderWaits ? "NAK" : "given up"),
    unconfirmed: (text) => events.push(`text ${text}`),
  });
  for (const chunk of chunks) {
    if (chunk === null) frames.stall();
    else frames.push(Buffer.from(chunk, "latin1"));
  }
  frames.end();
  return events;
}

const texts = fc.string({ unit: fc.constantFrom(..."ABCDEFG@01 \r\n"), maxLength: 12 });

test("every frame is read, whatever its check byte and however it is split", (t) => {
  t.deepEqual(eventsOf(["\x02AB1\x03\x31"]), ["frame AB1"]);
  const check = (list) => {
    const stream = list.map((text) => `\x05${frameOf(text)}\x04`).join("");
    const expected = list.flatMap((text) => ["ENQ", `frame ${text}`]);
    t.deepEqual(eventsOf([stream]), expected);
    t.deepEqual(eventsOf([...stream].flatMap((byte) => [byte, null])), expected);
  };
  fc.assert(fc.property(fc.array(texts), check), runs());
});

test("a frame with one wrong byte is never taken as whole", (t) => {
  const check = (text, place, flipped) => {
    const bytes = Buffer.from(frameOf(text), "latin1");
    const at = place % bytes.length;
    bytes[at] ^= flipped;
    // A new STX or ETX makes another frame, which one XOR byte cannot always tell from a whole one.
    fc.pre(bytes[at] !== 2 && bytes[at] !== 3);
    t.false(eventsOf([bytes.toString("latin1")]).some((event) => event.startsWith("frame")));
  };
  fc.assert(fc.property(texts, fc.nat(), fc.integer({ min: 1, max: 255 }), check), runs());
});

test("a link finds its step again after a lost byte", (t) => {
  t.deepEqual(eventsOf(["AG\x03\x05", frameOf("AG")]), ["NAK", "frame AG"]);
  t.deepEqual(eventsOf(["\x02AB", frameOf("AB")]), ["given up", "frame AB"]);
  t.deepEqual(eventsOf(["\x02AB\x05"]), ["NAK"]);
  t.deepEqual(eventsOf(["\x02AB", null, "\x05"]), ["given up", "ENQ"]);
  t.deepEqual(eventsOf(["\x02AB\x03", null, frameOf("AB")]), ["given up", "frame AB"]);
});

test("text between frames is kept, and a frame may do without a check byte", (t) => {
  t.deepEqual(eventsOf(["alarm\r\x05\x02AB\x03more"], false), ["text alarm\r", "ENQ", "frame AB", "text more"]);
});
