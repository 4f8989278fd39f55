import { EventEmitter } from "node:events";
import { createServer, type DetailedPeerCertificate, type Server, type TLSSocket } from "node:tls";
import type { Account } from "../../stats/account.js";
import { nextSlice, sliceIsOver } from "../../support/time-slice.js";
import { authenticate } from "./authenticate.js";
import { type Credentials, loadCredentials } from "./credentials.js";
import { explainHandshake, TlsFailure } from "./failure.js";
import type { TlsSettings } from "./settings.js";
import { TlsStore } from "./store.js";
import type { Wire } from "./wire.js";

const HANDSHAKE_TIMEOUT_MS = 30_000;
const HANDSHAKE_RECORD = 0x16;

/**
 * Starts a handshake whose events go to an emitter of its own, which inherits all else from the server. Node offers
 * no way from a server's TLS socket back to the stream that it runs on.
 */
function shakeHands(server: Server, wire: Wire, listen: (events: Server) => void): void {
  const events = Object.create(server) as Server;
  Reflect.apply(EventEmitter, events, []);
  listen(events);
  for (const listener of server.listeners("connection")) listener.call(events, wire);
}

/** Resolves with the first byte, which stays unread, or with undefined if the peer leaves without one. */
function peek(socket: Wire): Promise<number | undefined> {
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
  /** Equal for equal settings. */
  readonly settingsKey: string;
  private readonly store: TlsStore<Credentials>;
  private current: { readonly credentials: Credentials; readonly server: Server } | undefined = undefined;

  constructor(
    private readonly settings: TlsSettings,
    private account: Account,
  ) {
    this.settingsKey = JSON.stringify(settings);
    this.store = new TlsStore(() => loadCredentials(settings, "server", this.account));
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
    this.current = { credentials, server };
    return this.current;
  }

  /** For the input that takes it over at a reload. */
  reportTo(account: Account): this {
    this.account = account;
    return this;
  }

  refresh(): Promise<void> {
    return this.store.refresh(this.account.log);
  }

  /**
   * Resolves with a paused socket whose peer is trusted, or with undefined if the peer left without a word, as health
   * checks do. OpenSSL's memory is spent only once the peer has begun its handshake.
   */
  async accept(socket: Wire, peer: string): Promise<TLSSocket | undefined> {
    const first = await peek(socket);
    const { server, credentials } = await this.load();
    if (first === undefined || socket.destroyed) return undefined;
    if (first !== HANDSHAKE_RECORD) throw new TlsFailure("plain", "it sent plain text to a TLS port");
    const { settings, account } = this;
    if (sliceIsOver()) await nextSlice();
    if (socket.destroyed) return undefined;
    return new Promise((resolve, reject) => {
      let chain: DetailedPeerCertificate | undefined;
      const settle = (secure: TLSSocket, error?: Error): void => {
        try {
          if (error) throw error;
          const { authorities } = credentials;
          authenticate(secure, { settings, authorities, peerRole: "client", peer, account }, chain);
          socket.secure = secure;
          // Its owner watches for errors only once this has resolved.
          resolve(secure.pause().on("error", () => socket.destroy()));
        } catch (cause) {
          secure.destroy();
          reject(explainHandshake(cause));
        }
      };
      // The wire may stay half open, so Node would wait out its time limit for a peer that has left.
      socket.once("end", () => {
        if (!socket.secure) socket.destroy();
      });
      shakeHands(server, socket, (events) => {
        events.once("secureConnection", settle).once("tlsClientError", (error, secure) => settle(secure, error));
        if (settings.maxDepth === undefined) return;
        // Node 24 discards the intermediates of a valid client before "secureConnection". Only "keylog" gives the
        // socket early enough to see them first.
        events.once("keylog", (_, secure) => {
          secure.prependOnceListener("secure", () => {
            chain = secure.getPeerCertificate(true);
          });
        });
      });
    });
  }
}
