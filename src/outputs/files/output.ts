/** The output behind omfile, omcsv, ompipe and omstdout. */
import { asBytes, type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { Flag, type Message } from "../../message/message.js";
import type { Template } from "../../module/context.js";
import type { OutputContext, StreamOutput, Writer, WriterListener } from "../../module/output.js";
import { monotonicMs, settlesWithin } from "../../support/timing.js";
import { archivesAreTidy } from "./archives.js";
import { FileTable } from "./file-table.js";
import type { FileSettings } from "./model.js";
import { canonicalPath, constantFolder, dynamicPath } from "./names.js";
import { folderOf } from "./opening.js";
import { FileWriter } from "./writer.js";

/** How long `close` waits for the files to close. */
const CLOSE_MS = 1000;
/** How long it then waits for rotated files to be compressed. */
const ARCHIVES_MS = 3500;
/** What may wait for a terminal. A serial console takes minutes to show this much. */
const TERMINAL_BUFFER_BYTES = 1 << 20;
/** A file beyond dynaFileCacheSize stays open while it was written this recently, so a small cache cannot thrash. */
const IN_USE_MS = 3000;
/** Each time this many more files have been opened, all idle ones beyond dynaFileCacheSize close, however recent. */
const MAX_FILES_IN_USE = 8192;

export interface FileOutputOptions {
  /** A fixed path, or the template that gives one for each message. */
  readonly name: Bytes | Template;
  readonly render: (message: Message) => Bytes;
  readonly settings: Omit<FileSettings, "account" | "lane" | "pool" | "root" | "isDynamic">;
  readonly isTerminal?: boolean | undefined;
  readonly cacheSize?: number;
  /** Closes a file that was not written for so long. 0 is never. */
  readonly closeAfterMs?: number;
}

export class FileOutput implements StreamOutput {
  readonly batchSize = 4096;
  readonly maxRetrySeconds = 1;
  readonly bufferBytes: number | undefined;
  readonly destinationOf: ((message: Message) => Bytes) | undefined = undefined;
  private readonly settings: FileSettings;
  private readonly table: FileTable;
  private readonly writers = new Set<FileWriter>();
  /** The one writer of an action whose path is fixed. */
  private only: FileWriter | undefined = undefined;
  private mostWriters = 0;
  private sweepsAt = MAX_FILES_IN_USE;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly options: FileOutputOptions,
    context: OutputContext,
  ) {
    const { name } = options;
    const { account } = context;
    const isDynamic = typeof name !== "string";
    this.table = FileTable.of(context);
    this.settings = {
      ...options.settings,
      ...this.table.placeOf(isDynamic ? constantFolder(name) : folderOf(name), isDynamic),
      account,
    };
    this.bufferBytes = options.isTerminal ? TERMINAL_BUFFER_BYTES : undefined;
    if (!isDynamic) return;
    let [last, changes] = ["", 0];
    this.destinationOf = (message) => {
      const rendered =
        message.flags & Flag.rendered ? asBytes(constantFolder(name) + message.tag) : name.render(message);
      if (rendered !== last) changes++;
      last = rendered;
      return rendered;
    };
    account.gauge("files.held", () => this.writers.size);
    account.gauge("files.max", () => this.mostWriters);
    account.gauge("files.lookups", () => changes);
  }

  /** omfile's path can turn out to be a pipe or a terminal too. */
  get bestEffort(): boolean {
    const kind = this.only?.file.kind;
    return this.options.isTerminal === true || this.settings.kind === "pipe" || kind === "pipe" || kind === "terminal";
  }

  openWriter(destination: string, listener: WriterListener): Writer {
    const { writers, settings, options } = this;
    const { name, render } = options;
    if (writers.size >= this.sweepsAt) this.sweep(0);
    const path = typeof name === "string" ? name : dynamicPath(destination as Bytes, name, settings);
    const below = path.slice(typeof name === "string" ? path.lastIndexOf("/") + 1 : constantFolder(name).length);
    const writer = new FileWriter(this.table.acquire(canonicalPath(path), settings), below, settings, render, listener);
    writers.add(writer);
    this.mostWriters = Math.max(this.mostWriters, writers.size);
    if (settings.isDynamic) settings.account.count("files.missed");
    else this.only = writer;
    if (settings.isDynamic || options.closeAfterMs)
      this.timer ??= setInterval(() => this.sweep(IN_USE_MS), IN_USE_MS).unref();
    return writer;
  }

  flush(): void {
    if (this.settings.gatherMs) for (const { file, isIdle } of this.writers) if (!isIdle) file.start();
    this.table.hurry();
  }

  refresh(): void {
    for (const { file } of this.writers) file.reopen();
  }

  async close(): Promise<void> {
    const { table, settings } = this;
    const files = [...this.writers].map(({ file }) => file);
    clearInterval(this.timer);
    this.writers.clear();
    for (const file of files) table.release(file, settings);
    const open = files.filter((file) => file.users.length === 0 && !file.hangs && file.kind === "regular");
    await table.waiters.until(() => {
      while (open.at(-1)?.isIdle) open.pop();
      return open.length === 0;
    }, CLOSE_MS);
    for (const { path, text, users } of files) {
      if (users.length > 0 || text.torn === 0) continue;
      // After a reload, the file goes on trying by itself.
      const torn = `${decodeUtf8(path)} took only the first ${text.torn} bytes of its last record`;
      settings.account.notice("torn", `${torn}; the rest is lost unless there is room for it before the daemon ends`);
    }
    if (settings.rotation) await settlesWithin(archivesAreTidy(settings.lane), ARCHIVES_MS);
  }

  /** Lets go of the quiet files that have timed out, and of the least recently used of those beyond the cache. */
  private sweep(inUseMs: number): void {
    const { writers, settings } = this;
    const { cacheSize = 1, closeAfterMs = 0 } = this.options;
    const nowMs = monotonicMs();
    for (const writer of [...writers]
      .filter(({ isIdle }) => isIdle)
      .sort((a, b) => a.file.usedAtMs - b.file.usedAtMs)) {
      const quietMs = nowMs - writer.file.usedAtMs;
      const isExcess = writers.size > cacheSize && quietMs >= inUseMs;
      if (!isExcess && (closeAfterMs === 0 || quietMs < closeAfterMs)) break;
      writers.delete(writer);
      this.table.release(writer.file, settings);
      settings.account.count(isExcess ? "files.evicted" : "files.timed-out");
      writer.listener.closed();
    }
    this.sweepsAt = writers.size + MAX_FILES_IN_USE;
  }
}
