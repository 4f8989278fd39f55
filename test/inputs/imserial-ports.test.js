import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, chownSync, readdirSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { basename } from "node:path";
import test from "ava";
import { parsePortAddress } from "../../dist/serial/address.js";
import { openOnWindows } from "../../dist/serial/windows-link.js";
import { freePort, run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { socketDestroyer } from "../support/network.js";
import { needs } from "../support/peers.js";
import { startPtys } from "../support/ptys.js";
import { SERIAL_CONFIG, startSerial } from "../support/serial.js";
import { waitFor } from "../support/wait.js";

const onPtys = needs(test.serial, "python3");
const inputFor = (port, name = "pbx") => `input(type="imserial" name="${name}" port="${port}" timeout="0")\n`;
const countOf = (daemon, pattern) => daemon.lines("own").filter((line) => pattern.test(line)).length;
const firstInput = async (daemon) => (await daemon.status()).inputs.find(({ name }) => name === "pbx");
const waitForState = (daemon, state) => waitFor(async () => (await firstInput(daemon)).state === state, state);

/** The descriptors of a process, without those that come and go with a request for its status. */
function descriptors(pid) {
  const target = (fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      return "socket:";
    }
  };
  return readdirSync(`/proc/${pid}/fd`).filter((fd) => !target(fd).startsWith("socket:")).length;
}

test.serial("the names of Windows ports are understood in any case", (t) => {
  const paths = ["COM1", "com1:", "Com12", "LPT1", "lpt2:", "/dev/COM1"].map((name) => parsePortAddress(name).path);
  t.deepEqual(paths, ["/dev/ttyS0", "/dev/ttyS0", "/dev/ttyS11", "/dev/lp0", "/dev/lp1", "/dev/COM1"]);
  t.like(parsePortAddress("tcp://[::1]:1752"), { kind: "tcp", host: "::1", port: 1752 });
  t.like(parsePortAddress("listen://:9000"), { kind: "listen", host: "", port: 9000 });
  for (const name of ["", "COM0", "MSFAX", "tcp://:1", "tcp://a", "listen://a:70000"]) {
    t.throws(() => parsePortAddress(name));
  }
});

onPtys(
  "an absent port, then 100 unplug cycles: each partial record, each change once, no descriptor leaked",
  async (t) => {
    const limit = 'global(internalmsg.ratelimit.burst="1000")\n';
    const daemon = await startDaemon(t, limit + SERIAL_CONFIG + inputFor("@DIR@/port"));
    const [ptys, port] = [startPtys(t), daemon.path("port")];
    await daemon.waitForNotice(/port does not exist/);
    const expected = [];
    let baseline;
    for (let cycle = 0; cycle < 100; cycle++) {
      // Keeps the last number taken, so that the port comes back under another.
      if (cycle % 25 === 0) await ptys.plug(daemon.path(`other${cycle}`));
      await ptys.plug(port);
      await ptys.send(port, `whole ${cycle}\r\npart ${cycle}`);
      await ptys.unplug(port);
      expected.push(`sequence|whole ${cycle}`, `close|part ${cycle}`);
      await daemon.waitForLines("pbx.log", expected.length);
      baseline ??= descriptors(daemon.child.pid);
    }
    t.deepEqual(daemon.lines("pbx.log"), expected);
    await waitFor(() => descriptors(daemon.child.pid) <= baseline);
    await daemon.stop();
    t.deepEqual([countOf(daemon, /pbx: suspended/), countOf(daemon, /pbx: resumed/)], [101, 100]);
  },
);

onPtys("a reload leaves the port open, and a link that is pointed elsewhere is followed", async (t) => {
  const { daemon, ptys, send, records, input } = await startSerial(t, { pbx: 'timeout="0"' });
  await send("pbx", "be");
  t.true((await daemon.reload()).ok);
  await send("pbx", "fore");
  t.is((await input("pbx")).counters.opened, 1);
  await ptys.plug(daemon.path("pbx"));
  await send("pbx", "after\n");
  t.deepEqual(await records("pbx", 2), ["close|before", "sequence|after"]);
});

