/** What `check` says about the parameters of rsyslog 8.2608, and about its changes. */
import test from "ava";
import { logweir } from "../support/daemon.js";
import { configFiles, load } from "./helpers.js";

test("a parameter that only tunes is listed, and costs no input or action", async (t) => {
  const { config, diagnostics } = await load(`
    global(libcapng.enable="off" libcapng.default="off" systemd.notifyReadyDelay="on" debug.abortOnProgramError="on")
    module(load="imtcp" workerThreads="4" starvationProtection.maxReads="500")
    module(load="imfile" maxInotifyWatches="100" inotifyFallbackInterval="5" stateFile.directory="/tmp")
    module(load="builtin:omfwd" iobuffer.maxSize="1400")
    module(load="ompgsql") module(load="omrelp") module(load="mmanon")
    input(type="imtcp" port="514" workerThreads="2" socketBacklog="1024")
    input(type="imfile" file="/a" tag="a" deleteStateOnFileMove="on")
    action(type="mmanon" ipv4.uniqueRetryCount="3" ipv6.maxRetryHandling="zero" embeddedIPv4.limitUniqueMaxRetries="on")
    action(type="omfwd" target="127.0.0.1" protocol="tcp" extendedConnectionCheck="off")
    action(type="ompgsql" server="127.0.0.1" db="logs" multirows="100" trans_size="100" trans_age="60")
    action(type="omrelp" target="127.0.0.1" tls.permanentFailureDisablesAction="off"
      queue.type="segmentedDisk" queue.filename="q" queue.spoolDirectory="/tmp" queue.onCorruption="safe"
      queue.diskQueueType="auto" queue.diskQueueAutoUpgrade="on" queue.diskQueueIdleTimeout="-1")`);
  t.deepEqual([...new Set(diagnostics.map(({ code }) => code))], ["no-effect"]);
  t.is(diagnostics.length, 23);
  t.deepEqual([config.inputs.length, config.actions.length], [2, 4]);
  t.is(config.actions[3].queue["queue.type"], "Disk");
});

test("imkafka runs with a producer's properties, and warns of them", async (t) => {
  const { config, errors, warnings } = await load(`module(load="imkafka")
    input(type="imkafka" topic="t" consumerGroup="g" confParam=["batch.num.messages=1", "queue.buffering.max.ms=100"])`);
  t.deepEqual([errors.length, warnings.length, config.inputs.length], [0, 2, 1]);
});

const BARE = 'template(name="bare" type="string" string="%msg%")\n';

test("check names each change of 8.2608 once, and the config stays valid", async (t) => {
  const { baseDirectory: cwd } = configFiles(t, { "main.conf": `${BARE}*.* /a;bare\n*.* /b;bare\n*.* /c\n` });
  const { code, stdout } = await logweir(["check", "main.conf"], { cwd });
  t.is(code, 0);
  t.deepEqual(stdout.split("\n"), [
    "As in rsyslog 8.2302, where 8.2608 differs:",
    '  main.conf:2: omfile adds no line feed after a template that lacks one; addLF="on" does, as 8.2608 by default (and 1 more place)',
    "main.conf: no errors, no warnings",
    "Verdict on migration: ready: logweir runs all of it.",
    "",
  ]);
  const json = JSON.parse((await logweir(["check", "--json", "main.conf"], { cwd })).stdout);
  t.like(json, { ok: true, warnings: 0, migration: { changed: [{ line: 2, severity: "note" }, { line: 3 }] } });
});

const CHANGES = [
  [/addLF/, `${BARE}action(type="omfile" file="/a" template="bare" @)`, 'addLF="off"'],
  [/addLF/, `${BARE}module(load="builtin:omfile" template="bare" @)\n*.* /a`, 'addLF="on"'],
  [
    /PassFileName/,
    'action(type="omfile" file="/a" rotation.sizeLimit="1k" rotation.sizeLimitCommand="/b" @)',
    'rotation.sizeLimitCommandPassFileName="off"',
  ],
  [/mmutf8fix/, 'module(load="mmutf8fix") action(type="mmutf8fix" @)', 'replacementSequence="?"'],
  [/mmpstrucdata/, 'module(load="mmpstrucdata") action(type="mmpstrucdata" @)', 'container="sd"'],
  [/"events"/, 'module(load="omelasticsearch") action(type="omelasticsearch" esVersion.major="6" @)', 'searchType=""'],
];

test("a change is no diagnostic, and is left out once the config makes its choice", async (t) => {
  for (const [pattern, text, choice] of CHANGES) {
    const { changes, diagnostics } = await load(text.replace("@", ""));
    t.deepEqual([diagnostics, changes.length], [[], 1], text);
    t.regex(changes[0].message, pattern);
    const chosen = await load(text.replace("@", choice));
    t.deepEqual([chosen.diagnostics, chosen.changes], [[], []], text);
  }
});

test("compatibility.configFormat reports the older syntax below it", async (t) => {
  const { errors, warnings, config } = await load(`$CreateDirs on
global(compatibility.configFormat.legacy="disable" compatibility.configFormat.syslogd="warn" compatibility.configFormat.property="disable")
$FileCreateMode 0640
mail.* /a
:msg, contains, "x" /b
if $msg == "x" then /c`);
  t.deepEqual([errors, warnings], [["3:1 older-syntax", "5:1 older-syntax"], ["4:1 older-syntax"]]);
  t.is(config.actions.length, 3);
});

test("strict defaults refuse an unclean config, unless it says otherwise", async (t) => {
  const aborts = async (more) =>
    (await load(`global(compatibility.defaults.secure="strict" ${more})`)).config.globals.abortOnUncleanConfig;
  t.deepEqual([await aborts(""), await aborts('abortOnUncleanConfig="off"')], [true, false]);
});

test("dynafile.restrictTemplateType rules out a subtree as a file's name", async (t) => {
  const { errors, config } = await load(`module(load="builtin:omfile" dynafile.restrictTemplateType="on")
template(name="tree" type="subtree" subtree="$!path") template(name="text" type="string" string="/a/%hostname%")
action(type="omfile" dynaFile="tree") action(type="omfile" dynaFile="text")`);
  t.deepEqual([errors, config.actions.length], [["3:31 bad-settings"], 1]);
});
