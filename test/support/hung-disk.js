// Stands in for a dead NFS server: a FUSE mount that never answers.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { linesOf, startDaemon } from "./daemon.js";
import { waitFor } from "./wait.js";

/** For `needs`. */
export const HUNG_DISK = ["root", "unshare", "nsenter", "python3", "/dev/fuse"];

/** A wrapper for startDaemon. Only a process in a mount namespace of its own is given a hung disk. */
export const PRIVATE_MOUNTS = ["unshare", "--mount", "--propagation", "private"];

const SCRIPT = `
import ctypes, os, sys
if os.readlink("/proc/self/ns/mnt") == os.readlink("/proc/%s/ns/mnt" % sys.argv[1]): sys.exit("use PRIVATE_MOUNTS")
libc, paths, devices = ctypes.CDLL(None, use_errno=True), [path.encode() for path in sys.argv[2:]], []
for path in paths:
    devices.append(os.open("/dev/fuse", os.O_RDWR))
    if libc.mount(b"hung", path, b"fuse", 0, b"fd=%d,rootmode=40000,user_id=0,group_id=0" % devices[-1]):
        sys.exit(os.strerror(ctypes.get_errno()))
print(flush=True)
sys.stdin.read()
for path in paths: libc.umount2(path, 2)`;

/**
 * Makes existing folders hang for a process. Resolves with the function that ends it: the folders are back as they
 * were, and the calls that hung fail.
 */
export async function hang(t, pid, ...folders) {
  const args = ["--mount", "--target", String(pid), "python3", "-c", SCRIPT, String(process.pid), ...folders];
  const server = spawn("nsenter", args, { stdio: ["pipe", "pipe", "inherit"] });
  const exited = once(server, "exit");
  const end = async () => {
    server.stdin.end();
    await exited;
  };
  t.teardown(end);
  const failed = exited.then(() => new Error(`cannot make ${folders[0]} hang`));
  const outcome = await Promise.race([once(server.stdout, "data"), failed]);
  if (outcome instanceof Error) throw outcome;
  return end;
}

/** Like startDaemon with a `dir`, but the folders hang before the daemon runs. Resolves with { daemon, end }. */
export async function startWhileHung(t, config, options, folders) {
  const [pidFile, goFile] = [`${options.dir}/waiting`, `${options.dir}/go`];
  const script = `echo $$ > ${pidFile}; until [ -e ${goFile} ]; do sleep 0.05; done; exec "$@"`;
  const starting = startDaemon(t, config, { ...options, wrapper: [...PRIVATE_MOUNTS, "sh", "-c", script, "sh"] });
  const end = await hang(t, await waitFor(() => linesOf(pidFile)[0]), ...folders);
  writeFileSync(goFile, "");
  return { daemon: await starting, end };
}
