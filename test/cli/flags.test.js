import { writeFileSync } from "node:fs";
import test from "ava";
import { parseDaemonFlags } from "../../dist/cli/daemon-flags.js";
import { logweir, temporaryFolder } from "../support/daemon.js";

test("flags may be bundled, and a value may be attached, as with getopt", (t) => {
  t.like(parseDaemonFlags(["-nx4", "-iNONE", "-f", "a.conf", "-N", "1", "-Cd"]), {
    foreground: true,
    "no-dns": true,
    ipv4: true,
    "pid-file": "NONE",
    config: "a.conf",
    check: "1",
    "no-chdir": true,
    debug: true,
  });
});

test("a dropped flag names its replacement, and a mistake is named", (t) => {
  const cases = [
    [["-r"], /-r is no longer a flag.*imudp/],
    [["-n", "-m", "0"], /immark/],
    [["-a/jail/dev/log"], /imuxsock/],
    [["-c5"], /remove it/],
    [["-Z"], /unknown flag -Z/],
    [["stauts"], /did you mean "status"/],
    [["-f"], /argument missing/],
    [["-Nx"], /takes a level/],
  ];
  for (const [args, message] of cases) t.throws(() => parseDaemonFlags(args), { message });
});

test("-v, --help and -N1 run no daemon", async (t) => {
  const dir = temporaryFolder(t);
  writeFileSync(`${dir}/good`, `*.* ${dir}/out\n`);
  writeFileSync(`${dir}/bad`, `*.nonsense ${dir}/out\n`);
  t.regex((await logweir(["-v"])).stdout, /^logweir \d+\.\d+\.\d+.*\nnative addon: loaded/);
  t.regex((await logweir(["--help"])).stdout, /--foreground[\s\S]*explain/);
  t.is((await logweir(["-N1", "-f", `${dir}/good`])).code, 0);
  t.is((await logweir(["-N1", "-f", `${dir}/bad`])).code, 1);
  t.regex((await logweir(["status", "--control", `${dir}/none`])).stderr, /no daemon is running there/);
});

test("help and -h say what --help says, for the daemon and for a command", async (t) => {
  const said = (line) => logweir(line.split(" "));
  for (const [usual, ...others] of [
    ["--help", "help", "-h"],
    ["queue dump --help", "help queue dump", "queue dump -h"],
  ]) {
    const expected = await said(usual);
    t.regex(expected.stdout, /^Usage: logweir/);
    for (const other of others) t.deepEqual(await said(other), { ...expected, code: 0 }, other);
  }
  t.like(await said("help stauts"), { code: 1, stderr: 'logweir: unknown command "stauts"; did you mean "status"?\n' });
});
