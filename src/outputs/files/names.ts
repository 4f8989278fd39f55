/** Which file a message goes to. */
import { asBytes, type Bytes, decodeUtf8, detached, encodeUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Template } from "../../module/context.js";
import { monotonicMs } from "../../support/timing.js";
import { isArchiveName } from "./archives.js";
import type { FileTable } from "./file-table.js";
import type { LogFile } from "./log-file.js";
import type { FileSettings } from "./model.js";

/** NAME_MAX is 255; the rest is left for the suffix of a rotated file. */
const MAX_NAME_BYTES = 255;
const ROTATION_SUFFIX_BYTES = 29;
/** Message text makes folders no deeper than this, which also keeps a path within PATH_MAX. */
const MAX_DEPTH = 14;
/** A file beyond dynaFileCacheSize stays open while it was written this recently, so a small cache cannot thrash. */
const IN_USE_MS = 3000;
/** Unless dynaFileCacheSize is larger, an action remembers no more files than this, however busy they are. */
const MAX_FILES_IN_USE = 8192;
const MAX_IDLE_CHECK_MS = 30_000;

/** An absolute path with one spelling for each file, as far as that needs no look at the disk. */
export function canonicalPath(path: Bytes): Bytes {
  const absolute = path.startsWith("/") ? path : `${encodeUtf8(process.cwd())}/${path}`;
  return asBytes(absolute.replace(/\/(\.?\/)+/g, "/"));
}

/** The folder that a template's constant start names, with its final slash. */
export function constantFolder({ constantPrefix }: Template): Bytes {
  return constantPrefix.slice(0, constantPrefix.lastIndexOf("/") + 1);
}

/** Turns the part of a path that a message had a say in into one that stays below the folder and can be created. */
export function defusePath(rest: Bytes, maxLastBytes: number): Bytes {
  const names: string[] = rest.replaceAll("\0", "_").split("/");
  if (names.length > MAX_DEPTH) names.push(names.splice(MAX_DEPTH - 1).join("_"));
  const last = (names.pop() as string).slice(0, maxLastBytes);
  const folders = names.map((name) => (name === ".." ? "__" : name.slice(0, MAX_NAME_BYTES)));
  return asBytes([...folders, last === ".." ? "__" : last === "" || last === "." ? "_" : last].join("/"));
}

export interface Naming {
  /** A fixed path, or the template that gives one for each message. */
  readonly name: Bytes | Template;
  readonly cacheSize?: number;
  /** Closes a file that was not written for so long. 0 is never. */
  readonly closeAfterMs?: number;
}

/** The files that one action holds. */
export class HeldFiles {
  /** By the name as it was rendered, the oldest first. */
  private readonly files = new Map<Bytes, LogFile>();
  private readonly template: Template | undefined;
  private lastName: Bytes | undefined = undefined;
  private last: LogFile | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private timerIsForExcess = false;
  /** How often the name was not that of the message before. */
  private lookups = 0;
  private mostHeld = 0;

  constructor(
    private readonly table: FileTable,
    private readonly naming: Naming,
    private readonly settings: FileSettings,
  ) {
    this.template = typeof naming.name === "string" ? undefined : naming.name;
    if (this.template === undefined) return;
    settings.account.gauge("files.held", () => this.files.size);
    settings.account.gauge("files.max", () => this.mostHeld);
    settings.account.gauge("files.lookups", () => this.lookups);
  }

  get isDynamic(): boolean {
    return this.template !== undefined;
  }

  all(): LogFile[] {
    return [...this.files.values()];
  }

  fileFor(message: Message): LogFile {
    if (this.template === undefined) return this.last ?? this.hold(this.naming.name as Bytes);
    const name = this.template.render(message);
    if (name === this.lastName) return this.last as LogFile;
    this.lookups++;
    const file = this.files.get(name) ?? this.hold(detached(name));
    this.lastName = name;
    this.last = file;
    return file;
  }

  releaseAll(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const name of this.files.keys()) this.release(name);
  }

  private hold(name: Bytes): LogFile {
    const { files, template, naming } = this;
    if (files.size >= Math.max(naming.cacheSize ?? 0, MAX_FILES_IN_USE)) this.shed(files.size / 8);
    this.last = this.table.acquire(canonicalPath(template ? this.pathOf(name, template) : name), this.settings);
    files.set(name, this.last);
    this.mostHeld = Math.max(this.mostHeld, files.size);
    if (template) this.settings.account.count("files.missed");
    this.planSweep();
    return this.last;
  }

  private pathOf(name: Bytes, template: Template): Bytes {
    const folder = constantFolder(template);
    const maxLastBytes = MAX_NAME_BYTES - (this.settings.rotation ? ROTATION_SUFFIX_BYTES : 0);
    let path = asBytes(folder + defusePath(name.slice(folder.length), maxLastBytes));
    // Passing for rotated files of another name, these would push its real ones out of rotation.keep.
    if (this.settings.rotation && isArchiveName(path)) path = asBytes(`${path.slice(0, -1)}_`);
    if (path !== name) {
      this.settings.account.count("names.defused");
      this.settings.account.notice("defused", `a message gave an unsafe file name, and went to ${decodeUtf8(path)}`);
    }
    return path;
  }

  private release(name: Bytes): void {
    this.table.release(this.files.get(name) as LogFile, this.settings);
    this.files.delete(name);
    this.last = this.lastName = undefined;
  }

  private get excess(): number {
    return this.files.size - (this.naming.cacheSize ?? 1);
  }

  private planSweep(): void {
    const { closeAfterMs = 0 } = this.naming;
    const forExcess = this.excess > 0;
    if (this.timer !== undefined && (this.timerIsForExcess || !forExcess)) return;
    if (!forExcess && (closeAfterMs === 0 || this.files.size === 0)) return;
    clearTimeout(this.timer);
    this.timerIsForExcess = forExcess;
    this.timer = setTimeout(() => this.sweep(), forExcess ? IN_USE_MS : MAX_IDLE_CHECK_MS).unref();
  }

  private sweep(): void {
    const { closeAfterMs = 0 } = this.naming;
    const nowMs = monotonicMs();
    this.timer = undefined;
    if (this.excess > 0) this.shed(this.excess, nowMs - IN_USE_MS);
    for (const [name, file] of closeAfterMs > 0 ? this.files : []) {
      if (!file.isIdle || nowMs - file.usedAtMs < closeAfterMs) continue;
      this.release(name);
      this.settings.account.count("files.timed-out");
    }
    this.planSweep();
  }

  /** Lets go of up to `count` files, the least recently used first. */
  private shed(count: number, usedBeforeMs = Number.POSITIVE_INFINITY): void {
    const unused = [...this.files].filter(([, file]) => file.usedAtMs < usedBeforeMs);
    for (const [name] of unused.sort(([, a], [, b]) => a.usedAtMs - b.usedAtMs).slice(0, count)) {
      this.release(name);
      this.settings.account.count("files.evicted");
    }
  }
}
