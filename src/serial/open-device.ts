/**
 * Opens a device by its path. The order matters: all three kinds of lock are checked before any setting is changed,
 * so that a port in another program's hands is not disturbed. With the addon the descriptor is read-only,
 * unless the config asks to talk to the device.
 */
import { constants } from "node:fs";
import { isatty } from "node:tty";
import { type LinuxOpenOptions, LinuxPortBinding } from "@serialport/bindings-cpp";
import { describeError } from "../support/errors.js";
import { type FileStatus, fstat, typeOf } from "../system/file-calls.js";
import { tryLock } from "../system/locks.js";
import { type LineEvents, type SerialCalls, sendBreak, serialCalls, setDtr } from "../system/serial.js";
import {
  closeDevice,
  deviceOf,
  explainOpenFailure,
  findFlockHolder,
  findOpener,
  findUucpHolder,
  inUse,
  openForReading,
  openPort,
  statusOf,
} from "./access.js";
import { closePolled, type Device, DeviceLink } from "./device-link.js";
import { explainMissingParallelPort, isParallelPort, lacksUart, warnOfOtherUsers } from "./host-ports.js";
import { applyLineSettings, haveSameLine, succeeds } from "./line-settings.js";
import { type DeviceOptions, type Link, laneOf } from "./link.js";
import { PathWatch } from "./path-watch.js";
import { openWithoutAddon } from "./plain-tty.js";
import { FifoLink } from "./stream-link.js";
import { UnpolledLink } from "./unpolled-link.js";
import { openOnWindows } from "./windows-link.js";

const { S_IFCHR, S_IFIFO } = constants;

const ONLY_TTYS_TALK = "chat, keepAlive.text, ack and writable need a serial port or a TCP connection";

async function openIfFree(path: string, { note, writes = false }: DeviceOptions): Promise<number> {
  let holder: number | undefined;
  try {
    const type = typeOf(await statusOf(path));
    if (type !== S_IFCHR && type !== S_IFIFO) {
      throw new Error("it is neither a character device nor a FIFO (imfile reads files)");
    }
    const device = await deviceOf(path);
    if (lacksUart(device))
      throw new Error(
        'it has no UART, and is only a name that the kernel reserves; "logweir ports" lists the real ports',
      );
    if (type === S_IFCHR) await warnOfOtherUsers(device, note);
    holder = await findUucpHolder(path);
    if (holder === undefined) return await openPort(path, writes && type === S_IFCHR);
  } catch (error) {
    throw explainMissingParallelPort(path, error) ?? (await explainOpenFailure(path, error, writes));
  }
  throw inUse(path, holder);
}

async function lock(path: string, fd: number, opened: FileStatus): Promise<void> {
  const locked = tryLock(fd);
  const holder = locked ? undefined : findFlockHolder(opened);
  if (locked === false || holder !== undefined) throw inUse(path, holder);
  // The kernel lets root past TIOCEXCL. On a pty the mark outlives whoever set it, so it counts only with a holder.
  const opener = isatty(fd) && serialCalls()?.isExclusive(fd) ? await findOpener(path) : undefined;
  if (opener !== undefined) throw inUse(path, opener);
}

/** A device around a descriptor that is ready to be read. Undefined if it cannot be polled. */
function polled(path: string, fd: number): Device | undefined {
  try {
    const { poller } = new LinuxPortBinding(fd, { path } as Required<LinuxOpenOptions>);
    return { path, fd, isTty: isatty(fd), canWait: true, poller, close: () => closePolled(path, fd, poller) };
  } catch (error) {
    if (isatty(fd)) throw error;
    return undefined;
  }
}

/** Undefined if the driver keeps no count. */
function lineEventCheck(
  calls: SerialCalls,
  fd: number,
  options: Pick<DeviceOptions, "overran" | "receivedBreaks">,
): (() => void) | undefined {
  let known: LineEvents | undefined;
  const check = (): void => {
    const total = calls.countLineEvents(fd);
    if (known && total.overruns > known.overruns) options.overran?.(total.overruns - known.overruns);
    if (known && total.breaks > known.breaks) options.receivedBreaks?.(total.breaks - known.breaks);
    known = total;
  };
  return succeeds(check) ? () => succeeds(check) : undefined;
}

async function ttyDevice(
  calls: SerialCalls,
  path: string,
  fd: number,
  options: DeviceOptions,
  isPty: boolean,
): Promise<Device> {
  const lane = laneOf(path);
  const firstHoldsBack = await applyLineSettings(lane, fd, options.line, options.note);
  const device = polled(path, fd) as Device;
  succeeds(() => calls.setExclusive(fd, true));
  const setReady = (ready: boolean): void => void lane.callInTime(setDtr, fd, Number(ready)).catch(() => undefined);
  const configured = ({ line, note, ...events }: DeviceOptions, holdsBack: boolean): Device => ({
    ...device,
    canWait: holdsBack || isPty,
    sevenBits: line.dataBits === 7,
    // Linux has no DTR handshake of its own.
    setReady: line.dtr === "handshake" ? setReady : undefined,
    setBaud: (baud) => applyLineSettings(lane, fd, { ...line, baud }, note),
    reconfigure: async (next) =>
      configured(
        next,
        haveSameLine(line, next.line) ? holdsBack : await applyLineSettings(lane, fd, next.line, next.note),
      ),
    check: lineEventCheck(calls, fd, events),
    sendBreak: () => lane.callInTime(sendBreak, fd),
    close: () => {
      succeeds(() => calls.setExclusive(fd, false));
      device.close();
    },
  });
  return configured(options, firstHoldsBack);
}

async function setUpTty(path: string, fd: number, options: DeviceOptions): Promise<Device> {
  try {
    // A pty makes its writer wait, whatever its settings.
    const isPty = (await deviceOf(path)).startsWith("/dev/pts/");
    const calls = serialCalls();
    if (calls) return await ttyDevice(calls, path, fd, options, isPty);
    const device = await openWithoutAddon(path, options.line, options.note);
    closeDevice(path, fd);
    return { ...device, canWait: device.canWait || isPty, sevenBits: options.line.dataBits === 7 };
  } catch (error) {
    throw new Error(`cannot set up ${path}: ${describeError(error)}`);
  }
}

/** Throws an error that says what the user can do about it. */
export async function openDevice(path: string, options: DeviceOptions): Promise<Link> {
  if (process.platform === "win32") return openOnWindows(path, options.line, options.note);
  const fd = await openIfFree(path, options);
  try {
    const opened = await laneOf(path).callInTime(fstat, fd);
    await lock(path, fd, opened);
    if (options.writes && !isatty(fd)) throw new Error(`cannot write to ${path}: ${ONLY_TTYS_TALK}`);
    const watch = new PathWatch(path, opened);
    if (typeOf(opened) === S_IFIFO) return new FifoLink(path, watch, fd, await openForReading(path, fd));
    const device = isatty(fd) ? await setUpTty(path, fd, options) : polled(path, fd);
    if (!device) return new UnpolledLink({ path, fd, isParallel: isParallelPort(opened) }, watch);
    return new DeviceLink(device, watch, options.shortestGapMs);
  } catch (error) {
    closeDevice(path, fd);
    throw error;
  }
}
