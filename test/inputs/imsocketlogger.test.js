import { execFileSync } from "node:child_process";
import { existsSync, linkSync, readdirSync, readFileSync, renameSync, symlinkSync } from "node:fs";
import test from "ava";
import { freePort, startDaemon } from "../support/daemon.js";
import { entryOf, sendStream, sendUdp, waitForCounter } from "../support/network.js";
import { needs } from "../support/peers.js";
import { startProgramInputs, texts } from "../support/programs.js";

const CSV = 'csvDirectory="@DIR@/csv"';
const row = (name, cells) => JSON.stringify({ caller: "a.py:1", row: cells, csv_filename: name });

test.serial("objects with no separator become messages, however they are split", async (t) => {
  const { records, sendPieces } = await startProgramInputs(t, "imsocketlogger", { in: "" });
  const levels = [1, 2, 3, 4, 9].map((level) => JSON.stringify({ level, message: { level } }));
  await sendPieces("in", [
    '{\n"caller": "video.py:85",\n"level": 0,\n"mess',
    'age": "}{ \\',
    '"caf\\u00e9\\" \xc3',
    `\xa9\\n"\n}${levels.join("")}`,
  ]);
  const [first, ...others] = await records("in", 6);
  t.like(first, { pri: "user.info", host: "127.0.0.1", tag: "video.py:85:", msg: '}{ "café" é' });
  t.deepEqual(first.metadata, { stream: "video.py", source: "127.0.0.1", caller: "video.py:85", level: 0 });
  t.deepEqual(
    others.map(({ pri }) => pri),
    ["user.warning", "user.notice", "user.err", "user.debug", "user.notice"],
  );
  t.like(others[0], { tag: "in:", msg: '{"level":1}', raw: levels[0] });
});

test.serial("malformed frames are kept and counted, and the stream goes on", async (t) => {
  const { daemon, records, ports } = await startProgramInputs(t, "imsocketlogger", { tcp: "", udp: 'protocol="udp"' });
  const good = '{"message":"good"}';
  const broken = ["junk", '{"a" 1}', '{"message":"cut', "{}", '{"row":[1]}'];
  await sendStream(t, ports.tcp, `${broken.join(good)}${good}{"message":`);
  t.deepEqual(texts(await records("tcp", 11)), [...broken.flatMap((text) => [text, "good"]), '{"message":']);
  t.is((await entryOf(daemon, "tcp")).counters.malformed, 6);

  await sendUdp(ports.udp, [`${good}\n`, "[1]", row("a.csv", [1])]);
  t.deepEqual(texts(await records("udp", 3)), ["good", "[1]", row("a.csv", [1])]);
  await daemon.waitForNotice(/logged instead: csvDirectory is not set/);
});

test.serial("rows are appended as CSV that holds no formula, also to a file that was moved", async (t) => {
  const { daemon, ports } = await startProgramInputs(t, "imsocketlogger", { tcp: CSV, udp: `protocol="udp" ${CSV}` });
  await sendStream(
    t,
    ports.tcp,
    `{"rows": ["id", "name"], "csv_filename": "data.csv"}
     {"row": [1, "Rolf \\"R\\", Jr.", "two\\nlines", 1.50, -5, null, true], "csv_filename": "data.csv"}
     {"rows": [["=1+1", "+1"], ["-1+1", "@A1", " =1", "\\t=1"], [null]], "csv_filename": "data.csv"}`,
  );
  await waitForCounter(daemon, "tcp", "csv.rows", 5);
  renameSync(daemon.path("csv/data.csv"), daemon.path("old.csv"));
  t.deepEqual(readFileSync(daemon.path("old.csv"), "utf8").split("\r\n"), [
    "id,name",
    '1,"Rolf ""R"", Jr.","two\nlines",1.50,-5,,true',
    "'=1+1,'+1",
    `'-1+1,'@A1,' =1,"'\t=1"`,
    '""',
    "",
  ]);
  await sendUdp(ports.udp, [row("data.csv", ["caf\xc3\xa9"])]);
  t.is(await daemon.stop(), 0);
  t.is(readFileSync(daemon.path("csv/data.csv"), "utf8"), "café\r\n");
});

