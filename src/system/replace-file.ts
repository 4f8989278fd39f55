import { constants } from "node:fs";
import { asBytes, type Bytes } from "../message/bytes.js";
import { close, open, rename, sync, write } from "./file-calls.js";
import type { Lane } from "./lane.js";

const FLAGS = constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC;

/** Writes PATH.new and renames it, so that a reader or a crash finds the old content or the new. One caller at a time. */
export async function replaceFile(lane: Lane, path: Bytes, data: Buffer, mode = 0o600, synced = false): Promise<void> {
  const next = asBytes(`${path}.new`);
  const fd = await lane.call(open, next, FLAGS, mode);
  try {
    for (let rest = data; rest.length > 0; ) rest = rest.subarray(await lane.call(write, fd, rest));
    if (synced) await lane.call(sync, fd);
  } finally {
    await lane.call(close, fd);
  }
  await lane.call(rename, next, path);
}
