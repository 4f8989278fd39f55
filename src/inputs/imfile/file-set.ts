/** The names and files of one input. It sees to it that a file is read once, under whichever name it turns up. */
import type { Bytes } from "../../message/bytes.js";
import { nextSlice, sliceIsOver } from "../../support/time-slice.js";
import type { Inspection } from "../../system/inspect.js";
import type { FollowedFile } from "./followed-file.js";
import { FollowedName } from "./followed-name.js";
import type { Scope } from "./scope.js";
import type { State } from "./state.js";

/**
 * How many positions of finished files are kept in case the files come back. The limit rises to the most files that
 * were followed at once.
 */
const MIN_KEPT_FILES = 1024;

export class FileSet {
  /** rsyslog's offsets, by inode and path. Set only if logweir has no state file for this input yet. */
  inherited: ReadonlyMap<string, number> | undefined = undefined;
  private readonly names = new Map<Bytes, FollowedName>();
  private readonly byInode = new Map<string, FollowedFile[]>();
  /** Finished files that may come back, oldest first. */
  private readonly kept = new Set<FollowedFile>();
  private count = 0;
  private maxKept = MIN_KEPT_FILES;
  private oldStateSavedAtMs = Infinity;

  constructor(
    private readonly scope: Scope,
    /** Whether the pattern has no wildcards. */
    readonly isOnlyName: boolean,
  ) {}

  get files(): FollowedFile[] {
    return [...this.names.values()].flatMap(({ files }) => files);
  }

  state(kind: "safe" | "first" | "live"): State {
    const names = [...this.names.values()];
    // An empty list of neighbours is not saved for a name that has a file, as it is the default.
    const noteworthy = names.filter(
      ({ neighbourhood, files }) => neighbourhood.known?.files.length || files.length === 0,
    );
    return {
      files: this.files.map((file) => file.position(kind)),
      neighbours: noteworthy.flatMap(({ neighbourhood }) => neighbourhood.known ?? []),
    };
  }

  /** Picks up the remembered files, wherever they are now. */
  async resume({ files, neighbours, savedAtMs }: State): Promise<void> {
    this.oldStateSavedAtMs = savedAtMs ?? Infinity;
    for (const position of files) {
      if (sliceIsOver()) await nextSlice();
      if (this.scope.tasks.stopped) return;
      const { path, folder } = position;
      const name = this.nameOf(path, undefined, false);
      name.add(position);
      if (folder !== undefined) name.neighbourhood.known = { path, folder, files: [] };
    }
    for (const known of neighbours) this.nameOf(known.path, undefined, false).neighbourhood.known = known;
    for (const name of this.names.values()) this.scope.tasks.track(name.look());
  }

  matched(path: Bytes, device: bigint | undefined, atStart: boolean): void {
    if (this.scope.tasks.stopped || this.names.get(path)?.isDormant === false) return;
    this.scope.tasks.track(this.nameOf(path, device, atStart).look());
  }

  poll(): void {
    for (const name of this.names.values()) if (!name.isDormant) void name.look();
  }

  close(): void {
    for (const name of this.names.values()) name.close();
  }

  /** Where to begin a file that was there when the input started, and of which nothing is remembered. */
  firstOffset(path: Bytes, { inode, size }: Inspection): number {
    if (!this.inherited) return 0;
    const offset = this.inherited.get(`${inode} ${path}`);
    return offset !== undefined && offset <= size ? offset : this.scope.values.freshStartTail ? size : 0;
  }

  /** A state file of version 1 has only its time to tell a missed rotation from an old one. */
  mayBeAfterOldState({ mtimeMs }: Inspection): boolean {
    return mtimeMs >= this.oldStateSavedAtMs && mtimeMs <= Date.now();
  }

  fileOf(found: Inspection): FollowedFile | undefined {
    return this.byInode.get(found.inode)?.findLast((file) => file.is(found));
  }

  index(file: FollowedFile): void {
    const { inode } = file.cursor.fingerprint;
    this.byInode.set(inode, [...(this.byInode.get(inode) ?? []), file]);
    this.maxKept = Math.max(this.maxKept, ++this.count - this.kept.size);
  }

  unindex(file: FollowedFile): void {
    const { inode } = file.cursor.fingerprint;
    const others = this.byInode.get(inode)?.filter((other) => other !== file) ?? [];
    if (others.length > 0) this.byInode.set(inode, others);
    else this.byInode.delete(inode);
    this.kept.delete(file);
    this.count--;
  }

  move(file: FollowedFile, to: FollowedName): void {
    const from = file.owner;
    if (from === to) return;
    this.disown(file);
    to.files.push(file);
    file.owner = to;
    if (this.names.has(from.path)) void from.look();
  }

  keep(file: FollowedFile): void {
    this.kept.add(file);
    for (const oldest of this.kept) {
      if (this.kept.size <= this.maxKept) break;
      this.forget(oldest);
    }
  }

  forget(file: FollowedFile): void {
    file.close();
    this.unindex(file);
    this.disown(file);
    this.scope.changed();
  }

  dropIfUnused(name: FollowedName): void {
    if (name.isDormant && name.files.length === 0) this.names.delete(name.path);
  }

  private disown(file: FollowedFile): void {
    const name = this.names.get(file.owner.path);
    if (!name) return;
    name.files = name.files.filter((other) => other !== file);
    this.dropIfUnused(name);
  }

  private nameOf(path: Bytes, device: bigint | undefined, atStart: boolean): FollowedName {
    const name = this.names.get(path) ?? new FollowedName(this.scope, this, path, device, atStart);
    this.names.set(path, name);
    return name;
  }
}
