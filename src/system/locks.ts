import { closeSync, constants, fstatSync, ftruncateSync, openSync, readFileSync, statSync, writeSync } from "node:fs";
import { errorCode } from "../support/errors.js";
import { optionalAddon } from "./addon.js";

interface LockCalls {
  tryLock(fd: number): boolean;
}

/** An exclusive flock(2) that does not wait. Undefined without the addon. */
export function tryLock(fd: number): boolean | undefined {
  return optionalAddon<LockCalls>()?.tryLock(fd);
}

export class LockedError extends Error {
  constructor(
    readonly path: string,
    readonly holder: number | undefined,
  ) {
    super(`${path} is locked by ${holder === undefined ? "another process" : `process ${holder}`}`);
  }
}

export function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === "EPERM";
  }
}

/**
 * Locks a file and writes our pid into it. The lock lasts until the returned descriptor is closed.
 * Without the addon, a file that names another running process counts as locked.
 */
export function lockFile(path: string, mode = 0o644): number {
  const fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, mode);
  try {
    const written = Number.parseInt(readFileSync(fd, "latin1"), 10);
    const holder = written > 0 ? written : undefined;
    const locked = tryLock(fd) ?? (holder === undefined || holder === process.pid || !isRunning(holder));
    if (!locked) throw new LockedError(path, holder);
    if (statSync(path, { throwIfNoEntry: false })?.ino === fstatSync(fd).ino) {
      const text = `${process.pid}\n`;
      writeSync(fd, text, 0);
      ftruncateSync(fd, text.length);
      return fd;
    }
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  // The last holder removed the file between our open and our lock.
  closeSync(fd);
  return lockFile(path, mode);
}
