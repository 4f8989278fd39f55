/** What the language gained between rsyslog 8.2302 and 8.2608, each beside 8.2608. */
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import ava from "ava";
import { freePort, startDaemon } from "../support/daemon.js";
import { asLines, connectTo, freePorts, inputs, LOOPBACK, sendStream } from "../support/network.js";
import { sideBySide } from "../support/side-by-side.js";
import { waitFor } from "../support/wait.js";

const test = ava.serial;
const HEAD = "<13>Mar  7 09:00:01 web1 app:";
const VALUES = String.raw`set $.failed = parse_json('{"arr":["a",1],"obj":{"a":1,"K":2},"t":true,"f":false,"n":null,
  "d":0.5,"z":0.0,"e":[],"eo":{},"s":"x","i":5,"zero":0,"sz":"0","s00":"00","sp":" 0 "}', "\$.j");`;

/** Sends the texts over TCP, and compares the first `count` lines of the file `out`. */
async function compare(
  t,
  name,
  config,
  { texts = ["hello"], count = texts.length, read = (lines) => lines, ...options },
) {
  const port = await freePort();
  const input = `module(load="imtcp") input(type="imtcp" address="${LOOPBACK}" port="${port}")\n`;
  const play = async (daemon) => {
    // rsyslogd says that it has started before it listens.
    await waitFor(() =>
      sendStream(t, port, asLines(texts.map((text) => HEAD + text))).then(
        () => true,
        () => false,
      ),
    );
    return read(await daemon.waitForLines("out", count));
  };
  await sideBySide(t, `language/${name}`, input + config, play, options);
}

const writing = (value) => `set $!v = ${value}; action(type="omfile" file="@DIR@/out" template="value") unset $!v;\n`;
const VALUE_TEMPLATE = 'template(name="value" type="string" string="%$!%\\n")\n';

test("operators and functions", (t) => {
  const expressions = readFileSync(new URL("../rules/samples/newer-expressions.txt", import.meta.url), "utf8")
    .trim()
    .split("\n");
  return compare(
    t,
    "expressions",
    `${VALUE_TEMPLATE} if $inputname == "imtcp" then { ${VALUES}\n${expressions.map(writing).join("")} }`,
    {
      count: expressions.length,
      read: (lines) => expressions.map((expression, index) => `${expression} -> ${lines[index]}`),
      env: { TZ: "Asia/Kolkata" },
    },
  );
});

test("endswith as a filter, foreach over split(), and regex lookup tables", (t) => {
  const table = (rows, rest) =>
    JSON.stringify({ type: "regex", table: rows.map(([regex, tag]) => ({ regex, tag })), ...rest });
  const files = {
    kinds: table(
      [
        ["^error", "err"],
        ["^error.*crit", "crit"],
        ["(disk|fan) [0-9]+$", "part"],
        ["^$", "empty"],
        ["^1\\.", 7],
      ],
      { nomatch: "none" },
    ),
    bare: table([["a|b", "yes"]], { version: 1 }),
  };
  const config = `${VALUE_TEMPLATE}
    lookup_table(name="kinds" file="@DIR@/kinds") lookup_table(name="bare" file="@DIR@/bare")
    set $!kind = lookup("kinds", $msg) & "," & lookup("bare", $msg) & "," & lookup("kinds", $!unset);
    :msg, endswith, "crit" set $!filter = "crit";
    :msg, !endswith, "2" set $!negated = 1;
    :msg, endswith, "" set $!always = 1;
    if $msg endswith ".log" then set $!file = "log";
    if $msg endswith ".gz" then set $!file = "gz";
    if $msg endswith ".txt" or $msg endswith [".md", ".rst"] then set $!file = "text";
    foreach ($.word in split($msg, " ")) do set $!words = $!words & "[" & $.word & "]";
    action(type="omfile" file="@DIR@/out" template="value")`;
  const texts = ["error crit", "ERROR", "bad disk 12", "fan 12 .log x", "1.gz", "a  b.rst"];
  return compare(t, "filters-and-tables", config, { texts, files });
});

test("options of templates", (t) => {
  const field = (name, outName, rest = "") =>
    `property(name="$.j!${name}" outName="${outName}" format="jsonf" ${rest})`;
  const omitting = (name, outName, type = "number", rest = "") =>
    field(name, outName, `dataType="${type}" omitIfZero="on" ${rest}`);
  const objects = [
    ...["zero", "i", "nil", "z", "sz", "s00", "sp"].map(
      (name) => omitting(name, "n") + field("s", "a") + omitting(name, "s", "string"),
    ),
    omitting("zero", "auto", "auto") + omitting("zero", "bool", "bool") + omitting("zero", "last"),
    omitting("nil", "empty", "number", 'onEmpty="null"') + omitting("zero", "zero", "number", 'onEmpty="null"'),
    omitting("zero", "only"),
  ].map((parts) => `option.jsonf="on") { ${parts} }`);
  const templates = [
    ...objects,
    `option.jsonftree="on") { ${omitting("zero", "a.b")} ${field("s", "c")} }`,
    ') { property(name="$.control" controlCharacters="escape-octal") constant(value="\\x4A\\n") }',
  ];
  const config = templates.map((rest, index) => `template(name="t${index}" type="list" ${rest}\n`).join("");
  const sets = templates.map((_, index) => writing(`exec_template("t${index}")`)).join("");
  const control = String.raw`set $.control = "a\n\t\x1b\x7fé";`;
  return compare(t, "templates", `${VALUE_TEMPLATE + config + VALUES + control}\n${sets}`, { count: templates.length });
});

