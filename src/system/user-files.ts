/** Reads the files that users write or name in a config. Each call fails with ETIMEDOUT if its disk does not answer. */
import { constants } from "node:fs";
import { resolve } from "node:path";
import { type Bytes, decodeUtf8, encodeUtf8 } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";
import { decodeSavedText } from "../support/saved-text.js";
import { STALL_MS } from "../support/timing.js";
import { type FileStatus, readdir, readFile, realpath, stat, typeOf } from "./file-calls.js";
import { Lane } from "./lane.js";

const MAX_BYTES = 64 * 2 ** 20;
/** Such a file is usually a pipe, whose writer may take as long as it likes. */
const INHERITED = /^\/(dev\/stdin|(dev|proc\/self)\/fd\/\d+)$/;

const lane = Lane.of("user files");

/** The path is made absolute now, because the daemon leaves its first working directory. */
function nameOf(path: string): Bytes {
  if (path.includes("\0")) throw new Error("the path holds a NUL character");
  return encodeUtf8(path === "" || path.startsWith("/") ? path : resolve(path));
}

export function isTimeout(error: unknown): boolean {
  return errorCode(error) === "ETIMEDOUT";
}

/** For `catch`: turns every failure but a time-out into undefined. */
export function unlessHung(error: unknown): undefined {
  if (isTimeout(error)) throw error;
  return undefined;
}

export async function readUserFile(path: string, maxBytes = MAX_BYTES): Promise<Buffer> {
  const wait = INHERITED.test(path) ? "call" : "callInTime";
  const content = await lane[wait](readFile, nameOf(path), maxBytes + 1);
  if (content.length > maxBytes) throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB`);
  return content;
}

export async function readUserText(path: string, maxBytes = MAX_BYTES): Promise<Bytes> {
  return decodeSavedText(await readUserFile(path, maxBytes));
}

export async function statusOf(path: string, call = stat): Promise<FileStatus> {
  return lane.callInTime(call, nameOf(path));
}

/** Undefined if there is nothing at the path that this user can see. */
export function statusIfAny(path: string, call = stat): Promise<FileStatus | undefined> {
  return statusOf(path, call).catch(unlessHung);
}

export async function existing(paths: readonly string[]): Promise<string[]> {
  const found = await Promise.all(paths.map((path) => statusIfAny(path)));
  return paths.filter((_, index) => found[index]);
}

export async function realPathOf(path: string): Promise<string> {
  return decodeUtf8(await lane.callInTime(realpath, nameOf(path)));
}

/** Sorted. */
export async function namesIn(folder: string): Promise<string[]> {
  return (await lane.callInTime(readdir, nameOf(folder))).map(({ name }) => decodeUtf8(name)).sort();
}

/**
 * Completes "the folder X ...", or gives undefined if nothing is known against it. The answer is only advice, so it has
 * a lane of its own: any number of hung folders then cannot delay the files that a config needs.
 */
export async function problemWithFolder(path: string): Promise<string | undefined> {
  try {
    if (typeOf(await Lane.of("folder checks").callInTime(stat, nameOf(path))) === constants.S_IFDIR) return undefined;
  } catch (error) {
    if (isTimeout(error)) return `gave no answer for ${STALL_MS / 1000} s`;
    // A folder that this user may not look at can still be the daemon's.
    if (errorCode(error) === "EACCES") return undefined;
  }
  return "does not exist";
}
