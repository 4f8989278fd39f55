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
    ["\x1b[12;1Ha\tb\x1b[12;12Hc", "a       b  c"],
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

test("a move to another row ends a console line, and one within the row does not", (t) => {
  const cases = [
    ["a\tb\x1b[12;12Hc\n", ["a       b", "           c"]],
    ["\x1b[2J\x1b[Hmenu\x1b[3;1H1 ports\x1b[3;10Hup\x1b[4;3f2 exit\x1b[5d", ["menu", "1 ports  up", "  2 exit"]],
    ["\x1b[24;1Hsw# shw\x1b[24;7How\r\nnext\x1b[24;1Hlast\n", ["sw# show", "next", "last"]],
    ["a\x1b[Ab\x1b[2Bc\x1b[Ed\x1b[Fe\x1bDf\x1bEg\x1bMh\n", [..."abcdefgh"]],
    ["\x1b[Hone\x1b[2J\x1b[Htwo\n", ["one", "two"]],
    ["a\x1b7\x1b8b\x1b7\x1b[1;1Hclock\x1b8c\n", ["ab", "clock", "c"]],
  ];
  for (const [sent, shown] of cases) t.deepEqual(texts({ console: true }, sent), shown);
});

test("form feeds, XON and XOFF between records are padding", (t) => {
  t.deepEqual(texts({}, "\f a\r\n\x13\x11\0\fb\fc\r\n\f\r\n\x11", "d\x13", "\x11", ""), [" a", "b\fc", "d"]);
  t.deepEqual(texts({ messageEnd: ["\f"] }, "a\f\x11\fb\f"), ["a", "b"]);
});

test("a line can end a joined record at once", (t) => {
  const framing = { startsRecord: (line) => line === "(", endsRecord: (line) => line === ")" };
  t.deepEqual(texts(framing, "(\na\n)\nb\n(\n)\n"), ["(\na\n)", "b", "(\n)"]);
});

test("a silence at a pager prompt or inside an escape leaves nothing behind", (t) => {
  t.deepEqual(texts({ console: true }, " --More-- ", "\b\b\b   \b\b\bx\x1b[3", "1my\r\n"), ["x", "y"]);
});
