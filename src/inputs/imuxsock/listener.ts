import { constants } from "node:fs";
import { join } from "node:path";
import { type Bytes, EMPTY, encodeUtf8 } from "../../message/bytes.js";
import { errorCode, reasonOf } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { STALL_MS } from "../../support/timing.js";
import { DatagramSocket, type ReadOptions, type Receiver } from "../../system/datagrams.js";
import { reserveDescriptors } from "../../system/descriptors.js";
import { access, lstat, realpath, stat } from "../../system/file-calls.js";
import { watchFile } from "../../system/inotify.js";
import type { Lane } from "../../system/lane.js";
import {
  type BoundSocket,
  bindArguments,
  bindSocketFile,
  expectationOf,
  type Place,
  pathOf,
  RefusedPlace,
  removeArguments,
  removeSocketFile,
  type SocketFile,
} from "../../system/socket-files.js";
import { inheritedUnixPaths, SYSTEMD_FOLDER, takeInheritedUnixSocket } from "../../system/systemd.js";
import type { Checked, Checker } from "./checker.js";

const HINTS: Readonly<Record<string, string>> = {
  ENOENT: '; createPath="on" makes missing folders',
  EMFILE: "; raise maxOpenFiles",
};
const LEADS_NOWHERE = ["ENOENT", "ENOTDIR", "ELOOP"];
/** A bind that hangs holds a folder open, and the descriptor of what it is opening there. */
const DESCRIPTORS_OF_A_HUNG_BIND = 2;

/** The input that a listener works for. A reload can give it another. */
export interface Owner {
  readonly log: Logger;
  readonly createPath: boolean | undefined;
  readonly readOptions: ReadOptions;
  /** Called when the listener's `failure` has changed. */
  healthChanged(listener: Listener): void;
  /** Reports trouble that no retry can mend. */
  warn(text: string): void;
}

function explain(error: unknown): string {
  const code = errorCode(error);
  return code === undefined ? reasonOf(error) : `${reasonOf(error)} (${code})${HINTS[code] ?? ""}`;
}

function leadsNowhere(error: unknown): boolean {
  return LEADS_NOWHERE.includes(errorCode(error) ?? "");
}

/** Keeps one socket bound at one place. Every call on a path goes through its lane, so a hang stops nothing else. */
export class Listener implements Checked {
  readonly path: string;
  /** Why it is not listening. */
  failure: string | undefined = undefined;
  expectation = EMPTY;
  private readonly pathBytes: Bytes;
  private readonly lane: Lane;
  private readonly endReservation = reserveDescriptors(1);
  private endHungReservation: (() => void) | undefined = undefined;
  /** The file of an inherited socket is systemd's, and is never made or removed here. */
  private state: "new" | "own" | "inherited" | "closed" = "new";
  private socket: DatagramSocket | undefined = undefined;
  private file: SocketFile | undefined = undefined;
  private endWatch: (() => void) | undefined = undefined;
  private receiver: Receiver | undefined = undefined;
  private paused = false;
  /**
   * The identity of the jail's folder when it last got a socket. It tells a jail that was made anew from one that is
   * being removed.
   */
  private lastJail = "";
  private warnedOfLostPath = false;

  constructor(
    /** A reload can change how much of the path is trusted. */
    public place: Place,
    public owner: Owner,
    private readonly checker: Checker,
  ) {
    this.path = pathOf(place);
    this.pathBytes = encodeUtf8(this.path);
    this.lane = checker.nextLane(place.jailDepth > 0 ? "jails" : "local sockets");
  }

  /** Resolves after the first attempt. A failure is reported to the owner, and tried again for ever. */
  open(): Promise<void> {
    this.inherit(this.path);
    return this.checker.add(this);
  }

  async check(): Promise<boolean> {
    let failure: string | undefined;
    try {
      if (this.state === "new") await this.inheritUnderOtherName();
      if (this.state === "inherited") await this.checkInherited();
      else if (!(this.file && (await this.leadsTo(this.file))) && this.state === "own") await this.bind();
    } catch (error) {
      failure = `cannot listen on ${this.path}: ${explain(error)}`;
    }
    if (this.file) this.expectation = expectationOf(this.path, this.file);
    this.endHungReservation?.();
    this.endHungReservation = undefined;
    this.setFailure(failure);
    return failure === undefined;
  }

  hung(): void {
    this.endHungReservation ??= reserveDescriptors(DESCRIPTORS_OF_A_HUNG_BIND);
    this.setFailure(`cannot listen on ${this.path}: its file system has not answered for ${STALL_MS / 1000} s`);
  }

  /** If it is reading already, the earlier receiver first gets all that has arrived. */
  start(receiver: Receiver): void {
    this.socket?.stop();
    this.receiver = receiver;
    this.socket?.start(this.owner.readOptions, receiver);
    if (this.paused) this.socket?.pause();
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    if (paused) this.socket?.pause();
    else this.socket?.resume();
  }

