/** The calls for a lane that a listener on a unix stream socket needs. */
import { once } from "node:events";
// biome-ignore lint/style/noRestrictedImports: These are the calls that a lane makes without the addon.
import * as fs from "node:fs";
import { connect } from "node:net";
import { type Bytes, decodeUtf8, toBuffer } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";
import { closeQuietly, unlessMissing } from "./file-calls.js";
import type { BlockingCall } from "./lane.js";

/** A crash leaves the socket file behind. */
async function isStale(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, "connect");
    return false;
  } catch (error) {
    return errorCode(error) === "ECONNREFUSED";
  } finally {
    probe.destroy();
  }
}

/**
 * Removes a socket file that nobody listens on, or any if `replacesLive` is 1, and gives a descriptor that is bound to
 * the path. Without the addon it gives undefined, and the caller has Node bind the path.
 */
export const bindStreamSocket: BlockingCall<[path: Bytes, replacesLive: number], number | undefined> = {
  name: "bindStreamSocket",
  decode: (fd) => fd,
  async portable(bytes, replacesLive) {
    const path = decodeUtf8(bytes);
    const found = await fs.promises.lstat(path).catch(unlessMissing);
    if (found?.isSocket() && (replacesLive === 1 || (await isStale(path)))) await fs.promises.unlink(path);
    return undefined;
  },
  discard(fd, lane) {
    if (fd !== undefined) closeQuietly(lane, fd);
  },
};

/** An id of -1 stays as it is. */
export const setPermissions: BlockingCall<[path: Bytes, mode: number, uid: number, gid: number], void> = {
  name: "setPermissions",
  decode: () => undefined,
  async portable(path, mode, uid, gid) {
    if (uid !== -1 || gid !== -1) await fs.promises.chown(toBuffer(path), uid, gid);
    await fs.promises.chmod(toBuffer(path), mode);
  },
};
