import test from "ava";
import { createSanitizer } from "../../dist/parsers/sanitizer.js";
import { environmentWith } from "./support.js";

const sanitizerWith = (globals) => createSanitizer(environmentWith(globals).globals);

test("one final NUL is dropped, then one LF, and control characters are escaped", (t) => {
  const { clean } = sanitizerWith({});
  t.is(clean("a\tb\0c\x7f\xe2\x80\x94\r\n\0"), "a#011b#000c\x7f\xe2\x80\x94#015");
  t.is(clean("a\0\n"), "a#000");
  t.is(clean("a\n\n"), "a#012");
  t.is(clean(""), "");
});

test("each global option changes the escaping", (t) => {
  const cases = [
    ["controlCharacterEscapePrefix", "$", "$011$012$000$001\xe9"],
    ["escapeControlCharacterTab", false, "\t#012#000#001\xe9"],
    ["escapeControlCharactersCStyle", true, "\\t\\n\\0\\x01\xe9"],
    ["escapeControlCharactersOnReceive", false, "\t\n#000\x01\xe9"],
    ["escape8BitCharactersOnReceive", true, "#011#012#000#001#351"],
    ["spaceLFOnReceive", true, "#011 #000#001\xe9"],
    ["dropTrailingLFOnReception", false, "#011#012#000#001\xe9#012"],
  ];
  for (const [name, value, expected] of cases) {
    t.is(sanitizerWith({ [`parser.${name}`]: value }).clean("\t\n\0\x01\xe9\n"), expected, name);
  }
});

test("a batch is clean only if no message in it would change", (t) => {
  const { isClean, isCleanLines } = sanitizerWith({ "parser.escapeControlCharactersOnReceive": false });
  t.deepEqual(
    ["a\tb", "a\nb", "a\0b"].map((text) => isClean(text)),
    [true, false, false],
  );
  for (const sourceOf of [() => undefined, (text) => Buffer.from(text, "latin1")]) {
    const verdicts = ["a\tb", "a\nb", "a\0b"].map((text) => isCleanLines(text, sourceOf(text)));
    t.deepEqual(verdicts, [true, true, false]);
  }
});
