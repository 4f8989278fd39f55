import { readFileSync } from "node:fs";
import { connect } from "node:net";
import test from "ava";
import { freePort, startDaemon, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { startPtys } from "../support/ptys.js";

const onPtys = needs(test.serial, "python3");
const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
/** The last line of an example's opening comment. */
const sampleOf = (config) => /^# (.*)\n\n/m.exec(config)[1];
const rowsOf = async (daemon, name, count) => (await daemon.waitForLines(name, count)).map((row) => row.trimEnd());

/** Runs a config with its port replaced, and its files in the test's folder. */
function startWith(t, config, port, dir) {
  const moved = config.replace(/port="[^"]*"/, `port="${port}"`).replace(/\/var\/log\/\w+/g, "@DIR@");
  return startDaemon(t, moved.replace("-%$year%-%$month%", ""), { dir });
}

async function play(t, config, bytes) {
  const [dir, ptys] = [temporaryFolder(t), startPtys(t)];
  await ptys.plug(`${dir}/port`);
  const daemon = await startWith(t, config, `${dir}/port`, dir);
  await ptys.write(`${dir}/port`, bytes);
  return daemon;
}

onPtys("the fixed-width example", async (t) => {
  const config = read("examples/pbx-fixed-width.conf");
  const daemon = await play(t, config, `  Date     Time   Ext CO\r${"-".repeat(80)}\r${sampleOf(config)}\r`);
  t.deepEqual(await rowsOf(daemon, "calls.csv", 2), [
    "date,endTime,extension,line,number,ringing,duration,account,code",
    "03/03/26,10:15AM,204,02,2025550143,0'04,00:01:12,4711,TR",
  ]);
  t.is((await daemon.waitForLines("records.log", 3)).length, 3);
});

onPtys("the STX/ETX example", async (t) => {
  const config = read("examples/pbx-stx-etx.conf");
  const daemon = await play(t, config, `\x020!KE004\x03\x02${sampleOf(config)}\x03`);
  t.is((await rowsOf(daemon, "calls.csv", 2))[1], "0303101502,0303101614,204,004,003,2025550143,");
});

onPtys("the console example", async (t) => {
  const config = read("examples/router-console.conf");
  const daemon = await play(t, config, `\x1b[1mrouter1#\x1b[m\r\n${sampleOf(config)}\r\n`);
  t.regex((await daemon.waitForLines("console.log", 2))[0], / router1 console: router1#$/);
  t.true((await daemon.waitForLines("errors.log", 1))[0].endsWith(sampleOf(config)));
});

test.serial("the CSV example", async (t) => {
  const [config, port] = [read("examples/pbx-csv.conf"), await freePort()];
  const daemon = await startWith(t, config, `listen://127.0.0.1:${port}`);
  connect(port, "127.0.0.1").end(`Call Start,Connected Time\r\n${sampleOf(config)}\r\n`);
  t.is((await rowsOf(daemon, "calls.csv", 2))[1], "2026/03/03 10:15:02,00:01:12,4,204,O,2025550143,,1000042");
});
