import { once } from "node:events";
import { chmodSync, chownSync, lstatSync, unlinkSync } from "node:fs";
import { type AddressInfo, connect, createServer, type ListenOptions, type Socket } from "node:net";
import type { InputContext } from "../../module/input.js";
import { describeError, errorCode } from "../../support/errors.js";
import { takeInheritedPort } from "../../system/systemd.js";
import { bindAll, writePortFile } from "./binder.js";

/** The kernel lowers it to net.core.somaxconn. A fleet that reconnects at once needs a long one. */
const DEFAULT_BACKLOG = 4096;

export interface TcpAddress {
  /** A name or address; undefined for all of the host's. */
  readonly host?: string | undefined;
  readonly port: number;
  /** A file that gets the port number. */
  readonly portFile?: string | undefined;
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

export interface BoundServer {
  readonly port: number;
  close(): void;
}

/** Connections are handed over before anything was read from them. */
export function bindServers(
  address: TcpAddress | UnixAddress,
  context: InputContext,
  accept: (socket: Socket) => void,
): Promise<BoundServer[]> {
  const listen: Listen = async (options) => {
    const server = createServer({ pauseOnConnect: true, allowHalfOpen: true }, accept);
    const backlog = address.backlog ?? DEFAULT_BACKLOG;
    await once(server.listen({ ...options, backlog }, backlog), "listening");
    server.on("error", (error) => context.account.notice("accept", `cannot accept: ${describeError(error)}`));
    return { port: (server.address() as AddressInfo).port, close: () => server.close() };
  };
  return "path" in address ? bindUnix(address, context, listen) : bindTcp(address, context, listen);
}

type Listen = (options: ListenOptions | { fd: number }) => Promise<BoundServer>;

async function bindTcp(address: TcpAddress, context: InputContext, listen: Listen): Promise<BoundServer[]> {
  const inherited = takeInheritedPort("tcp", address.port, address.host === "*" ? undefined : address.host);
  if (inherited.length > 0) context.log.info(`using the socket that systemd passed for port ${address.port}`);
  const servers = await (inherited.length > 0
    ? Promise.all(inherited.map((fd) => listen({ fd })))
    : bindAll(address.host, address.port, context, (host, port) => listen({ host, port, ipv6Only: host === "::" })));
  if (address.portFile !== undefined && servers[0]) writePortFile(address.portFile, servers[0].port, context);
  return servers;
}

async function bindUnix(address: UnixAddress, { log }: InputContext, listen: Listen): Promise<BoundServer[]> {
  const { path, uid, gid } = address;
  const exists = lstatSync(path, { throwIfNoEntry: false })?.isSocket();
  if (exists && (address.replacesLive || (await isStale(path)))) unlinkSync(path);
  const server = await listen({ path });
  try {
    if (uid !== undefined || gid !== undefined) chownSync(path, uid ?? -1, gid ?? -1);
    chmodSync(path, address.mode);
  } catch (error) {
    if (address.strictPermissions) {
      server.close();
      throw error;
    }
    log.warn(`cannot set the socket's owner or mode: ${describeError(error)}`);
  }
  return [server];
}

/** A crash leaves the socket file behind. */
async function isStale(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, "connect");
    return false;
  } catch (error) {
    return errorCode(error) === "ECONNREFUSED";
  } finally {
    probe.destroy();
  }
}
