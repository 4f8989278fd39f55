/** Opens and closes a port in its lane, and says why one cannot be had: who holds it, or which group the user lacks. */
// biome-ignore lint/style/noRestrictedImports: it reads only /sys, and the names and locks in /proc.
import { constants, readFileSync } from "node:fs";
import { basename } from "node:path";
import { decodeUtf8, encodeUtf8 } from "../message/bytes.js";
import { describeError, errorCode } from "../support/errors.js";
import { findGroup, findUser } from "../system/accounts.js";
import {
  close,
  type FileStatus,
  open,
  readdir,
  readFile,
  readlink,
  realpath,
  stat,
  typeOf,
} from "../system/file-calls.js";
import { Lane } from "../system/lane.js";
import { isRunning } from "../system/locks.js";
import { laneOf } from "./link.js";

const UUCP_FOLDERS = ["/run/lock", "/var/lock"];
const MAX_LOCK_FILE_BYTES = 64;
const { O_RDONLY, O_RDWR, O_NONBLOCK, O_NOCTTY, S_IFREG } = constants;

export function openPort(path: string, writes: boolean, name = path): Promise<number> {
  return laneOf(path).callInTime(open, encodeUtf8(name), (writes ? O_RDWR : O_RDONLY) | O_NONBLOCK | O_NOCTTY, 0);
}

/** Given a descriptor, it opens that same file once more, wherever there is a /proc. */
export async function openForReading(path: string, fd?: number): Promise<number> {
  try {
    return await openPort(path, false, fd === undefined ? path : `/proc/self/fd/${fd}`);
  } catch (error) {
    if (fd === undefined || errorCode(error) !== "ENOENT") throw error;
    return openForReading(path);
  }
}

/** A driver may wait for its hardware. The port's next opening comes behind this in the lane, so it finds the lock free. */
export function closeDevice(path: string, fd: number): void {
  laneOf(path)
    .call(close, fd)
    .catch(() => undefined);
}

/** The path without links. */
export async function deviceOf(path: string): Promise<string> {
  return decodeUtf8(await laneOf(path).callInTime(realpath, encodeUtf8(path)));
}

export function statusOf(path: string): Promise<FileStatus> {
  return laneOf(path).callInTime(stat, encodeUtf8(path));
}

/** Only for files in /proc and /sys, which cannot hang. */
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
export function findFlockHolder(status: FileStatus): number | undefined {
  const [dev, ino] = [Number(status.dev), status.ino];
  const [major, minor] = [(dev >>> 8) & 0xfff, (dev & 0xff) | ((dev >>> 12) & 0xfff00)];
  const file = `${major.toString(16).padStart(2, "0")}:${minor.toString(16).padStart(2, "0")}:${ino}`;
  const holder = new RegExp(`^\\d+: FLOCK +\\w+ +\\w+ +([1-9]\\d*) ${file} `, "m");
  const pid = holder.exec(readIfPossible("/proc/locks") ?? "")?.[1];
  return pid === undefined ? undefined : Number(pid);
}

async function readLockFile(lane: Lane, file: string): Promise<number> {
  // Reading a FIFO would never end.
  if (typeOf(await lane.callInTime(stat, encodeUtf8(file))) !== S_IFREG) return 0;
  return Number.parseInt((await lane.callInTime(readFile, encodeUtf8(file), MAX_LOCK_FILE_BYTES)).toString(), 10);
}

/** The running process that a lock file of minicom, cu or ser2net names. */
export async function findUucpHolder(path: string): Promise<number | undefined> {
  const device = await deviceOf(path);
  const names = [basename(path), basename(device), device.replace("/dev/", "").replaceAll("/", "_")];
  const files = UUCP_FOLDERS.flatMap((folder) => [...new Set(names)].map((name) => `${folder}/LCK..${name}`));
  const pids = await Promise.all(files.map((file) => readLockFile(laneOf(path), file).catch(() => 0)));
  return pids.find((pid) => pid > 0 && pid !== process.pid && isRunning(pid));
}

/** The entries of a process that is stuck can hang, so even /proc is read in a lane. */
async function listProc(folder: string): Promise<string[]> {
  const entries = await Lane.of("proc")
    .callInTime(readdir, encodeUtf8(folder))
    .catch(() => []);
  return entries.map(({ name }) => name);
}

export async function listProcesses(): Promise<number[]> {
  return (await listProc("/proc")).map(Number).filter((pid) => pid > 0 && pid !== process.pid);
}

export async function hasOpen(pid: number, device: string): Promise<boolean> {
  const targetOf = (fd: string): Promise<string> =>
    Lane.of("proc")
      .callInTime(readlink, encodeUtf8(`/proc/${pid}/fd/${fd}`))
      .then(decodeUtf8, () => "");
  const targets = await Promise.all((await listProc(`/proc/${pid}/fd`)).map(targetOf));
  // Whoever made a pty often keeps its other end open too, without reading it.
  const madeIt = device.startsWith("/dev/pts/") && targets.some((target) => target.endsWith("/ptmx"));
  return targets.includes(device) && !madeIt;
}

/** By device. A port that stays busy is asked about at each retry, and the answer rarely changes. */
const lastOpeners = new Map<string, number>();

/** Another process that has a device open, as far as /proc shows it to this user. */
export async function findOpener(path: string): Promise<number | undefined> {
  const device = await deviceOf(path);
  const last = lastOpeners.get(device);
  if (last !== undefined && (await hasOpen(last, device))) return last;
  lastOpeners.delete(device);
  for (const pid of await listProcesses()) {
    if (!(await hasOpen(pid, device))) continue;
    lastOpeners.set(device, pid);
    return pid;
  }
  return undefined;
}

export async function explainPermission(path: string, writes = false): Promise<string> {
  const uid = process.getuid?.() ?? 0;
  const user = (await findUser(uid).catch(() => undefined))?.name ?? String(uid);
  const denied = `permission denied for user ${user} on ${path}`;
  try {
    const { gid, mode } = await statusOf(path);
    const group = (await findGroup(gid).catch(() => undefined))?.name ?? String(gid);
    const refused = (mode & 0o040) === 0 ? "read" : writes && (mode & 0o020) === 0 && "write";
    if (refused)
      return `${denied}: its mode, ${(mode & 0o777).toString(8)}, does not let its group ${group} ${refused}`;
    if (process.getgroups?.().includes(gid)) return `${denied}, in spite of being in its group ${group}`;
    return `${denied}: the user is not in the group ${group} (usermod -aG ${group} ${user}, then start again)`;
  } catch {
    return `${denied}: a folder on the way is closed to this user`;
  }
}

export async function explainOpenFailure(path: string, error: unknown, writes: boolean): Promise<Error> {
  switch (errorCode(error)) {
    case "ENOENT":
      return new Error(`${path} does not exist; "logweir ports" lists the ports that do`);
    case "EACCES":
      return new Error(await explainPermission(path, writes));
    case "EBUSY":
      return inUse(path, findFlockHolder(await statusOf(path)) ?? (await findOpener(path)));
    default:
      return new Error(`cannot open ${path}: ${describeError(error)}`);
  }
}
