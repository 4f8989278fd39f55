/** Which files an input is reading, and from where: new, renamed, rotated, truncated and remembered ones. */
import { dirname } from "node:path";
import type { RecordOptions } from "../../framing/file-records.js";
import type { InputContext } from "../../module/input.js";
import { describeError, errorCode } from "../../support/errors.js";
import { monotonicMs } from "../../support/timing.js";
import type { Match } from "./discovery.js";
import { FollowedFile } from "./followed-file.js";
import { Intake, recordOptionsOf } from "./intake.js";
import {
  continues,
  findAgain,
  isRotationOf,
  type OpenedFile,
  openFile,
  type Sibling,
  siblingsOf,
} from "./opened-file.js";
import type { FileValues } from "./parameters.js";
import type { Position, State } from "./state.js";

/** Each holds a descriptor. Further files wait until one is closed. */
const MAX_OPEN_FILES = 8192;

/** Gives the offset at which to start a file of which nothing is remembered. */
export type FirstOffset = (path: string, file: OpenedFile) => number;

export class FileSet {
  /** Oldest first. A finished file stays until its lines are safe. */
  readonly files = new Set<FollowedFile>();
  /** Remembered files that could not be opened. Their positions are kept for when they can. */
  private unreadable: Position[] = [];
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

  get positions(): Position[] {
    return [...this.unreadable, ...[...this.files].map((file) => file.position())];
  }

  /** Picks up the remembered files wherever they are now, and those that were made and rotated in the meantime. */
  async resume({ files, savedAtMs }: State): Promise<void> {
    const folders = new Map<string, Sibling[]>();
    const siblings = async (path: string): Promise<Sibling[]> => {
      const found = folders.get(dirname(path)) ?? (await siblingsOf(path));
      folders.set(dirname(path), found);
      return found;
    };
    const taken = new Set<string>();
    const free = async (path: string): Promise<Sibling[]> =>
      (await siblings(path)).filter(({ identity }) => !taken.has(identity));
    for (const position of files) {
      const file = await findAgain(position, await free(position.path));
      if (file) taken.add(this.follow(position.path, file, position.offset).file.identity);
      else this.unreadable.push(position);
    }
    for (const path of new Set(files.map((position) => position.path))) {
      for (const sibling of await free(path)) {
        if (sibling.changedAtMs < savedAtMs || !isRotationOf(path, sibling.path)) continue;
        const file = await this.tryOpen(sibling.path);
        if (file) taken.add(this.follow(path, file, 0).file.identity);
      }
    }
  }

  /** Brings the set in line with what the pattern matches now. Resolves with why a file could not be opened, if one could not. */
  async update(matches: readonly Match[], firstOffset: FirstOffset = () => 0): Promise<string | undefined> {
    this.failure = undefined;
    const known = new Map(this.open.map((file) => [file.file.identity, file]));
    const present = new Set<FollowedFile>();
    const unopened = new Set<string>();
    for (const match of matches) {
      let followed = known.get(match.identity);
      if (!followed) {
        followed = await this.adopt(match, known, firstOffset);
        if (followed) known.set(followed.file.identity, followed);
        else unopened.add(match.path);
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
    this.unreadable = this.unreadable.filter(({ path }) => unopened.has(path));
    return this.failure;
  }

  /** After copytruncate, the lines that were not yet read are in the copy. The next scan finds the file itself anew. */
  async restart(followed: FollowedFile): Promise<void> {
    const truncated = followed.file;
    const busy = new Set(this.open.map(({ file }) => file.identity));
    const others = (await siblingsOf(followed.path)).filter(({ identity }) => !busy.has(identity));
    const copy = await findAgain(followed.position(true), others);
    this.context.account.count("truncations");
    if (copy) {
      [followed.file, followed.due] = [copy, true];
      await truncated.handle.close();
    } else await followed.finish();
    followed.rotated = true;
  }

  private async adopt(
    match: Match,
    known: Map<string, FollowedFile>,
    firstOffset: FirstOffset,
  ): Promise<FollowedFile | undefined> {
    const { ignoreOlderThan } = this.values;
    if (ignoreOlderThan > 0 && Date.now() - match.changedAtMs > ignoreOlderThan * 1000) return undefined;
    if (known.size >= MAX_OPEN_FILES) {
      this.context.account.notice("too-many", `${match.path} is not read: ${MAX_OPEN_FILES} files are open already`);
      return undefined;
    }
    const file = await this.tryOpen(match.path);
    if (!file) return undefined;
    if (known.has(file.identity)) {
      await file.handle.close();
      return known.get(file.identity);
    }
    const remembered = this.unreadable.find(
      (one) => one.path === match.path && one.headLength > 0 && continues(file, one),
    );
    return this.follow(match.path, file, remembered?.offset ?? firstOffset(match.path, file));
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

  private async tryOpen(path: string): Promise<OpenedFile | undefined> {
    try {
      return await openFile(path);
    } catch (error) {
      if (errorCode(error) !== "ENOENT") this.failure = describeError(error);
      return undefined;
    }
  }
}
