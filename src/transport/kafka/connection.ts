/**
 * The library's connection does the framing, TLS and SASL. This adds what a daemon needs around it: time limits,
 * aborts, a bound on answers, and errors in an administrator's words. Any failure ends the connection.
 */
import {
  type Callback,
  Connection,
  type ConnectionOptions,
  Reader,
  ResponseError,
  type ResponseParser,
  type Writer,
} from "@platformatic/kafka";
import { describeError, errorCode } from "../../support/errors.js";
import { monotonicMs } from "../../support/timing.js";
import { withTimeout } from "../dial/dial.js";
import type { Endpoint } from "../ip/endpoint.js";
import { explainHandshake } from "../tls/failure.js";
import { throwIfError } from "./errors.js";
import type { ClientSettings } from "./properties.js";
import { type Api, ApiVersions } from "./requests.js";
import { writerOf } from "./wire.js";

/** The library numbers its requests without ever starting again, and the protocol has 31 bits for that number. */
const MAX_REQUESTS = 2 ** 30;
/** The part of a login's lifetime in which requests are sent. The rest leaves them time to reach the broker. */
const USABLE_LIFETIME = 0.7;

/** The library wraps an error in others, whose words say less. */
function rootOf(error: unknown): unknown {
  if (error instanceof ResponseError) return error;
  const inner = error instanceof AggregateError ? error.errors[0] : error instanceof Error ? error.cause : undefined;
  return inner === undefined ? error : rootOf(inner);
}

export class BrokerConnection extends Connection {
  private failure: unknown = undefined;
  /** What to suspect if the broker hangs up before its next answer. */
  private hint: string | undefined = undefined;
  private unansweredBytes = 0;
  private requests = 0;
  private usableUntilMs = Number.POSITIVE_INFINITY;
  private isRetired = false;
  private versions: readonly { key: number; min: number; max: number }[] | undefined = undefined;
  private readonly waiters = new Set<(cause: unknown) => void>();

  constructor(
    private readonly settings: ClientSettings,
    private readonly security: Pick<ConnectionOptions, "tls" | "sasl">,
  ) {
    // The time limit is ours, and covers the login too.
    super(settings["client.id"], { ...security, connectTimeout: 0 });
    this.on("error", (error: unknown) => this.abort(this.explain(rootOf(error))));
    this.on("close", () => this.abort(this.withHint("the broker closed the connection")));
  }

  /** Whether it can take another request. If not, a new connection takes its place. */
  get isUsable(): boolean {
    return this.failure === undefined && this.requests < MAX_REQUESTS && monotonicMs() < this.usableUntilMs;
  }

  async open({ host, port }: Endpoint, signal: AbortSignal): Promise<void> {
    const { settings, security } = this;
    this.hint = security.tls ? "it may refuse our certificate" : "it may expect TLS, or not be a Kafka broker";
    await this.within<void>(settings["socket.connection.setup.timeout.ms"], "connection", signal, (resolve) =>
      this.connect(host, port, (error) => error ?? resolve()),
    );
    this.socket.setKeepAlive(settings["socket.keepalive.enable"]);
    this.socket.prependListener("data", ({ length }: Buffer) => {
      this.unansweredBytes += length;
      if (this.unansweredBytes <= settings["receive.message.max.bytes"]) return;
      this.abort(new Error("an answer is larger than receive.message.max.bytes"));
    });
    const { error, apis } = await this.request(ApiVersions, {}, signal);
    throwIfError(error, ApiVersions.name);
    this.versions = apis;
    // A broker that wants a login hangs up on the first other request, without a word.
    if (!security.sasl) this.hint = "it may expect SASL";
  }

  supports({ key, version }: { key: number; version: number }): boolean {
    return this.versions?.some((api) => api.key === key && api.min <= version && version <= api.max) ?? true;
  }

