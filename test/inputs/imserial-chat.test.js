/** Logging in to a device, and keeping its link alive. */
import { readFileSync, writeFileSync } from "node:fs";
import test from "ava";
import { freePort, logweir, startDaemon, temporaryFolder } from "../support/daemon.js";
import { deviceOnPty, deviceOnSocket, startDialledDevice } from "../support/devices.js";
import { connectTo, entryOf } from "../support/network.js";
import { needs } from "../support/peers.js";
import { SERIAL_CONFIG, startSerial } from "../support/serial.js";
import { waitFor } from "../support/wait.js";

const LOGIN = String.raw`chat=["-", "SMDR\r\n", "assword:", "Sesame42\r\n"]`;
const FROM_FILE = String.raw`chat=["assword:", "{secret}\r", "Welcome", ""] chat.secretFile="@DIR@/secret"`;
const inputFor = (port, more) => `input(type="imserial" name="pbx" port="${port}" timeout="0" ${more})\n`;
const whenState = (daemon, state) => waitFor(async () => (await entryOf(daemon, "pbx")).state === state, state);

async function startDialling(t, more, options) {
  const { port, answer } = await startDialledDevice(t);
  const configWith = (parameters) => SERIAL_CONFIG + inputFor(`tcp://127.0.0.1:${port}`, parameters);
  return { daemon: await startDaemon(t, configWith(more), options), answer, configWith };
}

async function logIn(device) {
  await device.say("-");
  await device.hear("SMDR\r\n");
  await device.say("SMDR\r\nEnter Password: ");
  await device.hear("Sesame42\r\n");
  await device.say("Sesame42\r\n");
}

test.serial("a chat runs after each dial, and neither its texts nor their echo show anywhere", async (t) => {
  const { daemon, answer } = await startDialling(t, `${LOGIN} chat.timeout="1h" capture="@DIR@/capture"`, {
    args: ["-d"],
  });
  const first = await answer();
  await first.say("-");
  await first.hear("SMDR\r\n");
  first.hangUp();
  await daemon.waitForNotice(/suspended.*closed the connection in step 2 of the chat/);
  for (const call of ["call 1", "call 2"]) {
    const device = await answer();
    await device.say("\xff\xfb\x01");
    await device.hear("\xff\xfd\x01");
    await logIn(device);
    await device.say(`${call}\r\n`);
    await whenState(daemon, "up");
    device.hangUp();
    await whenState(daemon, "down");
  }
  t.deepEqual(await daemon.waitForLines("pbx.log", 2), ["sequence|call 1", "sequence|call 2"]);
  const status = JSON.stringify(await daemon.status());
  t.is(await daemon.stop(), 0);
  const capture = readFileSync(daemon.path("capture"), "latin1");
  t.true(capture.endsWith("-****\r\nEnter Password: ********\r\ncall 2\r\n"));
  t.notRegex([capture, status, daemon.stdout, daemon.stderr, ...daemon.lines("own")].join("\n"), /SMDR|Sesame/);
});

test.serial(
  "a device that hangs up on a password is not dialled again until the pause is over or the secret is new",
  async (t) => {
    const files = { secret: "\ufeffwrong one\r\nsecond line\r\n" };
    const { daemon, answer, configWith } = await startDialling(t, `${FROM_FILE} chat.retry="1.5" chat.timeout="1h"`, {
      files,
    });
    const refuse = async (device) => {
      await device.say("Password:");
      await device.hear("wrong one\r");
      const hungUpMs = performance.now();
      device.hangUp();
      return hungUpMs;
    };
    const hungUpMs = await refuse(await answer());
    await daemon.waitForNotice(/suspended.*right after the chat; is the password right\?/);
    t.true((await daemon.reload(configWith(`${FROM_FILE} chat.retry="1h" chat.timeout="1h"`))).ok);
    const second = await answer();
    t.true(second.atMs - hungUpMs >= 1500);
    await refuse(second);
    await waitFor(async () => (await entryOf(daemon, "pbx")).counters["chat.failed"] === 2);

    writeFileSync(daemon.path("secret"), "right $& one\n");
    t.true((await daemon.reload()).ok);
    const third = await answer();
    await third.say("Password:");
    await third.hear("right $& one\r");
    await third.say("\r\nWelcome\r\n");
    await whenState(daemon, "up");
  },
);

