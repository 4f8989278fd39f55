/** The daemon as a host's system logger: under systemd's protocols, and on a /dev and /var/log of its own. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, lstatSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import test from "ava";
import { DatagramSocket } from "../../../dist/system/datagrams.js";
import { bindUnixSocket } from "../../../dist/system/sockets.js";
import { CLI, linesOf, run, sendDatagrams, startDaemon, temporaryFolder } from "../../support/daemon.js";
import { needs } from "../../support/peers.js";
import { waitFor } from "../../support/wait.js";

const UNIT = fileURLToPath(new URL("../../../scripts/systemd/logweir.service", import.meta.url));
const DEBIAN = readFileSync(new URL("samples/debian.conf", import.meta.url), "utf8");

/** Runs the daemon in a mount namespace whose devices, logs and run-time folders are empty, after `setUp`. */
async function startOnOwnHost(t, config, setUp) {
  const script = `set -e
    for folder in /dev /run /var/log /var/spool; do mount -t tmpfs -o mode=755 none $folder; done
    [ ! -d /etc/rsyslog.d ] || mount -t tmpfs none /etc/rsyslog.d
    mknod -m 666 /dev/null c 1 3
    ${setUp}
    exec "$@"`;
  const wrapper = ["unshare", "--mount", "--propagation", "private", "sh", "-c", script, "sh"];
  const daemon = await startDaemon(t, config, { wrapper, prologue: "" });
  const { pid } = daemon.child;
  return {
    daemon,
    path: (name) => `/proc/${pid}/root${name}`,
    run: (...command) => run("nsenter", ["--mount", "--target", String(pid), ...command]),
  };
}

const onOwnHost = needs(test.serial, "root", "unshare", "nsenter", "logger", "/usr/bin/python3");

onOwnHost("on Debian's config, syslog(3) callers and the kernel reach the usual files", async (t) => {
  const host = await startOnOwnHost(t, DEBIAN, "mkfifo /dev/kmsg; mkdir /var/spool/rsyslog");
  const script = `import os, syslog
os.setuid(1)
syslog.openlog("sshd", syslog.LOG_PID, syslog.LOG_AUTH)
syslog.syslog(syslog.LOG_INFO, "Accepted publickey\\n")`;
  await host.run("/usr/bin/python3", "-c", script);
  await host.run("logger", "-p", "mail.info", "-t", "postfix", "delivered");
  writeFileSync(host.path("/dev/kmsg"), "6,1,1500000,-;usb 1-1: new device\n");
  const logged = (file, pattern) =>
    waitFor(() => linesOf(host.path(`/var/log/${file}`)).some((line) => pattern.test(line)), `${pattern} in ${file}`);
  await logged("auth.log", /^\d{4}-\S+ \S+ sshd\[\d+\]: Accepted publickey$/);
  await logged("mail.log", / postfix: delivered$/);
  await logged("kern.log", / kernel: \[ {4}1\.500000\] usb 1-1: new device$/);
  await logged("syslog", / postfix: delivered$/);
  t.notRegex(readFileSync(host.path("/var/log/syslog"), "utf8"), /sshd/);
  t.is(statSync(host.path("/var/log/auth.log")).mode & 0o777, 0o640);
  t.is(host.daemon.stderr, "");
  t.is(await host.daemon.stop(), 0);
});

onOwnHost("where systemd runs, the system socket is the one that journald forwards to", async (t) => {
  const setUp = "mkdir -p /run/systemd/system /run/systemd/journal; ln -s /run/systemd/journal/dev-log /dev/log";
  const host = await startOnOwnHost(t, 'module(load="imuxsock")\nuser.* @DIR@/out\n', setUp);
  await host.run("logger", "-u", "/run/systemd/journal/syslog", "-t", "app", "forwarded");
  t.regex((await host.daemon.waitForLines("out", 1))[0], / app: forwarded$/);
  t.true(lstatSync(host.path("/dev/log")).isSymbolicLink());
});