const HOLD = `
import fcntl, os, sys, termios
fd = os.open(sys.argv[1], os.O_RDONLY | os.O_NOCTTY)
fcntl.flock(fd, fcntl.LOCK_EX) if sys.argv[2] == "flock" else fcntl.ioctl(fd, termios.TIOCEXCL)
print("held", flush=True)
sys.stdin.read()
fcntl.ioctl(fd, termios.TIOCNXCL)`;

onPtys("a port that another holds is left alone, its holder is named, and it is taken once free", async (t) => {
  const dir = temporaryFolder(t);
  const ptys = startPtys(t);
  const holders = {};
  for (const kind of ["flock", "exclusive"]) {
    await ptys.plug(`${dir}/${kind}`);
    holders[kind] = spawn("python3", ["-c", HOLD, `${dir}/${kind}`, kind]);
    t.teardown(() => holders[kind].kill());
    await once(holders[kind].stdout, "data");
  }
  await ptys.plug(`${dir}/shared`);
  const inputs = ["flock", "exclusive"].map((name) => inputFor(`@DIR@/${name}`, name));
  const twice = inputFor("@DIR@/shared", "first") + inputFor("@DIR@/shared", "second");
  const daemon = await startDaemon(t, SERIAL_CONFIG + inputs.join("") + twice, { dir });
  await daemon.waitForNotice(/second: .*locked by another input of this daemon/);
  for (const [kind, holder] of Object.entries(holders)) {
    await daemon.waitForNotice(new RegExp(`${kind}: .*locked by process ${holder.pid} \\(python`));
    t.is((await ptys.settings(`${dir}/${kind}`)).baud, 38_400);
    holder.stdin.end();
    await ptys.send(`${dir}/${kind}`, "free\n");
    t.deepEqual(await daemon.waitForLines(`${kind}.log`, 1), ["sequence|free"]);
  }
  t.not((await run("flock", ["--nonblock", `${dir}/shared`, "true"])).code, 0);
});

needs(
  test.serial,
  "python3",
  "root",
  "/run/lock",
)("a UUCP lock file is honoured while its process lives", async (t) => {
  const dir = temporaryFolder(t);
  const [ptys, port] = [startPtys(t), `${dir}/${basename(dir)}`];
  const lock = `/run/lock/LCK..${basename(port)}`;
  t.teardown(() => rmSync(lock, { force: true }));
  writeFileSync(lock, `${String(process.pid).padStart(10)}\n`);
  await ptys.plug(port);
  const daemon = await startDaemon(t, SERIAL_CONFIG + inputFor(port), { dir });
  await daemon.waitForNotice(new RegExp(`locked by process ${process.pid} `));
  writeFileSync(lock, `${2 ** 22 + 1}\n`);
  await waitForState(daemon, "up");
  t.pass();
});

