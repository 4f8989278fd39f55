/**
 * Posts to servers that take turns. One that fails is passed over for a while, and the request goes to the next.
 * Redirects are not followed, so credentials reach only the servers of the config.
 */

import { Agent, type OutgoingHttpHeaders, type RequestOptions } from "node:http";
import { Agent as SecureAgent } from "node:https";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { OutputContext } from "../../module/output.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import { VERSION } from "../../support/version.js";
import { lookup } from "../../system/names.js";
import { ipVersionOf } from "../../transport/ip/endpoint.js";
import { explainHandshake } from "../../transport/tls/failure.js";
import type { TlsStore } from "../../transport/tls/store.js";
import { type ClientTls, clientTlsStore } from "../shared/client-tls.js";
import { excerpt } from "../shared/excerpt.js";
import { exchange, isHangUp, NoAnswer, type Reply, StaleConnection } from "./exchange.js";
import { DEFAULT_TIMEOUT_MS, type HttpValues, serversOf, tlsSettingsOf } from "./parameters.js";
import { HttpProxy } from "./proxy.js";
import { isHandshakeError, Scheme } from "./scheme.js";
import { originOf, type Server } from "./servers.js";
import { Status } from "./statuses.js";

/** How long a server that failed is passed over, while another one works. */
const REST_MS = 10_000;
/** A longer Retry-After is more likely a mistake than a need. */
const MAX_RETRY_AFTER_MS = 300_000;
/** Hiding a shorter header value, such as "1", would only garble the answer. */
const MIN_SECRET_LENGTH = 4;

export interface ClientOptions {
  readonly headers: Readonly<OutgoingHttpHeaders>;
  /** What must not be quoted from an answer, beside the password. */
  readonly secrets: readonly string[];
  /**
   * For an output that may leave `useHttps` unset: whether a request to this path holds credentials. Only one that has
   * none may fall back to plain HTTP.
   */
  hasCredentials?(path: string): boolean;
  /** 0 for the default. */
  readonly timeoutMs: number;
  /** Must answer a GET before a server that failed is used again. */
  readonly checkPath?: string | undefined;
  /** Whether an answer shows a fault of the server or the config, as opposed to a verdict on the records. */
  isOutage(reply: Reply): boolean;
  /** Whether such a fault is of one among the action's many indexes or paths. */
  blamesDestination(reply: Reply): boolean;
  /** The words of an answer, if its body is not plain text. */
  textOf?(reply: Reply): string;
  /** For the statistics: a request was answered, or was not. */
  onRequest(reply: Reply | undefined): void;
}

export interface Post {
  readonly path: string;
  readonly body: Buffer;
  readonly maxReplyBytes: number;
}

type Request = Omit<Post, "body"> & Partial<Post>;

export interface Answer extends Reply {
  /** Without the query, which may hold a token. */
  readonly url: string;
}

/** A request was not taken. */
export class Outage extends Error {
  constructor(
    message: string,
    /** What is to blame besides the server: perhaps the request's size, or the one index or path that it was for. */
    readonly suspect: Suspect,
  ) {
    super(message);
  }
}

type Suspect = "size" | "destination" | undefined;

interface Peer {
  readonly server: Server;
  readonly scheme: Scheme;
  readonly hasLogin: boolean;
  readonly headers: Readonly<OutgoingHttpHeaders>;
  /** Undefined unless its last request failed. */
  failedAtMs: number | undefined;
  notBeforeMs: number;
}

function retryAfterMs(header: string | undefined): number {
  if (header === undefined) return 0;
  const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return ms > 0 ? Math.min(ms, MAX_RETRY_AFTER_MS) : 0;
}

/** A server may hang up on a request that is too large before its 413 has been read. */
function suspectOf(error: unknown): Suspect {
  if (error instanceof Outage) return error.suspect;
  return isHangUp(error) || error instanceof NoAnswer ? "size" : undefined;
}

function explain(error: unknown): string {
  return describeError(isHandshakeError(error) ? explainHandshake(error) : error);
}

export class HttpClient {
  private readonly account: Account;
  private readonly peers: readonly Peer[];
  private readonly secrets: string[];
  private readonly tls: TlsStore<ClientTls> | undefined;
  private readonly proxy: HttpProxy | undefined;
  private readonly family: number;
  private agents: { plain?: Agent; secure?: SecureAgent } = {};
  private turn = 0;
  private sinceRebind = 0;

