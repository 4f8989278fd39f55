import test from "ava";
import { loadConfig } from "../../dist/config/load.js";
import { findSlips } from "../../dist/config/slips/index.js";
import { logweir } from "../support/daemon.js";
import { configFiles } from "./helpers.js";

const FILE = 'action(type="omfile" file="/logs/out")';
const UDP = 'module(load="imudp") input(type="imudp" port="5514")';
const socket = (parameters) => `module(load="imuxsock" sysSock.use="off") input(type="imuxsock" ${parameters}) ${FILE}`;
const serial = (parameters, rest = FILE) => `module(load="imserial") input(type="imserial" ${parameters}) ${rest}`;
const csv = (parameters) => `module(load="omcsv") action(type="omcsv" file="/logs/csv" ${parameters})`;
const COLUMNS = `${UDP} module(load="mmcolumns") action(type="mmcolumns" columns=["extension:1-3"])`;
const CALLS = 'port="/dev/ttyS0" layout="panasonic-a"';

async function warningsOf(text) {
  const { config, diagnostics } = await loadConfig({ text });
  const all = [...diagnostics, ...findSlips(config)];
  return all.map(({ severity, message, hint }) => `${severity}: ${message}${hint ? `: ${hint}` : ""}`);
}

/** Each is a config with a slip, what is said about it, and the config that was meant. */
const SLIPS = [
  [
    socket('socket="/jails/*/dev/log"'),
    /write jails="\/jails\/\*" socket="dev\/log"/,
    socket('jails="/jails/*" socket="dev/log"'),
  ],
  [
    socket('jails="/jails/*/dev" socket="dev/log"'),
    /listens on \/jails\/\*\/dev\/dev\/log/,
    socket('jails="/jails/*/dev" socket="log"'),
  ],
  [
    socket('socket="/a" rateLimit.per="socket"'),
    /nothing is limited/,
    socket('socket="/a" rateLimit.per="socket" rateLimit.interval="5"'),
  ],
  [
    socket('socket="/a" silence.window="Mon"'),
    /no effect without silence/,
    socket('socket="/a" silence.window="Mon" silence="1h"'),
  ],
  [
    serial('port="pbx.example.net:2300"'),
    /write tcp:\/\/pbx.example.net:2300/,
    serial('port="/dev/serial/by-path/pci-0000:00:14.0-usb-0:2"'),
  ],
  [serial('port="ttyUSB0"'), /did you mean \/dev\/ttyUSB0/, serial('port="COM1"')],
  [serial('port="/dev/ttyUSB*"'), /wildcards are not expanded/, serial('port="listen://:2300"')],
  [
    serial('port="COM1"', `input(type="imserial" port="/dev/ttyS0") ${FILE}`),
    /\/dev\/ttyS0 is already taken at config:1/,
    serial('port="COM2"', `input(type="imserial" port="/dev/ttyS0") ${FILE}`),
  ],
  [UDP, /no action gets the messages of this imudp input/, serial('port="/dev/ttyS0" capture="/logs/raw"', "")],
  [
    `${UDP} ruleset(name="a") { ${FILE} } ruleset(name="b") { call a } module(load="imtcp") input(type="imtcp" port="5514" ruleset="b")`,
    /give the input ruleset="a"/,
    `${UDP} call a ruleset(name="a") { ${FILE} }`,
  ],
  [
    `module(load="imtcp") ${FILE}`,
    /imtcp is loaded, but no input uses it/,
    `module(load="imuxsock" sysSock.use="off") ${FILE}`,
  ],
  [
    `${UDP} input(type="imudp" address="127.0.0.1" port="5514") ${FILE}`,
    /port 5514\/udp is already taken/,
    `${UDP} module(load="imtcp") input(type="imtcp" port="5514") ${FILE}`,
  ],
  [
    `${UDP}\n*.* @127.0.0.1:5514\n`,
    /go round for ever/,
    `${UDP} if $fromhost-ip == "127.0.0.1" then stop\n*.* @127.0.0.1:5514\n`,
  ],
  [
    `module(load="imfile") input(type="imfile" file="/logs/*" tag="a") ${FILE}`,
    /go round for ever/,
    `module(load="imfile") input(type="imfile" file="/logs/*.log" tag="a") ${FILE}`,
  ],
  [
    `${UDP} action(type="omfwd" target="loghost:514")`,
    /an address alone/,
    `${UDP} action(type="omfwd" target="2001:db8::1:514")`,
  ],
  [
    `${UDP} action(type="omfile" file="/logs/%hostname%.log")`,
    /name that as dynaFile/,
    `${UDP} action(type="omfile" file="/logs/100%.log")`,
  ],
  [
    `${COLUMNS} ${csv('fields=["extention"]')}`,
    /sets \$!extention.*did you mean "\$!extension"/,
    `${COLUMNS} ${csv('fields=["Extension", "hostname", "$now"]')}`,
  ],
  [
    serial(CALLS, csv('fields=["$!call!durration"]')),
    /did you mean "\$!call!duration"/,
    serial(CALLS, csv('fields=["duration", "$!call", "$!metadata!port"]')),
  ],
  [serial('port="/dev/ttyS0"', csv("")), /nothing in this config sets \$!call,/, serial(CALLS, csv(""))],
  [
    `${UDP} set $.user = "a"; if $.usr == "a" then ${FILE}`,
    /did you mean "\$.user"/,
    `${UDP} set $.ok = parse_json($msg, "\\$!a"); foreach ($.i in $!a!b[1]) do if $.i!key then ${FILE}`,
  ],
  [
    `${UDP} template(name="t" type="string" string="%$!user%\\n") action(type="omfile" file="/logs/out" template="t")`,
    /sets \$!user/,
    `${UDP} module(load="mmjsonparse") action(type="mmjsonparse") if $!user then ${FILE}`,
  ],
];

test("a plain slip gets one warning, and what was meant gets none", async (t) => {
  for (const [slip, pattern, meant] of SLIPS) {
    const warnings = await warningsOf(slip);
    t.is(warnings.length, 1, `${slip}\n${warnings}`);
    t.regex(warnings[0] ?? "", RegExp(`^warning: .*${pattern.source}`));
    t.deepEqual(await warningsOf(meant), [], meant);
  }
});

test("configs that only look like slips get no warning", async (t) => {
  const writing = (text) =>
    `template(name="t" type="string" string="${text}") action(type="omfile" file="/logs/out" template="t")`;
  for (const rules of [
    writing("%$!all-json% %$!ALL-JSON-plain%"),
    'template(name="t" type="list") { property(name="$!all-json") } action(type="omfile" file="/logs/out" template="t")',
    `if $!all-json != "" then ${FILE}`,
    csv('fields=["$!all-json"]'),
    'dyn_stats(name="hosts") set $.result = dyn_inc("hosts", $hostname);',
    'dyn_stats(name="hosts") if dyn_inc("hosts", $hostname) == 0 then continue',
  ]) {
    t.deepEqual(await warningsOf(`${UDP} ${rules}`), [], rules);
  }
});

test("check shows slips, unless an error may be their cause", async (t) => {
  const check = (text) =>
    logweir(["check", "-f", "main.conf"], { cwd: configFiles(t, { "main.conf": text }).baseDirectory });
  const slip = await check(UDP);
  t.is(slip.code, 0);
  t.regex(slip.stdout, /main.conf:1:22: warning: no action gets.*no errors, 1 warning/s);
  t.regex((await check(`${UDP} action(type="omfile")`)).stdout, /1 error, no warnings/);
});
