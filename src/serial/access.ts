/** Says why a port cannot be had: who holds it, or which group the user lacks. */
import { readFileSync, realpathSync, type Stats, statSync } from "node:fs";
import { readdir, readlink } from "node:fs/promises";
import { basename } from "node:path";
import { describeError, errorCode } from "../support/errors.js";
import { findGroup, findUser } from "../system/accounts.js";
import { isRunning } from "../system/locks.js";

const UUCP_FOLDERS = ["/run/lock", "/var/lock"];

export function readIfPossible(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8").trim();
  } catch {
    return undefined;
  }
}

export function describeProcess(pid: number): string {
  if (pid === process.pid) return `another input of this daemon (process ${pid})`;
  const name = readIfPossible(`/proc/${pid}/comm`);
  return name === undefined ? `process ${pid}` : `process ${pid} (${name})`;
}

export function inUse(path: string, holder: number | undefined): Error {
  return new Error(`${path} is locked by ${holder === undefined ? "another process" : describeProcess(holder)}`);
}

/** The process that has a flock on a file. /proc/locks names files by device numbers in hexadecimal, and inode. */
export function findFlockHolder({ dev, ino }: Stats): number | undefined {
  const [major, minor] = [(dev >>> 8) & 0xfff, (dev & 0xff) | ((dev >>> 12) & 0xfff00)];
  const file = `${major.toString(16).padStart(2, "0")}:${minor.toString(16).padStart(2, "0")}:${ino}`;
  const holder = new RegExp(`^\\d+: FLOCK +\\w+ +\\w+ +([1-9]\\d*) ${file} `, "m");
  const pid = holder.exec(readIfPossible("/proc/locks") ?? "")?.[1];
  return pid === undefined ? undefined : Number(pid);
}

/** The running process that a lock file of minicom, cu or ser2net names. */
export function findUucpHolder(path: string): number | undefined {
  const device = realpathSync(path);
  const names = [basename(path), basename(device), device.replace("/dev/", "").replaceAll("/", "_")];
  return UUCP_FOLDERS.flatMap((folder) => [...new Set(names)].map((name) => `${folder}/LCK..${name}`))
    .filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile())
    .map((file) => Number.parseInt(readIfPossible(file) ?? "", 10))
    .find((pid) => pid > 0 && pid !== process.pid && isRunning(pid));
}

async function hasOpen(pid: number, device: string): Promise<boolean> {
  const fds = await readdir(`/proc/${pid}/fd`).catch(() => []);
  const targets = await Promise.all(fds.map((fd) => readlink(`/proc/${pid}/fd/${fd}`).catch(() => "")));
  // Whoever made a pty often keeps its other end open too, without reading it.
  const madeIt = device.startsWith("/dev/pts/") && targets.some((target) => target.endsWith("/ptmx"));
  return targets.includes(device) && !madeIt;
}

/** By device. A port that stays busy is asked about at each retry, and the answer rarely changes. */
const lastOpeners = new Map<string, number>();

/** Another process that has a device open, as far as /proc shows it to this user. */
export async function findOpener(path: string): Promise<number | undefined> {
  const device = realpathSync(path);
  const last = lastOpeners.get(device);
  if (last !== undefined && (await hasOpen(last, device))) return last;
  lastOpeners.delete(device);
  for (const pid of (await readdir("/proc").catch(() => [])).map(Number)) {
    if (!(pid > 0) || pid === process.pid || !(await hasOpen(pid, device))) continue;
    lastOpeners.set(device, pid);
    return pid;
  }
  return undefined;
}

export async function explainPermission(path: string): Promise<string> {
  const uid = process.getuid?.() ?? 0;
  const user = (await findUser(uid).catch(() => undefined))?.name ?? String(uid);
  const denied = `permission denied for user ${user} on ${path}`;
  try {
    const { gid, mode } = statSync(path);
    const group = (await findGroup(gid).catch(() => undefined))?.name ?? String(gid);
    if ((mode & 0o040) === 0)
      return `${denied}: its mode, ${(mode & 0o777).toString(8)}, does not let its group ${group} read`;
    if (process.getgroups?.().includes(gid)) return `${denied}, in spite of being in its group ${group}`;
    return `${denied}: the user is not in the group ${group} (usermod -aG ${group} ${user}, then start again)`;
  } catch {
    return `${denied}: a folder on the way is closed to this user`;
  }
}

export async function explainOpenFailure(path: string, error: unknown): Promise<Error> {
  switch (errorCode(error)) {
    case "ENOENT":
      return new Error(`${path} does not exist; "logweir ports" lists the ports that do`);
    case "EACCES":
      return new Error(await explainPermission(path));
    case "EBUSY":
      return inUse(path, findFlockHolder(statSync(path)) ?? (await findOpener(path)));
    default:
      return new Error(`cannot open ${path}: ${describeError(error)}`);
  }
}