test("a YAML file with every kind of section and statement", (t) => {
  const yaml = readFileSync(new URL("../config/samples/everything.yaml", import.meta.url), "utf8");
  const files = {
    "main.yaml": yaml.replaceAll("/var/log/", "@DIR@/").replaceAll("/etc/logweir.d/", "@DIR@/"),
    "teams.json": '{"nomatch": "nobody", "table": [{"index": "web1", "value": "web"}]}',
    "more.conf": 'ruleset(name="fromConf") { action(type="omfile" file="@DIR@/out" template="short") }',
  };
  const options = { texts: ["a,b", "drop this", "error: é"], count: 10, files, read: (lines) => lines.toSorted() };
  return compare(t, "yaml", 'include(file="@DIR@/main.yaml")\ncall main', options);
});

test("an & continues the action above it across the ends of included files", (t) => {
  const files = {
    "d/1.conf": '# nothing above\n$FileCreateMode 0644\n& @DIR@/out;t\n:msg, contains, "b" @DIR@/out;t',
    "d/2.conf": '& stop\nif $msg contains "c" then continue else @DIR@/out;t',
  };
  const config = `template(name="t" type="string" string="%msg%\\n")
    :msg, contains, "a" @DIR@/out;t\n$IncludeConfig @DIR@/d/*.conf\n& stop\n*.* @DIR@/out;t`;
  // In rsyslogd each action has a buffer of its own, so the order of the lines is not sure.
  return compare(t, "ampersand", config, {
    texts: ["a", "b", "c", "d"],
    count: 6,
    files,
    read: (lines) => lines.toSorted(),
  });
});

/** Sends one message in each way, and gives the port that each came from. */
async function sendFromPorts(t, ports) {
  const from = {};
  for (const [name, port] of Object.entries(ports)) {
    if (name === "udp") continue;
    const socket = await waitFor(() => connectTo(t, port).catch(() => false));
    const frame = (number, command, data) => `${number} ${command} ${data.length} ${data}\n`;
    const relp = frame(1, "open", "relp_version=0\ncommands=syslog") + frame(2, "syslog", HEAD + name);
    socket.write(name === "relp" ? relp : `${HEAD}${name}\n`);
    from[name] = socket.localPort;
  }
  for (const name of ["udp1", "udp2"]) {
    const socket = createSocket("udp4").bind(0, LOOPBACK);
    t.teardown(() => socket.close());
    await once(socket, "listening");
    socket.send(HEAD + name, ports.udp, LOOPBACK);
    from[name] = socket.address().port;
  }
  return from;
}

const PORT_TEMPLATE = 'template(name="port" type="string" string="%msg%=%fromhost-port%\\n")\n';

test("fromhost-port is the sender's port, and empty for a local message", async (t) => {
  const { tcp, ptcp, udp } = await freePorts("tcp", "ptcp", "udp");
  const listen = (type, port) => `module(load="${type}") input(type="${type}" address="${LOOPBACK}" port="${port}")\n`;
  const config = `${listen("imudp", udp) + listen("imtcp", tcp) + listen("imptcp", ptcp) + PORT_TEMPLATE}
    module(load="imuxsock" sysSock.use="off") input(type="imuxsock" socket="@DIR@/log")
    action(type="omfile" file="@DIR@/out" template="port")`;
  await sideBySide(t, "language/fromhost-port", config, async (daemon) => {
    const from = await sendFromPorts(t, { tcp, ptcp, udp });
    await daemon.send("log", "<13>app: local");
    const named = (line) =>
      line.replace(/^(\w+)=(\d+)$/, (all, name, port) => (Number(port) === from[name] ? `${name}=PORT` : all));
    return (await daemon.waitForLines("out", 5)).map(named).sort();
  });
});

test("a reload begins to note ports, on RELP too, and they pass through a disk queue", async (t) => {
  const { relp, udp } = await freePorts("relp", "udp");
  const listeners = inputs("imrelp", { relp }, { relp: "" }) + inputs("imudp", { udp }, { udp: "" });
  const daemon = await startDaemon(t, `${listeners}*.* /dev/null`);
  const queue = 'queue.type="Disk" queue.filename="q" queue.spoolDirectory="@DIR@"';
  t.like(
    await daemon.reload(`${listeners + PORT_TEMPLATE}action(type="omfile" file="@DIR@/out" template="port" ${queue})`),
    { ok: true },
  );
  const from = await sendFromPorts(t, { relp, udp });
  t.deepEqual(
    (await daemon.waitForLines("out", 3)).sort(),
    Object.entries(from).map(([name, port]) => `${name}=${port}`),
  );
});
