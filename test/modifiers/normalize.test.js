import { writeFileSync } from "node:fs";
import test from "ava";
import { logweir, run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { HUNG_DISK, hang, PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { likeNewerRsyslog, likeRsyslog } from "../support/messages-side-by-side.js";
import { needs, rsyslogModule } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

/** Debian's rsyslog depends on liblognorm. */
const PEERS = ["rsyslogd", rsyslogModule("mmnormalize")];
/** One at a time, as all their daemons together outlast a wait on a busy machine. */
const withLibrary = needs(test.serial, ...PEERS);

const HEAD = "<34>Mar  3 10:15:02 h t:";
const normalize = (parameters) => `action(type="mmnormalize" ${parameters})`;
const format = "%parsesuccess%|%$!%|%$.%";
const FILES = {
  "types.rb": "version=2\ntype=@peer:%ip:ipv4%:%port:number%\n",
  "v2.rb": `version=2
# A comment
include=@DIR@/types.rb
rule=login,ssh: from %who:@peer% as %User:word%
annotate=ssh:+kind="remote"
rule=: n %{"name":"n", "type":"number",
           "format":"number"}% %{"name":"f","type":"float","format":"number"}%
rule=: list %{"name":"l","type":"repeat","parser":{"name":"i","type":"number"},"while":{"type":"literal","text":","}}%
rule=: json %j:json%
rule=: kv %.:name-value-list%
rule=: café %rest:rest%
prefix= p %pid:number%
rule=: up
`,
  "inner.rb": "rule=:%inner:number%%tail:rest%\n",
  "v1.rb": "rule=old: a %a:tokenized:,:number%\n# %x:descent:/nowhere%\nrule=: d %d:descent:@DIR@/inner.rb% end\n",
};
const TEXTS = [
  " from 192.0.2.1:22 as anna",
  " from 192.0.2.1:x as anna",
  " n 99999999999999999 1.50",
  " list 1,2,3",
  ' json {"a":1.0,"b":[null,true,{"x":"\\u00e4/\\n"}],"e":1e3}',
  " kv a=1 b=two",
  ' caf\xc3\xa9 \xff\xfe "quoted" \\ \t',
  " p 7 up",
  " a 1,2",
  " d 5 end",
  "",
  ` caf\xc3\xa9 ${"x".repeat(7000)}`,
].map((text) => HEAD + text);

withLibrary("mmnormalize gives what rsyslog gives", (t) =>
  likeRsyslog(
    t,
    `module(load="mmnormalize")
     $Ruleset old\n$mmnormalizeUseRawMsg on\n$mmnormalizeRuleBase @DIR@/v1.rb\n*.* :mmnormalize:\n$Ruleset RSYSLOG_DefaultRuleset\n`,
    {
      second: { rules: `set $!user = "old"; ${normalize('ruleBase="@DIR@/v2.rb"')}`, format, texts: TEXTS },
      first: { rules: normalize('ruleBase="@DIR@/v1.rb" path="$!a!b"'), format, texts: TEXTS },
      legacy: { rules: "call old", format, texts: [" a 1,2", `${HEAD} a 1,2`] },
      inline: {
        rules: `set $.in = $msg; ${normalize('variable="$.in" path="$.out" rule=["rule=: a %a:rest%", "rule=: d %d:rest%"]')}
          ${normalize('variable="hostname" rule="rule=:%name:word%"')}
          ${normalize('variable="$!unset" path="$!none" rule="rule=:x"')}`,
        format,
        texts: TEXTS,
      },
      raw: { rules: normalize('useRawMsg="on" rule="rule=:<%p:number%>%r:rest%"'), format, texts: TEXTS },
    },
    { files: FILES },
  ),
);

withLibrary("fields join those of their path, and pmnormalize sets properties, as in rsyslog 8.2608", (t) => {
  const twice = `${normalize('path="$!p" rule="rule=: a %b:rest%"')} ${normalize('path="$!p" rule="rule=: json %q:json%"')}`;
  const rules = [
    "rule=tag:<%pri:number%> %fromhost-ip:ipv4% %hostname:word% %syslogtag:char-to:\\\\x3a%: %msg:rest%",
    "rule=:J %.:json%",
  ];
  return likeNewerRsyslog(
    t,
    "normalize",
    `module(load="mmnormalize") module(load="pmnormalize") parser(name="own" type="pmnormalize" rule=["${rules.join('","')}"])`,
    {
      object: { rules: `set $!p!q!z = "old"; ${twice}`, format, texts: TEXTS.slice(4, 9) },
      leaf: { rules: `set $!p = "old"; ${twice}`, format, texts: TEXTS.slice(4, 9) },
      parser: {
        head: 'parser=["own", "rsyslog.rfc3164"]',
        format: "%pri%|%hostname%|%syslogtag%|%programname%|%procid%|%msgid%|%fromhost-ip%|%msg%|%$!%",
        texts: [
          "<34> 192.0.2.1 h1 tag[1]: hello",
          "<999> 192.0.2.1 h1 tag: a bad priority",
          `${HEAD} no match`,
          'J {"other":"x","$!":{"a":1},"syslogseverity":7,"source":"s"}',
          'J {"syslogfacility":"4","hostname":"h","procid":"5","msgid":"id","msg":"m"}',
        ],
      },
    },
  );
});

withLibrary("check names the file and line of each fault, also of those on which the library crashes", async (t) => {
  const cwd = temporaryFolder(t);
  const files = {
    "type.rb": "version=2\n\nrule=: %a:numbr%\n",
    "outer.rb": "version=2\ninclude=inner.rb\n",
    "inner.rb": "version=2\n# The argument is missing.\nrule=: %a:char-to%\n",
    "lost.rb": "version=2\ninclude=nowhere.rb\n",
    "loop.rb": "version=2\ninclude=loop.rb\n",
    "crash.rb": 'version=2\nrule=: %{"name":"x"}%\n',
    "old.rb": "rule=: a\nrule=: %a:numbr%\n",
    "empty.rb": "",
    "late.rb": "# %a:char-to%\nrule=:b %a:char-to%\n",
    "blanks.rb": "version=2\n \t\nrule=:a",
  };
  const names = ["type", "outer", "lost", "loop", "crash", "old", "empty", "missing"];
  const others = [
    "",
    'rule="rule=:a" ruleBase="type.rb"',
    'rule=["rule=:a", "rul=:b"]',
    'rule="rule=:a" variable="mgs"',
  ];
  const debugging = ['debugFile="x"', 'debug="on" debugFile="no/x"'].map((text) => `rule="rule=:a" ${text}`);
  const actions = [
    ...names.map((name) => `ruleBase="${name}.rb"`),
    ...others,
    ...debugging,
    'ruleBase="late.rb"',
    'ruleBase="blanks.rb"',
  ].map(normalize);
  files.conf = `module(load="mmnormalize")\n${actions.join("\n")}\n`;
  for (const [name, content] of Object.entries(files)) writeFileSync(`${cwd}/${name}`, content);
  const errorsUnder = async (env) => {
    const { code, stdout } = await logweir(["check", "--json", "conf"], { cwd, env: { ...process.env, ...env } });
    t.is(code, 1);
    const errors = JSON.parse(stdout).diagnostics.filter(({ severity }) => severity === "error");
    return errors.map(({ file, line, message }) => `${file}:${line}: ${message}`.replaceAll(`${cwd}/`, ""));
  };
  t.deepEqual(await errorsUnder({}), [
    "type.rb:3: liblognorm: invalid field type 'numbr'",
    "inner.rb:3: liblognorm: char-to type needs 'extradata' parameter",
    "lost.rb:2: cannot read the rulebase nowhere.rb: no such file or directory",
    "loop.rb:2: the rulebase loop.rb includes itself",
    "conf:6: liblognorm crashes on the rulebase crash.rb; look for a field without its type or its argument",
    "old.rb:2: liblognorm: invalid field type 'numbr'",
    "conf:8: the rulebase empty.rb is empty",
    "conf:9: cannot read the rulebase missing.rb: no such file or directory",
    "conf:10: either ruleBase or rule is needed",
    "conf:11: ruleBase and rule cannot be used together",
    "conf:12: liblognorm: invalid record type detected: 'rul', in line 2 of rule",
    'conf:13: parameter "variable" must name a property or a variable',
    'conf:14: debugFile needs debug="on"',
    "conf:15: the folder of no/x does not exist",
    "late.rb:2: char-to needs the text to stop at, as in %name:char-to:;%",
  ]);
  writeFileSync(`${cwd}/liblognorm.so.5`, "");
  t.regex((await errorsUnder({ LD_LIBRARY_PATH: cwd }))[0], /^conf:2: liblognorm cannot be loaded .* liblognorm5$/);
});

const ruleOf = (name) => `version=2\nrule=: %${name}:word%\n`;
const configOf = (parameters) => `module(load="imuxsock" sysSock.name="@DIR@/log") module(load="mmnormalize")
  template(name="fields" type="string" string="%$!%\\n")
  ${normalize(parameters)} action(type="omfile" file="@DIR@/out" template="fields")`;

async function fieldsOf(daemon, text = "x") {
  const before = daemon.lines("out").length;
  await daemon.send("log", `<13>app: ${text}`);
  return (await daemon.waitForLines("out", before + 1)).at(-1);
}

withLibrary(
  "SIGHUP and a reload read the rulebase again, however it was saved, and keep it if it is bad",
  async (t) => {
    const dir = temporaryFolder(t);
    const files = { "rules.rb": "version=2\ninclude=part.rb\n", "part.rb": ruleOf("first") };
    const config = configOf('ruleBase="rules.rb"');
    const daemon = await startDaemon(t, config, { dir, files, env: { LIBLOGNORM_RULEBASES: dir } });
    t.is(await fieldsOf(daemon), '{ "first": "x" }');

    const fromWindows = (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`;
    writeFileSync(daemon.path("rules.rb"), fromWindows(files["rules.rb"]));
    writeFileSync(daemon.path("part.rb"), fromWindows(ruleOf("second").trimEnd()), "utf16le");
    daemon.child.kill("SIGHUP");
    await waitFor(async () => (await fieldsOf(daemon)) === '{ "second": "x" }');

    writeFileSync(daemon.path("part.rb"), "version=2\nrule=: %third:char-to%\n");
    daemon.child.kill("SIGHUP");
    await daemon.waitForNotice(/mmnormalize keeps what it read before: .*part\.rb:2.*char-to/);
    t.false((await daemon.reload()).ok);
    t.is(await fieldsOf(daemon), '{ "second": "x" }');

    writeFileSync(daemon.path("part.rb"), ruleOf("fourth"));
    t.true((await daemon.reload()).ok);
    t.is(await fieldsOf(daemon), '{ "fourth": "x" }');
    const { stdout } = await run("ls", ["-l", `/proc/${daemon.child.pid}/fd`]);
    t.notRegex(stdout, /memfd:rulebase/);
  },
);

needs(
  test,
  ...PEERS,
  ...HUNG_DISK,
)("a rulebase on a hung disk holds up no message", async (t) => {
  const options = { files: { "disk/rules.rb": ruleOf("first") }, wrapper: PRIVATE_MOUNTS };
  const daemon = await startDaemon(t, configOf('ruleBase="@DIR@/disk/rules.rb"'), options);
  await hang(t, daemon.child.pid, daemon.path("disk"));
  daemon.child.kill("SIGHUP");
  t.is(await fieldsOf(daemon), '{ "first": "x" }');
  await daemon.waitForNotice(/keeps what it read before: .*rules\.rb: no answer/);
  t.is(await fieldsOf(daemon), '{ "first": "x" }');
});

withLibrary("debugging lines go to their file, and pmnormalize keeps rawmsg and reports what it misses", async (t) => {
  const daemon = await startDaemon(
    t,
    `module(load="imuxsock" sysSock.name="@DIR@/log" sysSock.useSpecialParser="off") module(load="pmnormalize")
     parser(name="own" type="pmnormalize" rule="rule=:to %msg:rest%" undefinedPropertyError="on" debug="on" debugFile="@DIR@/trace")
     $RulesetParser own
     template(name="both" type="string" string="%msg%|%rawmsg%\\n") action(type="omfile" file="@DIR@/out" template="both")`,
  );
  await daemon.send("log", "to you", "from me");
  t.deepEqual(await daemon.waitForLines("out", 2), ["you|to you", "from me|from me"]);
  await daemon.waitForNotice(/pmnormalize: no rule matches: .*from me/);
  await waitFor(() => daemon.lines("trace").some((line) => line.includes("parser matches")));
});