  /** `holdMs` is for how long the broker may delay its answer on purpose. */
  async request<Request, Response>(
    api: Api<Request, Response>,
    request: NoInfer<Request>,
    signal: AbortSignal,
    holdMs = 0,
  ): Promise<Response> {
    if (!this.supports(api)) throw new Error(`the broker is too old or too new for ${api.name} version ${api.version}`);
    const write = (): Writer => writerOf(api.request, request);
    // In one piece, because the library fails to read an empty field at the end of an answer that came in several.
    const read: ResponseParser<Response> = (_correlation, _key, _version, { buffer }) =>
      api.response.read(Reader.from(buffer.buffer));
    return this.within(this.settings["socket.timeout.ms"] + holdMs, `answer to ${api.name}`, signal, (resolve) =>
      this.send(api.key, api.version, write, read, false, false, (error, response) => {
        if (error) this.abort(error);
        else resolve(response);
      }),
    );
  }

  /** The login's requests come through here too. What their callbacks throw would otherwise end the daemon. */
  override send<Response>(
    key: number,
    version: number,
    write: () => Writer,
    read: ResponseParser<Response>,
    requestHasTags: boolean,
    responseHasTags: boolean,
    callback: Callback<Response>,
  ): void {
    const sentAtMs = monotonicMs();
    this.requests++;
    super.send(key, version, write, read, requestHasTags, responseHasTags, (error, response) => {
      this.unansweredBytes = 0;
      this.hint = undefined;
      this.takeLifetime(response, sentAtMs);
      try {
        callback(error, response);
      } catch (thrown) {
        this.abort(new Error(`the broker's answer is malformed: ${describeError(thrown)}`));
      }
    });
  }

  /** Closes it once the requests that are on their way have their answers. */
  retire(): void {
    this.isRetired = true;
    // Whoever was given the connection in this turn of the event loop has sent its request by the next.
    setImmediate(() => this.waiters.size === 0 && this.abort());
  }

  abort(cause: unknown = new Error("the connection was closed")): void {
    if (this.failure !== undefined) return;
    this.failure = cause;
    for (const reject of this.waiters) reject(cause);
    // The library's own way of closing clears its timers, but would wait for the broker.
    this.close(() => undefined);
    this.socket?.destroy();
  }

  /**
   * Hides a login's lifetime from the library, which would log in again on this connection and let other requests
   * through meanwhile. A broker hangs up on those.
   */
  private takeLifetime(response: unknown, sentAtMs: number): void {
    const login = response as { sessionLifetimeMs?: bigint } | undefined;
    if (!login?.sessionLifetimeMs) return;
    this.usableUntilMs = sentAtMs + Number(login.sessionLifetimeMs) * USABLE_LIFETIME;
    login.sessionLifetimeMs = 0n;
  }

  private within<Result>(
    ms: number,
    what: string,
    signal: AbortSignal,
    start: (resolve: (result: Result) => void) => void,
  ): Promise<Result> {
    return withTimeout(ms / 1000, what, signal, (limit) => {
      if (this.failure !== undefined) throw this.failure;
      limit.addEventListener("abort", () => this.abort(limit.reason));
      return new Promise((resolve, reject) => {
        this.waiters.add(reject);
        start((result) => {
          this.waiters.delete(reject);
          if (this.isRetired) this.retire();
          resolve(result);
        });
      });
    });
  }

  private withHint(text: string): Error {
    return new Error(this.hint === undefined ? text : `${text}; ${this.hint}`);
  }

  private explain(error: unknown): unknown {
    const { sasl, tls } = this.security;
    if (error instanceof ResponseError) {
      // The broker's own words are left out, as they may quote what we sent.
      const offered = (error.response as { mechanisms?: string[] } | undefined)?.mechanisms;
      const hint = offered?.length ? `; the broker offers ${offered.join(", ")}` : "";
      return new Error(`login with SASL ${sasl?.mechanism}: ${error.errors[0]?.apiId}${hint}`);
    }
    if (errorCode(error) === "ERR_TLS_CERT_ALTNAME_INVALID") return error;
    if (error instanceof Error && "syscall" in error)
      return error.syscall === "read" ? this.withHint(error.message) : error;
    return tls && error instanceof Error && !error.message.includes("SASL") ? explainHandshake(error) : error;
  }
}
