/** The parameters that rsyslog has gained since 8.2302 for files, JSON and modifiers, beside 8.2608. */
import { existsSync, readdirSync, symlinkSync } from "node:fs";
import test from "ava";
import { freePort, startDaemon } from "../support/daemon.js";
import { asLines, sendStream, sendUdp, whenListening } from "../support/network.js";
import { sideBySide } from "../support/side-by-side.js";
import { waitFor } from "../support/wait.js";

const HEADER = "<13>Mar  7 10:11:12 host app:";

async function listening(type) {
  const port = await freePort();
  return { port, input: `module(load="${type}") input(type="${type}" address="127.0.0.1" port="${port}")\n` };
}

/** Sends the datagrams to the rules, and compares what the template `t` then gives for each. */
async function compareLines(t, name, rules, datagrams) {
  const { port, input } = await listening("imudp");
  await sideBySide(t, name, `${input}${rules}\naction(type="omfile" file="@DIR@/out" template="t")`, async (daemon) => {
    await sendUdp(port, datagrams);
    return daemon.waitForLines("out", datagrams.length);
  });
}

test.serial("addLF ends each record with one line feed", (t) =>
  compareLines(
    t,
    "omfile-add-lf",
    `global(parser.escapeControlCharactersOnReceive="off") module(load="builtin:omfile" addLF="on")
     template(name="t" type="string" string="%msg%")`,
    [`${HEADER} bare`, `${HEADER} ended\n\n`, HEADER, `${HEADER} last`],
  ),
);

test.serial("dropTrailingCROnReception drops one carriage return, after the line feed", (t) =>
  compareLines(
    t,
    "drop-trailing-cr",
    'global(parser.dropTrailingCROnReception="on") template(name="t" type="string" string="%rawmsg%\\n")',
    ["a\r", "b\r\n", "c\r\r\n", "d\n\r", "e\rf"].map((text) => `${HEADER} ${text}`),
  ),
);

test.serial("compactJsonString holds for variables in templates, and not in expressions", (t) =>
  compareLines(
    t,
    "compact-json-string",
    `global(compactJsonString="on") module(load="mmjsonparse") action(type="mmjsonparse") set $.text = "" & $!a;
     template(name="t" type="string" string="%$!%|%$!a%|%$!all-json%|%$.text%|%jsonmesg:R,ERE,0,DFLT:.uuid.*--end%\\n")`,
    [`${HEADER} @cee: {"a":{"b":1,"c":"x y"},"list":[1,2,{}]}`],
  ),
);

test.serial("mmjsonparse finds an object anywhere in the text", (t) =>
  compareLines(
    t,
    "mmjsonparse-find-json",
    `module(load="mmjsonparse") template(name="t" type="string" string="%parsesuccess% %$!%\\n")
     action(type="mmjsonparse" mode="find-json" container="$!short" max_scan_bytes="10")
     action(type="mmjsonparse" mode="find-json" container="$!last" allow_trailing="off")
     action(type="mmjsonparse" mode="find-json" container="$!any")`,
    [
      'x {"a":1} y',
      'xx{"a":1}  ',
      'xxx{"a":1}',
      '{bad} {"a":"}"}',
      '{"x": {"a":2}',
      "  none",
      '[{"a":1},{"b":2}]',
      '{} {"a":1}',
    ].map((text) => `${HEADER} ${text}`),
  ),
);

test.serial("mmutf8fix takes a sequence, and mmpstrucdata a container and a limit", (t) =>
  compareLines(
    t,
    "mmutf8fix-and-mmpstrucdata",
    `module(load="mmutf8fix") module(load="mmpstrucdata")
     template(name="t" type="string" string="%syslogtag%|%structured-data%|%msg%|%$!%\\n")
     action(type="mmutf8fix" replacementSequence="\\xef\\xbf\\xbd")
     action(type="mmpstrucdata" container="sd" maxStructuredDataSize="20")`,
    [
      "<13>Mar  7 10:11:12 host a\xffp: \xc3\xa9 \xe2\x82 end",
      ...['[a@1 b="\xff"]', "-", '[a@1 b="more than twenty bytes"]'].map(
        (data) => `<13>1 2021-01-02T03:04:05Z host app - - ${data} t\xc3xt`,
      ),
    ],
  ),
);

