/** One scan of the files beside a log, and the search among them for a followed file that is no longer where it was. */
import { asBytes, type Bytes } from "../../message/bytes.js";
import { errorCode } from "../../support/errors.js";
import { stat } from "../../system/file-calls.js";
import type { Inspection } from "../../system/inspect.js";
import { type Disk, splitPath, unlessAbsent } from "./disk.js";
import { type Folders, type Listing, versionOf } from "./folders.js";
import type { FollowedFile } from "./followed-file.js";
import { beginsAs, fingerprintOf, HEAD_BYTES, hasInodeOf, type Neighbour, type Neighbours } from "./state.js";

/** A rotation that is under way renames files between the listing of a folder and their opening. */
const MAX_LOOKS = 100;
const MAX_SEARCHES = 3;

export interface Found {
  readonly path: Bytes;
  /** The inode of its folder. */
  readonly folder: string | undefined;
  readonly file: Inspection;
}

/** For `catch`: a neighbour or a folder that may not be read is passed over. */
export function unlessForbidden(error: unknown): undefined {
  if (errorCode(error) !== "EACCES") throw error;
  return undefined;
}

export class FolderScan {
  private constructor(
    private readonly disk: Disk,
    private readonly folders: Folders,
    /** The log's own path, behind its links. */
    readonly location: Bytes,
    readonly listing: Listing | undefined,
    /** The files that are named like rotations of it. */
    readonly rotations: readonly Found[],
  ) {}

  static async of(location: Bytes, disk: Disk, folders: Folders): Promise<FolderScan> {
    const [folder, name] = splitPath(location);
    let before = "";
    for (let look = 1; ; look++) {
      const listing = await folders.list(folder, disk.lane).catch(unlessForbidden);
      const paths = (listing?.rotationsOf(name) ?? []).map((one) => asBytes(folder + one));
      const files = await Promise.all(paths.map((path) => disk.inspect(path).catch(unlessForbidden)));
      const found = paths.flatMap((path, at) => (files[at] ? [{ path, folder: listing?.inode, file: files[at] }] : []));
      const scan = new FolderScan(disk, folders, location, listing, found);
      // If other files keep changing the folder, it is enough that two scans find the same rotations.
      const seen = paths.map((path, at) => `${path} ${files[at]?.inode}`).join();
      if (seen === before || look === MAX_LOOKS) return scan;
      const now = await disk.lane.callInTime(stat, folder).catch(unlessAbsent);
      if (found.length === paths.length && versionOf(now) === versionOf(listing?.status)) return scan;
      before = seen;
    }
  }

  /** An empty file is left out, as nothing would tell it from a later one with its inode. */
  asNeighbours(path: Bytes): Neighbours | undefined {
    const files = this.rotations.flatMap(({ file }) =>
      file.size > 0 ? [{ ...fingerprintOf(file), size: file.size }] : [],
    );
    return this.listing && { path, folder: this.listing.inode, files };
  }

  /** Whether a file is one of those known, or the copy of one that is gone, as after a restore. */
  isAmong(file: Inspection, known: Neighbours | undefined): boolean {
    const isGone = (one: Neighbour): boolean => !this.rotations.some((it) => hasInodeOf(it.file, one));
    const isIt = (one: Neighbour): boolean =>
      (hasInodeOf(file, one) || (file.size === one.size && isGone(one))) && beginsAs(file, one);
    return known?.files.some(isIt) ?? false;
  }

  /** Whether the folder in which a file was is missing, or is another one, as under a mount that has dropped out. */
  async isFolderAway({ location, folder }: FollowedFile): Promise<boolean> {
    const listing = await this.listingAt(location);
    return folder === undefined ? !listing?.entries.length : listing?.inode !== folder;
  }

