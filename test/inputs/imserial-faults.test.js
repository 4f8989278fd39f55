/** Serial ports through reloads, and on file systems that stop answering. */
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import test from "ava";
import { freePort, run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { HUNG_DISK, hang, startWhileHung } from "../support/hung-disk.js";
import { needs } from "../support/peers.js";
import { startPtys } from "../support/ptys.js";
import { SERIAL_CONFIG, startSerial } from "../support/serial.js";
import { waitFor } from "../support/wait.js";

const inputFor = (name, port, more = "") =>
  `input(type="imserial" name="${name}" port="${port}" timeout="0" ${more})\n`;
const inputOf = async (daemon, name) => (await daemon.status()).inputs.find((input) => input.name === name);
const whenState = (daemon, name, state) =>
  waitFor(async () => (await inputOf(daemon, name)).state === state, `${name} to be ${state}`);

needs(test, "python3")("a reload that changes a port's settings keeps it open, and its record whole", async (t) => {
  const framed = 'messageStart="<" messageEnd=">" capture="@DIR@/capture"';
  const { daemon, ptys, send, records, input } = await startSerial(t, { pbx: `timeout="0" ${framed}` });
  const reload = async (more, globals = "") =>
    t.true((await daemon.reload(globals + SERIAL_CONFIG + inputFor("pbx", "@DIR@/pbx", more))).ok);
  await send("pbx", "<be");
  await reload(`${framed} baud="9600" tag="new:"`, 'global(maxMessageSize="200")');
  await waitFor(async () => (await ptys.settings(daemon.path("pbx"))).baud === 9600);
  await send("pbx", `fore><${"x".repeat(201)}><half`);
  await reload('messageEnd=";" capture="@DIR@/capture"');
  await send("pbx", "after;");
  const expected = ["sequence|before", `size|${"x".repeat(200)}`, "sequence|x", "close|half", "sequence|after"];
  t.deepEqual(await records("pbx", 5), expected);
  t.is((await input("pbx")).counters.opened, 1);
  t.is(await daemon.stop(), 0);
  t.is(readFileSync(daemon.path("capture"), "latin1"), `<before><${"x".repeat(201)}><halfafter;`);
});

test("a reload that changes a listening port's settings keeps its callers", async (t) => {
  const port = await freePort();
  const configWith = (more) => SERIAL_CONFIG + inputFor("pbx", `listen://127.0.0.1:${port}`, more);
  const daemon = await startDaemon(t, configWith(""));
  await whenState(daemon, "pbx", "up");
  const caller = connect(port, "127.0.0.1").on("error", () => {});
  t.teardown(() => caller.destroy());
  await once(caller, "connect");
  caller.write("first\nsec");
  await daemon.waitForLines("pbx.log", 1);
  t.true((await daemon.reload(configWith('tag="new:"'))).ok);
  caller.write("ond\n");
  t.deepEqual(await daemon.waitForLines("pbx.log", 2), ["sequence|first", "sequence|second"]);

  const renamed = inputFor("hotel", `LISTEN://127.0.0.1:${port}/`, 'ack="line" telnet="off" writable="on"');
  t.true((await daemon.reload(SERIAL_CONFIG + renamed)).ok);
  caller.write("third\n");
  t.is(String(await once(caller, "data")), "\x06");
  t.deepEqual(daemon.lines("hotel.log"), ["sequence|third"]);
});

needs(test, ...HUNG_DISK)("ports and captures that hang stop no other, and come back", async (t) => {
  const dir = temporaryFolder(t);
  const ptys = startPtys(t);
  for (const folder of ["early", "late"]) mkdirSync(`${dir}/${folder}`);
  const early = Array.from({ length: 10 }, (_, number) => `early${number}`);
  for (const port of [...early.map((name) => `early/${name}`), "well"]) await ptys.plug(`${dir}/${port}`);
  await run("mkfifo", [`${dir}/late/fifo`]);
  const inputs = [
    ...early.map((name) => inputFor(name, `@DIR@/early/${name}`)),
    inputFor("late", "@DIR@/late/fifo"),
    inputFor("well", "@DIR@/well", 'capture="@DIR@/early/capture"'),
  ];
  const { daemon, end } = await startWhileHung(t, SERIAL_CONFIG + inputs.join(""), { dir }, [`${dir}/early`]);
  await ptys.send(`${dir}/well`, "one\n");
  t.deepEqual(await daemon.waitForLines("well.log", 1), ["sequence|one"]);
  await waitFor(async () => (await inputOf(daemon, "late")).counters.opened === 1);
  await hang(t, daemon.child.pid, `${dir}/late`);
  for (const name of [...early, "late"]) await whenState(daemon, name, "down");
  await daemon.waitForNotice(/cannot write the capture file .*no answer/);
  for (const count of [1, 2]) {
    writeFileSync(`${dir}/late/fifo`, "still read");
    t.is((await daemon.waitForLines("late.log", count)).at(-1), "close|still read");
  }
  await end();
  for (const name of early) await whenState(daemon, name, "up");
  await ptys.send(`${dir}/early/early9`, "back\n");
  t.deepEqual(await daemon.waitForLines("early9.log", 1), ["sequence|back"]);
  t.is(await daemon.stop(), 0);
});
