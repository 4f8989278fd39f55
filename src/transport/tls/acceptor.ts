import type { Socket } from "node:net";
import { createServer, type DetailedPeerCertificate, type Server, type TLSSocket } from "node:tls";
import type { Account } from "../../stats/account.js";
import { authenticate } from "./authenticate.js";
import { type Credentials, loadCredentials } from "./credentials.js";
import { explainHandshake, TlsFailure } from "./failure.js";
import type { TlsSettings } from "./settings.js";
import { TlsStore } from "./store.js";

const HANDSHAKE_TIMEOUT_MS = 30_000;
const HANDSHAKE_RECORD = 0x16;

type Settle = (secure: TLSSocket, error?: Error) => void;

/** Node offers no public way from a server's TLS socket to the connection that it wraps. */
function wrapped(secure: TLSSocket): Socket {
  return (secure as unknown as { _parent: Socket })._parent;
}

/** Resolves with the first byte, which stays unread, or with undefined if the peer leaves without one. */
function peek(socket: Socket): Promise<number | undefined> {
  return new Promise((resolve, reject) => {
    const timeOut = (): void => reject(new TlsFailure("silent", "it did not begin a TLS handshake"));
    const timer = setTimeout(timeOut, HANDSHAKE_TIMEOUT_MS).unref();
    const look = (): void => {
      clearTimeout(timer);
      socket.off("readable", look).off("close", look);
      const chunk = socket.read() as Buffer | null;
      if (chunk) socket.unshift(chunk);
      resolve(chunk?.[0]);
    };
    if (socket.destroyed) look();
    else socket.on("readable", look).on("close", look);
  });
}

/** The server's side of TLS, for connections that were accepted elsewhere. */
export class TlsAcceptor {
  private readonly store: TlsStore<Credentials>;
  private readonly handshakes = new WeakMap<Socket, Settle>();
  private readonly chains = new WeakMap<TLSSocket, DetailedPeerCertificate | undefined>();
  private current: { readonly credentials: Credentials; readonly server: Server } | undefined = undefined;

  constructor(
    private readonly settings: TlsSettings,
    private readonly account: Account,
  ) {
    this.store = new TlsStore(() => loadCredentials(settings, "server", account));
  }

  /** Rejects if the certificates cannot be read. */
  async load(): Promise<{ readonly credentials: Credentials; readonly server: Server }> {
    const credentials = await this.store.current();
    if (this.current?.credentials === credentials) return this.current;
    const server = createServer({
      ...credentials.options,
      requestCert: this.settings.authMode !== "anon",
      // The peer is judged by `authenticate`, which can also say why.
      rejectUnauthorized: false,
      handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
    });
    server.on("secureConnection", (secure) => this.handshakes.get(wrapped(secure))?.(secure));
    server.on("tlsClientError", (error, secure) => this.handshakes.get(wrapped(secure))?.(secure, error));
    if (this.settings.maxDepth !== undefined) server.on("keylog", (_, secure) => this.keepChain(secure));
    this.current = { credentials, server };
    return this.current;
  }

  refresh(): Promise<void> {
    return this.store.refresh(this.account.log);
  }

  /**
   * Resolves with a paused socket whose peer is trusted, or with undefined if the peer left without a word, as health
   * checks do. OpenSSL's memory is spent only once the peer has begun its handshake.
   */
  async accept(socket: Socket, peer: string): Promise<TLSSocket | undefined> {
    const first = await peek(socket);
    const { server, credentials } = await this.load();
    if (first === undefined || socket.destroyed) return undefined;
    if (first !== HANDSHAKE_RECORD) throw new TlsFailure("plain", "it sent plain text to a TLS port");
    const { settings, account } = this;
    return new Promise((resolve, reject) => {
      this.handshakes.set(socket, (secure, error) => {
        this.handshakes.delete(socket);
        try {
          if (error) throw error;
          const { authorities } = credentials;
          authenticate(secure, { settings, authorities, peerRole: "client", peer, account }, this.chains.get(secure));
          resolve(secure.pause());
        } catch (cause) {
          secure.destroy();
          reject(explainHandshake(cause));
        }
      });
      server.emit("connection", socket);
    });
  }

  /**
   * Node 24 discards the intermediates of a valid client before "secureConnection". Only "keylog" gives the socket
   * early enough to see them first.
   */
  private keepChain(secure: TLSSocket): void {
    if (this.chains.has(secure)) return;
    this.chains.set(secure, undefined);
    secure.prependOnceListener("secure", () => this.chains.set(secure, secure.getPeerCertificate(true)));
  }
}
