import { spawn } from "node:child_process";
import { chownSync, existsSync, mkdirSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { connect } from "node:net";
import { gunzipSync } from "node:zlib";
import ava from "ava";
import { freePort, run, startDaemon, temporaryFolder } from "../../support/daemon.js";
import { needs } from "../../support/peers.js";
import { sized } from "../../support/property.js";
import { waitFor } from "../../support/wait.js";
import { NO_ADDON, numbers, start } from "../support.js";

const test = ava.serial;
const asRoot = needs(test, "root");
const NOBODY = 65_534;
const BY_TEXT = 'template(name="path" type="string" string="@DIR@/hosts/%msg:2:$%")\n';

const modeOf = (path) => statSync(path).mode & 0o7777;
const ownerOf = (path) => `${statSync(path).uid}:${statSync(path).gid}`;
const filesBelow = (folder) =>
  readdirSync(folder, { recursive: true }).filter((name) => statSync(`${folder}/${name}`).isFile());

function openPaths({ child: { pid } }) {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      return [];
    }
  });
}

test("actions that name one file append to it in the order of the rules", async (t) => {
  const rules = `template(name="again" type="string" string="again%msg%\\n")
    *.* @DIR@/out;line
    *.* -@DIR@/.//out;again`;
  const daemon = await start(t, rules, { files: { out: "old\n" } });
  await daemon.count(0, 5000);
  t.is(await daemon.stop(), 0);
  t.deepEqual(daemon.lines("out"), ["old", ...numbers(0, 5000).flatMap((number) => [number, `again ${number}`])]);
});

test("new files and folders get their modes less the umask, and old ones keep theirs", async (t) => {
  const rules = `$umask 0002
    action(type="omfile" file="@DIR@/a/b/set" fileCreateMode="0666" dirCreateMode="0777")
    action(type="omfile" file="@DIR@/c/usual" sync="on")
    action(type="omfile" file="@DIR@/old" fileCreateMode="0600")`;
  const daemon = await start(t, rules, { files: { old: "" } });
  const before = modeOf(daemon.path("old"));
  await daemon.say("x");
  await daemon.stop();
  const modes = ["a", "a/b", "a/b/set", "c", "c/usual", "old"].map((name) => modeOf(daemon.path(name)));
  t.deepEqual(modes, [0o775, 0o775, 0o664, 0o700, 0o644, before]);
});

asRoot("new files and folders get their owners", async (t) => {
  const owners = 'fileOwner="nobody" fileGroupNum="4" dirOwnerNum="7" dirGroupNum="8"';
  const daemon = await start(t, `action(type="omfile" file="@DIR@/a/b/out" ${owners})`);
  await daemon.say("x");
  await daemon.waitForLines("a/b/out", 1);
  t.deepEqual(["a", "a/b", "a/b/out"].map(daemon.path).map(ownerOf), ["7:8", "7:8", `${NOBODY}:4`]);
});

asRoot("after privileges are dropped, a file that is forbidden or cannot be given away fails alone", async (t) => {
  const dir = temporaryFolder(t);
  chownSync(dir, NOBODY, NOBODY);
  mkdirSync(`${dir}/locked`, { mode: 0o755 });
  const rules = `$PrivDropToUser nobody
    action(name="out" type="omfile" file="@DIR@/locked/out" template="line")
    action(name="strict" type="omfile" file="@DIR@/strict" fileOwner="root")
    action(type="omfile" file="@DIR@/lenient" fileOwner="root" failOnChownFailure="off")`;
  const daemon = await start(t, rules, { dir });
  await daemon.say("x");
  await daemon.waitForLines("lenient", 1);
  t.is(statSync(daemon.path("lenient")).uid, NOBODY);
  await daemon.waitForNotice(/suspended.*EACCES.*locked\/out/);
  await daemon.waitForNotice(/suspended.*cannot set the owner of .*strict/);
  t.is((await daemon.action("strict")).delivered, 0);
  chownSync(daemon.path("locked"), NOBODY, NOBODY);
  t.deepEqual(await daemon.waitForLines("locked/out", 1), ["x"]);
});

