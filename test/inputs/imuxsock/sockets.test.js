import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import test from "ava";
import { bindUnixSocket, isListening } from "../../../dist/system/sockets.js";
import { logweir, run, startDaemon, temporaryFolder } from "../../support/daemon.js";
import { PYTHON_SENDER } from "../../support/senders.js";
import { waitFor } from "../../support/wait.js";

function configWith(...inputs) {
  return `module(load="imuxsock" SysSock.Use="off")
    ${inputs.map((parameters) => `input(type="imuxsock" ${parameters})`).join("\n")}
    template(name="line" type="string" string="%hostname%%msg%\\n")
    action(type="omfile" file="@DIR@/out" template="line")`;
}

const isSocket = (path) => lstatSync(path, { throwIfNoEntry: false })?.isSocket() === true;
const whenListening = (path) => waitFor(() => isSocket(path) && isListening(path), `a socket at ${path}`);

test.serial("replaces only stale sockets, says what it leaves alone, and removes only its own", async (t) => {
  const dir = temporaryFolder(t);
  for (const name of ["stale", "kept"]) closeSync(bindUnixSocket(`${dir}/${name}`));
  const live = bindUnixSocket(`${dir}/live`);
  symlinkSync("stale", `${dir}/link`);
  writeFileSync(`${dir}/file`, "precious");
  writeFileSync(`${dir}/empty`, "");
  const sockets = ["stale", "live", "link", "file", "taken", "empty"].map(
    (name) => `socket="@DIR@/${name}" hostname="${name}"`,
  );
  const daemon = await startDaemon(t, configWith(...sockets, 'socket="@DIR@/kept" unlink="off"'), { dir });
  await daemon.waitForNotice(/live: another process is listening on it/);
  await daemon.waitForNotice(/link: it is a symbolic link/);
  await daemon.waitForNotice(/file: it is not a socket/);
  t.is(lstatSync(`${dir}/stale`).mode & 0o777, 0o666);
  t.true(isListening(`${dir}/kept`));
  t.true(isListening(`${dir}/empty`));

  closeSync(live);
  await daemon.waitForNotice(/live\): resumed/);
  await daemon.send("live", "<14>app: now ours");
  t.deepEqual(await daemon.waitForLines("out", 1), ["live now ours"]);

  const usurper = bindUnixSocket(`${dir}/usurper`);
  t.teardown(() => closeSync(usurper));
  renameSync(`${dir}/usurper`, `${dir}/taken`);
  t.is(await daemon.stop(), 0);
  t.deepEqual(
    ["stale", "live", "kept", "taken"].filter((name) => isSocket(`${dir}/${name}`)),
    ["kept", "taken"],
  );
  t.is(readlinkSync(`${dir}/link`), "stale");
  t.is(readFileSync(`${dir}/file`, "utf8"), "precious");
});

test.serial("binds again when the file or its folder comes back, and on a long path", async (t) => {
  const long = `${"long-".repeat(30)}folder`;
  const config = configWith(
    'socket="@DIR@/file" hostname="file"',
    'socket="@DIR@/late/log" hostname="late"',
    `socket="@DIR@/${long}/log" createPath="on" hostname="long"`,
  );
  const daemon = await startDaemon(t, config);
  await daemon.waitForNotice(/late\/log: no such file or directory.*createPath/);
  for (let round = 0; round < 2; round++) {
    rmSync(daemon.path("file"));
    rmSync(daemon.path("late"), { recursive: true, force: true });
    mkdirSync(daemon.path("late"));
    await Promise.all([whenListening(daemon.path("file")), whenListening(daemon.path("late/log"))]);
  }
  await daemon.send("file", "<14>app: x");
  await daemon.send("late/log", "<14>app: x");
  await run("python3", ["-c", `${PYTHON_SENDER}send(b"<14>app: x")`, "log"], { cwd: daemon.path(long) });
  t.deepEqual((await daemon.waitForLines("out", 3)).sort(), ["file x", "late x", "long x"]);
});

test.serial("jails get a socket and a name as they come, and lose it as they go", async (t) => {
  const dir = temporaryFolder(t);
  mkdirSync(`${dir}/jails/web/dev`, { recursive: true });
  mkdirSync(`${dir}/boxes/box one/root`, { recursive: true });
  writeFileSync(`${dir}/jails/README`, "");
  const config = configWith('jails="@DIR@/jails/*" socket="dev/log"', 'jails="@DIR@/boxes/*/root" socket="/dev/log"');
  const daemon = await startDaemon(t, config, { dir });
  await daemon.send("jails/web/dev/log", "<14>app: first");
  await daemon.send("boxes/box one/root/dev/log", "<14>app: deep");

  mkdirSync(`${dir}/jails/mail`);
  await whenListening(`${dir}/jails/mail/dev/log`);
  await daemon.send("jails/mail/dev/log", "<14>app: later");
  renameSync(`${dir}/jails/web`, `${dir}/jails/shop`);
  await waitFor(async () => {
    await daemon.send("jails/shop/dev/log", "<14>app: renamed").catch(() => {});
    return daemon.lines("out").includes("shop renamed");
  });
  for (const line of ["web first", "box_one deep", "mail later"]) t.true(daemon.lines("out").includes(line), line);

  rmSync(`${dir}/jails/mail/dev`, { recursive: true });
  await daemon.waitForNotice(/mail\/dev\/log: no such file/);
  t.false(existsSync(`${dir}/jails/mail/dev`));
  rmSync(`${dir}/jails/mail`, { recursive: true });
  await waitFor(async () => (await daemon.status()).inputs.every(({ counters }) => (counters.jails ?? 1) === 1));
  t.is(await daemon.stop(), 0);
  t.deepEqual(readdirSync(`${dir}/jails/shop/dev`), []);
});