  constructor(
    private readonly values: HttpValues,
    private readonly options: ClientOptions,
    context: OutputContext,
  ) {
    const { account, globals } = context;
    const servers = serversOf(values);
    this.account = account;
    this.family = ipVersionOf(globals);
    this.secrets = options.secrets.filter((secret) => secret.length >= MIN_SECRET_LENGTH);
    this.peers = servers.map((server) => this.peerOf(server));
    this.tls = servers.some(({ secure }) => secure) ? clientTlsStore(tlsSettingsOf(values), account.log) : undefined;
    const { proxyHost, proxyPort, healthCheckTimeout } = values;
    const seconds = (healthCheckTimeout || DEFAULT_TIMEOUT_MS) / 1000;
    this.proxy = proxyHost && new HttpProxy({ ...proxyHost, port: proxyHost.port ?? proxyPort }, seconds, context);
    this.secrets.push(...(this.proxy?.secrets ?? []));
  }

  /** Resolves with the first answer that is no outage. Throws if no server gives one. */
  async post({ path, body, maxReplyBytes }: Post, signal: AbortSignal): Promise<Answer> {
    const { compress, "compress.level": level } = this.values;
    const packed = compress ? await promisify(gzip)(body, { level }) : body;
    const failures: string[] = [];
    const suspects: Suspect[] = [];
    for (const peer of await this.candidates(signal)) {
      try {
        const reply = await this.postTo(peer, { path, body: packed, maxReplyBytes }, signal);
        const origin = originOf(peer.server, peer.scheme.isSecure);
        peer.failedAtMs = undefined;
        if (failures.length > 0) this.account.notice("failover", `used ${origin} in place of ${failures.join("; ")}`);
        return { ...reply, url: origin + peer.server.prefix + path.replace(/\?.*/s, "") };
      } catch (error) {
        signal.throwIfAborted();
        peer.failedAtMs = monotonicMs();
        failures.push(`${originOf(peer.server, peer.scheme.isSecure)}: ${explain(error)}`);
        suspects.push(suspectOf(error));
      }
    }
    const suspect = (["destination", "size"] as const).find((one) => suspects.includes(one));
    throw new Outage(failures.join("; "), suspect);
  }

  excerpt(text: string): string {
    return excerpt(text, this.secrets);
  }

  describe(reply: Reply): string {
    const text = this.options.textOf?.(reply) ?? reply.text;
    return `HTTP ${reply.status}${text.trim() && `: ${this.excerpt(text)}`}`;
  }

  async refresh(): Promise<void> {
    await Promise.all([this.tls?.refresh(this.account.log), this.proxy?.refresh()]);
    for (const { scheme } of this.peers) scheme.reset();
    this.dropConnections();
  }

  close(): void {
    this.proxy?.close();
    for (const agent of Object.values(this.agents)) agent.destroy();
  }

  private peerOf(server: Server): Peer {
    const { uid, pwd = "", compress } = this.values;
    const login = server.login ?? (uid === undefined ? undefined : `${uid}:${pwd}`);
    const encoded = login && Buffer.from(login).toString("base64");
    if (login && encoded) this.secrets.push(encoded, ...[login.replace(/^[^:]*:/, "")].filter(Boolean));
    const headers = {
      "user-agent": `logweir/${VERSION}`,
      ...(encoded && { authorization: `Basic ${encoded}` }),
      ...(compress && { "content-encoding": "gzip" }),
      ...this.options.headers,
    };
    const hasLogin = login !== undefined;
    return {
      server,
      scheme: new Scheme(server, this.account),
      hasLogin,
      headers,
      failedAtMs: undefined,
      notBeforeMs: 0,
    };
  }

