import { constants } from "node:fs";
import { join, relative } from "node:path";
import { type Bytes, decodeUtf8, encodeUtf8 } from "../../message/bytes.js";
import { describeError, errorCode } from "../../support/errors.js";
import { hasWildcard, segmentMatcher } from "../../support/glob.js";
import { lstat, readdir, stat, typeOf, unlessMissing } from "../../system/file-calls.js";
import type { Lane } from "../../system/lane.js";
import { type Place, pathOf } from "../../system/socket-files.js";
import type { Checker } from "./checker.js";

/** Each costs a descriptor and an inotify watch. Further ones get no socket, and a notice. */
export const MAX_JAILS = 10_000;
/**
 * A folder's ctime is coarse, so a second change may leave it as it is. The folder is therefore scanned this many times
 * after each change.
 */
const SCANS_AFTER_A_CHANGE = 3;
/** Changes below the first wildcard show only in a scan, so scans are spread out to this many folders a poll. */
const FOLDERS_A_POLL = 20;
/** After these errors, what a folder holds is unknown. After any other, a jail's folder counts as empty. */
const INCONCLUSIVE = ["ETIMEDOUT", "EMFILE", "ENFILE", "ENOMEM", "EAGAIN"];
const { S_IFDIR, S_IFLNK } = constants;

export interface Jail {
  /** The name of the folder that matched the pattern's last wildcard. */
  readonly name: string;
  readonly place: Place;
}

export interface JailEvents {
  /** Resolves after the first attempt to bind. */
  found(jail: Jail): Promise<void>;
  /** Gets the sockets' paths. No jail of the same folder is reported as found until it resolves. */
  lost(paths: readonly string[]): Promise<void>;
  /** A symbolic link matched, and was left out. */
  linkFound(path: string): void;
  overflowed(): void;
  /** Says why the folder of jails cannot be listed, or that it can. */
  rootListed(failure: string | undefined): void;
  /** The same for a folder between the folder of jails and a jail. */
  folderListed(path: string, failure: string | undefined): void;
}

/** A jail, or a folder on the way to jails, as it was last listed. */
class Folder {
  readonly children = new Map<string, Folder>();
  links: ReadonlySet<string> = new Set();
  lane: Lane | undefined = undefined;
  isBusy = false;
  isGone = false;

  /** The names lead from the root to it. */
  constructor(readonly names: readonly string[]) {}
}

/**
 * A lane groups calls by the text up to the last slash. With a final slash, a folder that hangs does not count against
 * the folders beside it.
 */
function asFolder(path: string): Bytes {
  return encodeUtf8(join(path, "/"));
}

function segmentsOf(path: string): string[] {
  return path.split("/").filter((segment) => segment !== "" && segment !== ".");
}

/** The name of the folder in the path that matches the pattern's last wildcard, or else its last part. */
export function jailNameOf(pattern: string, path: string): string {
  const segments = segmentsOf(pattern);
  const index = segments.findLastIndex(hasWildcard);
  return segmentsOf(path)[index < 0 ? segments.length - 1 : index] ?? "";
}

/**
 * Finds the folders that match a pattern. From its first wildcard on, no link is followed.
 * Each folder is listed by itself. One that hangs keeps the jails that it had, and holds up no other.
 */
export class JailFinder {
  private readonly root: string;
  private readonly rootPath: Bytes;
  private readonly matchers: readonly ((name: string) => boolean)[];
  private readonly inside: readonly string[];
  private readonly top = new Folder([]);
  /** How many folders are known at each depth. */
  private readonly counts: number[];
  private rootVersion = "";
  private scansDue = 0;
  private pollsUntilScan = 0;
  private isStopped = false;

  constructor(
    private readonly pattern: string,
    socket: string,
    private readonly events: JailEvents,
    private readonly lanes: Pick<Checker, "routineLane" | "nextLane">,
  ) {
    const segments = segmentsOf(pattern);
    const wildcards = segments.map(hasWildcard);
    const first = wildcards.includes(true) ? wildcards.indexOf(true) : Math.max(segments.length - 1, 0);
    this.root = join("/", ...segments.slice(0, first)).replace(/\\(.)/gs, "$1");
    this.rootPath = asFolder(this.root);
    this.matchers = segments.slice(first).map(segmentMatcher);
    this.inside = segmentsOf(socket);
    this.counts = this.matchers.map(() => 0);
  }

  /** If the path is that of a matching jail's socket, takes that jail as known, without looking. */
  adopt(path: string): Jail | undefined {
    const names = segmentsOf(relative(this.root, path)).slice(0, this.matchers.length);
    const jail = this.jailAt(names);
    const matches = this.matchers.every((matches, depth) => matches(names[depth] ?? ""));
    if (!matches || names.includes("..") || pathOf(jail.place) !== path) return undefined;
    names.reduce((parent, name) => parent.children.get(name) ?? this.addChild(parent, name), this.top);
    return jail;
  }

  /** For a call each second. It never rejects, and resolves once the new jails have had their first attempt. */
  async poll(): Promise<void> {
    const { top } = this;
    if (top.isBusy) return;
    let children: Folder[] = [];
    let failure: string | undefined;
    top.isBusy = true;
    try {
      if (await this.isScanDue()) children = await this.list(top);
    } catch (error) {
      this.scansDue = SCANS_AFTER_A_CHANGE;
      failure = describeError(error);
    }
    top.isBusy = false;
    if (this.isStopped) return;
    this.events.rootListed(failure);
    if (children.length > 0) await Promise.all(children.map((child) => this.visit(child)));
  }

