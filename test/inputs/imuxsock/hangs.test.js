/** File systems that stop answering, under sockets, jails and senders. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, mkdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import test from "ava";
import { startDaemon, temporaryFolder } from "../../support/daemon.js";
import { HUNG_DISK, hang, PRIVATE_MOUNTS, startWhileHung } from "../../support/hung-disk.js";
import { needs } from "../../support/peers.js";
import { PYTHON_SENDER } from "../../support/senders.js";
import { waitFor } from "../../support/wait.js";

// These tests mostly wait for a hang to count as one, so they run side by side.
const withHangs = needs(test, ...HUNG_DISK);

function configWith(...inputs) {
  return `global(internalmsg.ratelimit.burst="5000")
    module(load="imuxsock" SysSock.Name="@DIR@/log")
    ${inputs.map((parameters) => `input(type="imuxsock" ${parameters})`).join("\n")}
    template(name="line" type="string" string="%msg%\\n")
    action(type="omfile" file="@DIR@/out" template="line")`;
}

function makeFolders(dir, ...names) {
  for (const name of names) mkdirSync(`${dir}/${name}`, { recursive: true });
  return names.map((name) => `${dir}/${name}`);
}

async function logsThrough(daemon, socket) {
  const text = ` ${Math.random()}`;
  await waitFor(() => existsSync(daemon.path(socket)), socket);
  await daemon.send(socket, `<14>app:${text}`);
  await waitFor(() => daemon.lines("out").includes(text), `a line through ${socket}`);
}

function whenInput(daemon, name, condition) {
  let input;
  return waitFor(
    async () => {
      input = (await daemon.status()).inputs.find((one) => one.name.includes(name));
      return condition(input) && input;
    },
    () => `${condition} of ${JSON.stringify(input)}`,
  );
}

withHangs("150 of 200 jails hang: each is named, the others go on, and all come back", async (t) => {
  const dir = temporaryFolder(t);
  const names = Array.from({ length: 200 }, (_, index) => `j${index}`);
  const hung = names.filter((_, index) => index % 4 > 0);
  makeFolders(dir, ...names.map((name) => `jails/${name}/dev`));
  const jails = 'jails="@DIR@/jails/*" socket="dev/log"';
  const daemon = await startDaemon(t, configWith(jails), { dir, wrapper: PRIVATE_MOUNTS });
  await waitFor(() => names.every((name) => existsSync(`${dir}/jails/${name}/dev/log`)));
  const end = await hang(t, daemon.child.pid, ...hung.map((name) => `${dir}/jails/${name}`));
  const { lastError } = await whenInput(daemon, "jails", ({ counters }) => counters["jails.failing"] === 150);
  t.deepEqual(lastError.split("failing jails: ")[1].split(", ").sort(), hung.toSorted());
  await daemon.waitForNotice(/j199\/dev\/log: its file system has not answered/);

  makeFolders(dir, "jails/new");
  daemon.child.kill("SIGHUP");
  t.true((await daemon.reload(configWith(`${jails} annotate="off" unlink="off"`))).ok);
  for (const socket of ["log", "jails/j196/dev/log", "jails/new/dev/log"]) await logsThrough(daemon, socket);
  await end();
  await whenInput(daemon, "jails", ({ counters }) => counters["jails.failing"] === 0);
  await logsThrough(daemon, "jails/j199/dev/log");
  t.is(await daemon.stop(), 0);
});

withHangs("what hangs at the start is named, and gets its socket once it answers", async (t) => {
  const dir = temporaryFolder(t);
  makeFolders(dir, "jails/well", "boxes/well/root", "all/late", "boxes/sick/root");
  const config = configWith(
    'socket="@DIR@/plain/log"',
    'jails="@DIR@/all/*" socket="dev/log"',
    'jails="@DIR@/jails/*" socket="dev/log"',
    'jails="@DIR@/boxes/*/root" socket="dev/log"',
  );
  const folders = makeFolders(dir, "plain", "all", "jails/sick", "boxes/sick");
  const { daemon, end } = await startWhileHung(t, config, { dir }, folders);
  makeFolders(dir, "boxes/new/root");
  for (const socket of ["log", "jails/well/dev/log", "boxes/well/root/dev/log", "boxes/new/root/dev/log"]) {
    await logsThrough(daemon, socket);
  }
  for (const name of ["plain", "all"]) await whenInput(daemon, `/${name}/`, ({ state }) => state === "down");
  for (const name of ["jails", "boxes"]) {
    await whenInput(daemon, `/${name}/`, ({ lastError }) => lastError?.includes(`${name}/sick`));
  }
  await end();
  for (const socket of ["plain/log", "all/late/dev/log", "jails/sick/dev/log", "boxes/sick/root/dev/log"]) {
    await logsThrough(daemon, socket);
  }
  for (const name of ["plain", "all"]) await whenInput(daemon, `/${name}/`, ({ state }) => state === "up");
  t.is(await daemon.stop(), 0);
});

