/** Opens connections to a database, keeps those that are idle, and puts a time limit on every wait. */
import { Socket } from "node:net";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { settlesWithin } from "../../support/timing.js";
import { lookup } from "../../system/names.js";
import { statusIfAny } from "../../system/user-files.js";
import { withTimeout } from "../../transport/dial/dial.js";
import { formatEndpoint } from "../../transport/ip/endpoint.js";
import type { TlsStore } from "../../transport/tls/store.js";
import { type ClientTls, clientTlsStore } from "../shared/client-tls.js";
import type { Address, Driver, Session, TlsMode } from "./driver.js";
import { Statement } from "./statement.js";

const DEFAULT_CONNECT_SECONDS = 10;
const GOODBYE_MS = 1000;
/** Below the five minutes after which many firewalls forget an idle connection. */
const KEEP_ALIVE_MS = 60_000;

/** The client libraries cannot be interrupted, but they give up when their socket is gone. */
function limited<Result>(
  socket: Socket,
  seconds: number,
  what: string,
  signal: AbortSignal,
  work: () => Promise<Result>,
): Promise<Result> {
  return withTimeout(seconds, what, signal, (limit) => {
    return new Promise((resolve, reject) => {
      limit.addEventListener("abort", () => {
        socket.destroy();
        reject(limit.reason);
      });
      work().then(resolve, reject);
    });
  });
}

/** The client libraries call `connect(port, host)`, which would look the name up in libuv's pool. */
function createSocket(): Socket {
  const socket = new Socket();
  const connect = socket.connect.bind(socket);
  return Object.assign(socket, {
    connect: (to: number | string, host?: string) =>
      connect(host === undefined ? { path: String(to) } : { port: Number(to), host, lookup }),
  });
}

export class Connection {
  constructor(
    readonly session: Session,
    /** The template, as this session's syntax reads it. */
    readonly statement: Statement,
    private readonly socket: Socket,
    private readonly timeoutSeconds: number,
  ) {}

  get isAlive(): boolean {
    return !this.socket.destroyed;
  }

  request(work: () => Promise<unknown>, signal: AbortSignal): Promise<unknown> {
    return limited(this.socket, this.timeoutSeconds, "answer from the server", signal, work);
  }

  /** The server rolls back what was not committed. */
  async close(): Promise<void> {
    if (this.isAlive) await settlesWithin(this.session.end(), GOODBYE_MS);
    this.socket.destroy();
  }
}

/** There are as many connections as batches were ever in flight together, which `queue.workerThreads` bounds. */
export class Connections {
  private idle: Connection[] = [];
  private isClosed = false;
  private readonly tlsMode: TlsMode;
  private readonly tls: TlsStore<ClientTls> | undefined;

  constructor(
    private readonly driver: Driver,
    private readonly statement: string,
    private readonly timeoutSeconds: number,
    private readonly account: Account,
  ) {
    const { server } = driver;
    const mode = server.tlsMode ?? (server.caFile ? "verify-full" : server.certFile ? "require" : "prefer");
    // As in libpq: whoever names a CA wants it checked.
    this.tlsMode = mode === "require" && server.caFile ? "verify-ca" : mode;
    const verifies = this.tlsMode.startsWith("verify");
    if (this.tlsMode === "verify-ca" && !server.caFile) throw new Error("the TLS mode verify-ca needs a CA file");
    this.tls = mode === "disable" ? undefined : clientTlsStore({ ...server, verifies }, account.log);
  }

  async take(signal: AbortSignal): Promise<Connection> {
    this.idle = this.idle.filter((connection) => connection.isAlive);
    return this.idle.pop() ?? this.connect(signal);
  }

  giveBack(connection: Connection): void {
    if (this.isClosed) void connection.close();
    else this.idle.push(connection);
  }

  async refresh(): Promise<void> {
    await this.tls?.refresh(this.account.log);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.all(this.idle.splice(0).map((connection) => connection.close()));
  }

  private async connect(signal: AbortSignal): Promise<Connection> {
    const failures: string[] = [];
    for (const address of this.driver.server.addresses) {
      const isLocal = address.host.startsWith("/");
      try {
        return await (isLocal ? this.open(address, false, signal) : this.openRemote(address, signal));
      } catch (error) {
        failures.push(`${isLocal ? address.host : formatEndpoint(address)}: ${describeError(error).trim()}`);
      }
    }
    throw new Error(failures.join("; "));
  }

  private async openRemote(address: Address, signal: AbortSignal): Promise<Connection> {
    try {
      return await this.open(address, true, signal);
    } catch (first) {
      if (this.tlsMode !== "prefer" || !this.driver.mayWorkInPlain(first)) throw first;
      return this.open(address, false, signal).catch((second: unknown) => {
        throw new Error(`${describeError(second)} (with TLS: ${describeError(first).trim()})`);
      });
    }
  }

  private async open(address: Address, secure: boolean, signal: AbortSignal): Promise<Connection> {
    const { driver, statement, timeoutSeconds } = this;
    const tls = secure ? (await this.tls?.current())?.options : undefined;
    // Connecting to a unix socket walks its path on the event loop, so a folder that hangs must be found first.
    if (address.host.startsWith("/")) await statusIfAny(address.host);
    const socket = createSocket().setNoDelay().setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on("error", () => socket.destroy());
    const opening = { address, socket, tls, checksName: this.tlsMode === "verify-full", statement, timeoutSeconds };
    try {
      const seconds = driver.server.connectSeconds ?? DEFAULT_CONNECT_SECONDS;
      const session = await limited(socket, seconds, "connection", signal, () => driver.open(opening));
      this.account.count("connections");
      return new Connection(session, new Statement(statement, session.syntax), socket, timeoutSeconds);
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }
}