  /** The servers to try, in order. If all have asked for a pause, it waits for the first to be ready. */
  private async candidates(signal: AbortSignal): Promise<Peer[]> {
    const readyMs = Math.min(...this.peers.map((peer) => peer.notBeforeMs));
    if (readyMs > monotonicMs()) await sleep(readyMs - monotonicMs(), signal);
    signal.throwIfAborted();
    const nowMs = Math.max(monotonicMs(), readyMs);
    const ready = this.peers.filter((peer) => peer.notBeforeMs <= nowMs);
    const resting = ready.filter(({ failedAtMs }) => failedAtMs !== undefined && nowMs - failedAtMs < REST_MS);
    const good = ready.filter((peer) => !resting.includes(peer));
    const first = this.turn++ % (good.length || 1);
    return [...good.slice(first), ...good.slice(0, first), ...resting];
  }

  private async postTo(peer: Peer, post: Post, signal: AbortSignal): Promise<Reply> {
    const { checkPath, isOutage, blamesDestination, onRequest } = this.options;
    if (peer.failedAtMs !== undefined && checkPath !== undefined) {
      const health = await this.request(peer, { path: checkPath, maxReplyBytes: post.maxReplyBytes }, signal);
      if (health.status >= 400) throw new Error(`the health check says ${this.describe(health)}`);
    }
    const { rebindInterval } = this.values;
    if (rebindInterval >= 0 && this.sinceRebind++ >= Math.max(rebindInterval, 1)) {
      this.dropConnections();
      this.sinceRebind = 1;
      this.account.count("rebinds");
    }
    const reply = await this.request(peer, post, signal).catch((error: unknown) => {
      onRequest(undefined);
      throw error;
    });
    onRequest(reply);
    if (!isOutage(reply)) return reply;
    peer.notBeforeMs = monotonicMs() + retryAfterMs(reply.retryAfter);
    if (blamesDestination(reply)) throw new Outage(this.describe(reply), "destination");
    throw new Outage(
      this.describe(reply),
      reply.status === Status.tooManyRequests || reply.status >= 500 ? "size" : undefined,
    );
  }

  /** Without a body, it is a health check. */
  private request(peer: Peer, post: Request, signal: AbortSignal): Promise<Reply> {
    return peer.scheme.use(
      peer.hasLogin || (this.options.hasCredentials?.(post.path) ?? true),
      (secure) => this.requestOver(secure, peer, post, signal),
      () => this.requestOver(false, peer, { path: "/", maxReplyBytes: post.maxReplyBytes }, signal),
    );
  }

  private async requestOver(secure: boolean, peer: Peer, post: Request, signal: AbortSignal): Promise<Reply> {
    const { host, port, prefix } = peer.server;
    const { path, body, maxReplyBytes } = post;
    const connectMs = this.values.healthCheckTimeout;
    const limits = {
      connectMs,
      answerMs: body ? this.options.timeoutMs || DEFAULT_TIMEOUT_MS : connectMs,
      maxReplyBytes,
    };
    const tls = secure ? await this.tls?.current() : undefined;
    const options = {
      ...{ protocol: secure ? "https:" : "http:", host, port, family: this.family, lookup, path: prefix + path },
      ...{ method: body ? "POST" : "GET", headers: peer.headers, agent: this.agentFor(tls), signal },
    };
    const send = (sent: RequestOptions): Promise<Reply> => exchange(sent, body, limits);
    for (;;) {
      try {
        return await (this.proxy ? this.proxy.request(peer.server, options, send) : send(options));
      } catch (error) {
        // Each stale connection is discarded, so this loop ends.
        if (!(error instanceof StaleConnection)) throw error;
      }
    }
  }

  private agentFor(tls: ClientTls | undefined): Agent {
    const { agents, values, proxy } = this;
    const routed = <Kind extends Agent>(agent: Kind): Kind => proxy?.route(agent, tls !== undefined) ?? agent;
    if (!tls) {
      agents.plain ??= routed(new Agent({ keepAlive: true }));
      return agents.plain;
    }
    agents.secure ??= routed(
      new SecureAgent({
        keepAlive: true,
        // Otherwise the agent would turn the whole bundle of CAs into a key for its pool at each request.
        ...tls.context,
        ...(values.skipVerifyHost && { checkServerIdentity: () => undefined }),
      }),
    );
    return agents.secure;
  }

  /** Requests in flight end as they would have, and then their connections close too. */
  private dropConnections(): void {
    for (const agent of Object.values(this.agents)) {
      agent.maxFreeSockets = 0;
      for (const socket of Object.values(agent.freeSockets).flat()) socket?.destroy();
    }
    this.agents = {};
  }
}
