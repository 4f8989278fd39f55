import type { ListenOptions } from "node:net";
import { type Bytes, encodeUtf8 } from "../../message/bytes.js";
import type { Globals } from "../../module/globals.js";
import type { InputContext } from "../../module/input.js";
import { describeError } from "../../support/errors.js";
import { optionalAddon } from "../../system/addon.js";
import { reserveDescriptors } from "../../system/descriptors.js";
import * as calls from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";
import { bindTcpSocket } from "../../system/network-options.js";
import { bindStreamSocket, setPermissions } from "../../system/stream-sockets.js";
import { takeInheritedPort } from "../../system/systemd.js";
import { listenOnDescriptor } from "./addon-sockets.js";
import { bindAll, bindingKey } from "./binder.js";
import { writePortFile } from "./port-file.js";
import type { AcceptedSocket, AcceptHandler, ListeningSocket } from "./sockets.js";

/** The kernel lowers it to net.core.somaxconn. A fleet that reconnects at once needs a long one. */
const DEFAULT_BACKLOG = 4096;

export interface TcpAddress {
  /** A name or address; undefined for all of the host's. */
  readonly host?: string | undefined;
  readonly port: number;
  /** A file that gets the port number. */
  readonly portFile?: string | undefined;
  /** A name in /var/run/netns. */
  readonly namespace?: string | undefined;
  readonly backlog?: number | undefined;
}

export interface UnixAddress {
  readonly path: string;
  readonly mode: number;
  readonly uid: number | undefined;
  readonly gid: number | undefined;
  /** Whether to give up if the mode or owner cannot be set. */
  readonly strictPermissions: boolean;
  /** Whether to replace a socket that another process still listens on. */
  readonly replacesLive: boolean;
  readonly backlog?: number | undefined;
}

export interface ServerOwner {
  readonly context: InputContext;
  /** Gets each connection before anything was read from it. */
  accept: AcceptHandler["accepted"];
}

/** Equal for two addresses that can use the same server. */
export function serverKey(address: TcpAddress | UnixAddress, globals: Globals): string {
  if ("path" in address) return `unix ${address.path}`;
  return `tcp ${bindingKey(address.host, address.port, globals)} ${address.namespace ?? ""}`;
}

function laneOf(path: string): Lane {
  return Lane.of(`listener ${path}`);
}

/** The listening sockets of one address. A reload passes them from one input to the next by changing the owner. */
export class StreamServer implements AcceptHandler {
  private listening: readonly ListeningSocket[] = [];
  /** The socket file that is ours to remove. Node removes one that it has bound itself. */
  private file: { readonly path: Bytes; readonly lane: Lane } | undefined = undefined;
  private permissions: string | undefined = undefined;
  private endReservation = (): void => {};

  private constructor(public owner: ServerOwner) {}

  /** Call `configure` next. */
  static async bind(address: TcpAddress | UnixAddress, owner: ServerOwner): Promise<StreamServer> {
    const server = new StreamServer(owner);
    server.listening = await ("path" in address ? server.bindUnix(address) : server.bindTcp(address));
    server.endReservation = reserveDescriptors(server.listening.length);
    return server;
  }

  /** Applies all that can change without a new socket. If it rejects, the server must be closed. */
  async configure(address: TcpAddress | UnixAddress): Promise<void> {
    const { log } = this.owner.context;
    for (const socket of this.listening) socket.setBacklog(address.backlog ?? DEFAULT_BACKLOG);
    if ("path" in address) {
      await this.setPermissions(address);
    } else if (address.portFile !== undefined && this.listening[0]) {
      await writePortFile(address.portFile, this.listening[0].port, log);
    }
  }

  accepted(socket: AcceptedSocket): "full" | undefined {
    return this.owner.accept(socket);
  }

  failed(error: unknown): void {
    this.owner.context.account.notice("accept", `cannot accept: ${describeError(error)}`);
  }

  /** Takes the connections that the kernel has accepted. */
  async acceptWaiting(deadlineMs: number): Promise<void> {
    await Promise.all(this.listening.map((socket) => socket.acceptWaiting(deadlineMs)));
  }

  /** The sockets close at once. It resolves when the socket file is gone too, or cannot be removed. */
  async close(): Promise<void> {
    const { listening, file, endReservation } = this;
    this.listening = [];
    this.file = undefined;
    if (listening.length === 0) return;
    for (const socket of listening) socket.close();
    endReservation();
    await file?.lane.callInTime(calls.remove, file.path).catch(() => undefined);
  }

  private async listenWithNode(options: ListenOptions): Promise<ListeningSocket> {
    return (await import("./node-sockets.js")).listenWithNode(options, this);
  }

  private async bindTcp({ host, port, namespace, backlog = DEFAULT_BACKLOG }: TcpAddress): Promise<ListeningSocket[]> {
    const { context } = this.owner;
    const inherited = namespace === undefined ? takeInheritedPort("tcp", port, host === "*" ? undefined : host) : [];
    if (inherited.length > 0) {
      context.log.info(`using the socket that systemd passed for port ${port}`);
      return inherited.map((fd) => listenOnDescriptor(fd, backlog, this));
    }
    return bindAll(host, port, context, async (ip, chosen) =>
      optionalAddon() || namespace !== undefined
        ? listenOnDescriptor(bindTcpSocket(namespace, ip, chosen), backlog, this)
        : this.listenWithNode({ host: ip, port: chosen, ipv6Only: ip === "::", backlog }),
    );
  }

  private async bindUnix(address: UnixAddress): Promise<ListeningSocket[]> {
    const { path, replacesLive, backlog = DEFAULT_BACKLOG } = address;
    const file = { path: encodeUtf8(path), lane: laneOf(path) };
    const fd = await file.lane.callInTime(bindStreamSocket, file.path, Number(replacesLive));
    if (fd === undefined) return [await this.listenWithNode({ path, backlog })];
    try {
      // Nobody can connect before the permissions hold.
      await this.setPermissions(address);
    } catch (error) {
      await Promise.allSettled([file.lane.call(calls.close, fd), file.lane.callInTime(calls.remove, file.path)]);
      throw error;
    }
    this.file = file;
    return [listenOnDescriptor(fd, backlog, this)];
  }

  private async setPermissions({ path, mode, uid = -1, gid = -1, strictPermissions }: UnixAddress): Promise<void> {
    const wanted = [mode, uid, gid, strictPermissions].join();
    // After privileges were dropped, not even the same values could be set again.
    if (wanted === this.permissions) return;
    try {
      await laneOf(path).callInTime(setPermissions, encodeUtf8(path), mode, uid, gid);
    } catch (error) {
      if (strictPermissions) throw error;
      this.owner.context.log.warn(`cannot set the socket's owner or mode: ${describeError(error)}`);
    }
    this.permissions = wanted;
  }
}