test("without createDirs, messages wait for their folder", async (t) => {
  const daemon = await start(t, 'action(name="out" type="omfile" file="@DIR@/a/out" createDirs="off" template="line")');
  await daemon.count(0, 3);
  await daemon.until(({ state }) => state === "down");
  mkdirSync(daemon.path("a"));
  t.deepEqual(await daemon.waitForLines("a/out", 3), numbers(0, 3));
  await daemon.until(({ state }) => state === "up");
});

test("no message gets a dynamic file out of its folder", async (t) => {
  const rules = `${BY_TEXT}
    action(name="out" type="omfile" dynaFile="path" template="line")`;
  const daemon = await start(t, rules);
  const names = [
    "../up",
    "a/../../up",
    "c/..",
    ".",
    "b/",
    "/top",
    "n".repeat(300),
    `${"d/".repeat(500)}deep`,
    "caf\xc3\xa9",
  ];
  await daemon.say(names);
  await daemon.until(({ delivered }) => delivered === names.length);
  await daemon.stop();
  t.deepEqual(readdirSync(daemon.dir).sort(), ["conf", "hosts", "own"]);
  const made = filesBelow(daemon.path("hosts"));
  for (const name of ["__/up", "a/__/__/up", "_", "b/_", "c/__", "top", "n".repeat(255), "café"])
    t.true(made.includes(name), name);
});

