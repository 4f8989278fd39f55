import { writeFileSync } from "node:fs";
import test from "ava";
import { freePort, startDaemon } from "../support/daemon.js";
import { SAMPLES } from "./samples.js";
import { HEADER, readerOf, rowsOf, send, streamOf, withoutDay } from "./support.js";

const MODULES = 'module(load="imserial") module(load="mmcolumns") module(load="omcsv")\n';
const UTC = { env: { TZ: "UTC" } };

test.serial("each layout frames its records, writes its calls, and passes alarms", async (t) => {
  const ports = new Map();
  while (ports.size < Object.keys(SAMPLES).length) ports.set(await freePort(), undefined);
  const inputs = Object.keys(SAMPLES).map((name, index) => [name, [...ports.keys()][index]]);
  const config = inputs.map(
    ([name, port]) =>
      `input(type="imserial" name="${name}" port="listen://127.0.0.1:${port}" layout="${name}" timeout="0")`,
  );
  const daemon = await startDaemon(
    t,
    `${MODULES}${config.join("\n")}
     template(name="csv" type="string" string="@DIR@/%inputname%.csv")
     template(name="other" type="string" string="%msg%\\n")
     action(type="omcsv" dynaFile="csv" dynaFileCacheSize="20")
     if $!call == "" then action(type="omfile" file="@DIR@/others" template="other")`,
    UTC,
  );
  for (const [name, port] of inputs) {
    const [first, ...rest] = SAMPLES[name];
    await send(port, `\f${streamOf(name, [first])}\x13\x11ALARM\r\n${streamOf(name, [...rest, "ALARM"])}`);
  }
  for (const [name] of inputs) {
    const read = await readerOf(name);
    const expected = SAMPLES[name].map((record) => withoutDay(read(record)));
    t.deepEqual((await rowsOf(daemon, `${name}.csv`, 3)).map(withoutDay), expected, name);
    t.is(daemon.lines(`${name}.csv`)[0], `${HEADER}\r`);
  }
  t.deepEqual(await daemon.waitForLines("others", 24), Array(24).fill("ALARM"));
  const { inputs: accounts } = await daemon.status();
  t.is(accounts.find(({ name }) => name === "mitel").counters.calls, 3);
});

test.serial("mmcolumns reads calls from syslog and from files, and types them", async (t) => {
  const port = await freePort();
  const dialled = SAMPLES["panasonic-a"][0].replace("2025550143", "+49#011#012").replace("#012 ", "#012");
  const daemon = await startDaemon(
    t,
    `${MODULES} module(load="imtcp") module(load="imfile")
     input(type="imtcp" address="127.0.0.1" port="${port}")
     input(type="imfile" file="@DIR@/toshiba" tag="toshiba:" startmsg.regex="^N")
     input(type="imfile" file="@DIR@/panasonic" tag="panasonic:")
     template(name="json" type="string" string="%parsesuccess% %$!call%\\n")
     template(name="path" type="string" string="@DIR@/%inputname%-%programname%")
     if $programname == "mitel" then action(type="mmcolumns" layout="mitel")
     if $programname == "toshiba" then action(type="mmcolumns" layout="toshiba-ctx")
     if $programname == "panasonic" then action(type="mmcolumns" layout="panasonic-a" timezone="EST5")
     action(type="omcsv" dynaFile="path" fields=["duration", "number"] guardFormulas="off")
     if $programname == "panasonic" and $inputname == "imtcp" then action(type="omfile" file="@DIR@/json" template="json")`,
    { files: { toshiba: `${SAMPLES["toshiba-ctx"][1]}\r\nALARM 1234567\r\nN\n`, panasonic: `\ufeff${dialled}\r\n` } },
  );
  const lines = [
    ...SAMPLES.mitel.slice(0, 2).map((record) => `<13>Mar 13 10:30:00 pbx mitel: ${record}`),
    `<13>1 - pbx mitel - - - ${SAMPLES.mitel[1]}`,
    `<13>Mar 13 10:30:00 pbx toshiba: ${SAMPLES["toshiba-ctx"][1].replace("\r\n", "#012")}`,
    ...[dialled, "Date Time"].map((record) => `<13>Mar 13 10:30:00 pbx panasonic: ${record}`),
  ];
  await send(port, `${lines.join("\n")}\n`);
  t.deepEqual(await rowsOf(daemon, "imtcp-mitel", 3), ["400,2025550143", "185,2025550117", "185,2025550117"]);
  for (const input of ["imtcp", "imfile"]) {
    t.is((await rowsOf(daemon, `${input}-toshiba`, 1))[0], "185,2025550117");
    t.is((await rowsOf(daemon, `${input}-panasonic`, 1))[0], "72,+49#011#012");
  }
  const [call, header] = await daemon.waitForLines("json", 2);
  t.deepEqual(JSON.parse(call.replace(/^OK /, "")), {
    ...{ start: "2026-03-13T10:14:48-05:00", duration: 72, direction: "out", extension: "204" },
    ...{ number: "+49#011#012", trunk: "01", account: "4711", answered: true },
  });
  t.is(header, "FAIL ");
});

