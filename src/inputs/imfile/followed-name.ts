/** One name that the pattern matches, and the files that have had it: new, rotated, truncated and remembered ones. */
import { constants } from "node:fs";
import { asBytes, type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { type FileStatus, lstat, readlink, stat, typeOf } from "../../system/file-calls.js";
import type { Inspection } from "../../system/inspect.js";
import { type Disk, splitPath, unlessAbsent } from "./disk.js";
import type { FileSet } from "./file-set.js";
import { FolderScan, type Found } from "./folder-scan.js";
import { FollowedFile, type Owner } from "./followed-file.js";
import { Neighbourhood } from "./neighbourhood.js";
import type { Scope } from "./scope.js";
import { fingerprintOf, type Position } from "./state.js";
import { Task } from "./tasks.js";
import { Watches } from "./watches.js";

/** The most symbolic links that the kernel follows in one path. */
const MAX_LINKS = 40;
/**
 * How many finished files are remembered for one name. Two cover a mount that drops out and returns: the file on the
 * mount, and the file that was written in the folder beneath it meanwhile.
 */
const MAX_KEPT = 2;

export class FollowedName implements Owner {
  /** Oldest first. A finished file stays until its lines are safe. */
  files: FollowedFile[] = [];
  readonly neighbourhood: Neighbourhood;
  /** No file has this name and none is being read, so it is not polled until the discovery reports it again. */
  isDormant = false;
  /** The last file that had the name. It may have passed to another name since. */
  private last: FollowedFile | undefined = undefined;
  private readonly task: Task;
  private readonly watches: Watches;

  constructor(
    private readonly scope: Scope,
    private readonly set: FileSet,
    readonly path: Bytes,
    private device: bigint | undefined,
    private atStart: boolean,
  ) {
    this.neighbourhood = new Neighbourhood(scope, set, path);
    this.task = new Task(scope.tasks, () => this.disk.looks.run(this.task.isFailing, () => this.step()));
    this.watches = new Watches(scope, (event) => {
      if (event === "written" && this.current) this.current.read();
      else void this.look();
    });
  }

  look(): Promise<void> {
    this.isDormant = false;
    return this.task.request();
  }

  add(position: Position): FollowedFile {
    const file = new FollowedFile(this.scope, this, position);
    if (!this.current) file.predecessor = this.last;
    this.files.push(file);
    this.set.index(file);
    if (!this.current) this.last = file;
    return file;
  }

  tidy(): void {
    const done = this.files.filter(({ state, cursor }) => state === "finished" && cursor.checkpoint.settled);
    const mayReturn = (file: FollowedFile): boolean => !file.fate && (file === this.last || !file.isLocated);
    const kept = done.filter(mayReturn).slice(-MAX_KEPT);
    for (const file of done) {
      if (kept.includes(file)) this.set.keep(file);
      else this.set.forget(file);
      if (file.isLocated) this.neighbourhood.add(file);
    }
  }

  close(): void {
    this.task.end();
    this.watches.close();
    for (const file of this.files) file.close();
  }

  private get disk(): Disk {
    return this.scope.disk(this.device);
  }

  private get current(): FollowedFile | undefined {
    return this.last?.owner === this && this.last.state === "named" ? this.last : undefined;
  }

  private async step(): Promise<void> {
    if (this.scope.tasks.stopped) return;
    const { location, status } = await this.watches.renew(() => this.resolve());
    const { current } = this;
    if (current && status && current.device === status.dev && current.cursor.fingerprint.inode === `${status.ino}`) {
      current.stillNamed(location, status);
      if (this.files.some(({ state }) => state === "lost")) await this.search(await this.scanFolderOf(location));
      await this.catchUp(await this.neighbourhood.update(current, this.disk));
    } else {
      current?.loseName();
      this.device = status?.dev ?? this.device;
      await this.followReplacement(location, status);
    }
    this.atStart = false;
    this.tidy();
    const isVacant = !status && location === this.path;
    if (!isVacant || this.task.due || this.set.isOnlyName || this.files.some(({ state }) => state !== "finished"))
      return;
    this.isDormant = true;
    this.watches.close();
    this.set.dropIfUnused(this);
  }

  /** Follows links one at a time, so that each is watched, also one that leads nowhere just now. */
  private async resolve(): Promise<{ location: Bytes; status: FileStatus | undefined }> {
    const { lane } = this.disk;
    let location = this.path;
    for (let links = 0; links < MAX_LINKS; links++) {
      const [folder, name] = splitPath(location);
      await this.watches.add(lane, folder, name);
      const status = await lane.callInTime(lstat, location).catch(unlessAbsent);
      const type = status && typeOf(status);
      if (type !== constants.S_IFLNK) return { location, status: type === constants.S_IFREG ? status : undefined };
      const target = await lane.callInTime(readlink, location).catch(unlessAbsent);
      if (target !== undefined) location = target.startsWith("/") ? target : asBytes(folder + target);
    }
    this.scope.context.account.notice("discovery", `${decodeUtf8(this.path)} is a loop of links`);
    return { location: this.path, status: undefined };
  }

  private scanFolderOf(location: Bytes): Promise<FolderScan> {
    return FolderScan.of(location, this.disk, this.scope.folders);
  }

  /**
   * The name leads to another file than before, or to none. The new file is inspected before the folder is scanned, so
   * that every earlier file of this name shows among the rotations.
   */
  private async followReplacement(location: Bytes, status: FileStatus | undefined): Promise<void> {
    const file = status && (await this.disk.inspect(location));
    const scan = await this.scanFolderOf(location);
    // An empty file looks the same before and after copytruncate. It is therefore forgotten, and followed anew once the
    // copies are read.
    const empty = this.files.find((one) => file && !one.isReadable && one.is(file) && one.cursor.read.offset === 0);
    if (empty) this.set.forget(empty);
    const wasTruncated = this.last?.fate === "truncated";
    await this.search(scan);
    const isAway = this.files.some(({ isFolderAway }) => isFolderAway);
    const missed = this.current ? [] : this.neighbourhood.missedAfter(this.last, scan, wasTruncated);
    // If the folder has vanished, the rotations that were noted in it are kept for when it returns.
    if (!isAway || scan.rotations.length > 0) this.neighbourhood.note(scan, file?.size === 0);
    await this.catchUp(missed);
    if (file && !this.current) await this.adopt({ path: location, folder: scan.listing?.inode, file });
  }

  private async search(scan: FolderScan): Promise<void> {
    for (const file of this.files.filter(({ isLocated }) => !isLocated)) {
      await file.learnFate();
      const isFree = (other: Inspection): boolean => this.set.fileOf(other) === undefined;
      const found = (await scan.findInode(file)) ?? (await scan.findCopy(file, this.neighbourhood.known, isFree));
      const isFolderAway = !found && (await scan.isFolderAway(file));
      // During the waits, another name may have taken this file, or the one that was found.
      if (file.owner !== this || file.isLocated || !this.files.includes(file)) continue;
      if (found && (file.is(found.file) || isFree(found.file))) {
        this.place(file, found, found.path === scan.location ? "named" : "rotated");
      } else file.notFound(isFolderAway);
    }
  }

  private place(file: FollowedFile, found: Found, state: "named" | "rotated"): void {
    if (state === "named" && this.last !== file) this.current?.loseName();
    if (state === "named") this.last = file;
    this.set.unindex(file);
    file.foundAt(found.path, found.folder, found.file, state);
    this.set.index(file);
  }

  private follow(found: Found, offset: number, state: "named" | "rotated"): Promise<void> {
    const file = this.add({ path: this.path, ...fingerprintOf(found.file), offset });
    this.place(file, found, state);
    return file.hold();
  }

  /** Follows rotations that were never seen under the name. */
  private async catchUp(missed: readonly Found[]): Promise<void> {
    await Promise.all(missed.map((found) => this.follow(found, 0, "rotated")));
  }

  private async adopt(found: Found): Promise<void> {
    const known = this.set.fileOf(found.file);
    if (known && (await this.stillHasName(known))) return known.read();
    const mark = known?.cursor.read;
    const again = mark && (await this.disk.inspect(found.path, mark.offset));
    if (this.set.fileOf(found.file) !== known || (known && !(again && known.is(again)))) return void this.look();
    if (known && again && (known.isReadable || known.cursor.continuesIn(again, mark))) {
      this.set.move(known, this);
      return this.place(known, found, "named");
    }
    if (known) known.fate = "truncated";
    const { ignoreOlderThan } = this.scope.values;
    if (ignoreOlderThan > 0 && Date.now() - found.file.mtimeMs > ignoreOlderThan * 1000) return;
    await this.follow(found, this.atStart ? this.set.firstOffset(this.path, found.file) : 0, "named");
  }

  /** A file with two names that match is read under the first. */
  private async stillHasName({ owner, state, device, cursor }: FollowedFile): Promise<boolean> {
    if (owner === this || state !== "named") return false;
    const status = await this.disk.lane.callInTime(stat, owner.path).catch(unlessAbsent);
    return status !== undefined && status.dev === device && `${status.ino}` === cursor.fingerprint.inode;
  }
}
