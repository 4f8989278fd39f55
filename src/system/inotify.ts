/** Reports changes in folders and files. Unlike fs.watch, it resolves paths in a lane. One descriptor serves the process. */
// biome-ignore lint/style/noRestrictedImports: The descriptor is inotify's, and does not block.
import { readSync } from "node:fs";
import { endianness } from "node:os";
import { type Bytes, bytesOf, EMPTY } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";
import { nextSlice } from "../support/time-slice.js";
import { optionalAddon, requireAddon } from "./addon.js";
import { addonCall, type Lane } from "./lane.js";
import { type ReadableWatch, watchReadable } from "./readable-watch.js";

/** "named": the name has come or gone. "unknown": the folder itself has moved or gone, or events were lost. */
export type FolderEvent = "written" | "named" | "unknown";
export type FolderListener = (event: FolderEvent, name: Bytes) => void;

interface InotifyCalls {
  createInotify(): number;
  removeWatch(fd: number, watch: number): void;
}

const IN_MODIFY = 0x2;
/** IN_MOVED_FROM, IN_MOVED_TO, IN_CREATE, IN_DELETE, IN_DELETE_SELF and IN_MOVE_SELF. */
const IN_NAMES = 0xfc0;
/** IN_ATTRIB, which a removal raises too, IN_DELETE_SELF and IN_MOVE_SELF. */
const IN_OWN_FATE = 0xc04;
const IN_Q_OVERFLOW = 0x4000;
const IN_DONT_FOLLOW = 0x2000000;
const IN_MASK_ADD = 0x20000000;
const HEADER_BYTES = 16;
/** Some hundreds of events, which fit in a time slice. */
const READ_BYTES = 16 << 10;
const readInt32 = endianness() === "LE" ? "readInt32LE" : "readInt32BE";

const addWatch = addonCall<[path: Bytes, fd: number, mask: number], number>("watch", (watch) => watch);

/** By watch and by name. Those under the empty name hear of all names. */
const listeners = new Map<number, Map<Bytes, Set<FolderListener>>>();
/** It is never closed, as a call that adds a watch may still hang on it. */
let descriptor: number | undefined;
let readable: ReadableWatch | undefined;
let buffer: Buffer | undefined;

export function canWatchFolders(): boolean {
  return optionalAddon() !== undefined;
}

function dispatch(watch: number, mask: number, name: Bytes): void {
  const folder = listeners.get(watch);
  if (name === "") {
    const folders = mask & IN_Q_OVERFLOW ? [...listeners.values()] : folder ? [folder] : [];
    for (const named of folders) for (const set of named.values()) for (const hear of set) hear("unknown", name);
    return;
  }
  const event = mask & IN_MODIFY ? "written" : "named";
  for (const hear of folder?.get(name) ?? []) hear(event, name);
  if (event === "named") for (const hear of folder?.get(EMPTY) ?? []) hear(event, name);
}

function readEvents(fd: number): void {
  buffer ??= Buffer.allocUnsafeSlow(READ_BYTES);
  let length = 0;
  try {
    length = readSync(fd, buffer);
  } catch (error) {
    if (errorCode(error) !== "EAGAIN") throw error;
  }
  for (let at = 0; at < length; ) {
    const start = at + HEADER_BYTES;
    const end = start + buffer[readInt32](at + 12);
    const name = end > start ? bytesOf(buffer, start, buffer.indexOf(0, start)) : EMPTY;
    dispatch(buffer[readInt32](at), buffer[readInt32](at + 4), name);
    at = end;
  }
  if (length > READ_BYTES / 2) void nextSlice().then(() => readable?.arm());
  else readable?.arm();
}

/**
 * Listens for one name in a folder, whose path ends in a slash. The empty name stands for all names, but not for
 * writes to them. Resolves with the function that ends the listening, to be called once.
 */
export function watchFolder(lane: Lane, folder: Bytes, name: Bytes, hear: FolderListener): Promise<() => void> {
  return listen(lane, folder, IN_MODIFY | IN_NAMES, name, hear);
}

/** The same for one file that is removed, renamed or given other attributes. A link is watched itself. */
export function watchFile(lane: Lane, path: Bytes, changed: () => void): Promise<() => void> {
  return listen(lane, path, IN_OWN_FATE | IN_DONT_FOLLOW | IN_MASK_ADD, EMPTY, changed);
}

async function listen(lane: Lane, path: Bytes, mask: number, name: Bytes, hear: FolderListener): Promise<() => void> {
  const addon = requireAddon<InotifyCalls>("watching a folder");
  descriptor ??= addon.createInotify();
  const fd = descriptor;
  const watch = await lane.callInTime(addWatch, path, fd, mask);
  readable ??= watchReadable(fd, () => readEvents(fd));
  const named = listeners.get(watch) ?? new Map<Bytes, Set<FolderListener>>();
  const set = named.get(name) ?? new Set();
  // The listener is wrapped, as the same function may be added again before this entry is removed.
  const entry: FolderListener = (event, subject) => hear(event, subject);
  listeners.set(watch, named.set(name, set.add(entry)));
  return () => {
    set.delete(entry);
    if (set.size === 0) named.delete(name);
    if (named.size > 0) return;
    listeners.delete(watch);
    addon.removeWatch(fd, watch);
    if (listeners.size > 0) return;
    readable?.close();
    readable = undefined;
  };
}