  /** Delivers what was received before it returns. The promise is for the file's removal, which may hang. */
  async close(unlink: boolean): Promise<void> {
    const { socket } = this;
    const ownFile = this.state === "own" ? this.file : undefined;
    this.state = "closed";
    this.checker.remove(this);
    this.unwatch();
    if (ownFile) socket?.refuse();
    socket?.stop();
    try {
      if (unlink && ownFile) await this.lane.call(removeSocketFile, ...removeArguments(this.place, ownFile));
    } catch (error) {
      // This is usual once privileges are dropped. The next start replaces the file.
      this.owner.log.debug(`cannot remove ${this.path}: ${explain(error)}`);
    }
    socket?.close();
    this.endReservation();
  }

  private setFailure(failure: string | undefined): void {
    if (failure === this.failure || this.state === "closed") return;
    this.failure = failure;
    this.owner.healthChanged(this);
  }

  private inherit(address: string): void {
    const fd = this.state === "new" ? takeInheritedUnixSocket(address) : undefined;
    if (fd === undefined) return;
    this.state = "inherited";
    this.socket = new DatagramSocket(fd);
    if (this.receiver) this.start(this.receiver);
    this.owner.log.info(`using the socket ${this.path} from systemd`);
  }

  /** The config and systemd may name one socket through different links. Those of a jail are not followed. */
  private async inheritUnderOtherName(): Promise<void> {
    const addresses = this.place.folders.length === 0 ? inheritedUnixPaths() : [];
    const unknown = (): undefined => undefined;
    const target = addresses.length > 0 && (await this.lane.call(realpath, this.pathBytes).catch(unknown));
    for (const address of target ? addresses : []) {
      if ((await this.lane.callInTime(realpath, encodeUtf8(address)).catch(unknown)) === target) this.inherit(address);
    }
    if (this.state === "new") this.state = "own";
  }

  private async checkInherited(): Promise<void> {
    let isLost: boolean;
    try {
      const found = await this.lane.call(stat, this.pathBytes);
      if (!this.warnedOfLostPath) this.file ??= found;
      isLost = found.ino !== this.file?.ino || found.dev !== this.file.dev;
    } catch (error) {
      isLost = leadsNowhere(error) || this.warnedOfLostPath;
    }
    if (isLost && !this.warnedOfLostPath && this.state === "inherited") {
      this.owner.warn(
        `${this.path} no longer leads to the socket from systemd, so programs cannot connect to it; ` +
          "restart its socket unit (usually syslog.socket), and then this service",
      );
    }
    this.warnedOfLostPath = isLost;
  }

  private async leadsTo(file: SocketFile): Promise<boolean> {
    try {
      const found = await this.lane.call(lstat, this.pathBytes);
      return found.ino === file.ino && found.dev === file.dev;
    } catch (error) {
      if (leadsNowhere(error)) return false;
      // Having dropped privileges, we may be unable to look, which is no sign that the socket is gone.
      if (errorCode(error) === "EACCES") return true;
      throw error;
    }
  }

  private async bind(): Promise<void> {
    const { fd, file, jail } = await this.bindSocket();
    const [old, socket] = [this.socket, new DatagramSocket(fd)];
    if (this.state === "closed") return socket.close();
    // The old socket closes only now, as senders that were connected to it could go on using it.
    if (old) this.owner.log.info(`${this.path} was removed or replaced, and is bound again`);
    this.unwatch();
    old?.refuse();
    old?.close();
    this.socket = socket;
    this.file = file;
    this.lastJail = jail;
    if (this.receiver) this.start(this.receiver);
    await this.watch();
  }

  private async bindSocket(): Promise<BoundSocket> {
    const { lane, place } = this;
    const { createPath } = this.owner;
    // A jail that loses its folders is being emptied, and making them again would get in the way of `rm -r`.
    const options = { makesFolders: createPath ?? place.jailDepth > 0, exceptIn: createPath ? "" : this.lastJail };
    try {
      return await lane.call(bindSocketFile, ...bindArguments(place, options));
    } catch (error) {
      const isLink = error instanceof RefusedPlace && error.reason === "link";
      if (!isLink || !(await this.isAbandonedLink())) throw error;
    }
    const bound = await lane.call(bindSocketFile, ...bindArguments(place, { ...options, replacesLink: true }));
    this.owner.log.info(`replaced ${this.path}, a symbolic link that led nowhere`);
    return bound;
  }

  /** Where systemd runs, journald may yet make the link's target. The links of a jail are not even looked through. */
  private async isAbandonedLink(): Promise<boolean> {
    const { root, folders, jailDepth } = this.place;
    if (jailDepth > 0) return false;
    const paths = [this.path, SYSTEMD_FOLDER, ...(folders.length > 0 ? [join(root, SYSTEMD_FOLDER)] : [])];
    const isMissing = (path: string): Promise<boolean> =>
      this.lane.call(access, encodeUtf8(path), constants.F_OK).then(() => false, leadsNowhere);
    return (await Promise.all(paths.map(isMissing))).every(Boolean);
  }

  /** The file is watched rather than its folder, where every write to a neighbour would be an event. */
  private async watch(): Promise<void> {
    try {
      this.endWatch = await watchFile(this.lane, this.pathBytes, () => this.checker.suspect(this));
      if (this.state === "closed") this.unwatch();
    } catch (error) {
      this.checker.suspect(this);
      this.owner.log.debug(`cannot watch ${this.path}, so it is only polled: ${explain(error)}`);
    }
  }

  private unwatch(): void {
    this.endWatch?.();
    this.endWatch = undefined;
  }
}