test.serial("no name and no link leads out of the folder, and each refused row is logged", async (t) => {
  const files = { "csv/keep.csv": "", "outside/file": "" };
  const { daemon, records, ports } = await startProgramInputs(t, "imsocketlogger", { in: CSV }, { files });
  symlinkSync("../outside/file", daemon.path("csv/link.csv"));
  symlinkSync("../outside/new", daemon.path("csv/dangling.csv"));
  symlinkSync("../outside", daemon.path("csv/folder"));
  linkSync(daemon.path("outside/file"), daemon.path("csv/hard.csv"));
  execFileSync("mkfifo", [daemon.path("csv/fifo.csv")]);
  const names = ["../outside/a", daemon.path("outside/b"), "folder/c", "..", "", ".hidden", "a\0b", "x".repeat(300)];
  const rows = [...names, "link.csv", "dangling.csv", "hard.csv", "fifo.csv"].map((name) => row(name, [1]));
  await sendStream(t, ports.in, rows.join("") + row("keep.csv", [2]));
  t.deepEqual(texts(await records("in", rows.length)), rows);
  t.is((await waitForCounter(daemon, "in", "csv.rows", 1)).counters["csv.refused"], rows.length);
  t.deepEqual(readdirSync(daemon.path("outside")), ["file"]);
  t.is(readFileSync(daemon.path("outside/file"), "utf8"), "");
  t.false(existsSync(daemon.path("csv/.hidden")));
});

needs(test.serial, "prlimit")("more files than descriptors, and more rows than the backlog holds", async (t) => {
  const wrapper = ["prlimit", "--nofile=200:200"];
  const { daemon, ports } = await startProgramInputs(t, "imsocketlogger", { in: CSV }, { wrapper });
  const numbers = Array.from({ length: 60_000 }, (_, number) => number);
  await sendStream(t, ports.in, numbers.map((number) => row(`${Math.floor(number / 200)}.csv`, [number])).join(""));
  t.is(await daemon.stop(), 0);
  const written = Array.from({ length: 300 }, (_, file) => readFileSync(daemon.path(`csv/${file}.csv`), "utf8"));
  t.is(written.join(""), `${numbers.join("\r\n")}\r\n`);
});

needs(test.serial, "prlimit")("a write that fails half way leaves no half row", async (t) => {
  const wrapper = ["prlimit", "--fsize=4000"];
  const files = { "csv/a.csv": `${"x".repeat(3990)}\r\n` };
  const { daemon, records, ports } = await startProgramInputs(t, "imsocketlogger", { in: CSV }, { wrapper, files });
  await sendStream(t, ports.in, row("a.csv", ["too long to fit"]));
  t.deepEqual(texts(await records("in", 1)), [row("a.csv", ["too long to fit"])]);
  t.is(readFileSync(daemon.path("csv/a.csv"), "utf8"), files["csv/a.csv"]);
});

test.serial("the documented config hears the ports of socketlogger's examples", async (t) => {
  const page = readFileSync(new URL("../../docs/inputs/program-inputs.md", import.meta.url), "utf8");
  const ports = {};
  for (const port of [40_000, 40_001, 50_000, 50_001]) ports[port] = await freePort();
  const inputs = page
    .match(/^input\(type="imsocketlogger".*$/gm)
    .map((line) => line.replace(/port="(\d+)"/, (_, port) => `port="${ports[port]}"`).replace("/var/log", "@DIR@"));
  const daemon = await startDaemon(
    t,
    `module(load="imsocketlogger")\n${inputs.join("\n")}
    ruleset(name="programs") { action(type="omfile" file="@DIR@/out") }`,
  );
  await sendUdp(ports[40_000], ['{"message":"udp"}']);
  await sendStream(t, ports[40_001], '{"message":"tcp"}');
  await sendUdp(ports[50_000], [row("udp.csv", [1])]);
  await sendStream(t, ports[50_001], row("tcp.csv", [2]));
  t.is((await daemon.waitForLines("out", 2)).length, 2);
  t.regex(`${await daemon.waitForLines("csv/udp.csv", 1)}${await daemon.waitForLines("csv/tcp.csv", 1)}`, /^1\s*2\s*$/);
});
