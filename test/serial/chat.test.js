import test from "ava";
import fc from "fast-check";
import { Chat } from "../../dist/serial/chat.js";
import { runs } from "../support/property.js";

const STREAM = { ends: "\x03\x05", stripsHighBit: false, hasCheckByte: false };
const PANASONIC = ["-", "SMDR\r\n", "assword:", "Sesame42\r\n"];

function play(texts, chunks, stream = {}) {
  const sent = [];
  const chat = new Chat({ ...STREAM, ...stream }, (text) => sent.push(text));
  chat.run(texts.flatMap((wait, index) => (index % 2 === 0 ? { wait, send: texts[index + 1] } : [])));
  for (const chunk of chunks) chat.push(chunk);
  chat.end();
  return { sent, ...chat.read() };
}

const CASES = {
  "stars for the password": [PANASONIC, "-SMDR\r\nEnter Password:********\r\ncall 1\r\n", "call 1\r\n"],
  "an echo in capitals": [PANASONIC, "-smdr\nEnter Password: SESAME42\n call 1\n", " call 1\n"],
  "no echo and no line end": [PANASONIC, "-Enter Password:call 1\r\n", "call 1\r\n"],
  "an echo that comes late": [PANASONIC, "-Password:\r\ncall 1\r\nSesame42\r\ncall 2\r\n", "call 1\r\ncall 2\r\n"],
  "an echo in an error": [PANASONIC, "-Password:\r\nSesame42: not found\r\n", "********: not found\r\n"],
  "an echo that a hang-up cuts short": [PANASONIC, "-Password:Sesa", ""],
  "records around the prompts": [PANASONIC, "call 1\r\n-\r\ncall 2\r\nPassword:\r\n", "call 1\r\ncall 2\r\n"],
  "a record that holds a prompt": [PANASONIC, "2026-03-13 call\r\n", "2026-03-13 call\r\n"],
  "a number that records have too": [["PIN", "1234\r"], "PIN: 1234\r\n1234 5551234\r\n", "1234 5551234\r\n"],
  "a number in the reply": [["PIN?", "1234\r"], "PIN?\x001234 is wrong\r\n", "\0**** is wrong\r\n"],
  "a short text": [["> ", "1\r"], "> 1\r\n1/3 10:15\r\n", "1/3 10:15\r\n"],
  "a short text behind a longer prompt": [["PIN", "123\r"], "PIN code: 123\r\n10:123\r\n", " code: ***\r\n10:123\r\n"],
  "texts sent ahead": [["", "user\r", "", "4711\r"], "user\r\nPIN:4711\r\ncall 4711\r\n", "PIN:****\r\ncall 4711\r\n"],
};

for (const [title, [texts, stream, records]] of Object.entries(CASES)) {
  test(`${title}, however the stream is split`, (t) => {
    const whole = play(texts, [stream]);
    t.is(whole.records, records);
    t.is(whole.shown.length, stream.length);
    t.notRegex(whole.shown, /smdr|sesa/i);
    t.deepEqual(play(texts, [...stream]), whole);
  });
}

test("no arrangement of echoes, prompts and records shows a secret or loses a record", (t) => {
  const noise = fc.constantFrom("Sesame42", "Sesa", "S", "SMDR", "Password:", "-", "\r\n", "*", "\x03", " ");
  const parts = fc.array(fc.oneof(noise, fc.constant("\r\ncall 17\r\n")), { maxLength: 30 });
  const check = (texts) => {
    const stream = texts.join("");
    const { shown, records } = play(PANASONIC, texts);
    t.notRegex(`${shown}\n${records}`, /Sesame42|SMDR/);
    t.is(records.split("call 17").length, stream.split("call 17").length);
  };
  fc.assert(fc.property(parts, check), runs());
});

test("a parity bit hides neither a prompt nor an echo", (t) => {
  const marked = (text) => text.replace(/./gs, (byte) => String.fromCharCode(byte.charCodeAt(0) | 0x80));
  const { sent, shown } = play(["in:", "Sesame42\r"], [marked("Login:Sesame42\r")], { stripsHighBit: true });
  t.deepEqual(sent, ["Sesame42\r"]);
  t.is(shown, `${marked("Login:")}********${marked("\r")}`);
});

test("a check byte is never held back as the beginning of an echo", (t) => {
  const chat = new Chat({ ...STREAM, hasCheckByte: true }, () => {});
  chat.run([{ wait: "", send: "SMDR\r" }]);
  chat.push("\x02SMDR 1\x03S");
  t.like(chat.read(), { records: "\x02**** 1\x03S", unmasked: "\x02SMDR 1\x03S" });
});
