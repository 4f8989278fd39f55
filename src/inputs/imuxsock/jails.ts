import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { errorCode } from "../../support/errors.js";
import { hasWildcard, segmentMatcher } from "../../support/glob.js";
import { type Place, pathOf } from "./socket-file.js";

/** Each costs a descriptor and an inotify watch. Further ones get no socket, and a notice. */
export const MAX_JAILS = 10_000;
/** A folder's time is coarse, so a change can hide behind the one before it. */
const SCANS_AFTER_A_CHANGE = 3;
/** Changes below the first wildcard show only in a scan, so scans are spread out to this many folders a poll. */
const FOLDERS_A_POLL = 20;

export interface Jail {
  /** That of the folder which matched the last wildcard. */
  readonly name: string;
  readonly place: Place;
}

export interface Scan {
  /** By the socket's path. */
  readonly jails: ReadonlyMap<string, Jail>;
  /** Symbolic links that matched, and were left out. */
  readonly links: readonly string[];
  readonly overflowed: boolean;
}

function segmentsOf(path: string): string[] {
  return path.split("/").filter((segment) => segment !== "" && segment !== ".");
}

/** Finds the folders that match a pattern. From its first wildcard on, no link is followed. */
export class JailFinder {
  private readonly root: string;
  private readonly matchers: readonly ((name: string) => boolean)[];
  private readonly nameIndex: number;
  private readonly inside: readonly string[];
  private rootVersion = "";
  private scansDue = 0;
  private pollsUntilScan = 0;

  constructor(pattern: string, socket: string) {
    const segments = segmentsOf(pattern);
    const wildcards = segments.map(hasWildcard);
    const first = wildcards.includes(true) ? wildcards.indexOf(true) : Math.max(segments.length - 1, 0);
    this.root = join("/", ...segments.slice(0, first)).replace(/\\(.)/gs, "$1");
    this.matchers = segments.slice(first).map(segmentMatcher);
    this.nameIndex = Math.max(wildcards.lastIndexOf(true) - first, 0);
    this.inside = segmentsOf(socket);
  }

  /** For a call each second. Undefined if nothing can have changed. Throws if it cannot tell which jails there are. */
  poll(): Scan | undefined {
    const root = statSync(this.root, { throwIfNoEntry: false });
    const version = `${root?.dev} ${root?.ino} ${root?.ctimeMs}`;
    if (version !== this.rootVersion) this.scansDue = SCANS_AFTER_A_CHANGE;
    this.rootVersion = version;
    const isDeepScanDue = this.matchers.length > 1 && --this.pollsUntilScan <= 0;
    if (this.scansDue === 0 && !isDeepScanDue) return undefined;
    const scan = this.scan();
    this.scansDue = Math.max(this.scansDue - 1, 0);
    return scan;
  }

  private scan(): Scan {
    const links: string[] = [];
    let found: string[][] = [[]];
    let listed = 0;
    let overflowed = false;
    for (const matches of this.matchers) {
      listed += found.length;
      found = found.flatMap((parent) => this.matchesIn(parent, matches, links));
      overflowed ||= found.length > MAX_JAILS;
      found = found.slice(0, MAX_JAILS);
    }
    this.pollsUntilScan = Math.ceil(listed / FOLDERS_A_POLL);
    const jails = found.map((folders) => this.jailAt(folders));
    return { jails: new Map(jails.map((jail) => [pathOf(jail.place), jail])), links, overflowed };
  }

  private matchesIn(parent: readonly string[], matches: (name: string) => boolean, links: string[]): string[][] {
    const folder = join(this.root, ...parent);
    try {
      const entries = readdirSync(folder, { withFileTypes: true }).filter(({ name }) => matches(name));
      for (const entry of entries) if (entry.isSymbolicLink()) links.push(join(folder, entry.name));
      return entries.filter((entry) => entry.isDirectory()).map(({ name }) => [...parent, name]);
    } catch (error) {
      // One jail's owner must not be able to keep the others from being found.
      const code = errorCode(error) ?? "";
      if (code === "ENOENT" || (parent.length > 0 && !["EMFILE", "ENFILE", "ENOMEM"].includes(code))) return [];
      throw error;
    }
  }

  private jailAt(folders: readonly string[]): Jail {
    const place = {
      root: this.root,
      folders: [...folders, ...this.inside.slice(0, -1)],
      jailDepth: folders.length,
      name: this.inside.at(-1) as string,
    };
    return { name: folders[this.nameIndex] ?? "", place };
  }
}