test.serial("a chat that times out still logs what comes, and then dials again", async (t) => {
  const { daemon, answer, configWith } = await startDialling(t, `${LOGIN} chat.timeout="1" chat.retry="1h"`);
  const mute = await answer();
  await daemon.waitForNotice(/suspended.*step 1 of the chat did not get the text that it waits for within 1 s/);
  await mute.say("call 1\r\n");
  t.deepEqual(await daemon.waitForLines("pbx.log", 1), ["sequence|call 1"]);
  t.true((await daemon.reload(configWith('chat=["other", "text"] chat.timeout="0.1" chat.retry="0.1"'))).ok);
  await mute.whenClosed();
  await (await answer()).whenClosed();
  await answer();
});

needs(test.serial, "python3")("on a serial port, a chat is tried again without closing the port", async (t) => {
  const chat = String.raw`chat=["", "\r", "ogin:", "operator\r"] chat.timeout="0.5" chat.retry="0.1"`;
  const { daemon, ptys, records, input } = await startSerial(t, { pbx: `timeout="0" ${chat}` });
  const device = deviceOnPty(ptys, daemon.path("pbx"));
  await device.hear("\r\r");
  await device.write("call 1\r\nlogin:");
  await waitFor(async () => (await device.heard()).includes("operator\r"));
  await device.write(" operator\r\ncall 2\r\n");
  t.deepEqual(await records("pbx", 2), ["sequence|call 1", "sequence|call 2"]);
  await whenState(daemon, "up");
  t.is((await input("pbx")).counters.opened, 1);
});

test.serial("a caller gets the chat, and the keep-alive text only after it", async (t) => {
  const port = await freePort();
  const more = String.raw`${LOGIN} chat.timeout="1h" keepAlive.text="\x11" keepAlive.interval="0.1"`;
  const daemon = await startDaemon(t, SERIAL_CONFIG + inputFor(`listen://127.0.0.1:${port}`, more));
  const [slow, quick] = [deviceOnSocket(t, await connectTo(t, port)), deviceOnSocket(t, await connectTo(t, port))];
  await logIn(quick);
  await quick.hear("\x11\x11");
  t.is(await slow.heard(), "");
  await quick.say("call 1\r\n");
  t.deepEqual(await daemon.waitForLines("pbx.log", 1), ["sequence|call 1"]);
});

test.serial("a secret file that is missing is named, and nothing is sent in its place", async (t) => {
  const { daemon, answer } = await startDialling(t, `${FROM_FILE} chat.retry="1h"`);
  const device = await answer();
  await device.say("Password:\r\ncall 1\r\n");
  await daemon.waitForNotice(/suspended.*cannot use chat.secretFile .*secret: no such file/);
  await daemon.waitForLines("pbx.log", 2);
  t.is(await device.heard(), "");
});

test.serial("check and explain name each slip, and show no text of a chat", async (t) => {
  const cases = {
    'chat=["a", "Sesame42", "b"]': /takes pairs/,
    'caht=["a", "Sesame42"]': /did you mean "chat"/,
    'chatScript=["a",\n "Sesame42"] stopBit="1"': /no parameter "chatScript"/,
    'chat=["a",\n "Sesame42"] baudrate="1"': /baudrate/,
    'chat=["a", "{secret}"]': /chat.secretFile is not set/,
    'chat=["a", "Sesame42"] chat.secretFile="/s"': /no text of chat sends/,
    'chat=["a", "Sesame42"] chat.retry="0"': /must be more than 0/,
    'keepAlive.interval="5"': /has no effect without keepAlive.text/,
    'ack="stx-etx-xor" xonxoff="on"': /would swallow the check bytes/,
    'chat=["[y/n]", "y",\n "b" "Sesame42",\n "c", "Sesame42\\q"]': /error/,
    'chat=["a", "y",\n "b", Sesame42]': /error/,
  };
  const conf = `${temporaryFolder(t)}/conf`;
  const inputs = Object.keys(cases).map((more, index) => `input(type="imserial" port="/p${index}" ${more})\n`);
  writeFileSync(conf, `module(load="imserial")\n${inputs.join("")}`);
  const [check, explain] = await Promise.all([
    logweir(["check", "-f", conf]),
    logweir(["explain", "-f", conf, "call"]),
  ]);
  for (const pattern of Object.values(cases)) t.regex(check.stdout + check.stderr, pattern);
  writeFileSync(conf, inputs.join(""));
  const unloaded = await logweir(["check", "-f", conf]);
  writeFileSync(`${conf}.yaml`, 'inputs:\n  - type: imserial\n    chat:\n      - a\n      - "Sesame42" b\n');
  const yaml = await logweir(["check", "-f", `${conf}.yaml`]);
  t.regex(yaml.stdout + yaml.stderr, /yaml:5:/);
  for (const { stdout, stderr } of [check, explain, unloaded, yaml]) t.notRegex(stdout + stderr, /Sesame/);
});
