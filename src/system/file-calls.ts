/** File system calls for a lane: `await lane.call(stat, path)`. Paths are bytes, so names need not be UTF-8. */
// biome-ignore lint/style/noRestrictedImports: these are the lanes' portable calls.
import * as fs from "node:fs";
import { promisify } from "node:util";
import { type Bytes, bytesOf, toBuffer } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";
import type { Argument, BlockingCall, Lane } from "./lane.js";

export interface FileStatus {
  readonly dev: bigint;
  readonly ino: bigint;
  readonly mode: number;
  readonly size: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev: number;
  readonly mtimeMs: number;
  readonly ctimeMs: number;
}

export interface FolderEntry {
  readonly name: Bytes;
  /** Such as S_IFDIR. 0 where the file system does not tell. */
  readonly type: number;
}

const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK } = fs.constants;
const EXACT = { bigint: true } as const;

/** Such as S_IFDIR. */
export function typeOf({ mode }: FileStatus): number {
  return mode & S_IFMT;
}

export function isSameFile(one: FileStatus | undefined, other: FileStatus | undefined): boolean {
  return one !== undefined && one.ino === other?.ino && one.dev === other.dev;
}

/** For `catch`: turns ENOENT into undefined. */
export function unlessMissing(error: unknown): undefined {
  if (errorCode(error) !== "ENOENT") throw error;
  return undefined;
}

function define<Args extends readonly Argument[], Result>(
  name: string,
  decode: (result: number, output: Buffer) => Result,
  portable: (...args: Args) => Promise<NoInfer<Result>>,
): BlockingCall<Args, Result> {
  return { name, decode, portable };
}

const nothing = (): void => undefined;
const number = (result: number): number => result;
const text = (_: number, output: Buffer): Bytes => bytesOf(output);

function statusOf(_: number, output: Buffer): FileStatus {
  const fields = new BigInt64Array(output.buffer, output.byteOffset, output.length / 8);
  const at = (index: number): number => Number(fields[index]);
  const exact = (index: number): bigint => BigInt.asUintN(64, fields[index] as bigint);
  const [dev, ino, mtimeMs, ctimeMs] = [exact(0), exact(1), at(8), at(9)];
  return { dev, ino, mode: at(2), size: at(3), nlink: at(4), uid: at(5), gid: at(6), rdev: at(7), mtimeMs, ctimeMs };
}

function fromStats({ dev, ino, mode, size, nlink, uid, gid, rdev, mtimeMs, ctimeMs }: fs.BigIntStats): FileStatus {
  return statusOf(
    0,
    Buffer.from(BigInt64Array.of(dev, ino, mode, size, nlink, uid, gid, rdev, mtimeMs, ctimeMs).buffer),
  );
}

function entriesOf(_: number, output: Buffer): FolderEntry[] {
  const entries = bytesOf(output).split("\0").slice(0, -1);
  // A DT_ type is the S_IF type without its twelve low bits.
  return entries.map((entry) => ({ name: entry.slice(1) as Bytes, type: (entry.charCodeAt(0) - 65) << 12 }));
}

/** The next four give the number of bytes, which may be fewer than the buffers hold. */
export const write = define("write", number, async (fd: number, ...data: Buffer[]) => {
  return (await promisify(fs.writev)(fd, data)).bytesWritten;
});
export const writeAt = define("writeAt", number, async (fd: number, position: number, ...data: Buffer[]) => {
  return (await promisify(fs.writev)(fd, data, position)).bytesWritten;
});
export const read = define("read", number, async (fd: number, into: Buffer) => {
  return (await promisify(fs.readv)(fd, [into])).bytesRead;
});
export const readAt = define("readAt", number, async (fd: number, position: number, into: Buffer) => {
  return (await promisify(fs.readv)(fd, [into], position)).bytesRead;
});

