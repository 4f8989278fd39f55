import { execFileSync } from "node:child_process";
import { chmodSync, mkdirSync, truncateSync } from "node:fs";
import { gzipSync } from "node:zlib";
import ava from "ava";
import { CLI, run, startDaemon } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { bsd, iso, logFolder, text } from "./support.js";

const test = ava.serial;
const NIGHT = Date.UTC(2025, 2, 7, 3);
const at = (minutes, rest = `web1 app: minute ${minutes}`) => `${iso(NIGHT + minutes * 60_000)} ${rest}`;

test("what the daemon wrote in any format is found by its fields, and printed once", async (t) => {
  const string = (name, format) => `template(name="${name}" type="string" string="${format}")`;
  const formats = {
    file: "RSYSLOG_FileFormat",
    traditional: "RSYSLOG_TraditionalFileFormat",
    sysklogd: "RSYSLOG_SysklogdFileFormat",
    rfc5424: "RSYSLOG_SyslogProtocol23Format",
    mine: "own",
    pieces: "pieces",
    quoted: "quoted",
    tree: "tree",
    whole: "whole",
  };
  const daemon = await startDaemon(
    t,
    `module(load="imuxsock" SysSock.Name="@DIR@/socket" SysSock.UseSpecialParser="off" SysSock.ParseHostname="on" SysSock.IgnoreTimestamp="off")
    ${string("own", "[%syslogseverity-text%] %syslogtag%%msg% | %hostname% | %timereported:::date-pgsql%\\n")}
    ${string("pieces", "%timereported:::date-day%.%timereported:::date-month%.%timereported:::date-year% %timereported:12:19:date-rfc3339%;%hostname:::csv%;%programname:::csv%;%msg:::csv%\\n")}
    ${string("quoted", '{\\"h\\":\\"%hostname:::json%\\",\\"m\\":\\"%msg:::json%\\",\\"p\\":\\"%programname%\\",\\"t\\":%timereported:::date-unixtimestamp%}\\n')}
    ${string("whole", "%jsonmesg%\\n")}
    template(name="tree" type="list" option.jsonftree="on") {
      property(outname="a.when" name="timereported" dateformat="rfc3339" format="jsonf")
      property(outname="a.where" name="hostname" format="jsonf")
      property(outname="who" name="programname" format="jsonf")
      property(outname="what" name="msg" format="jsonf")
    }
    ${Object.entries(formats)
      .map(([name, template]) => `action(type="omfile" file="@DIR@/${name}" template="${template}")`)
      .join("\n")}
    action(type="omfile" file="@DIR@/zipped" zipLevel="1")`,
    { env: { TZ: "UTC" } },
  );
  const sent = (pri, minutes, rest) => `<${pri}>${at(minutes, rest)}`;
  const repeated = sent(11, 1, 'db1 raid[7]: /dev/md0 is "degraded" | badly');
  await daemon.send("socket", sent(14, 0, "web1 app: fine"), repeated, repeated, sent(14, 2, "db1 app: fine"));
  await daemon.waitForLines("tree", 4);
  await daemon.stop();
  const { search, write } = logFolder(t, "", daemon.dir);
  // The daemon's own messages, and the year that the traditional formats lack.
  write("own", []);
  for (const name of ["traditional", "sysklogd"]) write(name, daemon.lines(name), NIGHT + 120_000);

  const query = [
    "DEGRADED",
    "/dev/md0",
    "--host",
    "db?",
    "--program",
    "raid",
    "--since",
    "2025-03-07T03:01:00Z",
    "--until",
    "2025-03-07 03:01",
  ];
  for (const name of Object.keys(formats)) {
    const expected = daemon.lines(name).slice(1, 3);
    t.deepEqual(await search(["-f", "conf", "--file", name, ...query]), { code: 0, lines: expected, said: "" }, name);
  }
  t.deepEqual((await search(["--file", "zipped"])).lines, daemon.lines("file"));
  t.deepEqual(await search([]), { code: 0, lines: daemon.lines("file"), said: "" });
  t.deepEqual(await search(["--count", "-C", "1", "--grep", "md\\d is"]), { code: 0, lines: ["2"], said: "" });
  t.deepEqual(await search(["--count", "nothing"]), { code: 1, lines: ["0"], said: "" });
  t.deepEqual(JSON.parse((await search(["--file", "rfc5424", "--severity", "err", "-n", "1", "--json"])).lines[0]), {
    time: "2025-03-07T03:01:00.000000+00:00",
    hostname: "db1",
    programname: "raid",
    severity: "err",
    msg: '/dev/md0 is "degraded" | badly',
    file: "rfc5424",
    line: daemon.lines("rfc5424")[2],
  });
});

