/** Confirmed links: the device keeps a record until logweir says that it has it. */
import { mkdirSync, rmdirSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import test from "ava";
import { startDaemon } from "../support/daemon.js";
import { deviceOnPty, frameOf, startDialledDevice } from "../support/devices.js";
import { entryOf, waitForCounter } from "../support/network.js";
import { needs } from "../support/peers.js";
import { SERIAL_CONFIG, startSerial } from "../support/serial.js";
import { waitFor } from "../support/wait.js";

const [ENQ, ACK, NAK] = ["\x05", "\x06", "\x15"];
/** The least time after which a sender gives up waiting, with some to spare. */
const SENDER_PATIENCE_MS = 150;

/** Each record goes to the file that its first word names. A folder in its place switches that file off. */
async function startConfirming(t, more) {
  const { port, answer } = await startDialledDevice(t);
  const configWith = (parameters) => `module(load="imserial")
    input(type="imserial" name="pbx" port="tcp://127.0.0.1:${port}" timeout="0" ${parameters})
    template(name="file" type="string" string="@DIR@/%msg:F,32:1%")
    template(name="text" type="string" string="%msg%\\n")
    action(type="omfile" dynaFile="file" template="text")`;
  const daemon = await startDaemon(t, configWith(more));
  const switchOff = (name = "call") => mkdirSync(daemon.path(name));
  return { daemon, answer, configWith, switchOff, switchOn: () => rmdirSync(daemon.path("call")) };
}

const whenReceived = (daemon, count) => waitFor(async () => (await entryOf(daemon, "pbx")).received >= count);

needs(test.serial, "python3")(
  "frames and lines on serial ports are answered one by one, once they are written",
  async (t) => {
    const { daemon, ptys, input } = await startSerial(t, {
      hotel: 'ack="stx-etx-xor" timeout="0"',
      plain: String.raw`ack="stx-etx" messageStart="\x02" messageEnd="\x03" timeout="0"`,
      lines: 'ack="line" ack.text="y" ack.dropRepeats="on" timeout="0"',
    });
    const [hotel, plain, lines] = ["hotel", "plain", "lines"].map((name) => deviceOnPty(ptys, daemon.path(name)));
    // The check bytes of the first three are STX, ETX and ENQ.
    const texts = ["@A", "AA", "AG", "AG"];
    for (const [index, text] of texts.entries()) {
      await hotel.say(ENQ);
      await hotel.hear(ACK);
      await hotel.say(frameOf(text).replace("A", "x"));
      await hotel.hear(NAK);
      await hotel.say(frameOf(text));
      await hotel.hear(ACK);
      t.deepEqual(
        daemon.lines("hotel.log"),
        texts.slice(0, index + 1).map((one) => `sequence|${one}`),
      );
    }
    t.is((await input("hotel")).counters["ack.damaged"], 4);

    await plain.say(`${ENQ}\x02one\x03`);
    await plain.hear(ACK + ACK);
    t.deepEqual(daemon.lines("plain.log"), ["sequence|one"]);

    for (const text of ["001 call", "001 call", "002 call"]) {
      await lines.say(`\n${text}\r\n\f`);
      await lines.hear("y");
    }
    t.deepEqual(daemon.lines("lines.log"), ["sequence|001 call", "sequence|002 call"]);
    t.is(await daemon.stop(), 0);
    t.deepEqual(await Promise.all([hotel, plain, lines].map((device) => device.heard())), ["", "", ""]);
  },
);

test.serial(
  "no ACK goes out while the output is down, and the repeats meanwhile make one record and one ACK",
  async (t) => {
    const { daemon, answer, configWith, switchOff, switchOn } = await startConfirming(t, 'ack="stx-etx-xor"');
    const device = await answer();
    switchOff();
    await device.say(frameOf("call 1"));
    await whenReceived(daemon, 1);
    await delay(SENDER_PATIENCE_MS);
    await device.say(frameOf("call 1") + ENQ + frameOf("call 1"));
    await waitForCounter(daemon, "pbx", "ack.repeats", 2);
    t.true((await daemon.reload(configWith('ack="stx-etx-xor" tag="new:"'))).ok);
    t.is(await device.heard(), "");
    switchOn();
    await device.hear(ACK);
    t.deepEqual(daemon.lines("call"), ["call 1"]);
    await device.say(frameOf("call 2").replace("2", "3"));
    await device.hear(NAK);
  },
);

test.serial(
  "a record whose answer was lost with the connection is stored once, and half a frame not at all",
  async (t) => {
    const { daemon, answer, switchOff, switchOn } = await startConfirming(t, 'ack="stx-etx-xor"');
    switchOff();
    const first = await answer();
    await first.say(frameOf("call 1"));
    first.hangUp();
    const second = await answer();
    await second.say(frameOf("call 1"));
    await waitForCounter(daemon, "pbx", "ack.repeats", 1);
    t.is(await second.heard(), "");
    switchOn();
    await second.hear(ACK);
    await second.say("\x02cal");
    second.hangUp();
    const third = await answer();
    await third.say(frameOf("call 2"));
    await third.hear(ACK);
    t.deepEqual(daemon.lines("call"), ["call 1", "call 2"]);
  },
);

test.serial(
  "a sender that does not wait gets an ACK for each line, and none for a line that a stop leaves unwritten",
  async (t) => {
    const { daemon, answer, switchOff } = await startConfirming(t, 'ack="line"');
    const device = await answer();
    const calls = Array.from({ length: 300 }, (_, index) => `call ${index}`);
    await device.write(`${calls.join("\r\n")}\r\n`);
    await device.hear(ACK.repeat(calls.length));
    t.deepEqual(daemon.lines("call"), calls);
    switchOff("last");
    await device.write("last call\r\n");
    await whenReceived(daemon, calls.length + 1);
    t.is(await daemon.stop(), 0);
    await device.whenClosed();
    t.not(await device.heard(), ACK);
  },
);

test.serial("a chat comes before the frames, whose check bytes hold although an echo in them is masked", async (t) => {
  const { daemon, answer } = await startConfirming(
    t,
    String.raw`ack="stx-etx-xor" chat=[">", "SMDR\r"] chat.timeout="1h"`,
  );
  const device = await answer();
  await device.say(">");
  await device.hear("SMDR\r");
  await device.say(`SMDR\r\n${ENQ}`);
  await device.hear(ACK);
  await device.say(frameOf("call SMDR"));
  await device.hear(ACK);
  t.deepEqual(daemon.lines("call"), ["call ****"]);
});

test.serial("confirmed frames and lines become calls, with a layout of frames, of lines or of blocks", async (t) => {
  const neax = `0!KA004003001204   03131015020313101614${" ".repeat(10)}0010000040042025550143${" ".repeat(22)}0000${" ".repeat(18)}2626`;
  const panasonic = `03/13/26 10:16AM   204 01 2025550143${" ".repeat(21)}00:01'12 4711`;
  const block = [
    "-------- 03/13/26 10:15:02 LINE = 0003 STN = 204",
    "00:00:00 OUTGOING CALL",
    "  DIGITS DIALED 2025550143",
    "00:01:12 CALL RELEASED",
  ];
  const cases = [
    ["nec-neax", "stx-etx-xor", [frameOf(neax)]],
    ["panasonic-a", "stx-etx-xor", [frameOf(panasonic)]],
    ["nortel-norstar", "stx-etx-xor", [frameOf(block.join("\r\n"))]],
    ["nec-neax", "line", [`\x02${neax}\x03`]],
    ["nortel-norstar", "line", block.map((line) => `${line}\r\n`)],
  ];
  const servers = await Promise.all(cases.map(() => startDialledDevice(t)));
  const inputs = cases.map(
    ([layout, ack], index) =>
      `input(type="imserial" name="${index}" port="tcp://127.0.0.1:${servers[index].port}" timeout="0" layout="${layout}" ack="${ack}")\n`,
  );
  const config = SERIAL_CONFIG.replace("%$!metadata!ended%|%msg%", "%$!call!number% %$!call!duration%");
  const daemon = await startDaemon(t, config + inputs.join(""));
  for (const [index, [, , pieces]] of cases.entries()) {
    const device = await servers[index].answer();
    for (const piece of pieces) {
      await device.say(piece);
      await device.hear(ACK);
    }
    t.deepEqual(daemon.lines(`${index}.log`), [...pieces.slice(1).map(() => " "), "2025550143 72"]);
  }
});

test.serial("no line of a block is confirmed before it is stored, and that wait does not end the block", async (t) => {
  const { port, answer } = await startDialledDevice(t);
  const daemon = await startDaemon(
    t,
    `module(load="imserial")
     input(type="imserial" name="pbx" port="tcp://127.0.0.1:${port}" layout="nortel-norstar" ack="line" timeout="50")
     template(name="file" type="string" string="@DIR@/%$!metadata!ended%")
     template(name="text" type="string" string="%$!call!duration%|%msg:1:8%\\n")
     action(type="omfile" dynaFile="file" template="text")`,
  );
  const device = await answer();
  mkdirSync(daemon.path("line"));
  await device.write("-------- 03/13/26 10:15:02 LINE = 0003 STN = 204\r\n");
  await whenReceived(daemon, 1);
  await delay(SENDER_PATIENCE_MS);
  t.is(await device.heard(), "");
  await device.write("00:01:12 CALL RELEASED\r\n");
  await whenReceived(daemon, 2);
  rmdirSync(daemon.path("line"));
  await device.hear(ACK + ACK);
  t.deepEqual([daemon.lines("line"), daemon.lines("sequence")], [["|--------"], ["72|--------"]]);
});
