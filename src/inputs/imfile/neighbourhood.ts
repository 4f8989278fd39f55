/**
 * A file can be made and rotated away without ever being seen under its name: between two polls, or while the daemon is
 * down. So the rotations beside a log are noted while its name leads to the same file. Once the name leads to another
 * file, the rotations that were not noted are the ones that may have been missed.
 */
import type { Bytes } from "../../message/bytes.js";
import type { Inspection } from "../../system/inspect.js";
import { type Disk, splitPath } from "./disk.js";
import { FolderScan, type Found, unlessForbidden } from "./folder-scan.js";
import { type Listing, versionOf } from "./folders.js";
import type { FollowedFile } from "./followed-file.js";
import { missedRotations } from "./rotations.js";
import type { Scope } from "./scope.js";
import { HEAD_BYTES, type Neighbours } from "./state.js";

interface Followed {
  fileOf(file: Inspection): FollowedFile | undefined;
  mayBeAfterOldState(file: Inspection): boolean;
}

export class Neighbourhood {
  known: Neighbours | undefined = undefined;
  /** The folder's version, and the names of the rotations in it, when `known` was noted. */
  private noted: { readonly version: string; readonly names: string } | undefined = undefined;
  /** The log was empty then, so it may have been filled, copied and truncated since without a trace. */
  private wasEmpty = false;

  constructor(
    private readonly scope: Scope,
    private readonly followed: Followed,
    private readonly path: Bytes,
  ) {}

  /** The rotations that came after the last file that had the name, oldest first. */
  missedAfter(last: FollowedFile | undefined, scan: FolderScan, wasTruncated: boolean): Found[] {
    const { known, followed } = this;
    const suffixOf = ({ path }: Found): string => path.slice(scan.location.length);
    const anchor = scan.rotations.find(({ file }) => last?.is(file));
    const isNew = ({ file }: Found): boolean => {
      if (file.size === 0 || followed.fileOf(file)) return false;
      if (!known) return last !== undefined && followed.mayBeAfterOldState(file);
      // In a folder that has taken the place of another, nothing says that the rotations are recent.
      return (anchor !== undefined || known.folder === scan.listing?.inode) && !scan.isAmong(file, known);
    };
    const fresh = new Map(scan.rotations.filter(isNew).map((found) => [suffixOf(found), found]));
    // Copies that were made while the log seemed empty come before the last file.
    const after = anchor && !(wasTruncated && this.wasEmpty) ? suffixOf(anchor) : undefined;
    const missed = missedRotations([...fresh.keys()], scan.rotations.map(suffixOf), after);
    return missed.map((suffix) => fresh.get(suffix) as Found);
  }

  /**
   * Notes what lies beside a file that still has its name and its text, and so cannot be a later rotation of it.
   * Resolves with the copies that were made while it seemed to stay empty.
   */
  async update(current: FollowedFile, disk: Disk): Promise<Found[]> {
    const { location, cursor } = current;
    const [mark, { folders }] = [cursor.read, this.scope];
    const listing = await folders.list(splitPath(location)[0], disk.lane).catch(unlessForbidden);
    if (!listing) return [];
    const { version, names } = describe(listing, location);
    if (names === this.noted?.names && (!this.wasEmpty || names === "" || version === this.noted.version)) {
      this.wasEmpty &&= mark.offset === 0;
      return [];
    }
    const scan = await FolderScan.of(location, disk, folders);
    // The copies are found before the log is inspected, so that the inspection also proves that the log was not
    // truncated meanwhile.
    const copies = this.wasEmpty && mark.offset > 0 ? await scan.copiesOf(current) : [];
    const file = await disk.inspect(location, mark.offset);
    // Until the log's first bytes are read, neither a truncation nor a copy of it can be recognised.
    if (!file || mark.offset < Math.min(file.size, HEAD_BYTES)) return [];
    if (!current.is(file) || !cursor.continuesIn(file, mark)) return [];
    const missed = this.wasEmpty ? this.missedAfter(undefined, scan, true) : [];
    this.note(scan, mark.offset === 0);
    return missed.filter((found) => !copies.includes(found));
  }

  note(scan: FolderScan, isEmpty: boolean): void {
    const known = scan.asNeighbours(this.path);
    if (!known || !scan.listing) return;
    if (JSON.stringify(known) !== JSON.stringify(this.known)) this.scope.changed();
    [this.known, this.noted, this.wasEmpty] = [known, describe(scan.listing, scan.location), isEmpty];
  }

  /** Notes a rotated file that is done with, as it may have been empty when the others were noted. */
  add({ cursor: { fingerprint, read } }: FollowedFile): void {
    const { known } = this;
    if (!known || fingerprint.headLength === 0 || known.files.some(({ inode }) => inode === fingerprint.inode)) return;
    this.known = { ...known, files: [...known.files, { ...fingerprint, size: read.offset }] };
  }
}

function describe(listing: Listing, location: Bytes): { version: string; names: string } {
  return { version: versionOf(listing.status), names: listing.rotationsOf(splitPath(location)[1]).join("/") };
}
