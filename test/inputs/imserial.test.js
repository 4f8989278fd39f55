import { readFileSync, renameSync, writeFileSync } from "node:fs";
import test from "ava";
import { logweir, temporaryFolder } from "../support/daemon.js";
import { assertBalanced } from "../support/ledger.js";
import { waitForCounter } from "../support/network.js";
import { needs } from "../support/peers.js";
import { startSerial } from "../support/serial.js";
import { utf8 } from "../support/stores.js";
import { waitFor } from "../support/wait.js";

const onPtys = needs(test.serial, "python3");
const ended = (...texts) => texts.map((text) => `sequence|${text}`);
const withEvenParity = (text) =>
  Buffer.from(text).map((byte) => byte | ((byte.toString(2).replaceAll("0", "").length % 2) << 7));

/** By name: the parameters, what the device sends, and the records. */
const FRAMING = {
  lines: ["", "  a\r\nb\n\rc\r\0\0\0d\n\r\ne\0f\r", ended("  a", "b", "c", "d", "e#000f")],
  pair: ['messageEnd="\\r\\n"', "a\rb\r\n\0\0c\r\n", ended("a#015b", "c")],
  list: ['messageEnd=["END", ";"]', "aENDb;ENc;", ended("a", "b", "ENc")],
  framed: [
    'messageStart="\\x02" messageEnd="\\x03"',
    "\x02 one\x03\r\n\0ALARM\r\n\x02two\x03",
    ended(" one", "ALARM", "two"),
  ],
  joined: ['startmsg.regex="^[NS] [0-9]+"', "N 1\r\n & a\r\n\0\0S 2\r\nN 3\r\n", ended("N 1#012 & a", "S 2")],
  codePage: ['encoding="cp437"', "M\x81ller \x9c5\r", ended(utf8("Müller £5"))],
  wide: ['encoding="utf-16le"', Buffer.from("Ċ č\r\n", "utf16le"), ended(utf8("Ċ č"))],
  stripped: ['stripHighBit="on"', withEvenParity("call 1\r\ncall 2\r\n"), ended("call 1", "call 2")],
  sevenBits: ['dataBits="7" parity="even"', withEvenParity("call 1\r\ncall 2\r\n"), ended("call 1", "call 2")],
  terminal: [
    'console="on"',
    "one\r\n\x1b[7m--More--\x1b[m\x07\r        \rtwo\r\nshw\b \bow\r\n10%\r100%\r\n",
    ended("one", "two", "show", "100%"),
  ],
  long: [
    "",
    `${"x".repeat(20_000)}\n`,
    [`size|${"x".repeat(8096)}`, `size|${"x".repeat(8096)}`, ...ended("x".repeat(3808))],
  ],
};

onPtys("each way of framing gives its records, and nothing is echoed", async (t) => {
  const ports = Object.entries(FRAMING).map(([name, [parameters]]) => [name, `timeout="0" ${parameters}`]);
  const { daemon, ptys, send, records, input } = await startSerial(t, Object.fromEntries(ports), { raw: false });
  for (const [name, [, bytes, expected]] of Object.entries(FRAMING)) {
    await send(name, bytes);
    t.deepEqual(await records(name, expected.length), expected, name);
    t.is(await ptys.received(daemon.path(name)), "", name);
  }
  t.is((await input("framed")).counters["bytes.unframed"], 10);
  assertBalanced(t, await daemon.status());

  await send("lines", "unfinished");
  t.is(await daemon.stop(), 0);
  t.is(daemon.lines("lines.log").at(-1), "close|unfinished");
  t.is(daemon.lines("joined.log").at(-1), "close|N 3");
  t.notRegex(daemon.lines("own").join("\n"), /wrong/);
});

onPtys("silence ends a record, whose time is that of its first byte", async (t) => {
  const config = `template(name="time" type="string" string="%timereported:::date-rfc3339%\\n")
    if $inputname == "never" then action(type="omfile" file="@DIR@/times" template="time")\n`;
  const ports = { quick: 'timeout="50"', usual: "", never: 'timeout="0"', block: 'startmsg.regex="^-" timeout="50"' };
  const { daemon, send, records, input } = await startSerial(t, ports, { config });
  await send("never", "first ");
  await waitFor(async () => (await input("never")).counters.bytes);
  const betweenMs = Date.now();
  await send("quick", "Router>\0\0");
  await send("usual", "login:");
  await send("block", "- a\r\nb\r\n");
  t.deepEqual(await records("quick", 1), ["timeout|Router>"]);
  t.deepEqual(await records("usual", 1), ["timeout|login:"]);
  t.deepEqual(await records("block", 1), ["timeout|- a#012b"]);
  await send("never", "second\n");
  t.deepEqual(await records("never", 1), ended("first second"));
  t.true(Date.parse((await daemon.waitForLines("times", 1))[0]) <= betweenMs);
});

