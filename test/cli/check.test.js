import test from "ava";
import { configFiles, moduleFile } from "../config/helpers.js";
import { logweir } from "../support/daemon.js";

function check(t, files, ...options) {
  return logweir(["check", "-f", "main.conf", ...options], { cwd: configFiles(t, files).baseDirectory });
}

const FAULTY = {
  "main.conf": 'global(janitor.interval="5")\n$IncludeConfig web.conf\nmodule(load="mmdarwin")\n',
  "web.conf": '\n\tif $msg == "é日" then\taction(type="omfile" flie="/a")\n',
};

test.serial("it shows each problem in place, and ends with a verdict", async (t) => {
  const { code, stdout } = await check(t, FAULTY);
  t.is(code, 1);
  t.deepEqual(stdout.split("\n"), [
    'web.conf:2:44: error: omfile has no parameter "flie"',
    ' 2 | \tif $msg == "é日" then\taction(type="omfile" flie="/a")',
    `   | \t${" ".repeat(21)}\t${" ".repeat(21)}^^^^`,
    "   = included from main.conf:2:1",
    '   = did you mean "file"?',
    "",
    "main.conf:3:13: error: the module mmdarwin is not supported",
    ' 3 | module(load="mmdarwin")',
    "   |             ^^^^^^^^^^",
    '   = write the modifier in JavaScript, and load it with module(load="./FILE.js")',
    "",
    "Not supported:",
    '  main.conf:3: the module mmdarwin: write the modifier in JavaScript, and load it with module(load="./FILE.js")',
    "No effect here:",
    '  main.conf:1: parameter "janitor.interval": Each part closes what is idle on a timer of its own.',
    "main.conf: 2 errors, no warnings",
    "Verdict on migration: not ready: it uses 1 unsupported feature.",
    "",
  ]);
});

test.serial("--json says the same to tools", async (t) => {
  const { code, stdout } = await check(t, FAULTY, "--json");
  t.is(code, 1);
  t.like(JSON.parse(stdout), {
    ok: false,
    errors: 2,
    diagnostics: [
      { severity: "note", code: "no-effect" },
      {
        code: "unknown-parameter",
        file: "web.conf",
        line: 2,
        column: 44,
        includedFrom: [{ file: "main.conf", line: 2 }],
      },
      { code: "unsupported-module", text: 'module(load="mmdarwin")' },
    ],
    migration: { unsupported: [{ line: 3 }], noEffect: [{ line: 1 }] },
  });
});

test.serial("warnings alone exit with 0, and a missing file with 1", async (t) => {
  const warned = await check(t, { "main.conf": '$template idle,"x"\n*.* /a' });
  t.is(warned.code, 0);
  t.regex(warned.stdout, /no errors, 1 warning\nVerdict on migration: ready/);
  const missing = await check(t, {}, "--json");
  t.is(missing.code, 1);
  t.like(JSON.parse(missing.stdout), { ok: false, diagnostics: [{ code: "unreadable-config" }] });
});

test.serial("a lookup table's file is read", async (t) => {
  const { code, stdout } = await check(t, { "main.conf": 'lookup_table(name="a" file="a.json")', "a.json": "{" });
  t.is(code, 1);
  t.regex(stdout, /^main.conf:1:1: error: cannot load the lookup table/);
});

test.serial("neither a secret nor a control character is shown", async (t) => {
  const files = {
    "vault.js": moduleFile(`{ kind: "output", name: "vault", help: "", create() {},
      parameters: { pin: p.integer({ secret: true, legacy: "VaultPin", help: "" }) } }`),
    "main.conf": [
      'module(load="./vault.js")',
      'action(type="vault" pin="hunter2" nonsense="\x1b[2J")',
      'action(type="vault" pin="1" pin="hunter2")',
      'action(type="vault" x=1 pin="hunter2")',
      "$VaultPin hunter2",
      "*.* :ommysql:db,logs,writer,hunter2;absent",
      "mail.foo >db,logs,writer,hunter2",
      'action(type="omabsent" pwd="hun"ter2")',
      'action(type="omabsent" serverPassword=hunter2)',
      'action(type="omabsent2" url="https://writer:hunter2@db/" confParam=["sasl.password=hunter2"])',
      "$ActionLibdbiPassword hunter2",
    ].join("\n"),
  };
  for (const options of [[], ["--json"]]) {
    const { stdout } = await check(t, files, ...options);
    t.notRegex(stdout, /ter2|\x1b/);
    t.regex(stdout, /:ommysql:db,logs,writer,\*+;absent/);
  }
});