needs(
  test,
  "xz",
  "bzip2",
  "zstd",
)("archives are found under each kind of name, and other files are not", async (t) => {
  const { write, search } = logFolder(
    t,
    `template(name="path" type="string" string="@DIR@/hosts/%fromhost-ip%/%$year%/%programname%.log")
    mail.* @DIR@/app.log
    mail.none;*.* ?path`,
  );
  const packers = { gz: "gzip", xz: "xz", lzma: "lzma", bz2: "bzip2", zst: "zstd" };
  const names = [
    ...[
      "",
      ".1",
      ".2.gz",
      ".3.xz",
      ".4.bz2",
      ".10.zst",
      "-20250301",
      "-2025030203.gz",
      ".2025-03-03",
      ".04.03.2025-1741057200",
      "20250305",
      ".5.old.gz",
      ".6.lzma",
      "-1741316400",
    ].map((end) => `app.log${end}`),
    ...[
      "app.log.20250307T030000.000Z.gz",
      "app.1.log",
      "app-20250304.log.gz",
      "hosts/10.0.0.1/2025/a.log",
      "hosts/::1/2024/b.log.1",
    ],
  ];
  for (const [minutes, name] of names.entries()) {
    const packer = packers[name.split(".").at(-1)];
    write(name, packer ? execFileSync(packer, { input: text([at(minutes)]) }) : [at(minutes)]);
  }
  write("app.log.1.gz", gzipSync(text([at(1)])));
  for (const name of [
    "app.log-2",
    "app.logs",
    "app.log.1.gpg",
    "app.log.5.gz.part",
    "hosts/10.0.0.1/old/a.log",
    "hosts/10.0.0.1/2025/a.txt",
  ]) {
    write(name, [at(99)]);
  }
  t.deepEqual(await search([]), {
    code: 2,
    lines: names.map((_, minutes) => at(minutes)),
    said: "logweir: cannot read @DIR@/app.log.1.gpg: it is encrypted, or packed in an unknown way\n",
  });
  t.deepEqual(
    (await search(["--file", "app.log.[2-4].*", "--file", "app.1.log"])).lines,
    [2, 3, 4, 15].map((minutes) => at(minutes)),
  );
});

test("an archive outside the range is not unpacked, and a damaged one gives what it can and is named", async (t) => {
  const { write, search } = logFolder(t, "*.* @DIR@/log");
  const hour = (first) => Array.from({ length: 3600 }, (_, second) => at(first + second / 60, `h p: ${second * 7919}`));
  write("log.3.gz", gzipSync(text(hour(0))).subarray(0, -100));
  write("log.2.gz", Buffer.concat([gzipSync(text(hour(60))), Buffer.from("plain text\n")]));
  write("log.1.gz", gzipSync(text(hour(120))));
  write("log", hour(180));
  t.deepEqual(await search(["--since", iso(NIGHT + 179 * 60_000), "--count"]), { code: 0, lines: ["3660"], said: "" });
  const all = await search([]);
  t.is(all.code, 2);
  t.regex(all.said, /cannot read @DIR@\/log.3.gz to its end: unexpected end of file\n.*log.2.gz to its end: /);
  t.deepEqual(all.lines.slice(0, 3500), hour(0).slice(0, 3500));
  t.true(all.lines.includes(hour(60)[2000]));
  t.deepEqual(all.lines.slice(-2 * 3600), [...hour(120), ...hour(180)]);
});

test("a clock that was set back, and a sender in another zone, hide no lines from a range", async (t) => {
  const { write, search } = logFolder(t, "*.* @DIR@/log\n*.* @DIR@/copy");
  const minutes = Array.from({ length: 60_000 }, (_, index) => ((index % 30_000) - (index % 20 === 0 ? 6000 : 0)) / 50);
  const lines = minutes.map((one, index) => at(one, `web1 app: ${index} ${"-".repeat(100)}`));
  write("log", lines);
  write("copy", lines.slice(1000));
  const range = ["--since", iso(NIGHT + 200 * 60_000), "--until", iso(NIGHT + 210 * 60_000)];
  t.deepEqual(
    (await search(range)).lines,
    lines
      .filter((_, index) => minutes[index] >= 200 && minutes[index] <= 210)
      .sort((a, b) => a.slice(0, 30).localeCompare(b.slice(0, 30))),
  );
});