for (const [where, setUp, isReplaced] of [
  ["without systemd, a link that leads nowhere is replaced", "", true],
  ["under systemd, a link that leads nowhere is left for journald", "mkdir -p /run/systemd/system", false],
]) {
  onOwnHost(where, async (t) => {
    const config = 'module(load="imuxsock" SysSock.Name="/dev/log")\n*.* @DIR@/own\n';
    const host = await startOnOwnHost(t, config, `ln -s /run/systemd/journal/dev-log /dev/log\n${setUp}`);
    await host.daemon.waitForNotice(isReplaced ? /replaced \/dev\/log, a symbolic link/ : /it is a symbolic link/);
    t.is(lstatSync(host.path("/dev/log")).isSocket(), isReplaced);
  });
}

for (const when of ["before the start", "later"]) {
  needs(test.serial, "systemd-socket-activate")(`warns if the path of systemd's socket goes ${when}`, async (t) => {
    const dir = temporaryFolder(t);
    const first = when === "later" ? ":" : `rm ${dir}/log`;
    const wrapper = [
      "systemd-socket-activate",
      "--datagram",
      "-l",
      `${dir}/log`,
      "sh",
      "-c",
      `${first}; exec "$@"`,
      "sh",
    ];
    const config = 'module(load="imuxsock" SysSock.Name="@DIR@/log")\nuser.* @DIR@/out\n';
    const starting = startDaemon(t, config, { dir, wrapper });
    await waitFor(() => existsSync(`${dir}/log`));
    await sendDatagrams(`${dir}/log`, ["<14>app: starts the daemon"]);
    const daemon = await starting;
    await daemon.waitForLines("out", 1);
    if (when === "later") rmSync(`${dir}/log`);
    await daemon.waitForNotice(/log no longer leads to the socket from systemd/);
    t.false(existsSync(`${dir}/log`));
  });
}

needs(test.serial, "systemd-socket-activate")("takes over systemd's socket, and reports its state", async (t) => {
  const dir = temporaryFolder(t);
  const states = [];
  const manager = new DatagramSocket(bindUnixSocket(`${dir}/notify`));
  t.teardown(() => manager.close());
  manager.start({ maxBytes: 1024 }, (batch, first, end) => {
    for (let row = first; row < end; row++) states.push(...batch.datagram(row).split("\n"));
  });
  const configure = (pid) =>
    writeFileSync(
      `${dir}/conf`,
      `module(load="imuxsock" SysSock.Name="${dir}/log" SysSock.UsePIDFromSystem="${pid}")\nuser.* ${dir}/out\n`,
    );
  configure("off");
  const child = spawn(
    "systemd-socket-activate",
    [
      ...["--datagram", "-l", `${dir}/unused`, "-l", `${dir}/log`],
      ...["-E", `NOTIFY_SOCKET=${dir}/notify`, "-E", "WATCHDOG_USEC=400000"],
      ...[process.execPath, CLI, "-n", "-f", `${dir}/conf`, "-i", `${dir}/pid`],
    ],
    { stdio: "ignore" },
  );
  const exited = once(child, "exit");
  t.teardown(() => child.kill("SIGKILL"));
  await waitFor(() => existsSync(`${dir}/log`));
  const { ino } = statSync(`${dir}/log`);
  await sendDatagrams(`${dir}/log`, ["<14>app: before the daemon ran"]);
  await waitFor(() => states.includes("READY=1") && states.includes("WATCHDOG=1"));
  await waitFor(() => linesOf(`${dir}/out`).length === 1);

  configure("on");
  t.is((await run(process.execPath, [CLI, "reload", "-i", `${dir}/pid`])).code, 0);
  await sendDatagrams(`${dir}/log`, ["<14>app: after a reload"]);
  child.kill();
  t.deepEqual(await exited, [0, null]);
  await waitFor(() => states.includes("STOPPING=1"));
  t.regex(linesOf(`${dir}/out`).join("\n"), / app: before the daemon ran\n.* app\[\d+\]: after a reload$/);
  t.is(statSync(`${dir}/log`).ino, ino);
});

needs(test.serial, "systemd-analyze")("the unit passes systemd-analyze verify", async (t) => {
  const { code, stderr } = await run("systemd-analyze", ["verify", "--man=no", UNIT]);
  t.notRegex(stderr, /logweir/);
  t.is(code, 0);
});
