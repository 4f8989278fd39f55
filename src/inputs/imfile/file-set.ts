/**
 * Which files an input is reading, and from where: new, renamed, rotated, truncated and remembered ones.
 *
 * A file can be made and rotated away without ever being seen under its name: between two polls, on a busy host, or
 * while the daemon is down. So whenever a name changes hands, its rotations are searched for files that are not in
 * the set and have changed since the set was last whole. That cannot bring back a file that was read and forgotten,
 * because one is forgotten only after a scan that is later than its last change by more than the slack.
 */
import type { RecordOptions } from "../../framing/file-records.js";
import type { InputContext } from "../../module/input.js";
import { describeError, errorCode } from "../../support/errors.js";
import { monotonicMs } from "../../support/timing.js";
import type { Match } from "./discovery.js";
import { FollowedFile } from "./followed-file.js";
import { Intake, recordOptionsOf } from "./intake.js";
import { continues, findAgain, findAll, Neighbourhood, type OpenedFile, openFile } from "./opened-file.js";
import type { FileValues } from "./parameters.js";
import type { Position, State } from "./state.js";

/** Each holds a descriptor. Further files wait until one is closed. */
const MAX_OPEN_FILES = 8192;
/** Allows for the coarse clock of file times, and for a rotation in the middle of a search. */
const SLACK_MS = 2000;
/** Positions kept for folders that are empty or missing, as before a mount. Beyond that, the oldest are forgotten. */
const MAX_ABSENT_FILES = 1024;

/** Gives the offset at which to start a file of which nothing is remembered. */
export type FirstOffset = (path: string, file: OpenedFile) => number;

export class FileSet {
  /** Oldest first. A finished file stays until its lines are safe. */
  readonly files = new Set<FollowedFile>();
  /** Remembered files that could not be opened. Their positions are kept for when they can. */
  private unreadable: Position[] = [];
  /** Remembered files whose folder held nothing at the start. */
  private absent: Position[] = [];
  /** Every rotated file that has changed before this time is read, or in the set, or from before the first start. */
  private wholeAtMs = Date.now();
  /** The names that have changed hands since the last update, and since when each has to be searched. */
  private readonly gaps = new Map<string, number>();
  private failure: string | undefined = undefined;
  private readonly options: RecordOptions;

  constructor(
    private readonly values: FileValues,
    private readonly context: InputContext,
    private readonly onChange: () => void,
  ) {
    this.options = recordOptionsOf(values, context);
  }

  get open(): FollowedFile[] {
    return [...this.files].filter(({ finished }) => !finished);
  }

  get state(): State {
    const files = [...this.absent, ...this.unreadable, ...[...this.files].map((file) => file.position())];
    return { savedAtMs: [...this.gaps.values()].reduce((a, b) => Math.min(a, b), this.wholeAtMs), files };
  }

  /** Picks up the remembered files wherever they are now. The next update finds those made and rotated since. */
  async resume({ files, savedAtMs }: State): Promise<void> {
    const found = await findAll(files);
    const near = new Neighbourhood();
    this.wholeAtMs = savedAtMs;
    for (const position of files) {
      const file = found.get(position);
      if (file) this.follow(position.path, file, Math.min(position.offset, file.size));
      else if ((await near.siblingsOf(position.path)).length === 0) this.absent.push(position);
      else this.unreadable.push(position);
      // Any other rotation shows in the update. An empty file looks the same after copytruncate as before.
      if (!file || position.headLength === 0) this.suspect(position.path);
    }
    this.absent = this.absent.slice(-MAX_ABSENT_FILES);
  }

  /**
   * Brings the set in line with what the pattern matched in a scan that began at `scannedAtMs`.
   * Resolves with why a file could not be opened, if one could not.
   */
  async update(matches: readonly Match[], scannedAtMs: number, firstOffset?: FirstOffset): Promise<string | undefined> {
    this.failure = undefined;
    const known = new Map(this.open.map((file) => [file.file.identity, file]));
    const matched = new Set(matches.map(({ identity }) => identity));
    const names = new Set(this.open.map(({ path }) => path));
    for (const { path, identity } of matches) if (names.has(path) && !known.has(identity)) this.suspect(path);
    for (const [identity, { path, rotated }] of known) if (!rotated && !matched.has(identity)) this.suspect(path);
    await this.catchUp(known, matched);
    const present = new Set<FollowedFile>();
    const unopened = new Set<string>();
    for (const match of matches) {
      let followed = known.get(match.identity);
      if (!followed) {
        followed = await this.adopt(match, known, firstOffset);
        if (followed) known.set(followed.file.identity, followed);
        else unopened.add(match.path);
        // The name may have changed hands again between the scan and the opening.
        const isOther = followed?.file.identity !== match.identity;
        if (isOther && this.failure === undefined && !this.isTooOld(match)) this.suspect(match.path);
      }
      if (!followed || present.has(followed)) continue;
      present.add(followed);
      if (followed.path !== match.path) this.onChange();
      followed.path = match.path;
    }
    for (const file of known.values()) {
      if (!file.rotated && !present.has(file)) file.grewAtMs = monotonicMs();
      file.rotated = !present.has(file);
      file.due = true;
    }
    for (const { path } of this.unreadable.filter((position) => !unopened.has(position.path))) {
      this.context.account.notice(
        "gone",
        `${path} is not the file that was being read; lines added to that one are out of reach`,
      );
    }
    this.unreadable = this.unreadable.filter(({ path }) => unopened.has(path));
    this.wholeAtMs = Math.max(this.wholeAtMs, scannedAtMs - SLACK_MS);
    return this.failure;
  }

