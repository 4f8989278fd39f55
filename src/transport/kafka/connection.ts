import type { Socket } from "node:net";
import { monotonicMs } from "../../support/timing.js";
import { withTimeout } from "../dial.js";
import { explainHandshake } from "../tls/failure.js";
import { throwIfError } from "./errors.js";
import { type Api, ApiVersions } from "./requests.js";
import { int16, int32, Reader, string, struct } from "./wire.js";

const requestHeader = struct({ key: int16, version: int16, correlation: int32, client: string });
const SIZE_BYTES = 4;
const CORRELATION_BYTES = 4;

export interface ConnectionOptions {
  readonly clientId: string;
  readonly timeoutMs: number;
  readonly maxResponseBytes: number;
}

interface Waiter {
  readonly correlation: number;
  resolve(body: Reader): void;
  reject(cause: unknown): void;
}

/** One socket to a broker, which answers in order. Any failure, a time-out or an abort too, ends the connection. */
export class Connection {
  /** When the broker will stop trusting the SASL login, on the monotonic clock. */
  loginEndsMs = Number.POSITIVE_INFINITY;
  /** What to suspect if the broker hangs up before its next answer. */
  firstCloseHint: string | undefined = undefined;
  private failure: unknown = undefined;
  private correlation = 0;
  private readonly waiters: Waiter[] = [];
  private chunks: Buffer[] = [];
  private buffered = 0;
  private needed = SIZE_BYTES;
  private versions: readonly { key: number; min: number; max: number }[] | undefined = undefined;

  constructor(
    private readonly socket: Socket,
    private readonly options: ConnectionOptions,
  ) {
    socket.on("data", (chunk: Buffer) => this.receive(chunk));
    // Under TLS 1.3, a broker's refusal of our certificate comes only after the handshake.
    socket.prependListener("error", (error) => this.close("library" in error ? explainHandshake(error) : error));
    socket.on("close", () => {
      const hint = this.firstCloseHint === undefined ? "" : `; ${this.firstCloseHint}`;
      this.close(new Error(`the broker closed the connection${hint}`));
    });
  }

  /** A connection whose login is about to end is still good for the requests that it has. */
  get isUsable(): boolean {
    return this.failure === undefined && (this.waiters.length > 0 || monotonicMs() < this.loginEndsMs);
  }

  async askVersions(signal: AbortSignal): Promise<void> {
    const { error, apis } = await this.request(ApiVersions, {}, signal);
    throwIfError(error, ApiVersions.name);
    this.versions = apis;
  }

  supports({ key, version }: { key: number; version: number }): boolean {
    return this.versions?.some((api) => api.key === key && api.min <= version && version <= api.max) ?? true;
  }

  /** `holdMs` is for how long the broker may sit on the request on purpose. */
  async request<Request, Response>(
    api: Api<Request, Response>,
    request: NoInfer<Request>,
    signal: AbortSignal,
    holdMs = 0,
  ): Promise<Response> {
    if (this.failure !== undefined) throw this.failure;
    if (!this.supports(api)) {
      throw new Error(`the broker does not take ${api.name} version ${api.version}; logweir needs Kafka 2.3 or later`);
    }
    this.correlation = (this.correlation + 1) & 0x7fff_ffff;
    const { correlation, options } = this;
    const parts = [Buffer.alloc(SIZE_BYTES)];
    requestHeader.write({ key: api.key, version: api.version, correlation, client: options.clientId }, parts);
    api.request.write(request, parts);
    const frame = Buffer.concat(parts);
    frame.writeInt32BE(frame.length - SIZE_BYTES);
    const exchange = (limit: AbortSignal): Promise<Reader> =>
      new Promise((resolve, reject) => {
        limit.addEventListener("abort", () => this.close(limit.reason));
        this.waiters.push({ correlation, resolve, reject });
        this.socket.write(frame);
      });
    const seconds = (options.timeoutMs + holdMs) / 1000;
    return api.response.read(await withTimeout(seconds, `answer to ${api.name}`, signal, exchange));
  }

  close(cause: unknown = new Error("the connection was closed")): void {
    this.failure ??= cause;
    this.socket.destroy();
    this.chunks = [];
    for (const waiter of this.waiters.splice(0)) waiter.reject(this.failure);
  }

  private receive(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.buffered += chunk.length;
    while (this.failure === undefined && this.buffered >= this.needed) {
      const data = this.chunks.length === 1 ? (this.chunks[0] as Buffer) : Buffer.concat(this.chunks);
      this.chunks = [data];
      const size = data.readInt32BE();
      if (size < CORRELATION_BYTES || size > this.options.maxResponseBytes) {
        this.close(new Error(`an answer announces ${size} bytes, which receive.message.max.bytes does not allow`));
        return;
      }
      this.needed = SIZE_BYTES + size;
      if (data.length >= this.needed) this.takeAnswer(data);
    }
  }

  private takeAnswer(data: Buffer): void {
    const answer = data.subarray(SIZE_BYTES, this.needed);
    this.buffered -= this.needed;
    this.chunks = this.buffered > 0 ? [data.subarray(this.needed)] : [];
    this.needed = SIZE_BYTES;
    this.firstCloseHint = undefined;
    if (answer.readInt32BE() !== this.waiters[0]?.correlation) this.close(new Error("an answer fits no request"));
    else this.waiters.shift()?.resolve(new Reader(answer, CORRELATION_BYTES));
  }
}
