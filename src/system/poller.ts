/**
 * Says which of any number of descriptors are ready. They are all in one epoll set, for which one thread waits. The set
 * and the thread exist only while a descriptor is watched.
 */
import { requireAddon } from "./addon.js";
import type { ConnectionCalls } from "./connections.js";
import { type ReadableWatch, watchReadable } from "./readable-watch.js";

const [EPOLL_CTL_ADD, EPOLL_CTL_DEL, EPOLL_CTL_MOD] = [1, 2, 3];
const [EPOLLIN, EPOLLOUT, EPOLLET] = [1, 4, 2 ** 31];

/** A wake-up costs as much as some fifty messages, so events that follow each other closely share one. */
const GATHER_MS = 1;

const EVENTS = {
  /** In each turn of the event loop, for as long as there is something to read. */
  "while-readable": EPOLLIN,
  /** Once each time that more has come, or the peer has left. So what is left unread costs nothing. */
  "on-input": EPOLLIN + EPOLLET,
  /** The same, and also once there is room again after a write found none. */
  "on-input-or-room": EPOLLIN + EPOLLOUT + EPOLLET,
  /** Only at an error. */
  never: EPOLLET,
} as const;

export type Trigger = keyof typeof EVENTS;

export interface Watcher {
  /** It may be called when nothing is ready after all. It must not throw. */
  didBecomeReady(): void;
  /** Whether a pause before its next event would slow its peer down. */
  readonly isUrgent: boolean;
}

interface EpollCalls extends Pick<ConnectionCalls, "closeOwned"> {
  createEpoll(): number;
  controlEpoll(epoll: number, operation: number, fd: number, events: number): void;
  takeReady(epoll: number, into: Int32Array): number;
}

const watchers = new Map<number, Watcher>();
/** Those that do not fit are told in the next turn. */
const ready = new Int32Array(1024);
let set: { readonly fd: number; readonly watch: ReadableWatch } | undefined;

function calls(): EpollCalls {
  return requireAddon<EpollCalls>("watching connections");
}

function openSet(): NonNullable<typeof set> {
  const fd = calls().createEpoll();
  try {
    return { fd, watch: watchReadable(fd, didWake) };
  } catch (error) {
    calls().closeOwned(fd);
    throw error;
  }
}

function closeSetIfUnused(): void {
  if (!set || watchers.size > 0) return;
  set.watch.close();
  calls().closeOwned(set.fd);
  set = undefined;
}

/** Tells the watchers of what is ready, without waiting for the thread to notice it. Returns whether to look again soon. */
export function pollNow(): boolean {
  const count = set ? calls().takeReady(set.fd, ready) : 0;
  let isUrgent = count === ready.length;
  for (let index = 0; index < count; index++) {
    const watcher = watchers.get(ready[index] as number);
    watcher?.didBecomeReady();
    isUrgent ||= watcher?.isUrgent === true;
  }
  return isUrgent;
}

function arm(): void {
  set?.watch.arm();
}

function didWake(): void {
  // Node passes on up to a thousand calls of a thread in a row, so arming at once could keep all other work waiting.
  if (pollNow()) setImmediate(arm);
  else setTimeout(arm, GATHER_MS);
}

/** Begins to watch a descriptor, or changes its trigger. */
export function watch(fd: number, trigger: Trigger, watcher: Watcher): void {
  set ??= openSet();
  try {
    calls().controlEpoll(set.fd, watchers.has(fd) ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, EVENTS[trigger]);
    watchers.set(fd, watcher);
  } finally {
    closeSetIfUnused();
  }
}

/** Call it before closing the descriptor: the set would keep a socket that systemd or a child process also has open. */
export function unwatch(fd: number): void {
  if (set && watchers.delete(fd)) calls().controlEpoll(set.fd, EPOLL_CTL_DEL, fd, 0);
  closeSetIfUnused();
}