test("senders in other zones hide no lines of an archive, and make none show twice", async (t) => {
  const { write, search } = logFolder(t, "*.* @DIR@/log\n*.* @DIR@/some");
  // One is five hours behind. One is five hours ahead, and sends in bursts.
  const offsetOf = (index) => (index % 20 === 0 ? -300 : (index + 290) % 1700 < 300 ? 300 : 0);
  const minutes = Array.from({ length: 40_000 }, (_, index) => index / 30 + offsetOf(index));
  const lines = minutes.map((one, index) => at(one, `web1 app: ${index} ${"-".repeat(60)}`));
  write("log.1.gz", gzipSync(text(lines)), NIGHT + (40_000 / 30) * 60_000);
  const count = async (...args) => Number((await search(["--count", ...args])).lines[0]);
  for (const [from, to] of [
    [180, 240],
    [1500, 1560],
  ]) {
    const range = ["--since", iso(NIGHT + from * 60_000), "--until", iso(NIGHT + to * 60_000)];
    t.is(await count(...range), minutes.filter((one) => one >= from && one <= to).length);
  }
  const onTime = lines.filter((_, index) => offsetOf(index) >= 0);
  write("log.1.gz", gzipSync(text(onTime)));
  write(
    "some",
    lines.filter((_, index) => offsetOf(index) === 0),
  );
  t.is(await count(), onTime.length);
});

test("a tag with a slash is found by its program or its whole name, and printed once", async (t) => {
  const { write, search } = logFolder(t, "*.* @DIR@/log\n*.* @DIR@/rfc5424;RSYSLOG_SyslogProtocol23Format");
  const lines = [at(0, "mx postfix/smtpd[7]: connect"), at(1, "mx /usr/sbin/cron[8]: job")];
  write("log", lines);
  write("rfc5424", [`<22>1 ${at(0, "mx postfix 7 - -  connect")}`, `<78>1 ${at(1, "mx - 8 - -  job")}`]);
  t.deepEqual((await search([])).lines, lines);
  for (const name of ["postfix", "postfix/smtpd"]) {
    t.deepEqual((await search(["--file", "log", "--program", name])).lines, [lines[0]], name);
  }
});

test("each JSON line is a message of its own, with or without a time", async (t) => {
  const { write, search } = logFolder(t);
  const lines = [
    `{"time":${NIGHT},"host":"web1","msg":"milliseconds"}`,
    '{"host":"db1","msg":"no time"}',
    `{"__REALTIME_TIMESTAMP":"${NIGHT}001","_HOSTNAME":"db1","MESSAGE":"journal"}`,
    ` @cee: {"timestamp":"${iso(NIGHT + 1000)}","hostname":"db1","msg":"cookie"}`,
  ];
  write("log", lines);
  t.deepEqual((await search(["--file", "log", "--host", "db1"])).lines, lines.slice(1));
  const timed = await search(["--file", "log", "--since", iso(NIGHT)]);
  t.deepEqual(timed.lines, lines.toSpliced(1, 1));
  t.regex(timed.said, /cannot tell the time of 1 line/);
});

test("times without a zone are the daemon's, and the year comes from the file", async (t) => {
  const { write, search } = logFolder(t, 'global(environment="TZ=XXX-2")\n*.* @DIR@/log;RSYSLOG_TraditionalFileFormat');
  const times = ["2023-12-31T23:59:59Z", "2024-01-01T00:00:01Z", "2024-02-29T12:00:00Z"].map(Date.parse);
  write(
    "log-20240102",
    times.slice(0, 2).map((ms) => `${bsd(ms)} h p: x`),
  );
  write("log", [`${bsd(times[2])} h p: x`], Date.parse("2025-01-01"));
  const { lines } = await search(["--json", "--since", "2023-12-31 23:59:59"]);
  t.deepEqual(
    lines.map((line) => Date.parse(JSON.parse(line).time) + 7_200_000),
    times,
  );
});

test("what a file does not hold is said, unless its selector or its path tells", async (t) => {
  const { write, search } = logFolder(
    t,
    `template(name="bare" type="string" string="%msg%\\n")
    template(name="path" type="string" string="@DIR@/hosts/%hostname%")
    mail.err @DIR@/errors
    & stop
    mail.* @DIR@/mail
    kern.* @DIR@/kernel
    user.* ?path;bare`,
  );
  for (const name of ["errors", "mail", "kernel"]) write(name, [at(0, "db1 app: same")]);
  write("hosts/web1", ["no time"], NIGHT - 1000);
  t.deepEqual(await search(["--severity", "err", "same"]), {
    code: 0,
    lines: [at(0, "db1 app: same")],
    said: "logweir: cannot tell the severity of 1 line, which is left out: it is not held in @DIR@/kernel\n",
  });
  t.deepEqual((await search(["--host", "web1"])).lines, ["no time"]);
  t.regex((await search(["--since", "2025-01-01"])).said, /cannot tell the time of 1 line.*hosts\/web1/);
  const all = await search([]);
  t.deepEqual(all.lines, ["no time", ...Array(3).fill(at(0, "db1 app: same"))], "no message reaches two of them");
  t.regex(all.said, /hosts\/web1 holds no times/);
});