needs(
  test.serial,
  "python3",
  "root",
)("the group that the user lacks is named", async (t) => {
  const dir = temporaryFolder(t);
  chmodSync(dir, 0o777);
  const ptys = startPtys(t);
  const device = await ptys.plug(`${dir}/later`);
  chownSync(device, 0, 5);
  chmodSync(device, 0o660);
  const config = `global(privDrop.user.name="nobody")\n${SERIAL_CONFIG}${inputFor("@DIR@/port")}`;
  const daemon = await startDaemon(t, config, { dir });
  await run("mv", [`${dir}/later`, `${dir}/port`]);
  await waitFor(async () =>
    /user nobody .* not in the group tty \(usermod -aG tty/.test((await firstInput(daemon)).lastError),
  );
  t.pass();
});

test.serial(
  "a FIFO is read from one writer after another, and a device that is no tty without line settings",
  async (t) => {
    const dir = temporaryFolder(t);
    await run("mkfifo", [`${dir}/fifo`]);
    writeFileSync(`${dir}/plain`, "");
    const inputs = inputFor("@DIR@/fifo") + inputFor("/dev/null", "null") + inputFor("@DIR@/plain", "plain");
    const daemon = await startDaemon(t, SERIAL_CONFIG + inputs, { dir });
    for (const writer of [1, 2, 3]) {
      writeFileSync(`${dir}/fifo`, `whole\npart ${writer}`);
      t.deepEqual((await daemon.waitForLines("pbx.log", 2 * writer)).slice(-2), [
        "sequence|whole",
        `close|part ${writer}`,
      ]);
    }
    await daemon.waitForNotice(/plain: .*neither a character device nor a FIFO/);
    rmSync(`${dir}/fifo`);
    await run("mkfifo", [`${dir}/fifo`]);
    await run("sh", ["-c", `echo anew > ${dir}/fifo`]);
    t.is((await daemon.waitForLines("pbx.log", 7)).at(-1), "sequence|anew");
    t.deepEqual([countOf(daemon, /pbx: suspended/), countOf(daemon, /null:/)], [1, 0]);
  },
);

test.serial("tcp:// dials until the other end works, and sends nothing", async (t) => {
  const port = await freePort();
  const daemon = await startDaemon(t, SERIAL_CONFIG + inputFor(`tcp://127.0.0.1:${port}`));
  await daemon.waitForNotice(/suspended.*ECONNREFUSED/);
  const replies = ["one\r\npart", "", "", "two\r\n"];
  let heard = "";
  const destroyAtEnd = socketDestroyer(t);
  const server = createServer((socket) => {
    socket
      .on("error", () => {})
      .on("data", (chunk) => {
        heard += chunk;
      });
    socket.write(replies.shift());
    if (replies.length > 0) socket.end();
    else destroyAtEnd(socket);
  }).listen(port, "127.0.0.1");
  t.teardown(() => server.close());
  t.deepEqual(await daemon.waitForLines("pbx.log", 3), ["sequence|one", "close|part", "sequence|two"]);
  await waitForState(daemon, "up");
  t.is(heard, "");
});

test.serial("listen:// frames each caller by itself, and waits for a port in use", async (t) => {
  const port = await freePort();
  const squatter = createServer().listen(port, "127.0.0.1");
  await once(squatter, "listening");
  const daemon = await startDaemon(t, SERIAL_CONFIG + inputFor(`listen://127.0.0.1:${port}`));
  await daemon.waitForNotice(/suspended.*EADDRINUSE/);
  squatter.close();
  await waitForState(daemon, "up");
  const [first, second] = [1, 2].map(() => connect(port, "127.0.0.1").on("error", () => {}));
  first.write("fir");
  second.end("second\r\nhalf");
  await daemon.waitForLines("pbx.log", 2);
  first.write("st\r\nlast");
  await daemon.waitForLines("pbx.log", 3);
  t.is(await daemon.stop(), 0);
  t.deepEqual(daemon.lines("pbx.log"), ["sequence|second", "close|half", "sequence|first", "close|last"]);
  first.destroy();
});

onPtys("the reader for Windows reads, pauses and closes, on serialport's binding for this system", async (t) => {
  const [ptys, port] = [startPtys(t), `${temporaryFolder(t)}/port`];
  await ptys.plug(port);
  const line = { baud: 9600, dataBits: 8, parity: "none", stopBits: 1, rts: "handshake", xonxoff: "disable" };
  const link = await openOnWindows(port, line, (note) => t.fail(note));
  let heard = "";
  const data = (chunk) => {
    heard += chunk;
    link.pause();
  };
  link.start({ data, lost: (cause) => t.fail(String(cause)) });
  await ptys.send(port, "1");
  await waitFor(() => heard === "1");
  await ptys.write(port, "2");
  t.deepEqual(await ptys.settings(port), { baud: 9600, flags: ["CRTSCTS"] });
  t.is(heard, "1");
  link.resume();
  await waitFor(() => heard === "12");
  link.close();
  await waitFor(async () => (await run("flock", ["--nonblock", port, "true"])).code === 0);
});
