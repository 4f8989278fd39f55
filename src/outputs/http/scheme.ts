/**
 * Whether a server is spoken to with TLS. Where the config does not say, TLS comes first. Plain HTTP takes its place
 * only for an action without credentials, and never for a server that has answered over TLS.
 */

import type { Account } from "../../stats/account.js";
import { errorCode } from "../../support/errors.js";
import { formatEndpoint } from "../../transport/ip/endpoint.js";
import { explainHandshake } from "../../transport/tls/failure.js";
import { isHangUp, NoConnection, type Reply, wantsTls } from "./exchange.js";
import type { Server } from "./servers.js";
import { Status } from "./statuses.js";

export function isHandshakeError(error: unknown): boolean {
  return /^(?:EPROTO|ERR_SSL)/.test(errorCode(error) ?? "");
}

function speaksNoTls(error: unknown): boolean {
  return isHandshakeError(error) && explainHandshake(error).kind === "plain";
}

function withAdvice(error: unknown): Error {
  return new Error(
    `${explainHandshake(error).message}; the action has credentials, so plain HTTP needs useHttps="off"`,
  );
}

/** Some plain servers meet a handshake with silence or hang up, but so does a TLS server that is in trouble. */
async function answersPlainly(error: unknown, probe: () => Promise<Reply>): Promise<boolean> {
  if (!(isHangUp(error) || error instanceof NoConnection)) return false;
  const reply = await probe().catch(() => undefined);
  return reply !== undefined && reply.status !== Status.badRequest && !wantsTls(reply);
}

export class Scheme {
  private state: "fixed" | "trying TLS" | "fallen back";
  private hasWarned = false;

  constructor(
    private readonly server: Server,
    private readonly account: Account,
  ) {
    this.state = server.isSchemeUnset ? "trying TLS" : "fixed";
  }

  get isSecure(): boolean {
    return this.server.secure && this.state !== "fallen back";
  }

  /** `probe` makes a plain request that carries nothing. */
  async use(
    hasCredentials: boolean,
    request: (isSecure: boolean) => Promise<Reply>,
    probe: () => Promise<Reply>,
  ): Promise<Reply> {
    if (this.state === "fixed") return request(this.server.secure);
    if (hasCredentials) this.reset();
    if (this.state === "trying TLS") {
      try {
        const reply = await request(true);
        this.state = "fixed";
        return reply;
      } catch (error) {
        if (hasCredentials) throw speaksNoTls(error) ? withAdvice(error) : error;
        if (!(speaksNoTls(error) || (await answersPlainly(error, probe))) || !this.fallBack()) throw error;
      }
    }
    // A server that is given a certificate later is found by the next attempt.
    try {
      const reply = await request(false);
      if (wantsTls(reply)) this.reset();
      return reply;
    } catch (error) {
      this.reset();
      throw error;
    }
  }

  /** The next request tries TLS again. */
  reset(): void {
    if (this.state === "fallen back") this.state = "trying TLS";
  }

  /** False if another request has had an answer over TLS in the meantime. */
  private fallBack(): boolean {
    if (this.state === "fixed") return false;
    this.state = "fallen back";
    if (!this.hasWarned) {
      const advice = 'set useHttps="off" to say so, or "on" to forbid it';
      this.account.log.warn(`${formatEndpoint(this.server)} speaks no TLS, so plain HTTP is used; ${advice}`);
    }
    this.hasWarned = true;
    return true;
  }
}