onPtys("a message gets the input's properties, or those that it names itself", async (t) => {
  const config = `template(name="all" type="string"
      string="%pri-text%|%hostname%|%syslogtag%|%inputname%|%$!metadata!port%|%$!metadata!resource%|%msg%\\n")
    ruleset(name="calls") { action(type="omfile" file="@DIR@/calls" template="all") }\n`;
  const given = 'ruleset="calls" tag="pbx:" facility="local3" severity="info" hostname="pbx1" resource="floor 2"';
  const { daemon, send } = await startSerial(t, { plain: given, parsed: `${given} needParse="on"` }, { config });
  await send("plain", "<11>Mar  3 10:15:02 r1 ospf: down\n");
  await daemon.waitForLines("calls", 1);
  await send("parsed", "<11>Mar  3 10:15:02 r1 ospf: down\nMar  3 10:15:02 r2 bgp: up\n");
  t.deepEqual(await daemon.waitForLines("calls", 3), [
    `local3.info|pbx1|pbx:|plain|${daemon.path("plain")}|floor 2|<11>Mar  3 10:15:02 r1 ospf: down`,
    `user.err|r1|ospf:|parsed|${daemon.path("parsed")}|floor 2| down`,
    `local3.info|r2|bgp:|parsed|${daemon.path("parsed")}|floor 2| up`,
  ]);
});

/** By name: the parameters, the termios that results, and what is said about it. */
const LINES = {
  usual: ["", 57_600, []],
  slow: ['baud="110" stopBits="2"', 110, ["CSTOPB"]],
  custom: ['baud="256000" dataBits="7" parity="odd"', 256_000, ["PARODD"], /7 data bits; using 8 and clearing/],
  mark: ['parity="mark"', 57_600, ["PARODD", "CMSPAR"], /mark parity; using none instead/],
  space: ['parity="space" stopBits="1.5"', 57_600, ["CMSPAR"], /1\.5 stop bits .* using 1 stop bit instead/],
  telex: ['dataBits="5" stopBits="1.5"', 57_600, ["CSTOPB"]],
  flow: ['dtr="handshake" rts="handshake" xonxoff="enable"', 57_600, ["CRTSCTS", "IXOFF"], /no modem lines/],
  rs485: ['dtr="disable" rts="toggle"', 57_600, [], /no RS-485 mode .* keeping RTS low/],
};
const LINE_PORTS = Object.fromEntries(Object.entries(LINES).map(([name, [parameters]]) => [name, parameters]));

onPtys("line settings reach the port, and what it cannot do is said", async (t) => {
  const { daemon, ptys, send, records } = await startSerial(t, LINE_PORTS, { raw: false });
  for (const [name, [, baud, flags, said]] of Object.entries(LINES)) {
    await waitForCounter(daemon, name, "opened", 1);
    t.deepEqual(await ptys.settings(daemon.path(name)), { baud, flags }, name);
    if (said) await daemon.waitForNotice(new RegExp(`${name}: .*${said.source}`));
    await send(name, "call\r");
    t.deepEqual(await records(name, 1), ended("call"));
    t.is(await ptys.received(daemon.path(name)), "");
  }
  t.notRegex(daemon.lines("own").join("\n"), /(usual|slow): (?!is slow to open)/);
});

