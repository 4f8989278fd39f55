import test from "ava";
import { SerialFramer } from "../../dist/framing/serial-framer.js";

/** A silence follows each chunk but the last. */
function texts(framing, ...chunks) {
  const found = [];
  const framer = new SerialFramer(framing, (text) => found.push(text));
  chunks.forEach((chunk, index) => {
    if (index > 0) framer.flush("timeout");
    framer.push(Buffer.from(chunk, "latin1"), 0);
  });
  return found;
}

test("an ending that begins a longer one ends the record at once, and takes its rest along", (t) => {
  t.deepEqual(texts({ messageEnd: ["\r", "\r\n"] }, "a\r"), ["a"]);
  t.deepEqual(texts({ messageEnd: ["\r", "\r\n"] }, "a\r", "\nb\rc\r\n"), ["a", "b", "c"]);
  t.deepEqual(texts({ messageEnd: [";", ";--"] }, "a;-b;--c;"), ["a", "-b", "c"]);
});

test("a frame without its end is ended by the next start, and one flag can do both", (t) => {
  const framing = { messageStart: ["\x02"], messageEnd: ["\x03"] };
  t.deepEqual(texts(framing, "tail\x03\x02a\x02 \x03\x02b\r\nc\x03\x16\r\n", ""), ["tail", "a", " ", "b\r\nc"]);
  t.deepEqual(texts({ messageStart: ["~"], messageEnd: ["~"] }, "~a~\r\n~b~"), ["a", "b"]);
});

test("a record of exactly the limit is whole, and a cut spares UTF-8 characters", (t) => {
  t.deepEqual(texts({ maxBytes: 4, messageEnd: ["\r\n"] }, "abcd\r\nabc\xc3\xa9\r\n"), ["abcd", "abc", "\xc3\xa9"]);
});

test("impossible options are refused", (t) => {
  for (const framing of [{ maxBytes: 0 }, { messageEnd: [""] }, { messageStart: ["€"] }]) {
    t.throws(() => texts(framing), { instanceOf: RangeError });
  }
});

test("a console line is what a terminal would show", (t) => {
  const back = "\b".repeat(9);
  const cases = [
    ["\x1b[1;31m  red\x1b[0m\x07", "  red"],
    ["\x1b]0;title\x07\x1b(B\x1b[?25lprompt\x1b7", "prompt"],
    ["abcdef\rXY", "XYcdef"],
    ["abcdef\r\x1b[KXY\r", "XY"],
    ["abc\b\bX", "aXc"],
    ["\b\bcaf\xc3\xa9\be", "cafe"],
    ["abd\x1b[D\x1b[@c\x1b[5G!\x1b[1G\x1b[P", "bcd!"],
    ["a\tb\x1b[12;12Hc", "a       b  c"],
    [` --More-- ${back}        ${back} shutdown`, " shutdown"],
    ["---(more 45%)---\rup", "up"],
    ["  ---- More ----\x1b[42D     \x1b[42Dvlan 5", "vlan 5"],
    ["text <--- More --->", "text"],
    ["--More--next", "next"],
    ["one or more -- no more", "one or more -- no more"],
    ["a\x1b[999999999Cb", `a${" ".repeat(255)}b`],
  ];
  for (const [sent, shown] of cases) t.deepEqual(texts({ console: true }, `${sent}\r\n`), [shown]);
});

test("a silence at a pager prompt or inside an escape leaves nothing behind", (t) => {
  t.deepEqual(texts({ console: true }, " --More-- ", "\b\b\b   \b\b\bx\x1b[3", "1my\r\n"), ["x", "y"]);
});
