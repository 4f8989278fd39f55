import type { Bytes } from "../../message/bytes.js";
import type { DescriptorHolder } from "../../system/descriptors.js";
import type { Inspection } from "../../system/inspect.js";
import { type Disk, type Handle, unlessAbsent } from "./disk.js";

/** A file's descriptor, from its turn in the pool until it is closed. */
export class Descriptor implements DescriptorHolder {
  /** Resolves with undefined if the path does not lead to the file. */
  readonly opened: Promise<Handle | undefined>;
  isClosed = false;
  /** Set once the file has left its path, so that it could not be opened again. */
  isOnlyWayIn = false;
  private users = 0;

  constructor(
    private readonly disk: Disk,
    readonly path: Bytes,
    isWanted: (file: Inspection) => boolean,
  ) {
    this.opened = this.open(path, isWanted);
  }

  /** It is not given back during the step. Resolves with undefined if it is closed, or could not be opened. */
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
    if (this.users > 0 || this.isOnlyWayIn) return false;
    this.close();
    return true;
  }

  /** Gives another file its turn, if one waits. */
  giveWay(): void {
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