withHangs("the folder of jails hangs: its jails keep their sockets, and omuxsock fails by itself", async (t) => {
  const dir = temporaryFolder(t);
  const [jails] = makeFolders(dir, "jails", "jails/web");
  const config = `${configWith('jails="@DIR@/jails/*" socket="dev/log"')}
    module(load="omuxsock") action(name="peer" type="omuxsock" socketName="@DIR@/jails/peer")`;
  const daemon = await startDaemon(t, config, { dir, wrapper: PRIVATE_MOUNTS });
  await hang(t, daemon.child.pid, jails);
  await logsThrough(daemon, "log");
  await whenInput(daemon, "jails", ({ state }) => state === "down");
  const peer = async () => (await daemon.status()).actions.find(({ name }) => name === "peer");
  await waitFor(async () => (await peer()).state === "down");
  await logsThrough(daemon, "jails/web/dev/log");
  t.is(await daemon.stop(), 0);
});

withHangs("a sender whose entries in /proc hang stops nobody, and other senders keep their names", async (t) => {
  const dir = temporaryFolder(t);
  const daemon = await startDaemon(t, configWith('socket="@DIR@/trusted" annotate="on"'), { dir });
  const script = fileURLToPath(new URL("stuck-sender.py", import.meta.url));
  // The daemon must not read the line before its sender is stuck.
  daemon.child.kill("SIGSTOP");
  const [command, ...args] = [...PRIVATE_MOUNTS, "python3", script, `${dir}/trusted`, ...makeFolders(dir, "mount")];
  const sender = spawn(command, args, { stdio: ["pipe", "pipe", "inherit"] });
  t.teardown(() => sender.stdin.end());
  await once(sender.stdout, "data");
  daemon.child.kill("SIGCONT");
  t.regex((await daemon.waitForLines("out", 1))[0], /^ stuck @\[_PID=\d+ _UID=0 _GID=0[ \]]/);
  const well = spawn("python3", ["-c", `${PYTHON_SENDER}send(b"<14>app: well"); sys.stdin.read()`, `${dir}/trusted`]);
  t.teardown(() => well.kill());
  t.regex((await daemon.waitForLines("out", 2))[1], /^ well .* _COMM=python/);
  t.is(await daemon.stop(), 0);
});

withHangs("privileges are dropped, and the daemon exits, while a jail hangs", async (t) => {
  const dir = temporaryFolder(t);
  chmodSync(dir, 0o777);
  makeFolders(dir, "jails/well");
  const config = `global(privDrop.user.name="nobody")\n${configWith('jails="@DIR@/jails/*" socket="dev/log"')}`;
  const { daemon } = await startWhileHung(t, config, { dir }, makeFolders(dir, "jails/sick"));
  await logsThrough(daemon, "jails/well/dev/log");
  t.is(await daemon.stop(), 0);
});