test("a line without a time belongs to the message before it, and holes and odd bytes do no harm", async (t) => {
  const { write, path, dir } = logFolder(t);
  const lines = [
    at(0, "web1 java: failed"),
    "\tat Caf\xe9 \x1b[2J",
    at(1, "web2 java: failed"),
    "\tat Caf\xe9 too",
    "unfinished",
  ];
  write("hole", "");
  truncateSync(path("hole"), 40 << 20);
  execFileSync("sh", ["-c", "cat >> hole"], { cwd: dir, input: Buffer.from(lines.join("\n"), "latin1") });
  const search = async (...args) =>
    (await run(process.execPath, [CLI, "search", "--file", path("hole"), ...args], { encoding: "latin1" })).stdout;
  t.is(await search(), text(lines));
  t.is(await search("caf", "--host", "web1", "--until", iso(NIGHT)), text([lines[1]]));
});

needs(
  test,
  "root",
  "setpriv",
)("each thing that cannot be read is named, and the status is 2", async (t) => {
  const { write, path, dir, search } = logFolder(
    t,
    "*.* @DIR@/open\n*.* @DIR@/secret\n*.* @DIR@/closed/log\n*.* @DIR@/unwritten\n*.* /dev/null",
  );
  write("open", [at(0)]);
  write("secret", [at(1)]);
  chmodSync(path("secret"), 0o000);
  mkdirSync(path("closed"), { mode: 0o000 });
  const withoutOverride = ["--bounding-set", "-dac_override,-dac_read_search", "--inh-caps", "-all"];
  const { code, stdout, stderr } = await run("setpriv", [
    ...withoutOverride,
    process.execPath,
    CLI,
    "search",
    "-f",
    path("conf"),
  ]);
  t.deepEqual([code, stdout], [2, text([at(0)])]);
  t.deepEqual(stderr.replaceAll(dir, "").split("\n").sort(), [
    "",
    "logweir: cannot list /closed/: permission denied",
    "logweir: cannot read /closed/log: permission denied",
    "logweir: cannot read /secret: permission denied",
  ]);
  for (const [args, said] of [
    [["--file", "missing"], /cannot read missing: no such file/],
    [["--file", "closed"], /it is a folder/],
    [["--since", "soon"], /"soon" is not a time/],
    [["--grep", "("], /--grep is not valid/],
    [["--severity", "bad"], /must be one of emerg/],
    [["-f", "missing"], /cannot read the config/],
  ]) {
    const result = await search(args);
    t.is(result.code, 2, args.join(" "));
    t.regex(result.said, said);
  }
});

needs(test, "script")("a terminal gets colours and marks, and no control bytes", async (t) => {
  const { write, path } = logFolder(t);
  write("log", [`<11>${at(0, "web1 app: Disk \x1b[2J full")}`]);
  const command = `'${process.execPath}' '${CLI}' search --file '${path("log")}' disk --grep 'f[a-z]+'`;
  const { stdout } = await run("script", ["-qec", command, "/dev/null"], {
    env: { ...process.env, TERM: "xterm", NO_COLOR: "" },
  });
  t.true(
    stdout.includes(`\x1b[31m<11>${at(0, "web1 app: \x1b[7mDisk\x1b[27m #033[2J \x1b[7mfull\x1b[27m")}\x1b[0m\r\n`),
    stdout,
  );
});

test("more files than may be open are merged in order, with and without the addon", async (t) => {
  const { write, path } = logFolder(
    t,
    'template(name="path" type="string" string="@DIR@/hosts/%hostname%")\n*.* ?path',
  );
  const lines = Array.from({ length: 3000 }, (_, index) => at(index, `h${index % 600} app: Word`));
  for (let host = 0; host < 600; host++)
    write(
      `hosts/h${host}`,
      lines.filter((_, index) => index % 600 === host),
    );
  for (const env of [{}, { LOGWEIR_ADDON: "/none" }]) {
    const args = ["--nofile=300", process.execPath, CLI, "search", "-f", path("conf"), "word"];
    t.deepEqual(await run("prlimit", args, { env: { ...process.env, ...env } }), {
      code: 0,
      stdout: text(lines),
      stderr: "",
    });
  }
});
