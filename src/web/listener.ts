import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, ServerResponse } from "node:http";
import { createServer as createSecureServer, Server as SecureServer } from "node:https";
import type { Socket } from "node:net";
import type { SecureContextOptions } from "node:tls";
import type { Account } from "../stats/account.js";
import { describeError } from "../support/errors.js";
import { nextSlice, sliceIsOver } from "../support/time-slice.js";
import { connectionBudget, reserveDescriptors } from "../system/descriptors.js";
import { addressesOf } from "../system/names.js";
import { Binder } from "../transport/listen/binder.js";

/** Descriptors are for log files and senders first. */
const MAX_CONNECTIONS = 256;
/** A client that sends more requests than this ahead of the answers loses its connection. Browsers send one. */
const MAX_UNANSWERED = 16;
const REQUEST_TIMEOUT_MS = 10_000;

const unanswered = new WeakMap<Socket, number>();

/**
 * Makes Node's HTTP parser give up on a connection. It would otherwise go on parsing all that it has read, which can be
 * thousands of requests, even after the connection is closed.
 */
function stopParsing(socket: Socket): void {
  const { parser } = socket as { parser?: { onIncoming: () => number } };
  if (parser) parser.onIncoming = () => -1;
}

/**
 * Counts a connection's unanswered requests. It is done here, as Node makes a response object even for the requests
 * that it answers itself.
 */
class CountedResponse extends ServerResponse {
  constructor(...args: [request: IncomingMessage]) {
    super(...args);
    const [{ socket }] = args;
    const add = (change: number): number => {
      const count = (unanswered.get(socket) ?? 0) + change;
      unanswered.set(socket, count);
      return count;
    };
    this.once("finish", () => add(-1));
    if (add(1) <= MAX_UNANSWERED) return;
    stopParsing(socket);
    socket.destroy();
  }
}

const LIMITS = {
  ServerResponse: CountedResponse as typeof ServerResponse,
  requestTimeout: REQUEST_TIMEOUT_MS,
  headersTimeout: REQUEST_TIMEOUT_MS,
  handshakeTimeout: REQUEST_TIMEOUT_MS,
  connectionsCheckingInterval: REQUEST_TIMEOUT_MS,
};

export interface ListenerOptions {
  readonly address: string;
  readonly port: number;
  readonly tls?: SecureContextOptions | undefined;
  /** Told when the port cannot be bound, and when it can again. */
  readonly health: Pick<Account, "down" | "up">;
  /** Gets GET and HEAD requests only. */
  readonly serve: (url: URL, request: IncomingMessage, response: ServerResponse) => void | Promise<void>;
}

export function reply(response: ServerResponse, status: number, body: string | Buffer, type = "text/plain"): void {
  const headers = { "Content-Type": `${type}; charset=utf-8`, "Content-Length": Buffer.byteLength(body) };
  response.writeHead(status, headers).end(body);
}

/** A read-only HTTP server. A port that is in use is tried again for ever. */
export class HttpListener {
  private readonly server: Server;
  private readonly binder: Binder;
  private readonly sockets = new Set<Socket>();
  private endReservation: (() => void) | undefined = reserveDescriptors(1);

  constructor(private readonly options: ListenerOptions) {
    const { port, tls, health } = options;
    const address = options.address === "*" ? undefined : options.address;
    const server = tls ? createSecureServer({ ...tls, ...LIMITS }) : createServer(LIMITS);
    server.maxConnections = MAX_CONNECTIONS;
    server.on("request", (request, response) => void this.answer(request, response));
    server.on("connection", (socket: Socket) => {
      if (!connectionBudget.hasRoom) return void socket.destroy();
      connectionBudget.opened();
      this.sockets.add(socket);
      socket.on("close", () => {
        this.sockets.delete(socket);
        connectionBudget.closed();
      });
    });
    // A failed accept, as when descriptors run out, is the client's to notice.
    server.on("error", () => undefined);
    this.server = server;
    const bind = async (): Promise<void> => {
      const [first] = address ? await addressesOf(address, 0) : [];
      await once(server.listen(port, first), "listening");
    };
    this.binder = new Binder({ account: health }, [bind]);
  }

  get secure(): boolean {
    return this.options.tls !== undefined;
  }

  /** Resolves after the first attempt, whatever became of it. */
  open(): Promise<void> {
    return this.binder.open();
  }

  /** For the connections to come. */
  useCertificate(tls: SecureContextOptions): void {
    if (this.server instanceof SecureServer) this.server.setSecureContext(tls);
  }

  async close(): Promise<void> {
    await this.binder.stop();
    this.server.close();
    this.endReservation?.();
    this.endReservation = undefined;
    for (const socket of this.sockets) socket.destroy();
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    // An answer is made only once the one before it has gone out, so a client that does not read holds only one answer
    // in memory.
    if (!response.socket) await new Promise((resolve) => response.once("socket", resolve));
    if (sliceIsOver()) await nextSlice();
    if (request.socket.destroyed) return;
    // Node would otherwise read a body of any length, to get at the next request.
    const { "content-length": length = "0", "transfer-encoding": encoding } = request.headers;
    if (length !== "0" || encoding !== undefined) response.setHeader("Connection", "close");
    response.setHeader("Cache-Control", "no-store").setHeader("X-Content-Type-Options", "nosniff");
    if (request.method !== "GET" && request.method !== "HEAD") {
      return reply(response.setHeader("Allow", "GET, HEAD"), 405, "Only GET and HEAD are served.\n");
    }
    if (!request.url?.startsWith("/")) return reply(response, 400, "The request names no path.\n");
    try {
      await this.options.serve(new URL(`http://localhost${request.url}`), request, response);
    } catch (error) {
      if (response.headersSent) response.destroy();
      else reply(response, 500, `${describeError(error)}\n`);
    }
  }
}
