import { once } from "node:events";
import { type AddressInfo, createServer, type ListenOptions, type Server, type Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Bytes, encodeUtf8 } from "../../message/bytes.js";
import type { Globals } from "../../module/globals.js";
import type { InputContext } from "../../module/input.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs } from "../../support/timing.js";
import { reserveDescriptors } from "../../system/descriptors.js";
import * as calls from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";
import { bindInNamespace, setBacklog } from "../../system/network-options.js";
import { bindStreamSocket, setPermissions } from "../../system/stream-sockets.js";
import { takeInheritedPort } from "../../system/systemd.js";
import { bindAll, bindingKey } from "./binder.js";
import { writePortFile } from "./port-file.js";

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
  accept(socket: Socket): void;
}

interface Listening {
  readonly server: Server;
  readonly port: number;
  close(): void;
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
export class StreamServer {
  private listening: readonly Listening[] = [];
  /** The socket file that is ours to remove. Node removes one that it has bound itself. */
  private file: { readonly path: Bytes; readonly lane: Lane } | undefined = undefined;
  private permissions: string | undefined = undefined;
  private accepted = 0;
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
    for (const { server } of this.listening) setBacklog(server, address.backlog ?? DEFAULT_BACKLOG);
    if ("path" in address) {
      await this.setPermissions(address);
    } else if (address.portFile !== undefined && this.listening[0]) {
      await writePortFile(address.portFile, this.listening[0].port, log);
    }
  }

  /** Takes the connections that the kernel has accepted. Node takes one in each turn. */
  async acceptWaiting(deadlineMs: number): Promise<void> {
    await nextTurn();
    for (let before = -1; before !== this.accepted && monotonicMs() < deadlineMs; await nextTurn()) {
      before = this.accepted;
    }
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

  private async listen(options: ListenOptions | { fd: number }): Promise<Listening> {
    const server = createServer({ pauseOnConnect: true, allowHalfOpen: true }, (socket) => {
      this.accepted++;
      this.owner.accept(socket);
    });
    await once(server.listen({ ...options, backlog: DEFAULT_BACKLOG }, DEFAULT_BACKLOG), "listening");
    server.on("error", (error) => {
      this.owner.context.account.notice("accept", `cannot accept: ${describeError(error)}`);
    });
    return { server, port: (server.address() as AddressInfo | null)?.port ?? 0, close: () => server.close() };
  }

  private bindTcp({ host, port, namespace }: TcpAddress): Promise<Listening[]> {
    const { context } = this.owner;
    if (namespace !== undefined) {
      return bindAll(host, port, context, async (ip, chosen) =>
        this.listen({ fd: bindInNamespace(namespace, ip, chosen) }),
      );
    }
    const inherited = takeInheritedPort("tcp", port, host === "*" ? undefined : host);
    if (inherited.length === 0) {
      return bindAll(host, port, context, (ip, chosen) =>
        this.listen({ host: ip, port: chosen, ipv6Only: ip === "::" }),
      );
    }
    context.log.info(`using the socket that systemd passed for port ${port}`);
    return Promise.all(inherited.map((fd) => this.listen({ fd })));
  }

  private async bindUnix(address: UnixAddress): Promise<Listening[]> {
    const { path, replacesLive } = address;
    const file = { path: encodeUtf8(path), lane: laneOf(path) };
    const fd = await file.lane.callInTime(bindStreamSocket, file.path, Number(replacesLive));
    if (fd === undefined) return [await this.listen({ path })];
    try {
      // Nobody can connect before the permissions hold.
      await this.setPermissions(address);
    } catch (error) {
      await Promise.allSettled([file.lane.call(calls.close, fd), file.lane.callInTime(calls.remove, file.path)]);
      throw error;
    }
    this.file = file;
    return [await this.listen({ fd })];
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
