/** Warnings and errors about the kernel's own ports: who else uses one, and why one cannot be read. */
import { encodeUtf8 } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";
import { monotonicMs, settlesWithin } from "../support/timing.js";
import { type FileStatus, readFile } from "../system/file-calls.js";
import { Lane } from "../system/lane.js";
import { hasOpen, listProcesses, readIfPossible } from "./access.js";
import type { Note } from "./line-settings.js";

const LP_MAJOR = 6;
/** A getty turns into login, which stays for as long as the user is logged in. */
const LOGIN_PROGRAM = /^(\w*getty|login)$/;
const MAX_NAME_BYTES = 16;
/** Ports that open at the same time share one look at the processes. */
const SHARED_LOOK_MS = 1000;
/** A port that cannot be opened is tried every second, which is too often to look at every process. */
const LOOK_AGAIN_MS = 60_000;
/** What a device sends to a closed port is lost, so the opening waits no longer than this for the search for a getty. */
export const GETTY_PATIENCE_MS = 200;

const PARALLEL_LIMITS =
  "A parallel port gives only what an IEEE 1284 device sends back. It cannot capture what a PBX or a computer " +
  "prints: that needs a parallel-to-serial converter";

let lastLook: { readonly atMs: number; readonly pids: Promise<number[]> } | undefined;
/** The last search for a getty on each device. `waited` resolves when the device may be opened. */
const searches = new Map<string, { readonly atMs: number; readonly waited: Promise<unknown> }>();

async function findLoginPrograms(): Promise<number[]> {
  const pids = await listProcesses();
  const nameOf = (pid: number): Promise<string> =>
    Lane.of("proc")
      .callInTime(readFile, encodeUtf8(`/proc/${pid}/comm`), MAX_NAME_BYTES)
      .then(String, () => "");
  const names = await Promise.all(pids.map(nameOf));
  return pids.filter((_, index) => LOGIN_PROGRAM.test(names[index]?.trim() ?? ""));
}

async function findsGetty(device: string): Promise<boolean> {
  const atMs = monotonicMs();

  if (!lastLook || atMs - lastLook.atMs > SHARED_LOOK_MS) lastLook = { atMs, pids: findLoginPrograms() };
  const pids = await lastLook.pids;
  return (await Promise.all(pids.map((pid) => hasOpen(pid, device)))).includes(true);
}

/** Inputs that name the same device share one wait, so that the first of them still gets the port. */
function warnOfGetty(device: string, note: Note): Promise<unknown> {
  const last = searches.get(device);
  if (last && monotonicMs() - last.atMs < LOOK_AGAIN_MS) return last.waited;
  const name = device.replace("/dev/", "");
  const search = findsGetty(device).then((found) => {
    if (!found) return;
    note(
      `a getty offers logins on ${device}: it takes some of the bytes, answers them, and resets the line. ` +
        `Use another port, or run "systemctl mask --now serial-getty@${name.replaceAll("/", "-")}.service"`,
    );
  });
  const waited = settlesWithin(search, GETTY_PATIENCE_MS);
  searches.set(device, { atMs: monotonicMs(), waited });
  return waited;
}

/**
 * `device` is a path without links. It waits GETTY_PATIENCE_MS at most. If the search for a getty takes longer, the
 * port is opened meanwhile, and the warning comes late.
 */
export async function warnOfOtherUsers(device: string, note: Note): Promise<void> {
  const name = device.replace("/dev/", "");
  const consoles = readIfPossible("/sys/class/tty/console/active")?.split(" ") ?? [];
  if (name === "console" || consoles.includes(name)) {
    note(
      `${device} is the kernel's console: the kernel's messages go out to the device on it, at the rate that this ` +
        `input sets. Use another port, or take console=${name} off the kernel's command line`,
    );
  }
  await warnOfGetty(device, note);
}

/** The kernel makes ttyS0 to ttyS3 whether they exist or not. Those that do not still open, and then give EIO. */
export function lacksUart(device: string): boolean {
  return readIfPossible(`/sys/class/tty/${device.replace("/dev/", "")}/type`) === "0";
}

export function isParallelPort({ rdev }: FileStatus): boolean {
  return ((rdev >>> 8) & 0xfff) === LP_MAJOR;
}

export function explainParallelRead(path: string): Error {
  return new Error(`no IEEE 1284 device answers on ${path}. ${PARALLEL_LIMITS}`);
}

/** Undefined unless the error is that of a parallel port without its driver. */
export function explainMissingParallelPort(path: string, error: unknown): Error | undefined {
  if (!/\/lp\d+$/.test(path) || !["ENOENT", "ENXIO", "ENODEV"].includes(errorCode(error) ?? "")) return undefined;
  return new Error(`${path} does not exist; "modprobe lp" makes it, if the host has such a port. ${PARALLEL_LIMITS}`);
}
