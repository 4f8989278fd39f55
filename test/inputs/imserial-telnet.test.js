/** Terminal servers that speak Telnet or RFC 2217: simulated ones, and ser2net. */
import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import test from "ava";
import { freePort, logweir, startDaemon, temporaryFolder } from "../support/daemon.js";
import { deviceOnPty, deviceOnSocket, frameOf, startDialledDevice } from "../support/devices.js";
import { connectTo, entryOf, freePorts, waitForCounter } from "../support/network.js";
import { findProgram, needs } from "../support/peers.js";
import { startPtys } from "../support/ptys.js";
import { SERIAL_CONFIG } from "../support/serial.js";
import { waitFor } from "../support/wait.js";

const OPTIONS = "\xff\xfb\x03\xff\xfb\x01\xff\xfd\x18";
const inputFor = (name, port, more = "") =>
  `input(type="imserial" name="${name}" port="${port}" timeout="0" ${more})\n`;
const comPort = (parameters) => `\xff\xfa\x2c${parameters}\xff\xf0`;
const sendBreak = (daemon, name) => logweir(["console", "-i", daemon.path("pid"), name, "--break"]);

test.serial("options are part of no record, and are answered only where the config asks", async (t) => {
  const [raw, telnet, port] = [await startDialledDevice(t), await startDialledDevice(t), await freePort()];
  const inputs =
    inputFor("raw", `tcp://127.0.0.1:${raw.port}`) +
    inputFor("telnet", `telnet://127.0.0.1:${telnet.port}`, 'writable="on"') +
    inputFor("caller", `listen://127.0.0.1:${port}`);
  const daemon = await startDaemon(t, SERIAL_CONFIG + inputs);
  const devices = {
    raw: await raw.answer(),
    telnet: await telnet.answer(),
    caller: deviceOnSocket(t, await connectTo(t, port)),
  };
  for (const [name, device] of Object.entries(devices)) {
    await device.say(`${OPTIONS}call\xff\xf1 1\r\0\xff\xf3call \xff\xff\r\n`);
    t.deepEqual(await daemon.waitForLines(`${name}.log`, 2), ["sequence|call 1", "sequence|call \xff"]);
    t.is((await entryOf(daemon, name)).counters.breaks, 1);
  }
  await daemon.waitForNotice(/raw: received a break.*reads it as a NUL/);
  t.is((await sendBreak(daemon, "telnet")).code, 0);
  await devices.telnet.hear("\xff\xfd\x03\xff\xfd\x01\xff\xfc\x18\xff\xf3");
  t.deepEqual([await devices.raw.heard(), await devices.caller.heard()], ["", ""]);
});

test.serial("rfc2217:// sets the line before it talks, and says what the server did otherwise", async (t) => {
  const { port, answer } = await startDialledDevice(t);
  const line = 'baud="65280" dataBits="7" parity="even" stopBits="2" rts="handshake" dtr="off"';
  const input = inputFor("pbx", `rfc2217://127.0.0.1:${port}`, String.raw`${line} writable="on" chat=["", "go\r"]`);
  const daemon = await startDaemon(t, SERIAL_CONFIG + input);
  const offers = "\xff\xfb\x00\xff\xfd\x00\xff\xfb\x2c";
  const server = await answer();
  await server.write("\xff\xfd\x00\xff\xfb\x00\xff\xfd\x2c");
  const settings = ["\x01\0\0\xff\xff\0", "\x02\x07", "\x03\x03", "\x04\x02", "\x05\x03", "\x05\x09", "\x0a\x12"];
  await server.hear(offers);
  // A server that takes seconds to agree is given up on, and then has the text first.
  await waitFor(
    async () => (await server.heard()).includes("go\r") && (await server.heard()).includes("\x0a\x12\xff\xf0"),
  );
  const isLate = (await server.heard()).startsWith("go\r");
  t.true(!isLate || (await daemon.waitForNotice(/does not take RFC 2217/)) !== undefined);
  await server.hear(isLate ? `go\r${settings.map(comPort).join("")}` : `${settings.map(comPort).join("")}go\r`);
  await server.say(`${comPort("\x65\0\0\x25\x80")}${comPort("\x66\x07")}${comPort("\x6a\x12")}c\xe1ll 1\r\n`);
  t.deepEqual(await daemon.waitForLines("pbx.log", 1), ["sequence|call 1"]);
  await daemon.waitForNotice(/cannot do baud="65280"; using 9600 instead/);
  t.like((await entryOf(daemon, "pbx")).counters, { breaks: 1, overruns: 1 });
  t.is((await sendBreak(daemon, "pbx")).code, 0);
  await server.hear(comPort("\x05\x05") + comPort("\x05\x06"));

  server.hangUp();
  const plain = await answer();
  await plain.say("\xff\xfe\x2ccall 2\r\n");
  await plain.hear(`${offers}go\r`);
  await daemon.waitForNotice(/does not take RFC 2217; reading with its own line settings/);
  t.is((await daemon.waitForLines("pbx.log", 2))[1], "sequence|call 2");
});

needs(
  test.serial,
  "ser2net",
  "python3",
)("ser2net takes the line settings, and carries every byte both ways", async (t) => {
  const [dir, ptys] = [temporaryFolder(t), startPtys(t)];
  const ports = await freePorts("set", "plain");
  const accepters = { set: "telnet(rfc2217),tcp", plain: "telnet,tcp" };
  let yaml = "";
  for (const [name, port] of Object.entries(ports)) {
    yaml += `connection: &${name}\n  accepter: ${accepters[name]},127.0.0.1,${port}\n`;
    yaml += `  connector: serialdev(nouucplock),${await ptys.plug(`${dir}/${name}`)},1200n81,local\n  options:\n    mdns: false\n`;
  }
  writeFileSync(`${dir}/ser2net.yaml`, yaml);
  const server = spawn(findProgram("ser2net"), ["-n", "-c", `${dir}/ser2net.yaml`], { stdio: "ignore" });
  t.teardown(() => server.kill("SIGKILL"));
  const configWith = (baud) =>
    SERIAL_CONFIG +
    inputFor(
      "set",
      `rfc2217://127.0.0.1:${ports.set}`,
      String.raw`baud="${baud}" stopBits="2" ack="stx-etx-xor" ack.text="\xff\r"`,
    ) +
    inputFor("plain", `tcp://127.0.0.1:${ports.plain}`);
  const daemon = await startDaemon(t, configWith(19_200), { dir });
  const whenSet = (name, baud, flags) =>
    waitFor(async () => `${Object.values(await ptys.settings(`${dir}/${name}`))}` === `${baud},${flags}`);
  await whenSet("set", 19_200, "CSTOPB");
  const device = deviceOnPty(ptys, `${dir}/set`);
  await device.say(frameOf("call \xff\xfb"));
  await device.hear("\xff\r");
  t.deepEqual(daemon.lines("set.log"), ["sequence|call \xff\xfb"]);
  t.true((await daemon.reload(configWith(4800))).ok);
  await whenSet("set", 4800, "CSTOPB");
  t.is((await entryOf(daemon, "set")).counters.opened, 1);

  await whenSet("plain", 1200, "");
  await waitFor(async () => {
    await ptys.write(`${dir}/plain`, "\r\n");
    return (await entryOf(daemon, "plain")).counters.bytes > 0;
  });
  await ptys.write(`${dir}/plain`, "call 1\r\n");
  await waitForCounter(daemon, "plain", "received", 1);
  t.deepEqual(await daemon.waitForLines("plain.log", 1), ["sequence|call 1"]);
});