export const stat = define("stat", statusOf, (path: Bytes) => fs.promises.stat(toBuffer(path), EXACT).then(fromStats));
export const lstat = define("lstat", statusOf, (path: Bytes) =>
  fs.promises.lstat(toBuffer(path), EXACT).then(fromStats),
);
export const fstat = define("fstat", statusOf, async (fd: number) => {
  return fromStats((await promisify(fs.fstat)(fd, EXACT)) as fs.BigIntStats);
});

export const close = define("close", nothing, (fd: number) => promisify(fs.close)(fd));
export const open: BlockingCall<[path: Bytes, flags: number, mode: number], number> = {
  name: "open",
  decode: number,
  portable: (path, flags, mode) => promisify(fs.open)(toBuffer(path), flags, mode),
  discard: (fd, lane) => closeQuietly(lane, fd),
};

/** For a caller that neither waits for the close nor cares how it ends. */
export function closeQuietly(lane: Lane, fd: number): void {
  lane.call(close, fd).catch(nothing);
}

/** fdatasync(2). */
export const sync = define("sync", nothing, (fd: number) => promisify(fs.fdatasync)(fd));
export const truncate = define("truncate", nothing, (fd: number, size: number) => promisify(fs.ftruncate)(fd, size));
/** Sets blocks aside without changing the size. Node has no such call, so there the write itself finds out. */
export const reserve = define("reserve", nothing, async (_fd: number, _offset: number, _length: number) => undefined);
export const chown = define("chown", nothing, (fd: number, uid: number, gid: number) =>
  promisify(fs.fchown)(fd, uid, gid),
);
export const chmod = define("chmod", nothing, (fd: number, mode: number) => promisify(fs.fchmod)(fd, mode));
/** Sets the times of the last access and the last change. */
export const setTime = define("setTime", nothing, (fd: number, ms: number) =>
  promisify(fs.futimes)(fd, ms / 1000, ms / 1000),
);

export const access = define("access", nothing, (path: Bytes, mode: number) =>
  fs.promises.access(toBuffer(path), mode),
);
export const mkdir = define("mkdir", nothing, (path: Bytes, mode: number) => fs.promises.mkdir(toBuffer(path), mode));
export const rename = define("rename", nothing, (from: Bytes, to: Bytes) =>
  fs.promises.rename(toBuffer(from), toBuffer(to)),
);
/** A file, or an empty folder. */
export const remove = define("remove", nothing, (path: Bytes) =>
  fs.promises.unlink(toBuffer(path)).catch(() => fs.promises.rmdir(toBuffer(path))),
);
export const readlink = define("readlink", text, (path: Bytes) =>
  fs.promises.readlink(toBuffer(path), "buffer").then(bytesOf),
);
export const realpath = define("realpath", text, (path: Bytes) =>
  fs.promises.realpath(toBuffer(path), "buffer").then(bytesOf),
);

export const readdir = define("readdir", entriesOf, async (path: Bytes) => {
  const entries = await fs.promises.readdir(toBuffer(path), { encoding: "latin1", withFileTypes: true });
  return entries.map((entry) => ({
    name: entry.name as Bytes,
    type: entry.isFile() ? S_IFREG : entry.isDirectory() ? S_IFDIR : entry.isSymbolicLink() ? S_IFLNK : 0,
  }));
});

/** Gives the file's first `maxBytes`. */
export const readFile = define(
  "readFile",
  (_, output) => output,
  async (path: Bytes, maxBytes: number) => {
    const chunks: Buffer[] = [];
    for await (const chunk of fs.createReadStream(toBuffer(path), { end: maxBytes - 1 })) chunks.push(chunk as Buffer);
    return Buffer.concat(chunks);
  },
);

/** A new name survives a power loss only once its folder is synced. */
export async function syncFolder(lane: Lane, folder: Bytes): Promise<void> {
  const fd = await lane.call(open, folder, fs.constants.O_RDONLY | fs.constants.O_DIRECTORY, 0);
  await lane.call(sync, fd).finally(() => closeQuietly(lane, fd));
}

export async function writeAll(lane: Lane, fd: number, data: Buffer): Promise<void> {
  for (let rest = data; rest.length > 0; ) rest = rest.subarray(await lane.callInTime(write, fd, rest));
}
