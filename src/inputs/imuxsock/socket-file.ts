/**
 * Making and removing socket files where someone else may be changing the folders at the same time.
 *
 * Folders below a place's root are opened one by one without following links, and held open while they are used.
 * Every later call goes through /proc/self/fd, so it acts on the folder that was checked, whatever its path has become.
 * That also keeps addresses short, however long the path is. Only sockets that nobody listens on are ever removed.
 */
import {
  chmodSync,
  closeSync,
  constants,
  existsSync,
  fstatSync,
  lstatSync,
  mkdirSync,
  openSync,
  unlinkSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import { errorCode } from "../../support/errors.js";
import { bindUnixSocket, isListening, MAX_SOCKET_PATH_BYTES } from "../../system/sockets.js";

/** A descriptor that only names a file. Node lacks the constant. */
const O_PATH = 0o10000000;
const FOLDER_MODE = 0o755;
const SOCKET_MODE = 0o666;

export interface Place {
  /** The administrator's part of the path, in which links are followed. */
  readonly root: string;
  /** The untrusted folders below it. */
  readonly folders: readonly string[];
  /** How many of those lead to the jail itself, and so are never made. */
  readonly jailDepth: number;
  readonly name: string;
}

/** While the socket is open, the kernel gives its inode number to no other file. */
export interface SocketFile {
  readonly device: bigint;
  readonly inode: bigint;
}

/** A path that ends with dev/log is taken to be in a jail, which owns those two names. */
export function placeOfPath(path: string): Place {
  const folder = dirname(path);
  const inJail = path.endsWith("/dev/log") && path !== "/dev/log";
  return {
    root: inJail ? dirname(folder) : folder,
    folders: inJail ? ["dev"] : [],
    jailDepth: 0,
    name: basename(path),
  };
}

export function pathOf({ root, folders, name }: Place): string {
  return join(root, ...folders, name);
}

function through(fd: number, name?: string): string {
  return name === undefined ? `/proc/self/fd/${fd}` : `/proc/self/fd/${fd}/${name}`;
}

function holding<Result>(fd: number, use: (fd: number) => Result): Result {
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

function makeFolder(path: string): void {
  try {
    mkdirSync(path, FOLDER_MODE);
  } catch (error) {
    if (errorCode(error) !== "EEXIST") throw error;
  }
}

function openBelow(parent: number, name: string, create: boolean): number {
  const path = through(parent, name);
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (found?.isSymbolicLink()) throw new Error(`"${name}" is a symbolic link, and those of a jail are not followed`);
  if (found === undefined && create) makeFolder(path);
  return openSync(path, O_PATH | constants.O_DIRECTORY | constants.O_NOFOLLOW);
}

/** Calls `use` with a name for the socket file that is safe and short. */
function at<Result>(place: Place, createPath: boolean, use: (path: string) => Result): Result {
  const { root, folders, jailDepth, name } = place;
  if (createPath && jailDepth === 0) mkdirSync(root, { recursive: true, mode: FOLDER_MODE });
  const path = pathOf(place);
  // The plain path is the one that `ss` and senders then see as the socket's address.
  if (folders.length === 0 && Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return use(path);
  if (!existsSync("/proc/self/fd")) throw new Error("jails and long paths need /proc");
  let folder = openSync(root, O_PATH | constants.O_DIRECTORY);
  for (const [depth, below] of folders.entries()) {
    folder = holding(folder, (parent) => openBelow(parent, below, createPath && depth >= jailDepth));
  }
  return holding(folder, (fd) => use(through(fd, name)));
}

/** Calls `use` with the file itself, not what it may link to, under a name that cannot be made to mean another. */
function pinned<Result>(path: string, use: (path: string, fd: number) => Result): Result {
  return holding(openSync(path, O_PATH | constants.O_NOFOLLOW), (fd) =>
    use(existsSync(through(fd)) ? through(fd) : path, fd),
  );
}

function removeStale(path: string): void {
  if (lstatSync(path, { throwIfNoEntry: false }) === undefined) return;
  pinned(path, (file, fd) => {
    const found = fstatSync(fd);
    if (found.isSymbolicLink()) {
      throw new Error("it is a symbolic link, such as systemd makes for journald, and is left alone");
    }
    // A placeholder, as `touch` or a copy of a jail leaves one, holds nothing that could be lost.
    if (found.isFile() && found.size === 0) return;
    if (!found.isSocket()) throw new Error("it is not a socket, and is left alone");
    if (isListening(file)) throw new Error("another process is listening on it, so it is left alone");
  });
  unlinkSync(path);
}

function openToAll(path: string): SocketFile {
  return pinned(path, (file, fd) => {
    const found = fstatSync(fd, { bigint: true });
    if (!found.isSocket() || found.nlink !== 1n) throw new Error("it was replaced while it was being made");
    chmodSync(file, SOCKET_MODE);
    return { device: found.dev, inode: found.ino };
  });
}

/** Binds a socket that every user may write to, in place of a stale one. The caller owns the descriptor. */
export function bindAt(place: Place, createPath: boolean): { fd: number; file: SocketFile } {
  return at(place, createPath, (path) => {
    removeStale(path);
    const fd = bindUnixSocket(path);
    try {
      return { fd, file: openToAll(path) };
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  });
}

/** Whether the path still leads to this socket. */
export function leadsTo(path: string, file: SocketFile): boolean {
  try {
    const found = lstatSync(path, { bigint: true, throwIfNoEntry: false });
    return found?.ino === file.inode && found.dev === file.device;
  } catch (error) {
    // Having dropped privileges, we may be unable to look, which is no sign that the socket is gone.
    return errorCode(error) === "EACCES";
  }
}

/** Removes the file if it is still this one. Call it before the socket is closed. */
export function removeOwn(place: Place, file: SocketFile): void {
  at(place, false, (path) => {
    if (leadsTo(path, file)) unlinkSync(path);
  });
}
