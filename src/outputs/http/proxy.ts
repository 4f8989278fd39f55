/**
 * The way to servers through a proxy. An HTTP proxy is handed each plain request, and opens a tunnel with CONNECT for
 * TLS, which then runs from us to the server. A SOCKS proxy opens a tunnel for both.
 */

import { once } from "node:events";
import { type Agent, type IncomingMessage, type RequestOptions, request } from "node:http";
import { isIP, type Socket } from "node:net";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import type { ModuleContext } from "../../module/context.js";
import { describeError } from "../../support/errors.js";
import { addressesOf } from "../../system/names.js";
import { dial, withTimeout } from "../../transport/dial/dial.js";
import { type Endpoint, formatEndpoint, ipVersionOf } from "../../transport/ip/endpoint.js";
import type { TlsStore } from "../../transport/tls/store.js";
import { type ClientTls, clientTlsStore } from "../shared/client-tls.js";
import { challengesOf, type Reply } from "./exchange.js";
import { ProxyLogin } from "./proxy-login.js";
import type { ProxyName } from "./proxy-name.js";
import { socks4, socks5 } from "./socks.js";
import { Status } from "./statuses.js";

/** As in curl. */
const DEFAULT_PORTS = { https: 443, other: 1080 };

type Send = (options: RequestOptions) => Promise<Reply>;

export class HttpProxy {
  private readonly endpoint: Endpoint;
  private readonly isSocks: boolean;
  private readonly login: ProxyLogin | undefined;
  private readonly tls: TlsStore<ClientTls> | undefined;
  private readonly closing = new AbortController();

  constructor(
    private readonly name: ProxyName,
    /** To connect to the proxy, and again for it to connect to the server. */
    private readonly timeoutSeconds: number,
    private readonly context: ModuleContext,
  ) {
    const { scheme, host, port, login } = name;
    const files = { caFile: undefined, certFile: undefined, keyFile: undefined };
    this.endpoint = { host, port: port ?? DEFAULT_PORTS[scheme === "https" ? scheme : "other"] };
    this.isSocks = scheme.startsWith("socks");
    this.login = login === undefined ? undefined : new ProxyLogin(login);
    this.tls = scheme === "https" ? clientTlsStore({ ...files, verifies: true }, context.log) : undefined;
  }

  get secrets(): string[] {
    return this.login?.secrets ?? [];
  }

  /** Makes an agent open its connections through the proxy. */
  route<Routed extends Agent>(agent: Routed, isSecure: boolean): Routed {
    const createConnection = (options: ConnectionOptions, done: (error: Error | null, socket?: Socket) => void) => {
      const server = { host: String(options.host), port: Number(options.port) };
      this.open(server, isSecure)
        .then((socket) => (isSecure ? connectTls({ ...options, socket }) : socket))
        .then((socket) => done(null, socket), done);
    };
    return Object.assign(agent, { createConnection });
  }

  /** Makes a request whose agent is routed. */
  async request(server: Endpoint, options: RequestOptions, send: Send): Promise<Reply> {
    if (this.isSocks || options.protocol === "https:") return send(options);
    const path = `http://${formatEndpoint(server)}${options.path}`;
    const reply = await this.withLogin(String(options.method), path, (login) =>
      send({ ...options, path, headers: { ...options.headers, ...login } }),
    );
    if (reply.status === Status.proxyLoginRequired) throw this.failure(this.refusal(reply.status));
    return reply;
  }

  async refresh(): Promise<void> {
    await this.tls?.refresh(this.context.log);
  }

  close(): void {
    this.closing.abort(new Error("the action is being closed"));
  }

  /** The error has no `code`, so that it is not taken for something that the server did. */
  private failure(cause: unknown): Error {
    return new Error(`the proxy ${formatEndpoint(this.endpoint)}: ${describeError(cause)}`);
  }

  private refusal(status: number): Error {
    const aboutLogin = this.login ? "it refuses the login" : "it wants a login";
    return new Error(`${status === Status.proxyLoginRequired ? aboutLogin : "it opens no tunnel"} (HTTP ${status})`);
  }

  private async withLogin<Answer extends Pick<Reply, "status" | "challenges">>(
    method: string,
    uri: string,
    attempt: (headers: Record<string, string>) => Promise<Answer>,
  ): Promise<Answer> {
    const { login } = this;
    if (!login) return attempt({});
    const logIn = () => attempt({ "proxy-authorization": login.header(method, uri) });
    const answer = await logIn();
    return answer.status === Status.proxyLoginRequired && login.learn(answer.challenges) ? logIn() : answer;
  }

  private async open(server: Endpoint, isSecure: boolean): Promise<Socket> {
    try {
      if (this.isSocks) return await this.openSocks(server);
      return await (isSecure ? this.openTunnel(server) : this.connect("connection", async (socket) => socket));
    } catch (error) {
      throw this.failure(error);
    }
  }

  /** Connects to the proxy and begins the talk with it. The connection is closed if that fails or takes too long. */
  private async connect<Result>(what: string, begin: (socket: Socket) => Promise<Result>): Promise<Result> {
    const { timeoutSeconds, endpoint, closing } = this;
    const tls = await this.tls?.current();
    const options = { timeoutSeconds, tls: undefined, localAddress: undefined, keepAlive: undefined };
    const plain = await dial(endpoint, { ...options, globals: this.context.globals }, closing.signal);
    const { host } = endpoint;
    const socket = tls
      ? connectTls({ ...tls.context, socket: plain, host, servername: isIP(host) ? "" : host })
      : plain;
    socket.on("error", () => socket.destroy());
    try {
      return await withTimeout(timeoutSeconds, what, closing.signal, async (signal) => {
        signal.addEventListener("abort", () => socket.destroy());
        if (tls) await once(socket, "secureConnect", { signal });
        return begin(socket);
      });
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }

  private async openTunnel(server: Endpoint): Promise<Socket> {
    const path = formatEndpoint(server);
    const { status, socket } = await this.withLogin("CONNECT", path, (login) =>
      this.connect("answer to CONNECT", async (socket) => {
        const headers = { host: path, connection: "keep-alive", ...login };
        const asking = request({ method: "CONNECT", path, headers, createConnection: () => socket }).end();
        const [response] = (await once(asking, "connect")) as [IncomingMessage];
        const status = response.statusCode ?? 0;
        if (status >= 300) socket.destroy();
        return { status, challenges: challengesOf(response), socket };
      }),
    );
    if (status >= 300) throw this.refusal(status);
    return socket;
  }

  private async openSocks({ host: name, port }: Endpoint): Promise<Socket> {
    const { scheme, login } = this.name;
    // As in curl, only socks4a and socks5h leave the name to the proxy.
    const isOursToLookUp = scheme === "socks4" || scheme === "socks5";
    const version = scheme === "socks4" ? 4 : ipVersionOf(this.context.globals);
    let failure: unknown;
    for (const host of isOursToLookUp ? await addressesOf(name, version) : [name]) {
      try {
        return await this.connect("answer", async (socket) => {
          await (scheme.startsWith("socks4") ? socks4 : socks5)(socket, { host, port }, login);
          return socket;
        });
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }
}
