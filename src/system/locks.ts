import { constants } from "node:fs";
import { encodeUtf8 } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";
import { optionalAddon } from "./addon.js";
import * as fs from "./file-calls.js";
import type { BlockingCall, Lane } from "./lane.js";

/** An exclusive flock(2) on a device, which does not wait for its holder. Undefined without the addon. */
export function tryLock(fd: number): boolean | undefined {
  return optionalAddon<{ tryLock(fd: number): boolean }>()?.tryLock(fd);
}

/** The same for a file, whose file system may hang. */
const tryLockFile: BlockingCall<[fd: number], boolean | undefined> = {
  name: "flock",
  decode: (result) => result === 1,
  portable: async () => undefined,
};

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
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === "EPERM";
  }
}

/**
 * Locks a file and writes our pid into it. The lock lasts until the returned descriptor is closed.
 * Without the addon, a file that names another running process counts as locked.
 */
export async function lockFile(lane: Lane, path: string, mode: number, needsPid: boolean): Promise<number> {
  const flags = constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW;
  const fd = await lane.callInTime(fs.open, encodeUtf8(path), flags, mode);
  try {
    const content = Buffer.alloc(32);
    const written = Number.parseInt(
      content.toString("latin1", 0, await lane.callInTime(fs.readAt, fd, 0, content)),
      10,
    );
    const holder = written > 0 ? written : undefined;
    const locked = (await lane.callInTime(tryLockFile, fd)) ?? (holder === process.pid || !isRunning(written));
    if (!locked) throw new LockedError(path, holder);
    const named = await lane.callInTime(fs.stat, encodeUtf8(path)).catch(fs.unlessMissing);
    if (fs.isSameFile(named, await lane.callInTime(fs.fstat, fd))) {
      // On a full disk there is no room for the pid, but an empty file can be locked too.
      const length = await lane
        .callInTime(fs.writeAt, fd, 0, Buffer.from(`${process.pid}\n`))
        .catch((error: unknown) => {
          if (needsPid || !["ENOSPC", "EDQUOT"].includes(errorCode(error) ?? "")) throw error;
          return 0;
        });
      await lane.callInTime(fs.truncate, fd, length);
      return fd;
    }
  } catch (error) {
    fs.closeQuietly(lane, fd);
    throw error;
  }
  // The last holder removed the file between our open and our lock.
  fs.closeQuietly(lane, fd);
  return lockFile(lane, path, mode, needsPid);
}