  /** Finds its inode, under any name in its folder or in the log's. */
  async findInode(wanted: FollowedFile): Promise<Found | undefined> {
    const { cursor, location } = wanted;
    if (wanted.fate !== undefined) return undefined;
    const check = async (path: Bytes | undefined): Promise<Found | undefined> => {
      const mark = cursor.read;
      const file = path && (await this.disk.inspect(path, mark.offset).catch(this.unlessNeighbour(path)));
      if (!file || !wanted.is(file) || !(wanted.isReadable || cursor.continuesIn(file, mark))) return undefined;
      // Nothing but the time of birth tells an empty file from a later one with its inode.
      const isSure = cursor.fingerprint.headLength > 0 || cursor.fingerprint.birth !== undefined || wanted.isReadable;
      if (!isSure && !path.startsWith(location.replace(/\.[^./]*$/, ""))) return undefined;
      return { path, folder: (await this.listingAt(path))?.inode, file };
    };
    const rotated = this.rotations.find(({ file }) => wanted.is(file))?.path;
    for (const path of new Set([rotated, this.location, location])) {
      const found = await check(path);
      if (found) return found;
    }
    // An open file is read wherever it is, which spares the look at every file of the folder.
    for (let look = 0; look < MAX_SEARCHES && !wanted.isReadable; look++) {
      const listings = look === 0 ? [await this.listingAt(location), this.listing] : [await this.list(location)];
      for (const listing of new Set(listings)) {
        const found = await check(await listing?.pathOf(cursor.fingerprint.inode, this.disk.lane));
        if (found) return found;
      }
      if (listings[0] === (await this.list(location))) break;
    }
    return undefined;
  }

  /** Finds its text in another inode that `isFree`: under the log's own name, or among the rotations. */
  async findCopy(
    wanted: FollowedFile,
    known: Neighbours | undefined,
    isFree: (file: Inspection) => boolean,
  ): Promise<Found | undefined> {
    const { cursor, device } = wanted;
    const [mark, folder] = [cursor.read, this.listing?.inode];
    if (cursor.fingerprint.headLength === 0 || wanted.fate === "deleted") return undefined;
    // A few matching bytes prove little, as every new file of a log may begin with the same lines.
    const isLongEnough = mark.offset >= HEAD_BYTES;
    const named = await this.disk.inspect(this.location, mark.offset).catch(unlessForbidden);
    if (named && wanted.fate === undefined && isFree(named) && cursor.continuesIn(named, mark)) {
      const wasMoved = folder !== wanted.folder || (device === undefined ? isLongEnough : device !== named.dev);
      if (wasMoved) return { path: this.location, folder, file: named };
    }
    if (wanted.isReadable || wanted.state === "finished") return undefined;
    let shorter: Found | undefined;
    for (const found of this.rotations) {
      const isNew = !this.isAmong(found.file, known);
      if (!isFree(found.file) || !beginsAs(found.file, cursor.fingerprint) || !(isNew || isLongEnough)) continue;
      const file = await this.disk.inspect(found.path, mark.offset);
      if (file && cursor.continuesIn(file, mark)) return { ...found, file };
      if (isNew && found.file.size < mark.offset) shorter ??= found;
    }
    // A copy can be shorter than what was read, if lines were written and read between the copying and the truncation.
    return shorter;
  }

  /**
   * The rotations whose text the log still has. Their last bytes are compared, as different files may begin with the
   * same header or hole.
   */
  async copiesOf({ cursor }: FollowedFile): Promise<Found[]> {
    const copies: Found[] = [];
    for (const found of this.rotations.filter(({ file }) => beginsAs(file, cursor.fingerprint))) {
      const copy = await this.disk.inspect(found.path, found.file.size);
      const log = await this.disk.inspect(this.location, found.file.size);
      if (!copy || !log || copy.tail.equals(log.tail)) copies.push(found);
    }
    return copies;
  }

  /**
   * A neighbour that may not be read is passed over. For the log itself that is an error, so its position is kept until
   * it can be read.
   */
  private unlessNeighbour(path: Bytes): (error: unknown) => undefined {
    return path === this.location ? unlessAbsent : unlessForbidden;
  }

  private async listingAt(path: Bytes): Promise<Listing | undefined> {
    return splitPath(path)[0] === splitPath(this.location)[0] ? this.listing : this.list(path);
  }

  private list(path: Bytes): Promise<Listing | undefined> {
    return this.folders.list(splitPath(path)[0], this.disk.lane).catch(unlessForbidden);
  }
}
