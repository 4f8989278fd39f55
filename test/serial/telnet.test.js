import test from "ava";
import fc from "fast-check";
import { TelnetFilter } from "../../dist/serial/telnet.js";
import { TelnetLink } from "../../dist/serial/telnet-link.js";
import { runs } from "../support/property.js";

const bytes = (text) => Buffer.from(text, "latin1");
const filtered = (filter, ...chunks) => chunks.map((chunk) => filter.push(bytes(chunk)).toString("latin1")).join("");
const COMMANDS = ["\xff\xfb\x01", "\xff\xfd\x18", "\xff\xfe\xff", "\xff\xf1", "\xff\xfa\x2c\x65\xff\xff\r\n\xff\xf0"];

test("commands never become data, wherever they stand and however the stream is split", (t) => {
  const data = fc
    .constantFrom("a", "\r\n", "\xff", "\xf0", "\xfb")
    .map((text) => [text.replace("\xff", "\xff\xff"), text]);
  const parts = fc.array(
    fc.oneof(data, fc.constant(["\r\0", "\r"]), fc.constantFrom(...COMMANDS.map((one) => [one, ""]))),
  );
  const check = (stream, size) => {
    const sent = COMMANDS[0] + stream.map(([wire]) => wire).join("");
    const chunks = sent.match(new RegExp(`.{1,${size}}`, "gs"));
    t.is(filtered(new TelnetFilter(), ...chunks), stream.map(([, text]) => text).join(""));
  };
  fc.assert(fc.property(parts, fc.integer({ min: 1, max: 9 }), check), runs());
});

test("a stream that opens with no option is left as it is", (t) => {
  for (const text of ["a\xff\xfb\x01\r\0", "\xffa\xff\xfb\x01", "\xff\xff\xff\xfb\x01"]) {
    t.is(filtered(new TelnetFilter(), text), text);
    t.is(filtered(new TelnetFilter(), ...text), text);
  }
  t.is(filtered(new TelnetFilter("off"), "\xff\xfb\x01"), "\xff\xfb\x01");
  t.is(filtered(new TelnetFilter("on"), "a\xff\xfb\x01b"), "ab");
});

test("a subnegotiation without an end does not swallow the records behind it", (t) => {
  t.regex(filtered(new TelnetFilter(), `\xff\xfa\x18${"x".repeat(300)}\ncall\n`), /\ncall\n$/);
});

test("options are agreed or refused, and an answer is never answered", (t) => {
  const sent = [];
  const filter = new TelnetFilter("auto", { send: (answer) => sent.push(answer) });
  filtered(filter, "\xff\xfb\x01\xff\xfb\x01\xff\xfd\x01\xff\xfe\x01\xff\xfb\x18\xff\xfc\x18");
  t.is(sent.join(""), "\xff\xfd\x01\xff\xfc\x01\xff\xfe\x18");
  t.is(filter.encode("a\r\xff\r\n"), "a\r\0\xff\xff\r\n");
  filtered(filter, "\xff\xfd\x00");
  t.is(filter.encode("a\r"), "a\r");
});

test("a server's reply to an earlier rate is not taken for a refusal of the present one", (t) => {
  const notes = [];
  const listener = {};
  const tcp = { start: (given) => Object.assign(listener, given), write: () => true };
  const line = { baud: 9600, dataBits: 8, parity: "none", stopBits: 1, xonxoff: "disable" };
  const link = new TelnetLink(tcp, { protocol: "rfc2217" }, { line, note: (text) => notes.push(text) });
  const receive = (text) => listener.data(Buffer.from(text, "latin1"));
  const uses9600 = "\xff\xfa\x2c\x65\0\0\x25\x80\xff\xf0";
  link.start({});
  receive("\xff\xfd\x2c");
  link.setBaud(19_200);
  receive(uses9600);
  t.deepEqual(notes, []);
  receive(uses9600);
  t.deepEqual(notes, ['the terminal server cannot do baud="19200"; using 9600 instead']);
});
