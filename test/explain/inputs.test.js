import { appendFileSync, mkdirSync, writeFileSync } from "node:fs";
import test from "ava";
import { logweir, startDaemon, temporaryFolder } from "../support/daemon.js";
import { collectTcp, freePorts, LOOPBACK, sendStream, sendUdp } from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const RULES = `
  template(name="all" type="string" string="%inputname%|%hostname%|%fromhost%|%fromhost-ip%|%syslogtag%|%pri%|%msg%|%$!%\\n")
  template(name="path" type="string" string="@DIR@/%inputname%.out")
  action(type="omfile" dynaFile="path" template="all")`;
const BSD = "<38>Mar  7 09:00:01 web1 nginx: a\tb";

async function explained(config, input, text) {
  const { stdout, stderr } = await logweir(["explain", "-f", config, "--json", "--input", input, text]);
  return stdout === "" ? { stderr } : JSON.parse(stdout);
}

needs(test, "python3")("each input's message is the one that the daemon makes", async (t) => {
  const ports = await freePorts("imudp", "imtcp", "imtext", "imlogio", "imlogz", "imsocketlogger", "device");
  const listening = ["imudp", "imtcp", "imtext", "imlogio", "imlogz", "imsocketlogger"];
  const dir = temporaryFolder(t);
  mkdirSync(`${dir}/jails/my shop/rootfs`, { recursive: true });
  writeFileSync(`${dir}/app.log`, "");
  await collectTcp(t, ports.device, (socket) => socket.write("\x02door\t4 open\x03"));
  const daemon = await startDaemon(
    t,
    `global(net.enableDNS="off" workDirectory="@DIR@")
     ${listening.map((type) => `module(load="${type}") input(type="${type}" address="${LOOPBACK}" port="${ports[type]}")`).join("\n")}
     module(load="imuxsock" sysSock.use="off") input(type="imuxsock" ignoreHostname="on" jails="@DIR@/jails/*/rootfs" socket="dev/log")
     module(load="imfile") input(type="imfile" file="@DIR@/*.log" tag="app:" addMetadata="on")
     module(load="imserial")
     input(type="imserial" port="tcp://${LOOPBACK}:${ports.device}" messageStart="\\x02" messageEnd="\\x03")
     ${RULES}`,
    { dir },
  );
  const stream = (type, ending) => (text) => sendStream(t, ports[type], text + ending);
  const jail = "jails/my shop/rootfs/dev/log";
  const cases = [
    ["imudp", BSD, (text) => sendUdp(ports.imudp, [text])],
    ["imtcp", "<13>no host: text", stream("imtcp", "\n")],
    ["imtext", "<13>plain text", stream("imtext", "\n")],
    ["imlogio", "+msg|orders|shop1|paid", stream("imlogio", "\0")],
    ["imlogz", "2026-03-07T09:00:01Z shop1 orders\npaid", stream("imlogz", "\n__END__\n")],
    ["imsocketlogger", '{"caller":"kiln.py:31","level":3,"message":"too hot"}', stream("imsocketlogger", "")],
    ["imuxsock", BSD, (text) => daemon.send(jail, text), daemon.path(jail)],
    ["imfile", "a\tline", (text) => appendFileSync(`${dir}/app.log`, `${text}\n`), `${dir}/app.log`],
    ["imserial", "door\t4 open", () => {}],
  ];
  await waitFor(() =>
    daemon.send(jail, "").then(
      () => true,
      () => false,
    ),
  );
  for (const [type, text, send, input = type] of cases) {
    await send(text);
    const { steps } = await explained(daemon.path("conf"), input, text);
    const [real] = await daemon.waitForLines(`${type}.out`, 1);
    t.is(steps.at(-1).renderings.find(({ template }) => template === "all").text, `${real}\n`, type);
  }
  t.regex(daemon.lines("imuxsock.out")[0], /^imuxsock\|my_shop\|my_shop\|127.0.0.1\|nginx:\|/);
});

test("it reads the kernel's and the journal's forms, and says when an input makes no message or several", async (t) => {
  const dir = temporaryFolder(t);
  const config = `${dir}/conf`;
  writeFileSync(
    config,
    `module(load="imklog") module(load="imjournal") module(load="imtext") input(type="imtext") *.* ${dir}/out`,
  );
  t.like((await explained(config, "imklog", "4,339,5140900,-;eth0 down")).fields, {
    "pri-text": "kern.warning",
    syslogtag: "kernel:",
    msg: "[    5.140900] eth0 down",
  });
  t.regex((await explained(config, "imklog", "<14>from a program")).stderr, /imklog drops this message \(not-kernel\)/);
  t.like((await explained(config, "imjournal", "SYSLOG_IDENTIFIER=cron\n_PID=7\nPRIORITY=3\nMESSAGE=late")).fields, {
    "pri-text": "user.err",
    syslogtag: "cron[7]:",
    msg: "late",
  });
  t.like(await explained(config, "imtext", "one\ntwo"), {
    fields: { msg: "one" },
    steps: [{ kind: "notice", text: "the input makes 2 messages of the text; this is the first" }],
  });
});

test("a PBX's record is shown as the row that omcsv writes, and a header line as no row", async (t) => {
  const ports = await freePorts("pbx");
  const record = "03/13/26 10:16AM   204 01 2025550143                     00:01'12 4711";
  await collectTcp(t, ports.pbx, (socket) => socket.write(`${record}\r\n`));
  const daemon = await startDaemon(
    t,
    `module(load="imserial") input(type="imserial" port="tcp://${LOOPBACK}:${ports.pbx}" layout="panasonic-a")
     module(load="omcsv") action(type="omcsv" file="@DIR@/calls.csv")`,
  );
  const [header, row] = await daemon.waitForLines("calls.csv", 2);
  t.like((await explained(daemon.path("conf"), "imserial", record)).steps.at(-1).renderings, [
    { role: "header", text: `${header}\n` },
    { role: "row", text: `${row}\n` },
  ]);
  t.like((await explained(daemon.path("conf"), "imserial", "  Date     Time    Ext CO")).steps.slice(-2), [
    { kind: "notice", text: "the message has no $!call, so omcsv writes no row" },
    { kind: "action" },
  ]);
});
