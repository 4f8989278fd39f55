/** Finds the files that a pattern matches, and watches every folder in which a change could alter that. */
import { type FSWatcher, watch } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { basename, dirname, join, parse, sep } from "node:path";
import { describeError, errorCode } from "../../support/errors.js";
import { hasWildcard, segmentMatcher } from "../../support/glob.js";
import { identityOf } from "./opened-file.js";

/** `**` does not follow links to folders, so only an absurd tree gets this deep. */
const MAX_DEPTH = 64;

export interface Match {
  readonly path: string;
  readonly identity: string;
  readonly changedAtMs: number;
}

export interface DiscoveryEvents {
  /** Files may have come, gone or been renamed. */
  namesChanged(): void;
  /** Something was written to a file in a watched folder. A link's target is reported under the link's path. */
  written(path: string): void;
  problem(text: string): void;
}

/** What one scan wants to hear from a folder. */
interface Interest {
  readonly names: ((name: string) => boolean)[];
  /** The paths of the matching links, by the name of their target in this folder. */
  readonly links: Map<string, string>;
}

export class Discovery {
  private readonly root: string;
  private readonly segments: readonly string[];
  private readonly watchers = new Map<string, { watcher: FSWatcher; identity: string; interest: Interest }>();
  private interests = new Map<string, Interest>();

  constructor(
    pattern: string,
    private readonly watches: boolean,
    private readonly events: DiscoveryEvents,
  ) {
    this.root = parse(pattern).root;
    const segments = pattern.slice(this.root.length).split(sep);
    this.segments = segments.at(-1) === "**" ? [...segments, "*"] : segments;
  }

  /** In the order of their names. */
  async scan(): Promise<Match[]> {
    const found = new Map<string, Match>();
    this.interests = new Map();
    await this.visit(this.root, 0, 0, found);
    for (const [folder, watched] of this.watchers) {
      const interest = this.interests.get(folder);
      if (interest) watched.interest = interest;
      else this.unwatch(folder);
    }
    return [...found.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
  }

  close(): void {
    for (const folder of this.watchers.keys()) this.unwatch(folder);
  }

  private async visit(path: string, index: number, depth: number, found: Map<string, Match>): Promise<void> {
    const segment = this.segments[index];
    if (segment === undefined) return this.consider(path, found);
    if (!hasWildcard(segment)) {
      const next = join(path, segment);
      // A plain ancestor matters only while the way on is missing; the polls notice if it is replaced.
      const last = index === this.segments.length - 1;
      if (last || !(await exists(next))) await this.watchFolder(path, (name) => name === segment);
      if (last || (await exists(next))) await this.visit(next, index + 1, depth, found);
      return;
    }
    const wanted = segmentMatcher(segment);
    // The watch comes before the listing, so that no name can slip in between.
    await this.watchFolder(path, wanted);
    const entries = await readdir(path, { withFileTypes: true }).catch((error: unknown) => this.skip(error, []));
    if (segment === "**") await this.visit(path, index + 1, depth, found);
    for (const entry of entries.filter(({ name }) => wanted(name))) {
      const next = join(path, entry.name);
      if (segment !== "**") await this.visit(next, index + 1, depth, found);
      else if (entry.isDirectory() && depth < MAX_DEPTH) await this.visit(next, index, depth + 1, found);
    }
  }

  private async consider(path: string, found: Map<string, Match>): Promise<void> {
    const stats = await stat(path, { bigint: true }).catch((error: unknown) => this.skip(error, undefined));
    if (!stats?.isFile()) return;
    found.set(path, { path, identity: identityOf(stats), changedAtMs: Number(stats.mtimeMs) });
    const target = await realpath(path).catch(() => path);
    if (target === path) return;
    const interest = await this.watchFolder(dirname(target), (name) => name === basename(target));
    interest?.links.set(basename(target), path);
  }

  private async watchFolder(folder: string, wanted: (name: string) => boolean): Promise<Interest | undefined> {
    const stats = this.watches ? await stat(folder, { bigint: true }).catch(() => undefined) : undefined;
    if (!stats?.isDirectory()) return undefined;
    const interest: Interest = this.interests.get(folder) ?? { names: [], links: new Map() };
    this.interests.set(folder, interest);
    interest.names.push(wanted);
    const identity = `${identityOf(stats)}:${stats.birthtimeNs}`;
    if (this.watchers.get(folder)?.identity === identity) return interest;
    this.unwatch(folder);
    try {
      const watcher = watch(folder, (event, name) => this.onEvent(folder, event, name ?? ""));
      watcher.on("error", () => this.unwatch(folder));
      this.watchers.set(folder, { watcher, identity, interest });
    } catch (error) {
      this.events.problem(`cannot watch ${folder}, so it is only polled: ${describeError(error)}`);
    }
    return interest;
  }

  private onEvent(folder: string, event: string, name: string): void {
    const interests = [this.watchers.get(folder)?.interest, this.interests.get(folder)];
    if (event === "change") {
      this.events.written(interests[0]?.links.get(name) ?? join(folder, name));
    } else if (
      name === "" ||
      name === basename(folder) ||
      interests.some((one) => one?.names.some((wanted) => wanted(name)))
    ) {
      // The folder's own name is how its removal is reported.
      this.events.namesChanged();
    }
  }

  private unwatch(folder: string): void {
    this.watchers.get(folder)?.watcher.close();
    this.watchers.delete(folder);
  }

  private skip<Value>(error: unknown, nothing: Value): Value {
    if (!["ENOENT", "ENOTDIR"].includes(errorCode(error) ?? "")) this.events.problem(describeError(error));
    return nothing;
  }
}

function exists(path: string): Promise<boolean> {
  return stat(path).then(
    () => true,
    (error: unknown) => errorCode(error) === "EACCES",
  );
}