test.serial("a jail's links are not followed to make, remove or open up anything", async (t) => {
  const dir = temporaryFolder(t);
  for (const name of ["outside", "jails/folder", "jails/file/dev", "jails/swap/dev", "named"]) {
    mkdirSync(`${dir}/${name}`, { recursive: true });
  }
  writeFileSync(`${dir}/outside/secret`, "", { mode: 0o600 });
  closeSync(bindUnixSocket(`${dir}/outside/log`));
  const outside = () =>
    readdirSync(`${dir}/outside`).map((name) => [name, lstatSync(`${dir}/outside/${name}`).ctimeMs]);
  const before = outside();
  symlinkSync(`${dir}/outside`, `${dir}/jails/folder/dev`);
  symlinkSync(`${dir}/outside/secret`, `${dir}/jails/file/dev/log`);
  symlinkSync(`${dir}/outside`, `${dir}/jails/alias`);
  symlinkSync(`${dir}/outside`, `${dir}/named/dev`);
  const config = configWith('jails="@DIR@/jails/*" socket="dev/log"', 'socket="@DIR@/named/dev/log" createPath="on"');
  const daemon = await startDaemon(t, config, { dir });
  for (const path of ["folder/dev/log", "file/dev/log", "named/dev/log", "jails/alias"]) {
    await daemon.waitForNotice(new RegExp(`${path}.* is a symbolic link`));
  }
  await daemon.send("jails/swap/dev/log", "<14>app: unaffected");
  t.deepEqual(await daemon.waitForLines("out", 1), ["swap unaffected"]);
  renameSync(`${dir}/jails/swap/dev`, `${dir}/jails/swap/old`);
  symlinkSync(`${dir}/outside`, `${dir}/jails/swap/dev`);
  t.is(await daemon.stop(), 0);
  t.deepEqual(outside(), before);
});

test.serial("a reload keeps each socket whose path stays, whatever else changes, and no send fails", async (t) => {
  const dir = temporaryFolder(t);
  mkdirSync(`${dir}/jails/web/dev`, { recursive: true });
  const configs = [
    configWith('jails="@DIR@/jails/*" socket="dev/log"'),
    `global(maxMessageSize="16k")\n${configWith('jails="@DIR@/jails/*" socket="dev/log"')}`,
    configWith('jails="@DIR@/j*/w*" socket="/dev/log" flowControl="on"'),
    configWith('socket="@DIR@/jails/web/dev/log" hostname="web" usePIDFromSystem="on"'),
  ];
  const daemon = await startDaemon(t, configs[0], { dir });
  await whenListening(`${dir}/jails/web/dev/log`);
  const script = `${PYTHON_SENDER}import select
count = 0
while not select.select([0], [], [], 0.001)[0]: send(b"<14>app: %d" % count); count += 1
print(count)`;
  const sender = spawn("python3", ["-c", script, `${dir}/jails/web/dev/log`], { stdio: ["pipe", "pipe", "inherit"] });
  t.teardown(() => sender.kill());
  for (const config of [...configs.slice(1), configs[0], undefined]) {
    await daemon.waitForLines("out", daemon.lines("out").length + 20);
    if (config) t.true((await daemon.reload(config)).ok);
  }
  sender.stdin.end();
  const count = Number(String(await once(sender.stdout, "data")));
  const expected = Array.from({ length: count }, (_, number) => `web ${number}`);
  t.deepEqual(await daemon.waitForLines("out", count), expected);
});

test.serial("a thousand jails work, and one of them is repaired", async (t) => {
  const dir = temporaryFolder(t);
  const names = Array.from({ length: 1000 }, (_, index) => `j${index}`);
  for (const name of names) mkdirSync(`${dir}/jails/${name}`, { recursive: true });
  const daemon = await startDaemon(t, configWith('jails="@DIR@/jails/*" socket="dev/log"'), { dir });
  rmSync(`${dir}/jails/j999/dev/log`);
  await whenListening(`${dir}/jails/j999/dev/log`);
  const script = `${PYTHON_SENDER}for path in sys.argv[1:]: peer.sendto(b"<14>app: x", path)`;
  await run("python3", ["-c", script, ...names.map((name) => `${name}/dev/log`)], { cwd: `${dir}/jails` });
  t.deepEqual((await daemon.waitForLines("out", 1000)).sort(), names.map((name) => `${name} x`).sort());
});

test.serial("a socket that would leave its jail is an error", async (t) => {
  const path = `${temporaryFolder(t)}/conf`;
  writeFileSync(path, configWith('jails="jails/*" socket="../log"'));
  const { code, stdout, stderr } = await logweir(["check", "-f", path]);
  t.is(code, 1);
  t.regex(stdout + stderr, /jails must be an absolute path/);
  t.regex(stdout + stderr, /socket must stay inside the jail/);
});
