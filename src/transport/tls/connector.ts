import { once } from "node:events";
import { isIP, type Socket } from "node:net";
import { connect, type TLSSocket } from "node:tls";
import type { Account } from "../../stats/account.js";
import { type Endpoint, formatEndpoint } from "../ip/endpoint.js";
import { authenticate } from "./authenticate.js";
import { type Credentials, loadCredentials } from "./credentials.js";
import { explainHandshake } from "./failure.js";
import type { TlsSettings } from "./settings.js";
import { TlsStore } from "./store.js";

/** The client's side of TLS. */
export class TlsConnector {
  private readonly store: TlsStore<Credentials>;

  constructor(
    private readonly settings: TlsSettings,
    private readonly account: Account,
  ) {
    this.store = new TlsStore(() => loadCredentials(settings, "client", account));
    // The files are read now, as a private key may be out of reach once privileges are dropped.
    void this.refresh();
  }

  refresh(): Promise<void> {
    return this.store.refresh(this.account.log);
  }

  /** Resolves only if the server is trusted. Otherwise the socket is destroyed, and nothing was sent. */
  async secure(socket: Socket, endpoint: Endpoint, signal: AbortSignal): Promise<TLSSocket> {
    const { host } = endpoint;
    const { account } = this;
    const { serverName = host } = this.settings;
    const expectsHost = this.settings.authMode === "name" && this.settings.permittedPeers.length === 0;
    const settings = expectsHost ? { ...this.settings, permittedPeers: [host] } : this.settings;
    const { context, authorities } = await this.store.current();
    const secure = connect({
      socket,
      secureContext: context,
      servername: isIP(serverName) ? undefined : serverName || undefined,
      // The server is judged by `authenticate`, by rsyslog's rules rather than those of the web.
      rejectUnauthorized: false,
      checkServerIdentity: () => undefined,
    });
    secure.on("error", () => secure.destroy());
    try {
      await once(secure, "secureConnect", { signal });
      authenticate(secure, { settings, authorities, peerRole: "server", peer: formatEndpoint(endpoint), account });
      return secure;
    } catch (error) {
      secure.destroy();
      // A renewed certificate then takes effect at the next attempt, even if nobody sends a HUP.
      void this.store.refresh();
      throw signal.aborted ? error : explainHandshake(error);
    }
  }
}