  /** After copytruncate, the lines that were not yet read are in the copy. The next scan finds the file itself anew. */
  async restart(followed: FollowedFile): Promise<void> {
    const { file: truncated, path } = followed;
    const busy = new Set(this.open.map(({ file }) => file.identity));
    const others = (await new Neighbourhood().rotationsOf(path)).filter(({ identity }) => !busy.has(identity));
    const position = followed.position(true);
    const copy = await findAgain(position, others);
    this.context.account.count("truncations");
    this.suspect(path, followed.intactAtMs);
    [followed.rotated, followed.grewAtMs] = [true, monotonicMs()];
    if (copy && copy.size >= position.offset) {
      [followed.file, followed.due] = [copy, true];
      await truncated.handle.close();
      return;
    }
    // A copy with nothing new in it joins the set all the same, or it would be taken for a file that was missed.
    if (copy) this.follow(path, copy, copy.size);
    await followed.finish();
  }

  /** Has the next update search for rotations of a name. */
  suspect(path: string, sinceMs = this.wholeAtMs): void {
    this.gaps.set(path, Math.min(sinceMs, this.wholeAtMs, this.gaps.get(path) ?? sinceMs));
  }

  /** Follows the rotated files that were never seen, before their successors. Those that match are adopted anyway. */
  private async catchUp(known: Map<string, FollowedFile>, matched: ReadonlySet<string>): Promise<void> {
    const near = new Neighbourhood();
    for (const [path, sinceMs] of this.gaps) {
      for (const sibling of await near.rotationsOf(path)) {
        if (sibling.changedAtMs < sinceMs || known.has(sibling.identity) || matched.has(sibling.identity)) continue;
        const file = await this.tryOpen(sibling.path, known);
        if (file) known.set(file.identity, this.follow(path, file, 0));
      }
    }
    this.gaps.clear();
  }

  private isTooOld({ changedAtMs }: Match): boolean {
    const { ignoreOlderThan } = this.values;
    return ignoreOlderThan > 0 && Date.now() - changedAtMs > ignoreOlderThan * 1000;
  }

  private async adopt(
    match: Match,
    known: Map<string, FollowedFile>,
    firstOffset: FirstOffset | undefined,
  ): Promise<FollowedFile | undefined> {
    if (this.isTooOld(match)) return undefined;
    const file = await this.tryOpen(match.path, known);
    if (!file) return undefined;
    const remembered = [...this.unreadable, ...this.absent].find(
      (one) => one.path === match.path && one.headLength > 0 && continues(file, one),
    );
    this.unreadable = this.unreadable.filter((one) => one !== remembered);
    this.absent = this.absent.filter((one) => one.path !== match.path);
    return this.follow(match.path, file, remembered?.offset ?? firstOffset?.(match.path, file) ?? 0);
  }

  private follow(path: string, file: OpenedFile, offset: number): FollowedFile {
    const intake = new Intake(path, this.values, this.context);
    const followed: FollowedFile = new FollowedFile(path, file, offset, this.options, intake, () => {
      if (followed.finished && followed.checkpoint.settled) this.files.delete(followed);
      this.onChange();
    });
    for (const other of this.files) if (other.path === path && !other.finished) followed.predecessor = other;
    this.files.add(followed);
    this.onChange();
    return followed;
  }

  /** Undefined also if the name has passed to a file of the set since it was listed; that brings another scan. */
  private async tryOpen(path: string, known: ReadonlyMap<string, FollowedFile>): Promise<OpenedFile | undefined> {
    if (known.size >= MAX_OPEN_FILES) {
      this.context.account.notice("too-many", `${path} is not read: ${MAX_OPEN_FILES} files are open already`);
      return undefined;
    }
    try {
      const file = await openFile(path);
      if (!known.has(file.identity)) return file;
      await file.handle.close();
    } catch (error) {
      if (errorCode(error) !== "ENOENT") this.failure = describeError(error);
    }
    return undefined;
  }
}
