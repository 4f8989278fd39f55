/** This machine as a host of its own: private processes, network, devices and logs, and changes to files that vanish. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { linesOf, run } from "./daemon.js";
import { commandsUnder } from "./manual.js";
import { waitFor } from "./wait.js";

export const HOST_PEERS = [
  "root",
  "unshare",
  "nsenter",
  "logger",
  "logrotate",
  "rsyslogd",
  "systemd-journald",
  "python3",
];

const MANAGER = fileURLToPath(new URL("service-manager.py", import.meta.url));
const ENV = { PATH: "/usr/local/bin:/usr/sbin:/usr/bin", SYSTEMD_OFFLINE: "1", DEBIAN_FRONTEND: "noninteractive" };

const BOOT = `set -e
  for folder in /dev /run; do mount -t tmpfs -o mode=755 none $folder; done
  for folder in /etc /usr /var; do
    mkdir -p /run/upper$folder /run/scratch$folder
    mount -t overlay -o lowerdir=$folder,upperdir=/run/upper$folder,workdir=/run/scratch$folder none $folder
  done
  for folder in /var/log /var/spool; do mount -t tmpfs -o mode=755 none $folder; done
  mknod -m 666 /dev/null c 1 3
  mknod -m 666 /dev/urandom c 1 9
  # The kernel's log is not private, so both ways to it are pipes that stay open.
  mkfifo /dev/kmsg /run/kmsg
  mount --bind /run/kmsg /proc/kmsg
  exec 8<>/dev/kmsg 9<>/run/kmsg
  # What systemd sets at boot. It holds for this network namespace only.
  echo 512 > /proc/sys/net/unix/max_dgram_qlen
  rm -f /etc/rsyslog.d/* /etc/logweir.conf /var/lib/logrotate/status
  mkdir -p /var/spool/rsyslog /var/log/apt /run/systemd/system /run/systemd/journal /run/systemd/journald.conf.d
  printf '[Journal]\\nForwardToSyslog=yes\\nReadKMsg=no\\nAudit=\\n' > /run/systemd/journald.conf.d/test.conf
  ln -s /run/systemd/journal/dev-log /dev/log
  for name in systemctl deb-systemd-invoke; do
    printf '#!/bin/sh\\nexec python3 "%s" systemctl "$@"\\n' "$0" > /usr/local/bin/$name
    chmod +x /usr/local/bin/$name
  done
  echo "DPkg::Path \\"$PATH\\";" > /etc/apt/apt.conf.d/stand-ins
  systemctl --quiet enable rsyslog
  exec python3 "$0" boot`;

/** Boots a host on which journald forwards to syslog.socket, and rsyslog is enabled with Debian's config. */
export async function bootHost(t) {
  const namespaces = ["--mount", "--propagation=private", "--pid", "--mount-proc", "--net", "--ipc", "--kill-child"];
  const child = spawn("unshare", [...namespaces, "sh", "-c", BOOT, MANAGER], {
    env: ENV,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const closed = once(child, "close");
  t.teardown(() => child.kill("SIGKILL") && closed);
  const own = `/proc/${child.pid}`;
  const entry = [
    `--mount=${own}/ns/mnt`,
    `--net=${own}/ns/net`,
    `--ipc=${own}/ns/ipc`,
    `--pid=${own}/ns/pid_for_children`,
  ];
  const host = {
    /** What the services have printed. */
    stderr: "",
    path: (name) => `${own}/root${name}`,
    lines: (name) => linesOf(host.path(name)),
    /** Resolves with the script's output, and throws if any command in it fails. */
    async sh(script) {
      const { code, stdout, stderr } = await run("nsenter", [...entry, "sh", "-ec", script], { env: ENV });
      if (code !== 0) throw new Error(`${script}\nexited with ${code}:\n${stdout}${stderr}${host.stderr}`);
      return stdout;
    },
    /** Runs the commands that docs/setup/migration.md has under a heading. */
    follow: (heading, folder = "/") => host.sh(`cd '${folder}'\n${commandsUnder("setup/migration", heading)}`),
    waitForLine: (name, pattern) =>
      waitFor(
        () => host.lines(name).find((line) => pattern.test(line)),
        () => `${pattern} in ${name}:\n${host.lines(name).join("\n")}\n${host.stderr}`,
      ),
  };
  child.stderr.on("data", (chunk) => {
    host.stderr += chunk;
  });
  await waitFor(() => {
    if (child.exitCode !== null) throw new Error(`the host did not boot: ${host.stderr}`);
    return ["/run/service-manager", "/run/systemd/journal/dev-log"].every((name) => existsSync(host.path(name)));
  });
  return host;
}