test.serial("columns tell a port's own #012 from the end of a joined line", async (t) => {
  const port = await freePort();
  const daemon = await startDaemon(
    t,
    `${MODULES} input(type="imserial" port="listen://127.0.0.1:${port}" startmsg.regex="^N" timeout="0")
     action(type="mmcolumns" columns=["number:3-8", "rest:10-40", "caller:2:3-"])
     action(type="omcsv" file="@DIR@/out" fields=["number", "rest", "caller"])`,
  );
  await send(port, "N\t555123 a\r\n &17\r\nN #01234 b\r\n &#011\r\n");
  t.deepEqual(await rowsOf(daemon, "out", 2), ["555123,a,17", "#01234,b,#011"]);
});

test.serial("a reload reads a changed layout, and the log names a date that cannot be read", async (t) => {
  const port = await freePort();
  const layout = (order) => `dateOrder = ${order}\ncalls = ^[0-9]\n[fields]\nstart = field 1\n`;
  const daemon = await startDaemon(
    t,
    `${MODULES} input(type="imserial" port="listen://127.0.0.1:${port}" layout="@DIR@/own.layout")
     action(type="omcsv" file="@DIR@/out" fields=["start", "msg"])`,
    { ...UTC, files: { "own.layout": layout("mdy") } },
  );
  await send(port, "13/03/26 10:00\n");
  await daemon.waitForNotice(/cannot read "13\/03\/26 10:00" as the start of a call; is dateOrder="mdy" right/);
  writeFileSync(daemon.path("own.layout"), layout("dmy"));
  t.true((await daemon.reload()).ok);
  await send(port, "13/03/26 10:00\n");
  t.deepEqual(await rowsOf(daemon, "out", 2), [",13/03/26 10:00", "2026-03-13T10:00:00+00:00,13/03/26 10:00"]);
});

test.serial("a line that a hang-up cuts short is logged, and gives nothing to a call", async (t) => {
  const port = await freePort();
  const daemon = await startDaemon(
    t,
    `${MODULES} input(type="imserial" port="listen://127.0.0.1:${port}" layout="toshiba-ctx" timeout="0")
     action(type="omcsv" file="@DIR@/out" fields=["duration", "number"])`,
  );
  const [outgoing, incoming] = SAMPLES["toshiba-ctx"];
  const streams = [outgoing.slice(0, -4), incoming.slice(0, -4), `${incoming}\r\n`];
  for (const [index, text] of streams.entries()) {
    await send(port, text);
    await rowsOf(daemon, "out", index + 1);
  }
  t.deepEqual(await rowsOf(daemon, "out", 3), [",", "185,", "185,2025550117"]);
  await daemon.waitForNotice(/closed in the middle of a line/);
});
