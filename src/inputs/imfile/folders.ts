/** Lists folders for all the names of an input, so that thousands of files in one folder share a listing. */
import { constants } from "node:fs";
import { asBytes, type Bytes } from "../../message/bytes.js";
import { nextSlice, sliceIsOver } from "../../support/time-slice.js";
import { monotonicMs } from "../../support/timing.js";
import { type FileStatus, type FolderEntry, lstat, readdir, stat } from "../../system/file-calls.js";
import type { Lane } from "../../system/lane.js";
import { unlessAbsent } from "./disk.js";
import { logsOf } from "./rotations.js";

/**
 * Two changes that lie this close together may leave a folder with the same ctime. The coarse value is for file systems
 * that keep whole seconds.
 */
const FINE_GRAIN_MS = 20;
const COARSE_GRAIN_MS = 2000;
const STATS_AT_ONCE = 256;

export class Listing {
  /** In decimal. */
  readonly inode: string;
  private rotations: Map<Bytes, Bytes[]> | undefined = undefined;
  private inodes: Promise<Map<string, Bytes>> | undefined = undefined;

  constructor(
    readonly folder: Bytes,
    readonly status: FileStatus,
    readonly entries: readonly FolderEntry[],
  ) {
    this.inode = String(status.ino);
  }

  /** The names that a rotation of that name might have. */
  rotationsOf(name: Bytes): readonly Bytes[] {
    if (!this.rotations) {
      this.rotations = new Map();
      for (const file of this.files) {
        for (const log of logsOf(file)) {
          if (!this.rotations.get(log)?.push(file)) this.rotations.set(log, [file]);
        }
      }
    }
    return this.rotations.get(name) ?? [];
  }

  /** The path of the file with that inode, whatever its name. */
  async pathOf(inode: string, lane: Lane): Promise<Bytes | undefined> {
    this.inodes ??= this.readInodes(lane);
    return (await this.inodes).get(inode);
  }

  private get files(): Bytes[] {
    return this.entries.filter(({ type }) => type === constants.S_IFREG || type === 0).map(({ name }) => name);
  }

  private async readInodes(lane: Lane): Promise<Map<string, Bytes>> {
    const inodes = new Map<string, Bytes>();
    const add = async (name: Bytes): Promise<void> => {
      const path = asBytes(this.folder + name);
      // Trouble with another file of the folder is no reason to give up the search.
      const status = await lane.callInTime(lstat, path).catch(() => undefined);
      if (status) inodes.set(String(status.ino), path);
    };
    for (const { files } = this; files.length > 0; ) {
      if (sliceIsOver()) await nextSlice();
      await Promise.all(files.splice(0, STATS_AT_ONCE).map(add));
    }
    return inodes;
  }
}

interface Cached {
  readonly version: string;
  /** A listing begun after this time holds every change that the version stands for. */
  readonly settledAtMs: number;
  readonly begunAtMs: number;
  readonly listing: Promise<Listing | undefined>;
}

export function versionOf(status: FileStatus | undefined): string {
  return `${status?.dev} ${status?.ino} ${status?.ctimeMs}`;
}

export class Folders {
  private readonly cache = new Map<Bytes, Cached>();

  /** What the folder holds now. Undefined if it is not there. */
  async list(folder: Bytes, lane: Lane): Promise<Listing | undefined> {
    const askedAtMs = monotonicMs();
    const status = await lane.callInTime(stat, folder).catch(unlessAbsent);
    if (!status) return undefined;
    const version = versionOf(status);
    const cached = this.cache.get(folder);
    const same = cached?.version === version ? cached : undefined;
    if (same && same.begunAtMs >= Math.min(askedAtMs, same.settledAtMs)) return same.listing;
    const begunAtMs = monotonicMs();
    const grainMs = status.ctimeMs % 1000 === 0 ? COARSE_GRAIN_MS : FINE_GRAIN_MS;
    const listing = lane.callInTime(readdir, folder).then((all) => new Listing(folder, status, all), unlessAbsent);
    this.cache.set(folder, { version, settledAtMs: same?.settledAtMs ?? begunAtMs + grainMs, begunAtMs, listing });
    listing.catch(() => this.cache.delete(folder));
    return listing;
  }

  /** Called at each poll, as some file systems do not update a folder's ctime when its entries change. */
  forget(): void {
    this.cache.clear();
  }
}
