import { once } from "node:events";
import { createServer, type Server, type Socket } from "node:net";
import type { NetworkAddress } from "../../serial/address.js";
import type { Link } from "../../serial/link.js";
import { TcpLink } from "../../serial/stream-link.js";
import { TelnetLink } from "../../serial/telnet-link.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { connectionBudget } from "../../system/descriptors.js";
import { resolveHost } from "../../transport/ip/endpoint.js";
import { Binder } from "../../transport/listen/binder.js";
import type { Owner } from "./owner.js";
import { Session } from "./session.js";

/** Each holds up to one unfinished record. At the bound, further callers are turned away and counted. */
const MAX_CONNECTIONS = 256;

/** Takes calls from devices that dial us. Each connection is framed by itself. */
export class PortServer {
  private readonly server: Server;
  private readonly binder: Binder;
  private readonly sessions = new Set<Session>();
  /** Connections that came before the input started. Undefined from then on. */
  private early: Link[] | undefined = [];

  constructor(
    { host, port }: NetworkAddress,
    private owner: Owner,
  ) {
    this.server = createServer((socket) => this.accept(socket));
    this.server.maxConnections = MAX_CONNECTIONS;
    this.server.on("drop", () => this.refused(`${MAX_CONNECTIONS} connections are open`));
    this.server.on("error", (error) => {
      if (this.server.listening) this.account.notice("accept", `cannot take a connection: ${describeError(error)}`);
    });
    const listen = async (): Promise<void> => {
      this.showSessions();
      const [address] = host === "" ? [] : await resolveHost(host, owner.context.globals);
      await once(this.server.listen({ host: address, port }), "listening");
    };
    this.binder = new Binder(owner.context, [listen]);
  }

  /** Returns false, and changes nothing, unless calls are being taken. */
  handTo(owner: Owner): boolean {
    if (!this.server.listening || this.early) return false;
    this.owner = owner;
    this.showSessions();
    for (const session of this.sessions) session.handTo(owner);
    return true;
  }

  open(): Promise<void> {
    return this.binder.open();
  }

  start(): void {
    const links = this.early ?? [];
    this.early = undefined;
    for (const link of links) this.read(link);
  }

  async stop(): Promise<void> {
    await this.binder.stop();
    this.server.close();
    for (const link of this.early ?? []) link.close();
    await Promise.all([...this.sessions].map((session) => session.stop()));
  }

  close(): void {
    for (const session of this.sessions) session.close();
  }

  private get account(): Account {
    return this.owner.context.account;
  }

  private showSessions(): void {
    this.account.gauge("sessions.open", () => this.sessions.size);
  }

  private refused(cause: string): void {
    this.account.count("sessions.refused");
    this.account.notice("sessions", `turned a caller away, as ${cause}`);
  }

  private accept(socket: Socket): void {
    if (!connectionBudget.hasRoom) {
      socket.destroy();
      this.refused("too many files are open; raise maxOpenFiles");
      return;
    }
    connectionBudget.opened();
    socket.once("close", () => connectionBudget.closed());
    const link = new TelnetLink(new TcpLink(socket), {}, this.owner.deviceOptions);
    if (this.early) this.early.push(link);
    else this.read(link);
  }

  private read(link: Link): void {
    this.account.count("sessions.opened");
    const session: Session = new Session(link, this.owner, {
      fails: (cause) => this.account.notice("chat", `${link.peer}: ${cause.message}`),
      lost: () => this.sessions.delete(session),
    });
    this.sessions.add(session);
  }
}
