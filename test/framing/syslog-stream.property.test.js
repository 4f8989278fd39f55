import test from "ava";
import fc from "fast-check";
import { MultiLineJoiner } from "../../dist/framing/multi-line.js";
import { SyslogFramer } from "../../dist/framing/syslog-stream.js";
import { cut, mutated, readSizes as sizes } from "../support/mutation.js";
import { runs } from "../support/property.js";

const DEFAULTS = {
  octetCounting: "detect",
  maxCount: 500,
  maxBytes: 100,
  discardsExcess: "never",
  endsAtLineFeed: true,
  extraDelimiter: undefined,
  skipsLeadingSpaces: false,
};

function frames(chunks, options = {}, wrap = (sink) => sink) {
  const framing = { ...DEFAULTS, ...options };
  const found = [];
  let current = "";
  const sink = wrap({
    frame(text, plain) {
      if (plain && (text.includes("\n") || !current.includes(text))) throw new Error(`"${text}" is not plain`);
      if (text !== "") found.push(text);
    },
    oversize: (head) => found.push(head),
    absurdLength: () => {},
  });
  const framer = new SyslogFramer(framing, sink);
  for (const chunk of chunks) {
    current += chunk;
    framer.push(chunk);
    if (framer.heldBytes > Math.max(framing.maxBytes, 32)) throw new Error(`it holds ${framer.heldBytes} bytes`);
  }
  framer.end();
  sink.flush?.();
  return found;
}

const textOf = (units, maxLength) => fc.string({ unit: fc.constantFrom(...units), maxLength, size: "max" });

test("counted frames and lines come out whole, wherever the reads end", (t) => {
  const message = fc.oneof(
    textOf("a 1\n<\xff\0", 90).map((text) => [`<14>${text}`, `${text.length + 4} <14>${text}`]),
    textOf("a 1<\xff\0", 90).map((text) => [`<14>${text}`, `<14>${text}\n`]),
  );
  const property = fc.property(fc.array(message), sizes, (messages, lengths) => {
    const stream = messages.map(([, framed]) => framed).join("");
    t.deepEqual(
      frames(cut(stream, lengths)),
      messages.map(([text]) => text),
    );
  });
  fc.assert(property, runs());
});

test("a long line is split without loss or repeats, or cut at the limit", (t) => {
  const property = fc.property(textOf("abcdef", 450), sizes, (line, lengths) => {
    const chunks = cut(`x${line}\nnext\n`, lengths);
    t.deepEqual(frames(chunks), [...cut(`x${line}`, [100]), "next"]);
    t.deepEqual(frames(chunks, { discardsExcess: "always" }), [`x${line}`.slice(0, 100), "next"]);
  });
  fc.assert(property, runs());
});

test("any bytes are framed in bounded memory, and only lengths and delimiters go missing", (t) => {
  const noise = textOf(["1", "25", "999", " ", "\n", "<1>", "<", "z", "zx\x9c", "{", '"', "a"], 200);
  const content = (text) => text.replace(/[\d \n]/g, "");
  const property = fc.property(noise, sizes, fc.constantFrom("detect", "always"), (stream, lengths, octetCounting) => {
    t.is(content(frames(cut(stream, lengths), { octetCounting }).join("")), content(stream));
  });
  fc.assert(property, runs());
});

test("digits are a length only before the start of a message", (t) => {
  const lines = ["12 disks checked", "2026-03-03T10:15:02Z event", "3 <b>x", "7", "0 <14>zero", "9999 <14>absurd"];
  for (const size of [1, 1000]) t.deepEqual(frames(cut(`${lines.join("\n")}\n`, [size])), lines);
  t.deepEqual(frames(['7 {"a":1}5 <1>ab5 hello12 disks checked\n']), ['{"a":1}', "<1>ab", "hello", "12 disks checked"]);
  t.deepEqual(frames(["5 hello5 world"], { octetCounting: "always" }), ["hello", "world"]);
  t.deepEqual(frames(["5 <1>ab\n"], { octetCounting: "off" }), ["5 <1>ab"]);
});

test("what is left at the end is a frame", (t) => {
  t.deepEqual(frames(["<1>a\n<1>b"]), ["<1>a", "<1>b"]);
  t.deepEqual(frames(["50 <1>short"]), ["<1>short"]);
  t.deepEqual(frames(["42"]), ["42"]);
});

test("delimiters, spaces and the excess of counted frames follow the options", (t) => {
  t.deepEqual(frames(["a\0b\nc\0"], { extraDelimiter: "\0" }), ["a", "b", "c"]);
  t.deepEqual(frames(["a\0b\nc\0"], { extraDelimiter: "\0", endsAtLineFeed: false }), ["a", "b\nc"]);
  t.deepEqual(frames(["4 <1>a 4 <1>b\n c\n"], { skipsLeadingSpaces: true }), ["<1>a", "<1>b", "c"]);
  t.deepEqual(frames(["8 <1>abcde<1>fghij\n"], { maxBytes: 5, discardsExcess: "counted" }), ["<1>ab", "<1>fg", "hij"]);
});

test("lines that start no message are joined, up to the size limit", (t) => {
  const joiner = (sink) => new MultiLineJoiner((line) => line.startsWith("<"), 12, sink);
  t.deepEqual(frames(["<1>a\n b\n\n c\n<2>d\n0123456789\n"], {}, joiner), ["<1>a\n b\n\n c", "<2>d", "0123456789"]);
});

test("a spoilt stream loses no text, and gives the same frames wherever the reads end", (t) => {
  const streams = [
    '16 <13>app: counted<13>app: line\n2026-03-03 a date\n7 {"a":1}',
    `120 <13>${"long ".repeat(23)}\n<14>x\n`,
  ];
  const content = (text) => text.replace(/[\d \n]/g, "");
  const property = fc.property(mutated(streams), sizes, (stream, lengths) => {
    const found = frames(cut(stream, lengths));
    t.is(content(found.join("")), content(stream));
    // After a counted frame, digits before plain text are a length if that fits the text at hand, which a read may cut.
    const whole = frames([stream]);
    const first = found.findIndex((frame, index) => frame !== whole[index]);
    const isGuess = first > 0 && /^\d+ /.test(stream) && /^\d+ /.test(found[first]) !== /^\d+ /.test(whole[first]);
    if (!isGuess) t.deepEqual(found, whole);
  });
  fc.assert(property, runs(500));
});
