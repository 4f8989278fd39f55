import test from "ava";
import fc from "fast-check";
import { DelimitedFramer, END_LINE, LINE_END, NUL_BYTE } from "../../dist/framing/delimited.js";
import { JsonStreamFramer } from "../../dist/framing/json-stream.js";
import { LogioFramer } from "../../dist/framing/logio.js";
import { runs } from "../support/property.js";

const delimited = (delimiter) => (maxBytes, emit) => new DelimitedFramer(delimiter, maxBytes, emit);
const json = (maxBytes, emit) => new JsonStreamFramer(maxBytes, emit);
const FRAMERS = { NUL: delimited(NUL_BYTE), line: delimited(LINE_END), logz: delimited(END_LINE), JSON: json };
const TOKENS = [...'{}[]",:\\ a\xff\0\r\n_', '{"', '"a":', "__END__", "\n__END__\n", "\r\n__END__\r\n", "long text"];

const noise = fc.array(fc.constantFrom(...TOKENS), { maxLength: 60, size: "max" }).map((tokens) => tokens.join(""));
const sizes = fc.array(fc.integer({ min: 1, max: 20 }), { minLength: 1 });
const limits = fc.integer({ min: 1, max: 40 });

/** The frames as "part:text", of a text that comes in chunks of the given sizes in turn. */
function frames(create, text, { maxBytes = 1e6, chunkSizes = [Infinity] } = {}) {
  const found = [];
  const framer = create(maxBytes, (frame, part) => {
    if (frame.length > maxBytes) throw new Error(`a part of ${frame.length} bytes`);
    found.push(`${part}:${frame}`);
  });
  for (let at = 0, turn = 0; at < text.length; turn++) {
    const size = chunkSizes[turn % chunkSizes.length];
    framer.push(text.slice(at, at + size));
    at += size;
    if (framer.heldBytes > maxBytes + END_LINE.maxBytes) throw new Error(`it holds ${framer.heldBytes} bytes`);
  }
  framer.end();
  return found;
}

const textOf = (found) => found.map((frame) => frame.slice(frame.indexOf(":") + 1)).join("");

for (const [name, create] of Object.entries(FRAMERS)) {
  test(`${name} frames are bounded, and the same however the stream is split`, (t) => {
    const property = fc.property(noise, sizes, limits, (text, chunkSizes, maxBytes) => {
      const whole = frames(create, text, { maxBytes });
      t.deepEqual(frames(create, text, { maxBytes, chunkSizes }), whole);
      t.is(textOf(whole), textOf(frames(create, text)));
    });
    fc.assert(property, runs(500));
  });
}

test("delimited frames are what lies between the delimiters", (t) => {
  const property = fc.property(noise, sizes, fc.constantFrom(NUL_BYTE, LINE_END, END_LINE), (text, chunkSizes, end) => {
    const pieces = text.split(end.pattern);
    const last = pieces.pop();
    const expected = [...pieces.map((piece) => `whole:${piece}`), ...(last === "" ? [] : [`unfinished:${last}`])];
    t.deepEqual(frames(delimited(end), text, { chunkSizes }), expected);
  });
  fc.assert(property, runs());
});

test("JSON objects come out as they went in, whatever their strings hold", (t) => {
  const object = fc.dictionary(noise, fc.oneof(noise, fc.jsonValue({ maxDepth: 3 })), { maxKeys: 3 });
  const printed = fc.tuple(object, fc.constantFrom(0, 2)).map(([value, indent]) => JSON.stringify(value, null, indent));
  const stream = fc.array(printed, { maxLength: 4 });
  const property = fc.property(stream, fc.constantFrom("", "\n", " \r\n"), sizes, (objects, gap, chunkSizes) => {
    t.deepEqual(
      frames(json, objects.join(gap), { chunkSizes }),
      objects.map((text) => `whole:${text}`),
    );
  });
  fc.assert(property, runs());
});

test("the JSON framer leaves out nothing but blanks", (t) => {
  const visible = (text) => text.replace(/[ \r\n]/g, "");
  fc.assert(
    fc.property(noise, (text) => void t.is(visible(textOf(frames(json, text))), visible(text))),
    runs(500),
  );
});

test("a JSON object that is cut short anywhere takes at most one other with it", (t) => {
  const object = '{"caller": "a.py:1", "row": [1, {"b": "c\\"d"}], "message": "text"}';
  for (let length = 1; length < object.length; length++) {
    const found = frames(json, object.slice(0, length) + object.repeat(3));
    t.deepEqual(found.slice(-2), [`whole:${object}`, `whole:${object}`], object.slice(0, length));
  }
});

test("text between JSON objects is a frame of its own", (t) => {
  t.deepEqual(frames(json, 'no {json} here\n{"a":1}junk{"b":"cut{"c":3}{"d":"line\n{}'), [
    "unfinished:no {json} here",
    'whole:{"a":1}',
    "unfinished:junk",
    'unfinished:{"b":"cut',
    'whole:{"c":3}',
    'unfinished:{"d":"line',
    "whole:{}",
  ]);
});

test("a long message of log.io comes as its lines, however the stream is split", (t) => {
  const lines = fc.array(fc.stringMatching(/^[a|+]{0,15}$/), { minLength: 30, maxLength: 50 });
  const logio = (maxBytes, emit) => new LogioFramer(maxBytes - 10, emit);
  const property = fc.property(lines, sizes, (own, chunkSizes) => {
    const found = frames(logio, `+msg|a|b|${own.join("\n")}\n\0next\0`, { maxBytes: 40, chunkSizes });
    t.deepEqual(found, [...own.map((line) => `whole:+msg|a|b|${line}`), "whole:next"]);
  });
  fc.assert(property, runs());
});
