import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import test from "ava";
import { ScreenFilter } from "../../dist/support/screen-filter.js";
import { CLI, logweir, startDaemon } from "../support/daemon.js";
import { deviceOnPty, startDialledDevice } from "../support/devices.js";
import { waitForCounter } from "../support/network.js";
import { needs } from "../support/peers.js";
import { SERIAL_CONFIG, startSerial } from "../support/serial.js";
import { waitFor } from "../support/wait.js";

/** Runs a program on a terminal of its own, and gives its exit status. */
const ON_TERMINAL = [
  "python3",
  "-c",
  "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))",
];
const onPtys = needs(test.serial, "python3");

async function join(t, daemon, args, wrapper = []) {
  const [command, ...rest] = [...wrapper, process.execPath, CLI, "console", "-i", daemon.path("pid"), ...args];
  const child = spawn(command, rest);
  let output = "";
  const see = (pattern) =>
    waitFor(
      () => pattern.test(output),
      () => `${pattern} in ${JSON.stringify(output)}`,
    );
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      output += chunk;
    });
  }
  t.teardown(() => child.kill("SIGKILL"));
  const exited = once(child, "close").then(([code]) => code);
  await see(/logweir: /);
  return { child, see, exited, type: (keys) => child.stdin.write(keys) };
}

onPtys("many watch and one types, through a reload and a replug, and each is logged", async (t) => {
  const { daemon, ptys, send, records } = await startSerial(t, { router: 'writable="on" timeout="0"' });
  const port = daemon.path("router");
  const device = deviceOnPty(ptys, port);
  await waitForCounter(daemon, "router", "opened", 1);
  const typist = await join(t, daemon, [port], ON_TERMINAL);
  const second = await join(t, daemon, ["router"]);
  await typist.see(/joined .*Ctrl-\] q leaves/);
  await second.see(/watching .*, as .* is typing/);
  second.type("never\r");
  typist.type("show\x03\x1d\x1d\r\x1db");
  await device.hear("show\x03\x1d\r");
  await daemon.waitForNotice(/router: .*\(process \d+\) sent a break/);

  const reload = async (more) => {
    const input = `input(type="imserial" name="router" port="@DIR@/router" timeout="0" ${more})`;
    t.true((await daemon.reload(SERIAL_CONFIG + input)).ok);
  };
  await reload('writable="on" baud="9600"');
  await ptys.unplug(port);
  await typist.see(/the port is closed/);
  await ptys.plug(port);
  await typist.see(/the port is open/);
  await send("router", "up 3 days\r\n");
  for (const client of [typist, second]) await client.see(/up 3 days/);
  t.deepEqual(await records("router", 1), ["sequence|up 3 days"]);
  typist.type("x\x1dq");
  t.is(await typist.exited, 0);
  await daemon.waitForNotice(/left the console/);

  const third = await join(t, daemon, ["router"]);
  const fourth = await join(t, daemon, ["router", "--take"]);
  await third.see(/watching only, as .* has taken the keyboard/);
  const paste = "0123456789".repeat(10_000);
  fourth.type(paste);
  await waitFor(async () => (await device.heard()).length > paste.length);
  await device.hear(`x${paste}`);
  await reload("");
  await fourth.see(/watching only, as the port is no longer writable/);
  t.true((await daemon.reload(SERIAL_CONFIG)).ok);
  await second.see(/the daemon no longer reads/);
  t.is(await second.exited, 1);
  t.is(await daemon.stop(), 0);
  const count = (pattern) => daemon.lines("own").filter((line) => pattern.test(line)).length;
  t.deepEqual([/to type/, /to watch/, /left the console/].map(count), [3, 1, 4]);
});

test.serial("a port is read-only unless the config says so, and a stuck watcher costs nobody else", async (t) => {
  const { port, answer } = await startDialledDevice(t);
  const input = `input(type="imserial" name="pbx" port="tcp://127.0.0.1:${port}" timeout="0")`;
  const daemon = await startDaemon(t, SERIAL_CONFIG + input);
  const device = await answer();
  await waitForCounter(daemon, "pbx", "opened", 1);
  const run = (...args) => logweir(["console", "-i", daemon.path("pid"), ...args]);
  const [unknown, broken] = await Promise.all([run("COM9"), run("pbx", "--break")]);
  t.regex(unknown.stderr, /does not read COM9; it reads tcp:/);
  t.regex(broken.stderr, /no break was sent: .*lacks writable="on"/);
  t.deepEqual([unknown.code, broken.code], [1, 1]);

  const stuck = connect(daemon.path("pid.ctl")).on("error", () => {});
  t.teardown(() => stuck.destroy());
  stuck.write('{"command":"console","port":"pbx","user":"stuck","role":"take"}\n');
  await once(stuck, "readable");
  stuck.write('{"typed":"never"}\n');
  await device.write(`${"x".repeat(3999)}\n`.repeat(750));
  await waitForCounter(daemon, "pbx", "received", 750);
  const watcher = await join(t, daemon, ["pbx", "--watch"]);
  await device.write("last\n");
  await watcher.see(/last/);
  let replies = "";
  await waitFor(() => {
    replies += stuck.read() ?? "";
    return /skipped \d+ bytes/.test(replies) && /you are only watching/.test(replies);
  });
  t.is(await device.heard(), "");
});

test.serial("a device may draw on the screen, but not reach beyond it", (t) => {
  const harmless = "\x1b[1;31mred\x1b[0m\b\x1b[2J\x1b[?25l \xc3\xa9\r\n";
  const stream = `${harmless}\x1b]52;c;eA==\x07\x1b[6n\x05\xc2\x9b`;
  for (const chunks of [[stream], [...stream]]) {
    const screen = new ScreenFilter();
    t.is(chunks.map((chunk) => screen.push(chunk)).join(""), `${harmless}#033]52;c;eA==\x07#033[6n#005#302#233`);
  }
});
