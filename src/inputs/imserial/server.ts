import { once } from "node:events";
import { createServer, type Server, type Socket } from "node:net";
import type { InputContext } from "../../module/input.js";
import type { NetworkAddress } from "../../serial/address.js";
import { TcpLink } from "../../serial/stream-link.js";
import { describeError } from "../../support/errors.js";
import { Binder } from "../../transport/listen/binder.js";
import type { Session, SessionMaker } from "./session.js";

/** Each holds up to one unfinished record. At the bound, further callers are turned away and counted. */
const MAX_CONNECTIONS = 256;

/** Takes calls from devices that dial us. Each connection is framed by itself. */
export class PortServer {
  private readonly server: Server;
  private readonly binder: Binder;
  private readonly sessions = new Set<Session>();
  /** Connections that came before the input started. Undefined from then on. */
  private early: TcpLink[] | undefined = [];

  constructor(
    { host, port }: NetworkAddress,
    private readonly begin: SessionMaker,
    private readonly context: InputContext,
  ) {
    const { account } = context;
    this.server = createServer((socket) => this.accept(socket));
    this.server.maxConnections = MAX_CONNECTIONS;
    this.server.on("drop", () => {
      account.count("sessions.refused");
      account.notice("sessions", `turned a caller away, as ${MAX_CONNECTIONS} connections are open`);
    });
    this.server.on("error", (error) => {
      if (this.server.listening) account.notice("accept", `cannot take a connection: ${describeError(error)}`);
    });
    account.gauge("sessions.open", () => this.sessions.size);
    const listen = async (): Promise<void> => {
      await once(this.server.listen({ host: host || undefined, port }), "listening");
    };
    this.binder = new Binder(context, [listen]);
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

  private accept(socket: Socket): void {
    const link = new TcpLink(socket);
    if (this.early) this.early.push(link);
    else this.read(link);
  }

  private read(link: TcpLink): void {
    this.context.account.count("sessions.opened");
    const session: Session = this.begin(link, { lost: () => this.sessions.delete(session) });
    this.sessions.add(session);
  }
}