test.serial("mmanon's unique mode gives each address of a network another one of it", async (t) => {
  const { port, input } = await listening("imtcp");
  const config = `${input}module(load="mmanon") template(name="t" type="string" string="%msg%\\n")
    action(type="mmanon" ipv4.mode="random-consistent-unique" ipv4.bits="7")
    action(type="omfile" file="@DIR@/out" template="t")`;
  const addresses = Array.from({ length: 128 }, (_, last) => `192.0.2.${last}`);
  await sideBySide(t, "mmanon-unique", config, async (daemon) => {
    await whenListening(t, [port]);
    await sendStream(t, port, asLines(addresses.map((address) => `${HEADER} ${address} ${address}`)));
    const pairs = (await daemon.waitForLines("out", 128)).map((line) => line.trim().split(" "));
    return {
      consistent: pairs.every(([first, second]) => first === second),
      shuffled: pairs.some(([first], index) => first !== addresses[index]),
      covered: addresses.filter((address) => pairs.some(([first]) => first === address)).length,
    };
  });
});

test.serial("the size limit's command can be given the file's path", async (t) => {
  const { port, input } = await listening("imudp");
  const config = `${input}action(type="omfile" file="@DIR@/log" rotation.sizeLimit="10"
    rotation.sizeLimitCommand="@DIR@/rotate first" rotation.sizeLimitCommandPassFileName="on")`;
  const files = { rotate: '#!/bin/sh\nrm "$2"; echo "$#,$1,$(basename "$2")" >> @DIR@/arguments\n' };
  const play = async (daemon) => {
    await waitFor(() => sendUdp(port, [`${HEADER} text`]).then(() => daemon.lines("arguments").length > 0));
    return daemon.lines("arguments")[0];
  };
  await sideBySide(t, "omfile-pass-file-name", config, play, { files });
});

test.serial("strict defaults keep a message's slashes out of paths, and follow no link", async (t) => {
  const { port, input } = await listening("imudp");
  const config = `global(compatibility.defaults.secure="strict") ${input}
    template(name="name" type="string" string="@DIR@/logs/%msg:2:$%.log")
    action(type="omfile" dynaFile="name")
    action(type="omfile" file="@DIR@/refused-link")
    action(type="omfile" file="@DIR@/followed-link" followSymlinks="on")`;
  const play = async (daemon) => {
    for (const name of ["refused", "followed"]) symlinkSync(daemon.path(name), daemon.path(`${name}-link`));
    await sendUdp(port, [`${HEADER} a/b`]);
    await daemon.waitForLines("logs/a_b.log", 1);
    await daemon.waitForLines("followed", 1);
    await daemon.waitForNotice(/refused-link.*symbolic link/);
    return { logs: readdirSync(daemon.path("logs")), refused: existsSync(daemon.path("refused")) };
  };
  await sideBySide(t, "strict-files", config, play);
});

test.serial("a dynamic name leaves its folder only with dangerousPermitPathEscape", async (t) => {
  const { port, input } = await listening("imudp");
  const config = `${input}template(name="name" type="string" string="@DIR@/logs/%msg:2:$%")
    action(type="omfile" dynaFile="name" dynafile.dangerousPermitPathEscape="on")`;
  const play = async (daemon) => {
    await sendUdp(port, [`${HEADER} ../beside`]);
    return (await daemon.waitForLines("beside", 1)).length;
  };
  await sideBySide(t, "omfile-path-escape", config, play, { files: { "logs/present": "" } });
});

test.serial("allMessagesToStderr prints the start too, and no change of 8.2608 is logged", async (t) => {
  const config = `global(allMessagesToStderr="on") template(name="bare" type="string" string="%msg%")\n*.* @DIR@/out;bare`;
  const daemon = await startDaemon(t, config);
  await daemon.stop();
  t.regex(daemon.stderr, /start/);
  t.notRegex(daemon.stderr + daemon.lines("own").join(), /addLF/);
});
