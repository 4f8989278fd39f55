import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { run } from "./daemon.js";
import { findProgram } from "./peers.js";
import { waitFor } from "./wait.js";

export const JOURNALD_PEERS = ["root", "unshare", "nsenter", "setpriv", "systemd-journald", "journalctl"];

const PREPARE = `set -e
  for folder in /dev /run /var/log; do mount -t tmpfs -o mode=755 none $folder; done
  mknod -m 666 /dev/null c 1 3
  mknod -m 666 /dev/urandom c 1 9
  if [ -e /etc/machine-id ] && [ ! -s /etc/machine-id ]; then
    echo 0123456789abcdef0123456789abcdef > /run/machine-id
    mount --bind /run/machine-id /etc/machine-id
  fi
  mkdir -p /run/systemd/journald.conf.d
  printf '[Journal]\\nForwardToSyslog=yes\\nForwardToWall=no\\nReadKMsg=no\\nAudit=\\nRateLimitBurst=0\\n' > /run/systemd/journald.conf.d/test.conf
  touch /run/prepared
  exec cat`;

/** A mount namespace with a /run, /dev and /var/log of its own, for journald. `wrapper` runs a command in it. */
export async function privateJournal(t) {
  const begin = (command, ...args) => {
    const child = spawn(command, args, { stdio: ["pipe", "ignore", "ignore"] });
    const closed = once(child, "close");
    t.teardown(() => child.kill("SIGKILL") && closed);
    return child;
  };
  const { pid } = begin("unshare", "--mount", "--propagation=private", "sh", "-c", PREPARE);
  const has = (path) => existsSync(`/proc/${pid}/root${path}`);
  await waitFor(() => has("/run/prepared"), "the namespace");
  const wrapper = ["nsenter", `--mount=/proc/${pid}/ns/mnt`];
  const inside = (command, options) => run(wrapper[0], [wrapper[1], ...command], options);
  return {
    wrapper,
    inside,
    /** `under` is a command to run journald under. */
    async start({ namespace, under = [] } = {}) {
      begin(
        ...wrapper,
        "unshare",
        "--net",
        ...under,
        findProgram("systemd-journald"),
        ...(namespace ? [namespace] : []),
      );
      await waitFor(() => has(`/run/systemd/journal${namespace ? `.${namespace}` : ""}/socket`), "journald");
    },
    /** Waits for so many entries that came in journald's own protocol. */
    entries: (count, ...args) =>
      waitFor(async () => {
        const { stdout } = await inside(["journalctl", "--all", "--output=json", ...args, "_TRANSPORT=journal"]);
        const entries = (stdout.match(/^\{.*/gm) ?? []).map((line) => JSON.parse(line));
        return entries.length >= count && entries;
      }, `${count} entries in the journal`),
  };
}
