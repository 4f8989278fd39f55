import type { Account } from "../../stats/account.js";
import { MAX_TIMER_MS } from "../../support/timing.js";
import type { DialOptions } from "../../transport/dial/dial.js";
import type { Endpoint } from "../../transport/ip/endpoint.js";
import type { Link, Records, Sending, Shortfall } from "./link.js";

/** In each of these, 0 means never. */
export interface StreamOptions extends DialOptions {
  readonly rebindBatches: number;
  readonly idleSeconds: number;
  readonly sendTimeoutSeconds: number | undefined;
}

/** A link over one connection at a time, which is opened when it is needed and closed when it has been idle. */
export abstract class StreamLink<Connection, Options extends StreamOptions = StreamOptions> implements Link {
  private opening: Promise<Connection> | undefined = undefined;
  private idleTimer: NodeJS.Timeout | undefined = undefined;

  constructor(
    readonly endpoint: Endpoint,
    protected readonly options: Options,
    protected readonly account: Account,
  ) {}

  get isOpen(): boolean {
    return this.usable !== undefined;
  }

  async open(signal: AbortSignal): Promise<void> {
    await this.connect(signal);
  }

  abstract send(records: Records, sending: Sending): Promise<Shortfall | undefined>;
  abstract close(): Promise<void>;

  /** The connection, if there is one that can take more. */
  protected abstract get usable(): Connection | undefined;
  /** Opens a connection, and makes it the usable one. */
  protected abstract establish(signal: AbortSignal): Promise<Connection>;

  /** A batch and the pool's probe may ask at the same time, and then share one attempt. */
  protected async connect(signal: AbortSignal): Promise<Connection> {
    const { usable } = this;
    if (usable !== undefined) return usable;
    this.opening ??= this.establish(signal).finally(() => {
      this.opening = undefined;
    });
    return this.opening;
  }

  protected startIdleTimer(): void {
    const { idleSeconds } = this.options;
    if (idleSeconds === 0 || !this.isOpen) return;
    this.idleTimer = setTimeout(() => void this.close(), Math.min(idleSeconds * 1000, MAX_TIMER_MS)).unref();
  }

  protected stopIdleTimer(): void {
    clearTimeout(this.idleTimer);
  }
}