onPtys("without the addon, serialport alone reads the ports and the limits are said", async (t) => {
  const { daemon, ptys, send, records, input } = await startSerial(t, LINE_PORTS, { env: { LOGWEIR_ADDON: "/none" } });
  for (const [name, [, baud]] of Object.entries(LINES)) {
    await waitForCounter(daemon, name, "opened", 1);
    t.is((await ptys.settings(daemon.path(name))).baud, baud);
    await send(name, "call\r");
    t.deepEqual(await records(name, 1), ended("call"));
  }
  await daemon.waitForNotice(/mark: without logweir's native addon, there is no mark parity; using even/);
  await ptys.unplug(daemon.path("usual"));
  await waitFor(async () => (await input("usual")).state === "down");
});

onPtys("capture gets the raw bytes, follows a rotation, and never writes to a device", async (t) => {
  const ports = { pbx: 'capture="@DIR@/new/raw" stripHighBit="on"', echo: 'capture="@DIR@/./echo"' };
  const { daemon, ptys, send, records } = await startSerial(t, ports);
  const captured = (name) => readFileSync(daemon.path(name), { encoding: "latin1", flag: "a+" });
  await send("pbx", "\xe1\r\n\0\0");
  await waitFor(() => captured("new/raw") === "\xe1\r\n\0\0");
  renameSync(daemon.path("new/raw"), daemon.path("raw.1"));
  daemon.child.kill("SIGHUP");
  await waitFor(async () => {
    await send("pbx", "b");
    return captured("new/raw") !== "";
  });
  await send("echo", "call\r");
  await records("echo", 1);
  await daemon.waitForNotice(/capture file .* not a regular file/);
  t.is(await ptys.received(daemon.path("echo")), "");
});

onPtys("a wrong rate or parity is named with its fix, and text in any script is not", async (t) => {
  const { daemon, send, records } = await startSerial(t, { noise: 'baud="115200"', parity: "", fine: "" });
  await send("fine", utf8("Звонок принят, 通話終了, Müller\r\n".repeat(4)));
  await records("fine", 4);
  await send("noise", "\x80\xf8\0\xfe\x80\xe0\x1e\xf8".repeat(20));
  await daemon.waitForNotice(/noise: .*wrong baud rate: try a lower baud than 115200 first, or let "logweir probe /);
  await send("parity", withEvenParity("03/03/26 10:15AM  204 02  2025550143   00:01:12\r\n".repeat(3)));
  await daemon.waitForNotice(/parity: .*set dataBits="7" parity="even"/);
  t.notRegex(daemon.lines("own").join("\n"), /fine:/);
});

onPtys("a blocked output holds the sender back", async (t) => {
  const config = `action(type="omfile" file="@DIR@/slow" template="record"
    queue.type="LinkedList" queue.size="50" queue.dequeueBatchSize="50" queue.dequeueSlowdown="150000")\n`;
  const { daemon, ptys } = await startSerial(t, { pbx: 'timeout="0"' }, { config });
  const lines = Array.from({ length: 400 }, (_, number) => `${number} ${"x".repeat(200)}`);
  await ptys.write(daemon.path("pbx"), `${lines.join("\n")}\n`);
  t.deepEqual(await daemon.waitForLines("slow", lines.length), ended(...lines));
});

onPtys("64 ports at once lose no byte", async (t) => {
  const names = Array.from({ length: 64 }, (_, number) => `port${number}`);
  const { daemon, ptys, records } = await startSerial(
    t,
    Object.fromEntries(names.map((name) => [name, 'timeout="0"'])),
  );
  // Little enough for the kernel to hold, however slow the machine. The benchmark runs the full minute.
  const { lines, refused } = await ptys.stream(names.map(daemon.path), 25_600, 0.25);
  t.is(refused, 0);
  const expected = Array.from({ length: lines }, (_, number) => `${String(number).padStart(8, "0")} ${"x".repeat(53)}`);
  for (const name of names) t.deepEqual(await records(name, lines), ended(...expected));
});

test.serial("bad settings are named", async (t) => {
  const cases = {
    'port="udp://a:1"': /must be a device, tcp:/,
    'port="/p" stopBits="3"': /must be 1, 1\.5 or 2/,
    'port="/p" dtr="toggle"': /must be one of disable, enable, handshake/,
    'port="/p" messageEnd=""': /sequences of 1 to/,
    'port="/p" encoding="klingon"': /no known encoding/,
    'port="/p" startmsg.regex="(a"': /never closed/,
    'port="/p" stripHighBit="on" messageEnd="\\xff"': /never lets through/,
    'port="tcp://127.0.0.1:1" baud="9600"': /baud has no effect over TCP/,
  };
  const conf = `${temporaryFolder(t)}/conf`;
  const inputs = Object.keys(cases).map((parameters) => `input(type="imserial" ${parameters})\n`);
  writeFileSync(conf, `module(load="imserial")\n${inputs.join("")}`);
  const { code, stdout, stderr } = await logweir(["check", "-f", conf]);
  t.is(code, 1);
  for (const pattern of Object.values(cases)) t.regex(stdout + stderr, pattern);
});