  stop(): void {
    this.isStopped = true;
  }

  private async isScanDue(): Promise<boolean> {
    const root = await this.laneOf(this.top).callInTime(stat, this.rootPath).catch(unlessMissing);
    const version = `${root?.dev} ${root?.ino} ${root?.ctimeMs}`;
    if (version !== this.rootVersion) this.scansDue = SCANS_AFTER_A_CHANGE;
    this.rootVersion = version;
    const isDeepScanDue = this.matchers.length > 1 && --this.pollsUntilScan <= 0;
    if (this.scansDue === 0 && !isDeepScanDue) return false;
    this.scansDue = Math.max(this.scansDue - 1, 0);
    const listed = this.counts.slice(0, -1).reduce((sum, count) => sum + count, 1);
    this.pollsUntilScan = Math.ceil(listed / FOLDERS_A_POLL);
    return true;
  }

  private async visit(folder: Folder): Promise<void> {
    if (this.isJail(folder)) return this.events.found(this.jailAt(folder.names));
    if (folder.isBusy) return;
    let children: Folder[] = [];
    let failure: string | undefined;
    const path = join(this.root, ...folder.names);
    folder.isBusy = true;
    try {
      children = await this.list(folder);
    } catch (error) {
      // Jails that are known already report their own trouble.
      if (folder.children.size === 0) failure = `cannot look for jails: ${describeError(error)}`;
    }
    folder.isBusy = false;
    if (this.isStopped || folder.isGone) return;
    this.events.folderListed(path, failure);
    await Promise.all(children.map((child) => this.visit(child)));
  }

  /** Brings the folder's children up to date. Gives those to visit: new jails, or all folders on the way to jails. */
  private async list(folder: Folder): Promise<Folder[]> {
    const path = join(this.root, ...folder.names);
    const types = await this.matchesIn(folder, path);
    if (this.isStopped || folder.isGone) return [];
    const links = new Set([...types.keys()].filter((name) => types.get(name) === S_IFLNK));
    for (const name of links) if (!folder.links.has(name)) this.events.linkFound(join(path, name));
    folder.links = links;
    const gone = [...folder.children.keys()].filter((name) => types.get(name) !== S_IFDIR);
    // A jail that was renamed still holds our old socket, which must be closed before it can be replaced.
    if (gone.length > 0) await this.events.lost(gone.flatMap((name) => this.removeChild(folder, name)));
    if (this.isStopped || folder.isGone) return [];
    const depth = folder.names.length;
    const added: Folder[] = [];
    for (const [name, type] of types) {
      if (type !== S_IFDIR || folder.children.has(name)) continue;
      if ((this.counts[depth] as number) < MAX_JAILS) added.push(this.addChild(folder, name));
      else this.events.overflowed();
    }
    return depth + 1 === this.matchers.length ? added : [...folder.children.values()];
  }

  /** The names that match, each with its type. */
  private async matchesIn(folder: Folder, path: string): Promise<Map<string, number>> {
    const lane = this.laneOf(folder);
    const matches = this.matchers[folder.names.length] ?? (() => false);
    const entries = await lane.callInTime(readdir, asFolder(path)).catch((error: unknown) => {
      // One jail's owner must not be able to keep the others from being found.
      const code = errorCode(error) ?? "";
      if (code === "ENOENT" || (folder !== this.top && !INCONCLUSIVE.includes(code))) return [];
      throw error;
    });
    const types = new Map(entries.map(({ name, type }) => [decodeUtf8(name), type]));
    for (const name of types.keys()) if (!matches(name)) types.delete(name);
    const findType = async (name: string): Promise<void> => {
      const ifUnknown = (error: unknown): number => (errorCode(error) === "ENOENT" ? 0 : S_IFDIR);
      types.set(name, await lane.callInTime(lstat, encodeUtf8(join(path, name))).then(typeOf, ifUnknown));
    };
    await Promise.all([...types.keys()].filter((name) => types.get(name) === 0).map(findType));
    return types;
  }

  private addChild(parent: Folder, name: string): Folder {
    const child = new Folder([...parent.names, name]);
    parent.children.set(name, child);
    (this.counts[parent.names.length] as number)++;
    return child;
  }

  /** Returns the paths of the sockets at or below the child. */
  private removeChild(parent: Folder, name: string): string[] {
    const child = parent.children.get(name) as Folder;
    parent.children.delete(name);
    (this.counts[parent.names.length] as number)--;
    child.isGone = true;
    if (this.isJail(child)) return [pathOf(this.jailAt(child.names).place)];
    this.events.folderListed(join(this.root, ...child.names), undefined);
    return [...child.children.keys()].flatMap((below) => this.removeChild(child, below));
  }

  private laneOf(folder: Folder): Lane {
    folder.lane ??= folder === this.top ? this.lanes.routineLane : this.lanes.nextLane("jails");
    return folder.lane;
  }

  private isJail({ names }: Folder): boolean {
    return names.length === this.matchers.length;
  }

  private jailAt(folders: readonly string[]): Jail {
    const place = {
      root: this.root,
      folders: [...folders, ...this.inside.slice(0, -1)],
      jailDepth: folders.length,
      name: this.inside.at(-1) as string,
    };
    return { name: jailNameOf(this.pattern, join(this.root, ...folders)), place };
  }
}
