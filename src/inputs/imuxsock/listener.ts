import { type FSWatcher, lstatSync, realpathSync, watch } from "node:fs";
import { join } from "node:path";
import { getSystemErrorMap } from "node:util";
import { describeError, errorCode } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { DatagramSocket, type ReadOptions, type Receiver } from "../../system/datagrams.js";
import { takeInheritedUnixSocket } from "../../system/systemd.js";
import { bindAt, leadsTo, type Place, pathOf, removeOwn, type SocketFile } from "./socket-file.js";
import type { Kept, Upkeep } from "./upkeep.js";

const HINTS: Readonly<Record<string, string>> = {
  ENOENT: '; createPath="on" makes missing folders',
  EROFS: "; under systemd, ProtectSystem or ProtectHome may be the cause",
  EMFILE: "; raise maxOpenFiles",
};

/** The input that a listener works for. A reload can give it another. */
export interface Owner {
  readonly log: Logger;
  readonly createPath: boolean | undefined;
  readonly readOptions: ReadOptions;
  /** Called when the listener's `failure` has changed. */
  healthChanged(listener: Listener): void;
}

/** Node's own text would show the /proc/self/fd path, which means nothing to the reader. */
function explain(error: unknown): string {
  const code = errorCode(error);
  const text = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1];
  return code === undefined || text === undefined ? describeError(error) : `${text} (${code})${HINTS[code] ?? ""}`;
}

function isSameFile(first: string, second: string): boolean {
  try {
    return first === second || realpathSync(first) === realpathSync(second);
  } catch {
    return false;
  }
}

/** Keeps one socket bound at one place. */
export class Listener implements Kept {
  readonly path: string;
  /** Why it is not listening. */
  failure: string | undefined = undefined;
  private socket: DatagramSocket | undefined = undefined;
  /** Undefined for an inherited socket, whose file is systemd's. */
  private file: SocketFile | undefined = undefined;
  private watcher: FSWatcher | undefined = undefined;
  private receiver: Receiver | undefined = undefined;
  private paused = false;
  /** Which folder the jail was when it last got a socket. */
  private furnishedJail: string | undefined = undefined;

  constructor(
    private readonly place: Place,
    public owner: Owner,
    private readonly upkeep: Upkeep,
  ) {
    this.path = pathOf(place);
  }

  /** A failure is reported to the owner, and tried again for ever. */
  open(): void {
    const followsLinks = this.place.folders.length === 0;
    const fd = takeInheritedUnixSocket((path) => (followsLinks ? isSameFile(path, this.path) : path === this.path));
    if (fd === undefined) {
      this.upkeep.add(this);
      return;
    }
    this.socket = new DatagramSocket(fd);
    this.owner.log.info(`using the socket ${this.path} from systemd`);
  }

  check(): boolean {
    const before = this.failure;
    try {
      if (this.file === undefined || !leadsTo(this.path, this.file)) this.bind();
      this.failure = undefined;
    } catch (error) {
      this.failure = `cannot listen on ${this.path}: ${explain(error)}`;
    }
    if (this.failure !== before) this.owner.healthChanged(this);
    return this.failure === undefined;
  }

  start(receiver: Receiver): void {
    this.receiver = receiver;
    this.socket?.start(this.owner.readOptions, receiver);
    if (this.paused) this.socket?.pause();
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    if (paused) this.socket?.pause();
    else this.socket?.resume();
  }

  /** Delivers what was received. The socket stays bound, and the kernel queues for the next `start`. */
  stop(): void {
    this.socket?.stop();
    this.receiver = undefined;
    this.paused = false;
  }

  close(unlink: boolean): void {
    this.upkeep.remove(this);
    try {
      if (unlink && this.file) removeOwn(this.place, this.file);
    } catch (error) {
      // Usual once privileges are dropped. The next start replaces the file.
      this.owner.log.debug(`cannot remove ${this.path}: ${explain(error)}`);
    }
    this.closeSocket();
  }

  private bind(): void {
    const jail = this.jailIdentity();
    // A jail that loses its folders is being emptied, and making them again would get in the way of `rm -r`.
    const { fd, file } = bindAt(
      this.place,
      this.owner.createPath ?? (jail !== undefined && jail !== this.furnishedJail),
    );
    const socket = new DatagramSocket(fd);
    // Only now, as senders that were connected to the old socket could go on using it.
    if (this.socket) this.owner.log.info(`${this.path} was removed or replaced, and is bound again`);
    this.closeSocket();
    this.socket = socket;
    if (this.receiver) this.start(this.receiver);
    this.file = file;
    this.furnishedJail = jail;
    this.watch();
  }

  private jailIdentity(): string | undefined {
    const { root, folders, jailDepth } = this.place;
    if (jailDepth === 0) return undefined;
    const { ino, birthtimeNs } = lstatSync(join(root, ...folders.slice(0, jailDepth)), { bigint: true });
    return `${ino} ${birthtimeNs}`;
  }

  /** The file rather than its folder, where every write to a neighbour would be an event. */
  private watch(): void {
    const suspect = (): void => this.upkeep.suspect(this);
    try {
      this.watcher = watch(this.path, { persistent: false }, suspect).on("error", suspect);
    } catch (error) {
      this.owner.log.debug(`cannot watch ${this.path}, so it is only polled: ${explain(error)}`);
    }
  }

  private closeSocket(): void {
    const { socket, file } = this;
    this.watcher?.close();
    this.socket = this.file = this.watcher = undefined;
    if (file) socket?.refuse();
    socket?.close();
  }
}
