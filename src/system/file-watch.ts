/** Tells when a file is removed, renamed or given other attributes. Unlike `fs.watch`, it looks the path up in a lane. */
// biome-ignore lint/style/noRestrictedImports: the descriptor is a non-blocking inotify instance.
import { closeSync, readSync } from "node:fs";
import { endianness } from "node:os";
import type { Bytes } from "../message/bytes.js";
import { requireAddon } from "./addon.js";
import { type ReadableWatch, watchReadable } from "./kernel-log.js";
import { addonCall, type Lane } from "./lane.js";

/** The size of struct inotify_event. A name follows it, whose length is in its last field. */
const EVENT_BYTES = 16;
const QUEUE_OVERFLOWED = -1;
/** An owner who touches a file without pause must not keep the daemon busy. */
const REST_MS = 50;

interface InotifyCalls {
  openInotify(): number;
  removeInotifyWatch(fd: number, id: number): void;
}

const watchFile = addonCall<[path: Bytes, fd: number], number>("watchFile", (id) => id);

/** All watches share one instance, which is open while it has users. */
class Inotify {
  private static current: Inotify | undefined;
  private readonly calls = requireAddon<InotifyCalls>("watching a file");
  readonly fd = this.calls.openInotify();
  private readonly readable: ReadableWatch;
  /** By the kernel's id, which all names of one file share. */
  private readonly watchers = new Map<number, Set<() => void>>();
  private readonly events = Buffer.allocUnsafe(4096);
  private users = 0;

  private constructor() {
    try {
      this.readable = watchReadable(this.fd, () => this.read());
    } catch (error) {
      closeSync(this.fd);
      throw error;
    }
  }

  static acquire(): Inotify {
    Inotify.current ??= new Inotify();
    Inotify.current.users++;
    return Inotify.current;
  }

  release(): void {
    if (--this.users > 0) return;
    Inotify.current = undefined;
    this.readable.close();
    closeSync(this.fd);
  }

  /** Returns the function that ends it. */
  subscribe(id: number, changed: () => void): () => void {
    const watchers = this.watchers.get(id) ?? new Set();
    this.watchers.set(id, watchers.add(changed));
    return () => {
      watchers.delete(changed);
      if (watchers.size === 0 && this.watchers.delete(id)) this.calls.removeInotifyWatch(this.fd, id);
    };
  }

  private read(): void {
    if (this.users === 0) return;
    const { events } = this;
    const intAt = (at: number): number => (endianness() === "LE" ? events.readInt32LE(at) : events.readInt32BE(at));
    const length = readSync(this.fd, events);
    for (let at = 0; at < length; at += EVENT_BYTES + intAt(at + EVENT_BYTES - 4)) {
      const ids = intAt(at) === QUEUE_OVERFLOWED ? [...this.watchers.keys()] : [intAt(at)];
      for (const id of ids) for (const changed of this.watchers.get(id) ?? []) changed();
    }
    setTimeout(() => this.users > 0 && this.readable.arm(), REST_MS).unref();
  }
}

export class FileWatch {
  private end: (() => void) | undefined = undefined;
  private isClosed = false;

  constructor(private readonly changed: () => void) {}

  /** A link is watched itself. Rejects if the file cannot be watched. */
  async start(lane: Lane, path: Bytes): Promise<void> {
    const inotify = Inotify.acquire();
    try {
      const unsubscribe = inotify.subscribe(await lane.call(watchFile, path, inotify.fd), this.changed);
      this.end = () => {
        unsubscribe();
        inotify.release();
      };
    } catch (error) {
      inotify.release();
      throw error;
    }
    if (this.isClosed) this.close();
  }

  close(): void {
    this.isClosed = true;
    this.end?.();
    this.end = undefined;
  }
}
