/**
 * Opens a device by its path. The order matters: all three kinds of lock are checked before any setting is changed,
 * so that a port in another program's hands is not disturbed. With the addon the descriptor is read-only.
 */
import { closeSync, constants, fstatSync, openSync, realpathSync, statSync } from "node:fs";
import { isatty } from "node:tty";
import { type LinuxOpenOptions, LinuxPortBinding } from "@serialport/bindings-cpp";
import { describeError } from "../support/errors.js";
import { tryLock } from "../system/locks.js";
import { type SerialCalls, serialCalls } from "../system/serial.js";
import { explainOpenFailure, findFlockHolder, findOpener, findUucpHolder, inUse } from "./access.js";
import { closePolled, type Device, DeviceLink } from "./device-link.js";
import { applyLineSettings, type LineSettings, type Note, succeeds } from "./line-settings.js";
import type { Link } from "./link.js";
import { openWithoutAddon } from "./plain-tty.js";
import { FifoLink } from "./stream-link.js";
import { openOnWindows } from "./windows-link.js";

export interface DeviceOptions {
  readonly line: LineSettings;
  /** The shortest silence that matters to the reader. */
  readonly shortestGapMs: number;
  readonly note: Note;
  /** The hardware or the kernel lost input this many times. */
  readonly overran?: (count: number) => void;
}

async function openReadOnly(path: string): Promise<number> {
  let holder: number | undefined;
  try {
    const stats = statSync(path);
    if (!stats.isCharacterDevice() && !stats.isFIFO()) {
      throw new Error("it is neither a character device nor a FIFO (imfile reads files)");
    }
    holder = findUucpHolder(path);
    if (holder === undefined) return openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  } catch (error) {
    throw await explainOpenFailure(path, error);
  }
  throw inUse(path, holder);
}

async function lock(path: string, fd: number): Promise<void> {
  const locked = tryLock(fd);
  const holder = locked ? undefined : findFlockHolder(fstatSync(fd));
  if (locked === false || holder !== undefined) throw inUse(path, holder);
  // The kernel lets root past TIOCEXCL. On a pty the mark outlives whoever set it, so it counts only with a holder.
  const opener = isatty(fd) && serialCalls()?.isExclusive(fd) ? await findOpener(path) : undefined;
  if (opener !== undefined) throw inUse(path, opener);
}

/** A device around a descriptor that is ready to be read. */
function polled(path: string, fd: number): Device {
  let poller: Device["poller"];
  try {
    ({ poller } = new LinuxPortBinding(fd, { path } as Required<LinuxOpenOptions>));
  } catch (error) {
    if (isatty(fd)) throw error;
  }
  return { path, fd, isTty: isatty(fd), canWait: true, poller, close: () => closePolled(fd, poller) };
}

/** Undefined if the driver keeps no count. */
function overrunCheck(calls: SerialCalls, fd: number, overran: (count: number) => void): (() => void) | undefined {
  let known: number | undefined;
  const check = (): void => {
    const total = calls.countOverruns(fd);
    if (known !== undefined && total > known) overran(total - known);
    known = total;
  };
  return succeeds(check) ? () => succeeds(check) : undefined;
}

function ttyDevice(calls: SerialCalls, path: string, fd: number, { line, note, overran }: DeviceOptions): Device {
  const canWait = applyLineSettings(calls, fd, line, note);
  const device = polled(path, fd);
  succeeds(() => calls.setExclusive(fd, true));
  return {
    ...device,
    canWait,
    // Linux has no DTR handshake of its own.
    setReady: line.dtr === "handshake" ? (ready) => succeeds(() => calls.setModemLine(fd, "dtr", ready)) : undefined,
    setBaud: (baud) => applyLineSettings(calls, fd, { ...line, baud }, note),
    check: overran && overrunCheck(calls, fd, overran),
    close: () => {
      succeeds(() => calls.setExclusive(fd, false));
      device.close();
    },
  };
}

async function setUpTty(path: string, fd: number, options: DeviceOptions): Promise<Device> {
  try {
    // A pty makes its writer wait, whatever its settings.
    const isPty = realpathSync(path).startsWith("/dev/pts/");
    const calls = serialCalls();
    const device = calls
      ? ttyDevice(calls, path, fd, options)
      : await openWithoutAddon(path, options.line, options.note);
    if (!calls) closeSync(fd);
    return { ...device, canWait: device.canWait || isPty, sevenBits: options.line.dataBits === 7 };
  } catch (error) {
    throw new Error(`cannot set up ${path}: ${describeError(error)}`);
  }
}

/** Throws an error that says what the user can do about it. */
export async function openDevice(path: string, options: DeviceOptions): Promise<Link> {
  if (process.platform === "win32") return openOnWindows(path, options.line, options.note);
  const fd = await openReadOnly(path);
  try {
    await lock(path, fd);
    if (fstatSync(fd).isFIFO()) return new FifoLink(path, fd);
    return new DeviceLink(isatty(fd) ? await setUpTty(path, fd, options) : polled(path, fd), options.shortestGapMs);
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}
