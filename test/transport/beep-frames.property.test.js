import test from "ava";
import fc from "fast-check";
import { RawChannel } from "../../dist/inputs/im3195/raw-channel.js";
import { Channels } from "../../dist/transport/beep/channels.js";
import { BeepError, BeepReader, formatFrame, formatSeq } from "../../dist/transport/beep/frames.js";
import { mutated } from "../support/mutation.js";
import { runs } from "../support/property.js";

const LIMIT = 100;
const sizes = fc.integer({ min: 1, max: 200 });

function read(stream, size) {
  const found = [];
  const reader = new BeepReader(LIMIT, { frame: (...frame) => found.push(frame), seq: (...seq) => found.push(seq) });
  try {
    for (let at = 0; at < stream.length; at += size) {
      reader.push(stream.slice(at, at + size));
      if (reader.heldBytes > LIMIT + 5) throw new Error(`it holds ${reader.heldBytes} bytes`);
    }
  } catch (error) {
    if (!(error instanceof BeepError)) throw error;
    found.push(error.message);
  }
  return found;
}

test("frames are read back wherever the reads end", (t) => {
  const number = fc.nat(2 ** 31 - 1);
  const type = fc.constantFrom("MSG", "RPY", "ERR", "ANS", "NUL");
  const header = fc
    .record({ type, channel: number, msgno: number, more: fc.boolean(), seqno: number, ansno: number })
    .map((one) => ({ ...one, ansno: one.type === "ANS" ? one.ansno : undefined }));
  const payload = fc.string({ unit: fc.constantFrom("END\r\n", "\r", "\n", "a", "\0", "\xff"), maxLength: LIMIT / 5 });
  const frames = fc.array(fc.oneof(fc.tuple(header, payload), fc.tuple(number, number, number)), { maxLength: 4 });
  const property = fc.property(frames, sizes, (sent, size) => {
    t.deepEqual(
      read(sent.map((one) => (one.length === 2 ? formatFrame(...one) : formatSeq(...one))).join(""), size),
      sent,
    );
  });
  fc.assert(property, runs());
});

test("a damaged stream has the same outcome wherever the reads end", (t) => {
  const stream =
    "MSG 0 1 . 52 4\r\n\r\nabEND\r\nSEQ 1 41 4096\r\nANS 1 0 * 0 3 7\r\n\r\naEND\r\nNUL 1 0 . 3 0\r\nEND\r\n";
  const property = fc.property(mutated([stream]), sizes, (damaged, size) => {
    t.deepEqual(read(damaged, size), read(damaged, damaged.length + 1));
  });
  fc.assert(property, runs());
});

test("messages cross whole in any windows, also where the sequence numbers wrap", (t) => {
  const messages = fc.array(fc.string({ unit: fc.constantFrom(..."ab\r"), minLength: 1, maxLength: 90, size: "max" }));
  const starts = fc.constantFrom(0, 2 ** 32 - 50);
  const property = fc.property(messages, sizes, starts, (sent, window, start) => {
    const got = [];
    const raw = new RawChannel(LIMIT, (text) => text === "" || got.push(text));
    const [client, server] = [new Channels(() => t.fail()), new Channels((...frame) => raw.push(...frame))];
    const [out, into] = [client.open(1), server.open(1)];
    out.sent = into.received = start;
    for (const [ansno, text] of sent.entries()) client.send("ANS", out, 0, `\r\n${text}`, ansno);
    while (client.unsent > 0) {
      const before = into.received;
      client.push(formatSeq(1, before % 2 ** 32, window));
      server.push(client.takeOutput(true));
      t.true(into.received > before && into.received <= before + window);
    }
    t.deepEqual(got, sent);
  });
  fc.assert(property, runs());
});
