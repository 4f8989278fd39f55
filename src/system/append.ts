import { constants } from "node:fs";
import type { Bytes } from "../message/bytes.js";
import { close, closeQuietly, type FileStatus, fstat, open, truncate, write } from "./file-calls.js";
import type { Lane } from "./lane.js";

const FLAGS = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NOCTTY;

export interface AppendOptions {
  /** For a new file. */
  readonly mode: number;
  /** Added to those for appending. */
  readonly flags?: number;
  /** Throws if the opened file must not be written. */
  readonly check?: (status: FileStatus) => void;
  /** Resolves once the data is written, and ignores a close that hangs or fails. */
  readonly closesQuietly?: boolean;
}

/**
 * Opens a file, appends and closes it. A write that fails leaves no part behind. A disk that hangs gives ETIMEDOUT,
 * and then the data may still reach the file later. If `data` is a function, it is given the size of the file.
 */
export async function appendOnce(
  lane: Lane,
  path: Bytes,
  data: Buffer | ((fileBytes: number) => Buffer),
  options: AppendOptions,
): Promise<void> {
  const fd = await lane.callInTime(open, path, FLAGS | (options.flags ?? 0), options.mode);
  let before: FileStatus | undefined;
  let written = 0;
  try {
    before = await lane.callInTime(fstat, fd);
    options.check?.(before);
    const bytes = typeof data === "function" ? data(before.size) : data;
    while (written < bytes.length) written += await lane.callInTime(write, fd, bytes.subarray(written));
  } catch (error) {
    if (before && written > 0) await lane.callInTime(truncate, fd, before.size).catch(() => undefined);
    // The lane holds this back until a hung call on the descriptor has returned.
    closeQuietly(lane, fd);
    throw error;
  }
  if (options.closesQuietly) closeQuietly(lane, fd);
  else await lane.callInTime(close, fd);
}
