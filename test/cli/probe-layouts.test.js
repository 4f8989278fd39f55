import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import ava from "ava";
import { loadLayout, shippedLayoutNames } from "../../dist/layouts/catalog.js";
import { fittingLayouts } from "../../dist/probe/recognition.js";
import { SAMPLES } from "../layouts/samples.js";
import { blocksOf, rowsOf, streamOf, withoutDay } from "../layouts/support.js";
import { CLI, freePort, logweir, run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { startPtys } from "../support/ptys.js";
import { waitFor } from "../support/wait.js";

const test = ava.serial;
const env = { ...process.env, TZ: "UTC" };
const fitting = (text, isLive = false) =>
  fittingLayouts(shippedLayoutNames().map(loadLayout), { text, isCut: false, isLive }, undefined);

async function probeFile(t, content, ...args) {
  const dir = temporaryFolder(t);
  writeFileSync(`${dir}/records`, content, "latin1");
  return { dir, ...(await logweir(["probe", `${dir}/records`, "--folder", dir, ...args], { env })) };
}

/** Starts the probe, and resolves once it has printed the word. `finished` gives its exit status and output. */
async function startProbe(t, word, args) {
  const child = spawn(process.execPath, [CLI, ...args], { env, stdio: ["ignore", "pipe", "ignore"] });
  let stdout = "";
  child.stdout.on("data", (chunk) => {
    stdout += chunk;
  });
  const finished = once(child, "close").then(([code]) => ({ code, stdout }));
  t.teardown(() => child.kill());
  await waitFor(() => stdout.includes(word));
  return { finished };
}

test("the samples of each layout fit it and no other", (t) => {
  for (const [name, records] of Object.entries(SAMPLES)) {
    for (const some of [records, [records[0]], [records[1]]]) {
      const trials = fitting(streamOf(name, ["PAGE 1", ...some]));
      t.deepEqual(
        trials.map(({ layout, calls, others }) => [layout.name, calls.length, others]),
        [[name, some.length, ["PAGE 1"]]],
      );
    }
  }
});

test("the order of a date is found from the sample, or is said to be in doubt", (t) => {
  const orderOf = (date, isLive) => {
    const [{ dateOrder, isOrderInDoubt = false }] = fitting(
      SAMPLES["panasonic-a"][0].replace("03/13/26", date),
      isLive,
    );
    return [dateOrder, isOrderInDoubt];
  };
  t.deepEqual(orderOf("03/13/26"), [undefined, false]);
  t.deepEqual(orderOf("13/03/26"), ["dmy", false]);
  t.deepEqual(orderOf("04/03/21"), [undefined, true]);
  t.deepEqual(orderOf("04/03/21", true), [undefined, true]);
});

test("all that is printed for a file is a config that gives the table shown", async (t) => {
  const expected = {
    "asterisk-csv": "10:20:40+00:00,0,25,in,210,2025550117,,,false",
    "nortel-norstar": "10:20:40+00:00,185,7,in,210,,0001,,true",
  };
  for (const [name, row] of Object.entries(expected)) {
    const { dir, stdout } = await probeFile(t, streamOf(name, SAMPLES[name]));
    t.true(stdout.startsWith(`# The layout ${name} `));
    t.regex(stdout, new RegExp(row.replace("+", "\\+").replace(/,+/g, " +")));
    const daemon = await startDaemon(t, stdout, { dir, env });
    t.is(withoutDay((await rowsOf(daemon, "calls.csv", 2))[1]), row);
  }
});

test("a capture that imfile cannot follow gets a config for a port", async (t) => {
  const { stdout } = await probeFile(t, streamOf("nec-neax", SAMPLES["nec-neax"]));
  t.regex(stdout, /put in yours.*input\(type="imserial".* layout="nec-neax"\)/s);
});

test("columns and CSV fields are proposed where no layout fits, and they work", async (t) => {
  const cases = [
    [
      "Date     Time  Ext  Number     Length\n13.03.26 10:15 204  2025550143 00:01:12\n13.03.26 10:20 4210 5550117    01:03:05\n",
      ["13.03.26,10:15,204,2025550143,00:01:12", "13.03.26,10:20,4210,5550117,01:03:05"],
    ],
    ["Day;At;Who;To;For\n2026-03-13;10:15:02; 204;5550117;0:01:12\n", ["2026-03-13,10:15:02,204,5550117,0:01:12"]],
  ];
  for (const [records, rows] of cases) {
    const { dir, stdout } = await probeFile(t, records);
    t.regex(stdout, /No layout fits.*\n# +date +time +extension +number +duration\n/);
    const daemon = await startDaemon(t, stdout, { dir });
    t.deepEqual(await rowsOf(daemon, "calls.csv", rows.length), rows);
  }
});

test("when two layouts fit, the probe asks", async (t) => {
  const record = `${SAMPLES["panasonic-c"][2]}\r\n`;
  const { code, stdout, stderr } = await probeFile(t, record);
  t.is(code, 1);
  t.regex(stderr, /panasonic-a and panasonic-c fit these records alike\. Which is yours\? Name it with --layout/);
  t.notRegex(stdout, /input\(/);
  t.regex((await probeFile(t, record, "--layout", "panasonic-c")).stdout, /layout="panasonic-c"/);
  t.regex((await probeFile(t, record, "--layout", "mitel")).stderr, /mitel finds no call/);
});

needs(test, "python3")("on a terminal, the answer picks the layout", async (t) => {
  const dir = temporaryFolder(t);
  writeFileSync(`${dir}/records`, `${SAMPLES["panasonic-c"][2]}\n`);
  const script = `
import os, pty, sys
pid, terminal = pty.fork()
if pid == 0: os.execv(sys.argv[1], sys.argv[1:])
shown = b""
while b"[2] panasonic-c:" not in shown: shown += os.read(terminal, 4096)
os.write(terminal, b"2\\r")
while b"Saved as" not in shown: shown += os.read(terminal, 4096)
os.waitpid(pid, 0)`;
  await run("python3", ["-c", script, process.execPath, CLI, "probe", `${dir}/records`, "-o", `${dir}/conf`]);
  t.regex(readFileSync(`${dir}/conf`, "utf8"), /layout="panasonic-c"/);
});

test("a PBX that wants a login gets one only when asked, and its secret is not shown", async (t) => {
  const dir = temporaryFolder(t);
  let received = "";
  const pbx = createServer((socket) => {
    let heard = "";
    socket.on("error", () => undefined).write("\xff\xfb\x01-", "latin1");
    socket.on("data", (chunk) => {
      [heard, received] = [heard + chunk, received + chunk];
      if (heard.endsWith("SMDR\r\n")) socket.write("SMDR\r\nEnter Password:");
      if (heard.endsWith("0penSesame\r\n")) socket.write(`0penSesame\r\n${SAMPLES["panasonic-a"][0]}\r\n`);
    });
  }).listen(0, "127.0.0.1");
  t.teardown(() => pbx.close());
  await once(pbx, "listening");
  const probe = (...args) => logweir(["probe", `tcp://127.0.0.1:${pbx.address().port}`, "-w", "60", ...args], { env });

  t.regex((await probe()).stderr, /prompts for a login.*--login/);
  t.is(received, "");
  writeFileSync(`${dir}/secret`, "0penSesame\n");
  const { stdout } = await probe("--secret-file", `${dir}/secret`, "--folder", dir, "--output", `${dir}/saved`);
  t.false(stdout.includes("0penSesame"));
  const daemon = await startDaemon(t, readFileSync(`${dir}/saved`, "utf8"), { dir, env });
  t.regex((await rowsOf(daemon, "calls.csv", 1))[0], /^2026-03-13T10:14:48\+00:00,72,/);
  t.regex((await probe("--output", `${dir}/saved`)).stderr, /saved exists/);
});

test("the probe waits for a PBX that connects to it", async (t) => {
  const port = await freePort();
  const { finished } = await startProbe(t, "Waiting", ["probe", `listen://127.0.0.1:${port}`, "--wait", "60"]);
  connect(port, "127.0.0.1").end(streamOf("avaya-ipo", SAMPLES["avaya-ipo"]));
  t.true((await finished).stdout.includes(`port="listen://127.0.0.1:${port}" layout="avaya-ipo")`));
});

needs(test, "python3")("the guide's three commands print what the guide shows", async (t) => {
  const [dir, ptys] = [temporaryFolder(t), startPtys(t)];
  const moved = (text) => text.replace(/\/(dev\/serial\/by-id|etc|run|var\/log\/pbx)(?=\/)/g, dir);
  const [probe, start, read, ...more] = blocksOf("serial/pbx-guide.md", "console").map((block) => {
    const [command, ...output] = moved(block).split("\n");
    return { words: command.split(" ").slice(3), output: output.join("\n") };
  });
  t.deepEqual(more, []);
  const call = `${/^ +(03\/13\/26 .*)\\r\\n$/m.exec(probe.output)[1]}\r\n`;
  await ptys.plug(`${dir}/usb-pbx`);

  const { finished } = await startProbe(t, "Listening", [...probe.words, "--folder", dir]);
  await ptys.write(`${dir}/usb-pbx`, call);
  const { code, stdout } = await finished;
  t.is(code, 0);
  t.is(stdout.replace(/^# On its LAN.*\n/m, ""), probe.output + moved(blocksOf("serial/pbx-guide.md", "rsyslog")[0]));

  const daemon = spawn(process.execPath, [CLI, ...start.words], { env, stdio: "ignore" });
  const exited = once(daemon, "close");
  t.teardown(() => daemon.kill() && exited);
  await waitFor(async () => (await logweir(["status", "-i", start.words.at(-1)])).code === 0);
  await ptys.write(`${dir}/usb-pbx`, call);
  const csv = async () => (await run("cat", read.words)).stdout.replaceAll("\r", "");
  await waitFor(async () => (await csv()).endsWith("true\n"));
  t.is(await csv(), read.output);
});