test("a dynamic name that cannot be opened fails alone", async (t) => {
  const daemon = await start(t, `${BY_TEXT} action(name="out" type="omfile" dynaFile="path" template="line")`, {
    files: { "hosts/taken/file": "" },
  });
  await daemon.say("taken", "good");
  await daemon.waitForLines("hosts/good", 1);
  await daemon.waitForNotice(/cannot write one of its files.*EISDIR/);
  t.like(await daemon.until(({ delivered }) => delivered === 1), { state: "up", waiting: 1 });
  t.is(await daemon.stop(), 0);
  t.regex(daemon.text("own"), /dropped 1 message \(shutdown/);
});

const FILES = sized(1500, 10_000);

test(`${FILES} dynamic files are written under a limit of 128 descriptors`, async (t) => {
  const rules = `${BY_TEXT} action(name="out" type="omfile" dynaFile="path" template="line" dynaFileCacheSize="1000")`;
  const daemon = await start(t, rules, { wrapper: ["sh", "-c", 'ulimit -n 128; exec "$@"', "sh"] });
  await daemon.count(0, FILES);
  await daemon.count(0, 1000);
  await waitFor(async () => (await daemon.action()).delivered === FILES + 1000, "all files", 150_000);
  t.is(await daemon.stop(), 0);
  t.true(numbers(0, FILES).every((n) => daemon.text(`hosts/${n}`) === `${n}\n`.repeat(n < 1000 ? 2 : 1)));
  t.false(daemon.lines("own").some((line) => /EMFILE|dropped/.test(line)));
});

test("quiet dynamic files beyond the cache are closed", async (t) => {
  const daemon = await start(t, `${BY_TEXT} action(name="out" type="omfile" dynaFile="path" dynaFileCacheSize="3")`);
  await daemon.count(0, 50);
  await daemon.until(({ delivered }) => delivered === 50);
  await waitFor(() => openPaths(daemon).filter((path) => path.includes("/hosts/")).length === 3);
  t.is((await daemon.action()).counters["files.evicted"], 47);
});

test("a zipLevel file is valid gzip while the daemon runs, and gathered text is written at the end", async (t) => {
  const rules = `action(name="out" type="omfile" file="@DIR@/now.gz" zipLevel="6" template="line")
    action(type="omfile" file="@DIR@/late.gz" zipLevel="1" flushOnTXEnd="off" flushInterval="3600" template="line")`;
  const daemon = await start(t, rules);
  const unzipped = (name) => gunzipSync(readFileSync(daemon.path(name))).toString();
  const expected = `${numbers(0, 5000).join("\n")}\n`;
  await daemon.count(0, 5000);
  await daemon.until(({ delivered }) => delivered === 5000);
  t.is(unzipped("now.gz"), expected);
  await daemon.stop();
  t.is(unzipped("late.gz"), expected);
});

test("a device that is no terminal takes any burst", async (t) => {
  const template = `template(name="huge" type="string" string="${"%msg%".repeat(20)}")`;
  const daemon = await start(t, `${template} action(name="out" type="omfile" file="/dev/null" template="huge")`);
  await daemon.say("opens it");
  await daemon.until(({ delivered }) => delivered === 1);
  await daemon.count(0, 200, 5000);
  t.is((await daemon.until(({ accepted, waiting }) => accepted === 201 && waiting === 0)).dropped, 0);
});

test("a named pipe keeps messages while it is missing or unread, and delays no file", async (t) => {
  const daemon = await start(
    t,
    'action(name="out" type="ompipe" pipe="@DIR@/pipe" template="line")\n*.* @DIR@/local;line',
  );
  await daemon.count(0, 3000, 100);
  await daemon.waitForLines("local", 3000);
  await daemon.waitForNotice(/suspended.*ENOENT/);
  t.false(existsSync(daemon.path("pipe")));
  await run("mkfifo", [daemon.path("pipe")]);
  await daemon.until(({ lastError }) => lastError.includes("nothing is reading it"));
  daemon.child.kill("SIGHUP");
  const reader = spawn("sh", ["-c", "exec cat pipe >out"], { cwd: daemon.dir });
  t.teardown(() => reader.kill());
  t.deepEqual(await daemon.waitForLines("out", 3000), numbers(0, 3000, 100));
  await daemon.until(({ state, delivered }) => state === "up" && delivered === 3000);
});

test("a stop that leaves half of a long record in a full pipe says so", async (t) => {
  const dir = temporaryFolder(t);
  await run("mkfifo", [`${dir}/pipe`]);
  // No pipe holds 2 MB unless it is asked to.
  const rules = `template(name="long" type="string" string="${"%msg%".repeat(500)}\\n")
    action(name="out" type="ompipe" pipe="@DIR@/pipe" template="long")`;
  const daemon = await start(t, rules, { dir });
  await daemon.count(0, 1, 4000);
  await daemon.until(({ state }) => state === "down");
  t.is(await daemon.stop(), 0);
  t.regex(daemon.stderr, /out: \S+pipe took only the first \d+ bytes of its last record/);
});

test("omstdout ends and colours lines, and a reader that pauses loses nothing", async (t) => {
  const rules = `module(load="omstdout") template(name="bare" type="string" string="%msg:2:$%")
    action(name="out" type="omstdout" template="bare" color="on")\n*.* @DIR@/local;line`;
  const daemon = await start(t, rules);
  daemon.child.stdout.pause();
  await daemon.send("log", "<11>app: bad");
  await daemon.count(0, 3000, 300);
  await daemon.waitForLines("local", 3001);
  daemon.child.stdout.resume();
  await daemon.until(({ delivered }) => delivered === 3001);
  t.is(await daemon.stop(), 0);
  t.is(daemon.stdout, `\x1b[31mbad\x1b[0m\n${numbers(0, 3000, 300).join("\n")}\n`);
});

test("files are made, rotated and written without the addon", async (t) => {
  const port = await freePort();
  const config = `module(load="imtcp") input(type="imtcp" address="127.0.0.1" port="${port}")
    template(name="line" type="string" string="%rawmsg%\\n")
    template(name="path" type="string" string="@DIR@/a/%rawmsg:1:1%/out")
    action(type="omfile" dynaFile="path" template="line" sync="on" rotation.size="4")`;
  const daemon = await startDaemon(t, config, { env: NO_ADDON });
  connect(port, "127.0.0.1").end("x1\ny1\nx2\n");
  await waitFor(() => daemon.lines("a/x/out")[0] === "x2");
  t.is(await daemon.stop(), 0);
  const texts = filesBelow(daemon.path("a")).map((name) => readFileSync(daemon.path(`a/${name}`), "latin1"));
  t.deepEqual(texts.sort(), ["x1\n", "x2\n", "y1\n"]);
});
