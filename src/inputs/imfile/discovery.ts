/** Finds the names that a pattern matches. Each folder on the way is listed and watched by a task of its own. */
import { constants } from "node:fs";
import { asBytes, type Bytes, decodeUtf8, EMPTY, encodeUtf8 } from "../../message/bytes.js";
import { describeError, errorCode } from "../../support/errors.js";
import { hasWildcard, segmentMatcher } from "../../support/glob.js";
import { nextSlice, sliceIsOver } from "../../support/time-slice.js";
import { type FolderEntry, lstat, typeOf } from "../../system/file-calls.js";
import type { FolderEvent } from "../../system/inotify.js";
import { unlessAbsent } from "./disk.js";
import type { Scope } from "./scope.js";
import { Task } from "./tasks.js";
import { Watches } from "./watches.js";

/** `**` does not follow links to folders, so only an absurd tree gets this deep. */
const MAX_DEPTH = 64;
const { S_IFDIR, S_IFLNK, S_IFREG } = constants;

/**
 * `atStart` is true for a file that existed when the input started: the first listing of each folder on its path found
 * it.
 */
export type OnMatch = (path: Bytes, device: bigint | undefined, atStart: boolean) => void;

/** A folder, and the part of the pattern that is left to match in it. */
export class Discovery {
  private readonly folder: Bytes;
  private readonly segments: readonly string[];
  private readonly matches: (name: string) => boolean;
  private readonly task: Task;
  private readonly watches: Watches;
  private readonly children = new Map<string, Discovery>();
  private closed = false;

  private constructor(
    private readonly scope: Scope,
    private readonly onMatch: OnMatch,
    folder: Bytes,
    segments: readonly string[],
    private readonly depth: number,
    private device: bigint | undefined,
    private atStart: boolean,
  ) {
    const plain = segments.findIndex((segment, index) => hasWildcard(segment) || index === segments.length - 1);
    this.folder = asBytes(folder + encodeUtf8([...segments.slice(0, plain), ""].join("/")));
    this.segments = segments.slice(plain);
    const segment = this.segments[0] as string;
    this.matches = hasWildcard(segment) ? segmentMatcher(segment) : (name) => name === segment;
    this.task = new Task(scope.tasks, () => scope.disk(this.device).looks.run(this.task.isFailing, () => this.list()));
    this.watches = new Watches(scope, (event, name) => this.onEvent(event, name));
    scope.tasks.track(this.task.request());
  }

  /** Begins at once. The pattern is an absolute path. */
  static of(pattern: string, scope: Scope, onMatch: OnMatch): Discovery {
    const segments = pattern.split("/").slice(1);
    if (segments.at(-1) === "**") segments.push("*");
    return new Discovery(scope, onMatch, asBytes("/"), segments, 0, undefined, true);
  }

  poll(): void {
    void this.task.request();
    for (const child of this.children.values()) child.poll();
  }

  close(): void {
    this.closed = true;
    this.task.end();
    this.watches.close();
    for (const child of this.children.values()) child.close();
  }

  private onEvent(event: FolderEvent, name: Bytes): void {
    if (event === "unknown") this.poll();
    else if (!this.matches(decodeUtf8(name))) return;
    else if (this.segments.length === 1) this.onMatch(asBytes(this.folder + name), this.device, false);
    else {
      void this.task.request();
      this.children.get(name)?.poll();
    }
  }

  private async list(): Promise<void> {
    const { lane } = this.scope.disk(this.device);
    // The watch comes before the listing, so that no name can slip in between.
    await this.watches.renew(() => this.watches.add(lane, this.folder, EMPTY));
    const entries = await this.entries();
    if (this.closed) return this.watches.close();
    const unwanted = new Map(this.children);
    const descend = (name: string, segments: readonly string[]): void => {
      if (unwanted.delete(name) || this.depth >= MAX_DEPTH || this.closed) return;
      const { scope, onMatch, depth, device, atStart } = this;
      const folder = asBytes(name === "" ? this.folder : `${this.folder}${name}/`);
      this.children.set(name, new Discovery(scope, onMatch, folder, segments, depth + 1, device, atStart));
    };
    const [segment, ...rest] = this.segments;
    if (segment === "**") descend("", rest);
    for (const { name, type } of entries) {
      if (sliceIsOver()) await nextSlice();
      const path = asBytes(this.folder + name);
      if (!this.matches(decodeUtf8(name))) continue;
      if (segment === "**") {
        const status = type === 0 ? await lane.callInTime(lstat, path).catch(unlessAbsent) : undefined;
        if ((status ? typeOf(status) : type) === S_IFDIR) descend(name, this.segments);
      } else if (rest.length > 0) {
        if ([S_IFDIR, S_IFLNK, 0].includes(type)) descend(name, rest);
      } else if ([S_IFREG, S_IFLNK, 0].includes(type)) this.onMatch(path, this.device, this.atStart);
    }
    for (const [name, child] of unwanted) {
      child.close();
      this.children.delete(name);
    }
    this.atStart = false;
  }

  /** In the order of their names. */
  private async entries(): Promise<readonly FolderEntry[]> {
    const { scope, folder } = this;
    const segment = this.segments[0] as string;
    if (!hasWildcard(segment)) return [{ name: encodeUtf8(segment), type: 0 }];
    try {
      const listing = await scope.folders.list(folder, scope.disk(this.device).lane);
      this.device = listing?.status.dev ?? this.device;
      return [...(listing?.entries ?? [])].sort((a, b) => (a.name < b.name ? -1 : 1));
    } catch (error) {
      // A wildcard may well match folders that are not meant to be read.
      if (!["EACCES", "ELOOP"].includes(errorCode(error) ?? "")) throw error;
      scope.context.account.notice("discovery", describeError(error));
      return [];
    }
  }
}
