/** The kernel's console, a getty's port, a port without a UART and a parallel port, as far as mocks can stand for them. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, openSync, readdirSync, statSync, symlinkSync, writeFileSync, writeSync } from "node:fs";
import test from "ava";
import { GETTY_PATIENCE_MS } from "../../dist/serial/host-ports.js";
import { openDevice } from "../../dist/serial/open-device.js";
import { UnpolledLink } from "../../dist/serial/unpolled-link.js";
import { run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { findProgram, needs } from "../support/peers.js";
import { startPtys } from "../support/ptys.js";
import { SERIAL_CONFIG } from "../support/serial.js";
import { waitFor } from "../support/wait.js";

const NO_WATCH = { start: () => {}, stop: () => {} };

function isOpenHere(device) {
  const { rdev } = statSync(device);
  return readdirSync("/proc/self/fd").some(
    (fd) => statSync(`/proc/self/fd/${fd}`, { throwIfNoEntry: false })?.rdev === rdev,
  );
}

/** A process with a getty's name holds the port `getty` of the folder open. */
async function startGetty(t, dir) {
  symlinkSync(findProgram("sh"), `${dir}/agetty`);
  const getty = spawn(`${dir}/agetty`, ["-c", `exec 3<${dir}/getty; echo open; read line`]);
  t.teardown(() => getty.kill());
  await once(getty.stdout, "data");
}

needs(
  test,
  "python3",
  "root",
  "unshare",
)("a port that is in other use is warned of, and one that cannot work says why", async (t) => {
  const [dir, ptys] = [temporaryFolder(t), startPtys(t)];
  const names = {};
  for (const name of ["console", "getty", "reserved", "free"])
    names[name] = (await ptys.plug(`${dir}/${name}`)).slice(5);
  for (const [folder, file, text] of [
    ["console", "active", `tty0 ${names.console}`],
    [names.reserved, "type", "0"],
    [names.free, "type", "4"],
  ]) {
    mkdirSync(`${dir}/tty/${folder}`, { recursive: true });
    writeFileSync(`${dir}/tty/${folder}/${file}`, `${text}\n`);
  }
  await startGetty(t, dir);
  await run("mkfifo", [`${dir}/fifo`]);

  const inputFor = (name, more = "") => `input(type="imserial" name="${name}" port="@DIR@/${name}" ${more})\n`;
  const inputs = [...Object.keys(names), "lp0"].map((name) => inputFor(name)).join("") + inputFor("fifo", 'ack="line"');
  const wrapper = [...PRIVATE_MOUNTS, "sh", "-c", `mount --bind ${dir}/tty /sys/class/tty && exec "$@"`, "sh"];
  const daemon = await startDaemon(t, SERIAL_CONFIG + inputs, { dir, wrapper });
  await daemon.waitForNotice(/console: \/dev\/pts\/\d+ is the kernel's console/);
  await daemon.waitForNotice(/getty: a getty offers logins on .*systemctl mask --now serial-getty@pts-\d+.service/);
  await daemon.waitForNotice(/reserved: suspended.*it has no UART/);
  await daemon.waitForNotice(/lp0: suspended.*"modprobe lp".*cannot capture what a PBX or a computer prints/);
  await daemon.waitForNotice(/fifo: suspended.*cannot write to .* need a serial port or a TCP connection/);
  for (const name of ["console", "getty", "free"]) {
    await ptys.write(`${dir}/${name}`, "read\n");
    t.deepEqual(await daemon.waitForLines(`${name}.log`, 1), ["sequence|read"]);
  }
  t.is(await daemon.stop(), 0);
  t.is(daemon.lines("own").filter((line) => /kernel's console|a getty|no UART/.test(line)).length, 3);
});

needs(test, "python3")(
  "the warning of a getty comes before its port is taken, unless the search is slow",
  async (t) => {
    const dir = temporaryFolder(t);
    const device = await startPtys(t).plug(`${dir}/getty`);
    await startGetty(t, dir);
    const line = { baud: 9600, dataBits: 8, parity: "none", stopBits: 1, xonxoff: "disable" };
    const startMs = performance.now();
    let warning;
    const note = (text) => {
      if (text.startsWith("a getty")) warning = { afterMs: performance.now() - startMs, wasTaken: isOpenHere(device) };
    };
    const link = await openDevice(`${dir}/getty`, { line, shortestGapMs: 0, note });
    t.teardown(() => link.close());
    await waitFor(() => warning);
    // A timer may fire a little early by this clock.
    t.true(!warning.wasTaken || warning.afterMs > GETTY_PATIENCE_MS / 2);
  },
);

test("a read that waits in its driver leaves the thread free", async (t) => {
  const path = `${temporaryFolder(t)}/fifo`;
  await run("mkfifo", [path]);
  // This descriptor blocks, and the thread that would fill it is the one that must stay free.
  const fd = openSync(path, "r+");
  const link = new UnpolledLink({ path, fd, isParallel: true }, NO_WATCH);
  const events = [];
  const data = (chunk) => {
    events.push(String(chunk));
    link.close();
  };
  link.start({ data, lost: (cause) => events.push(cause) });
  setImmediate(() => writeSync(fd, "status"));
  await waitFor(() => events.length > 0);
  t.deepEqual(events, ["status"]);
});

test("the EIO of a parallel port is explained", async (t) => {
  // Reading a process's memory at address 0 gives EIO.
  const link = new UnpolledLink({ path: "LPT1", fd: openSync("/proc/self/mem", "r"), isParallel: true }, NO_WATCH);
  const { message } = await new Promise((lost) => link.start({ lost }));
  t.regex(message, /no IEEE 1284 device answers on LPT1.*parallel-to-serial converter/);
});
