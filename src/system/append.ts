import { constants } from "node:fs";
import type { Bytes } from "../message/bytes.js";
import { close, type FileStatus, fstat, open, truncate, write } from "./file-calls.js";
import type { Lane } from "./lane.js";

const FLAGS = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NOCTTY;

export interface AppendOptions {
  /** For a new file. */
  readonly mode: number;
  /** Added to those for appending. */
  readonly flags?: number;
  /** Throws if the opened file must not be written. */
  readonly check?: (status: FileStatus) => void;
}

/**
 * Opens a file, appends and closes it. A write that fails leaves no part behind. A disk that hangs gives ETIMEDOUT,
 * and then the data may still reach the file later.
 */
export async function appendOnce(lane: Lane, path: Bytes, data: Buffer, options: AppendOptions): Promise<void> {
  const fd = await lane.callInTime(open, path, FLAGS | (options.flags ?? 0), options.mode);
  let before: FileStatus | undefined;
  let written = 0;
  try {
    before = await lane.callInTime(fstat, fd);
    options.check?.(before);
    while (written < data.length) written += await lane.callInTime(write, fd, data.subarray(written));
  } catch (error) {
    if (before && written > 0) await lane.callInTime(truncate, fd, before.size).catch(() => undefined);
    // The lane holds this back until a hung call on the descriptor has returned.
    lane.call(close, fd).catch(() => undefined);
    throw error;
  }
  await lane.callInTime(close, fd);
}
