import { type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { describeError, errorCode } from "../../support/errors.js";
import { type FolderListener, watchFolder } from "../../system/inotify.js";
import type { Lane } from "../../system/lane.js";
import { splitPath } from "./disk.js";
import type { Scope } from "./scope.js";

/** The folders that one task listens to. It renews them at each step, as a path may lead to another folder by then. */
export class Watches {
  private held: (() => void)[] = [];

  constructor(
    private readonly scope: Scope,
    private readonly listener: FolderListener,
  ) {}

  /** Keeps the watches that `step` adds, in place of the earlier ones. If it fails, the earlier ones stay. */
  async renew<Result>(step: () => Promise<Result>): Promise<Result> {
    const earlier = this.held.length;
    try {
      const result = await step();
      for (const end of this.held.splice(0, earlier)) end();
      return result;
    } catch (error) {
      for (const end of this.held.splice(earlier)) end();
      throw error;
    }
  }

  /** If the folder is missing, it watches the nearest existing folder above, to learn when the missing one is made. */
  async add(lane: Lane, folder: Bytes, name: Bytes, listener = this.listener): Promise<void> {
    if (!this.scope.watchesFolders) return;
    try {
      this.held.push(await watchFolder(lane, folder, name, listener));
      if (this.scope.tasks.stopped) this.close();
    } catch (error) {
      const code = errorCode(error);
      if (code === "ETIMEDOUT") throw error;
      if (code === "ENOENT" || code === "ENOTDIR") return this.addAbove(lane, folder, name, listener);
      const text = `cannot watch ${decodeUtf8(folder)}, so it is only polled: ${describeError(error)}`;
      this.scope.context.account.notice("discovery", text);
    }
  }

  close(): void {
    for (const end of this.held.splice(0)) end();
  }

  private async addAbove(lane: Lane, folder: Bytes, name: Bytes, listener: FolderListener): Promise<void> {
    const [above, missing] = splitPath(folder.slice(0, -1));
    if (above === "") return;
    await this.add(lane, above, missing, (event) => event !== "written" && listener("unknown", missing));
    // The folder may have come before the watch above it did.
    const end = await watchFolder(lane, folder, name, listener).catch(() => undefined);
    if (end) this.held.push(end);
    if (this.scope.tasks.stopped) this.close();
  }
}
