/** Opens a path for appending, and makes the file and its folders as the config says. */
import { constants } from "node:fs";
import { dirname } from "node:path";
import { asBytes, type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { describeError, errorCode } from "../../support/errors.js";
import * as fs from "../../system/file-calls.js";
import type { Lane } from "../../system/lane.js";
import type { Creation, FileSettings } from "./model.js";

const { O_APPEND, O_CREAT, O_DIRECTORY, O_EXCL, O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_RDWR, O_WRONLY } =
  constants;
const APPEND = O_APPEND | O_NOCTTY | O_NONBLOCK;

export function folderOf(path: Bytes): Bytes {
  return asBytes(dirname(path));
}

/** A handler that turns one kind of error into another attempt. */
function on<Value>(code: string, instead: () => Promise<Value>): (error: unknown) => Promise<Value> {
  return (error) => (errorCode(error) === code ? instead() : Promise.reject(error));
}

function refuseLink(): Promise<never> {
  return Promise.reject(
    Object.assign(new Error("it is a symbolic link, and followSymlinks is off"), { code: "ELOOP" }),
  );
}

export class Opener {
  private readonly flags: number;

  constructor(
    private readonly lane: Lane,
    private readonly settings: FileSettings,
  ) {
    this.flags = APPEND | (settings.followsLinks === false ? O_NOFOLLOW : 0);
  }

  open(path: Bytes): Promise<number> {
    const { kind, file } = this.settings;
    // Holding a pipe's reading end too lets its reader come and go.
    const opened = this.lane.call(fs.open, path, this.flags | (kind === "pipe" ? O_RDWR : O_WRONLY), 0);
    if (file === undefined) return opened;
    const created = opened.catch(on("ENOENT", () => this.create(path, file)));
    return this.flags & O_NOFOLLOW ? created.catch(on("ELOOP", refuseLink)) : created;
  }

  private async create(path: Bytes, creation: Creation): Promise<number> {
    const open = (flags: number): Promise<number> =>
      this.lane.call(fs.open, path, this.flags | O_WRONLY | O_CREAT | flags, creation.mode);
    let fd: number;
    try {
      fd = await this.inFolder(path, () => open(O_EXCL));
    } catch (error) {
      // Another program was quicker, or the path is a link to a file that is yet to be made.
      return on("EEXIST", () => open(0))(error);
    }
    try {
      await this.adopt(fd, path, creation);
      return fd;
    } catch (error) {
      await this.lane.call(fs.close, fd);
      throw error;
    }
  }

  /** Makes something, and first its folder if that turns out to be missing. */
  private inFolder<Value>(path: Bytes, make: () => Promise<Value>): Promise<Value> {
    const { folder } = this.settings;
    if (folder === undefined || folderOf(path) === path) return make();
    return make().catch(on("ENOENT", () => this.makeFolder(folderOf(path), folder).then(make)));
  }

  private async makeFolder(path: Bytes, creation: Creation): Promise<void> {
    try {
      await this.inFolder(path, () => this.lane.call(fs.mkdir, path, creation.mode));
    } catch (error) {
      if (errorCode(error) === "EEXIST") return;
      throw error;
    }
    if (!this.settings.sync && !hasOwner(creation)) return;
    const fd = await this.lane.call(fs.open, path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
    await this.adopt(fd, path, creation).finally(() => this.lane.call(fs.close, fd));
  }

  /** Gives what was just made its owner, and under `sync` makes its name last. */
  private async adopt(fd: number, path: Bytes, creation: Creation): Promise<void> {
    const { lane, settings } = this;
    try {
      if (hasOwner(creation)) await lane.call(fs.chown, fd, creation.uid, creation.gid);
    } catch (error) {
      const text = `cannot set the owner of ${decodeUtf8(path)}: ${describeError(error)}`;
      if (settings.failOnChownFailure) {
        // Left in place, it would pass for an existing file at the next attempt, and be written after all.
        await lane.call(fs.remove, path).catch(() => undefined);
        throw Object.assign(new Error(`${text} (failOnChownFailure is on)`), { code: errorCode(error) });
      }
      settings.account.notice("chown", text);
    }
    // Not every folder can be read or synced, which is no reason to refuse the file.
    if (settings.sync) await fs.syncFolder(lane, folderOf(path)).catch(() => undefined);
  }
}

function hasOwner({ uid, gid }: Creation): boolean {
  return uid >= 0 || gid >= 0;
}
