import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { createInterface } from "node:readline";
import test from "ava";
import { diagnose } from "../../dist/serial/diagnosis.js";
import { listPorts } from "../../dist/serial/listing.js";
import { CLI, logweir, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { startPtys } from "../support/ptys.js";

const onPtys = needs(test.serial, "python3");
const CALL = "03/03/26 10:15AM  204 02  2025550143   0'04 00:01:12   TR\r\n";
const ones = (byte) => byte.toString(2).replaceAll("0", "").length;
const withOddParity = (text) => Buffer.from(text).map((byte) => byte | ((1 - (ones(byte) % 2)) << 7));

/** What a UART at one rate makes of bytes that are sent at another, both with 8N1. */
function misread(bytes, sentBaud, readBaud) {
  const line = [...Buffer.from(bytes)].flatMap((byte) => [
    0,
    ...Array.from({ length: 8 }, (_, bit) => (byte >> bit) & 1),
    1,
  ]);
  const level = (time) => line[Math.floor(time)] ?? 1;
  const step = sentBaud / readBaud;
  const read = [];
  for (let edge = 0; edge < line.length; edge++) {
    if (line[edge] === 1 || line[edge - 1] === 0) continue;
    read.push([0, 1, 2, 3, 4, 5, 6, 7].reduce((byte, bit) => byte | (level(edge + (bit + 1.5) * step) << bit), 0));
    edge += Math.floor(9.5 * step);
  }
  return Buffer.from(read);
}

test.serial("every wrong pair of common rates looks like noise", (t) => {
  const rates = [1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200];
  for (const sent of rates) {
    for (const read of rates) {
      const sample = misread(CALL.repeat(100), sent, read).subarray(0, 256);
      const { kind, slower } = diagnose(sample);
      t.is(kind, sent === read ? "text" : "noise", `${sent} read at ${read}`);
      if (kind === "noise" && Math.max(sent / read, read / sent) >= 3) t.is(slower, sent < read, `${sent} at ${read}`);
    }
  }
});

onPtys("probe finds the rate, parity and ending, and sends nothing", async (t) => {
  const [ptys, port] = [startPtys(t), `${temporaryFolder(t)}/port`];
  await ptys.plug(port);
  const probe = spawn(process.execPath, [CLI, "probe", port, "--baud", "9600,19200,1200,2400"]);
  const exited = once(probe, "close");
  t.teardown(() => probe.kill());
  let stdout = "";
  // As a user does: one burst each time that the probe asks for it.
  for await (const line of createInterface({ input: probe.stdout })) {
    stdout += `${line}\n`;
    if (!line.startsWith("Listening")) continue;
    const { baud } = await ptys.settings(port);
    await ptys.write(port, misread(withOddParity(CALL.repeat(4)), 1200, baud));
  }
  t.deepEqual(await exited, [0, null]);
  t.regex(stdout, /9600 baud: unreadable.*1200 baud: 7-bit text with odd parity\n +03\/03\/26 10:15AM/s);
  t.true(stdout.includes(`port="${port}" baud="1200" dataBits="7" parity="odd" messageEnd="\\r\\n")`));
  t.is(await ptys.received(port), "");
});

onPtys("probe prints a config that passes the check, and says when there is nothing to hear", async (t) => {
  const dir = temporaryFolder(t);
  const ptys = startPtys(t);
  await ptys.plug(`${dir}/port`);
  await ptys.write(`${dir}/port`, "\x020!KA004003001204\x03\x020!KE004003001204\x03");
  const { stdout } = await logweir(["probe", `${dir}/port`]);
  t.regex(stdout, /baud="9600" dataBits="8" parity="none" messageStart="\\x02" messageEnd="\\x03"\)/);
  writeFileSync(`${dir}/conf`, `${stdout.split("\n\n")[1]}*.* ${dir}/out\n`);
  t.is((await logweir(["check", "-f", `${dir}/conf`])).code, 0);

  t.regex((await logweir(["probe", `${dir}/port`, "--wait", "0.1"])).stderr, /nothing arrived/);
  const absent = await logweir(["probe", `${dir}/absent`]);
  t.is(absent.code, 1);
  t.regex(absent.stderr, /does not exist/);
});

test.serial("ports are listed from sysfs with their stable names", async (t) => {
  const root = temporaryFolder(t);
  const place = (path) => mkdirSync(dirname(`${root}/${path}`), { recursive: true }) ?? true;
  const file = (path, text = "") => place(path) && writeFileSync(`${root}/${path}`, `${text}\n`);
  const link = (path, target) => place(path) && symlinkSync(`${root}/${target}`, `${root}/${path}`);
  const usb = {
    idVendor: "0403",
    idProduct: "6001",
    manufacturer: "FTDI",
    product: "FT232R",
    "1.0/ttyUSB0/uevent": "",
  };
  for (const [name, text] of Object.entries(usb)) file(`sys/devices/usb1/${name}`, text);
  for (const path of ["dev/ttyUSB0", "sys/class/tty/tty1/dev", "sys/class/printer/lp0/dev"]) file(path);
  for (const [name, type] of Object.entries({ ttyS0: 4, ttyS1: 0 })) {
    file(`sys/class/tty/${name}/type`, type);
    file(`sys/class/tty/${name}/device/uevent`);
  }
  link("sys/class/tty/ttyUSB0/device", "sys/devices/usb1/1.0/ttyUSB0");
  const stable = ["dev/serial/by-id/usb-FTDI", "dev/serial/by-path/pci-0:1"];
  for (const name of stable) link(name, "dev/ttyUSB0");
  t.deepEqual(await listPorts(root), [
    { path: `${root}/dev/lp0`, stableNames: [], alias: "LPT1", description: "parallel port" },
    { path: `${root}/dev/ttyS0`, stableNames: [], alias: "COM1", description: "serial port" },
    {
      path: `${root}/dev/ttyUSB0`,
      stableNames: stable.map((name) => `${root}/${name}`),
      alias: null,
      description: "FTDI FT232R (USB 0403:6001)",
    },
  ]);
  const { code, stdout } = await logweir(["ports", "--json"]);
  t.is(code, 0);
  t.true(Array.isArray(JSON.parse(stdout)));
});
