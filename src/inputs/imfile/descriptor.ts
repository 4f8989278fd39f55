import type { Bytes } from "../../message/bytes.js";
import type { DescriptorHolder } from "../../system/descriptors.js";
import type { Inspection } from "../../system/inspect.js";
import { type Disk, type Handle, unlessAbsent } from "./disk.js";

/**
 * A file's descriptor. It waits for a free place in the pool, opens the file, and frees the place when it is closed.
 */
export class Descriptor implements DescriptorHolder {
  /** Resolves with undefined if the path does not lead to the file. */
  readonly opened: Promise<Handle | undefined>;
  isClosed = false;
  /** Set once the file has left its path, so that it could not be opened again. */
  cannotReopen = false;
  private users = 0;

  constructor(
    private readonly disk: Disk,
    readonly path: Bytes,
    isWanted: (file: Inspection) => boolean,
  ) {
    this.opened = this.open(path, isWanted);
  }

  /**
   * Runs a step on the open file, during which the pool cannot reclaim the descriptor. Resolves with undefined if the
   * descriptor is closed, or the file could not be opened.
   */
  async use<Result>(step: (handle: Handle) => Promise<Result>): Promise<Result | undefined> {
    this.users++;
    try {
      const handle = await this.opened;
      return handle && !this.isClosed ? await step(handle) : undefined;
    } finally {
      this.users--;
    }
  }

  giveBack(): boolean {
    if (this.users > 0 || this.cannotReopen) return false;
    this.close();
    return true;
  }

  /** Closes the descriptor if another file is waiting for one. */
  releaseIfScarce(): void {
    if (this.disk.pool.isScarce) this.giveBack();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    void this.opened
      .then((handle) => handle?.close())
      .catch(() => undefined)
      .then(() => this.disk.pool.release(this));
  }

  private async open(path: Bytes, isWanted: (file: Inspection) => boolean): Promise<Handle | undefined> {
    let handle: Handle | undefined;
    this.users++;
    try {
      await this.disk.pool.acquire(this);
      handle = this.isClosed ? undefined : await this.disk.open(path);
      const file = await handle?.inspect().catch(unlessAbsent);
      if (file && isWanted(file)) return handle;
    } catch (error) {
      this.abandon(handle);
      throw error;
    } finally {
      this.users--;
    }
    this.abandon(handle);
    return undefined;
  }

  private abandon(handle: Handle | undefined): void {
    this.isClosed = true;
    void Promise.resolve(handle?.close()).then(() => this.disk.pool.release(this));
  }
}
