import type { Message } from "../../message/message.js";
import { failedFrom, type Outcome, type Output, type OutputContext } from "../../module/output.js";
import type { KeepAlive } from "../../system/network-options.js";
import { targetError } from "../../transport/dial/dial.js";
import type { ByteOrder } from "../../transport/gss/tokens.js";
import type { Endpoint } from "../../transport/ip/endpoint.js";
import type { FrameWriter, Render } from "../forwarding/frames.js";
import { TcpLink } from "../forwarding/tcp-link.js";
import { type HandshakeOptions, shakeHands, Unanswered } from "./handshake.js";

const BATCH_SIZE = 1024;

export interface GssOutputOptions extends Omit<HandshakeOptions, "order"> {
  readonly order: ByteOrder | "auto";
  readonly connectSeconds: number;
  readonly keepAlive: KeepAlive | undefined;
  readonly render: Render;
  readonly frame: FrameWriter;
}

export class GssOutput implements Output {
  readonly batchSize = BATCH_SIZE;
  readonly maxBatchSize = BATCH_SIZE;
  private readonly link: TcpLink;
  /**
   * Big-endian is tried first: an old rsyslog only hangs up on it, while a new one may log a little-endian token as a
   * message.
   */
  private order: ByteOrder;

  constructor(
    endpoint: Endpoint,
    private readonly options: GssOutputOptions,
    { globals, account }: OutputContext,
  ) {
    this.order = options.order === "auto" ? "big-endian" : options.order;
    this.link = new TcpLink(
      endpoint,
      {
        globals,
        timeoutSeconds: options.connectSeconds,
        tls: undefined,
        localAddress: undefined,
        keepAlive: options.keepAlive,
        frame: options.frame,
        encoderFor: (socket, signal) => shakeHands(socket, { ...options, order: this.order }, signal),
        perMessage: false,
        rebindBatches: 0,
        idleSeconds: 0,
        sendTimeoutSeconds: 0,
        resendsLast: false,
      },
      account,
    );
  }

  async deliver(batch: readonly Message[], signal: AbortSignal, progress: () => void): Promise<Outcome> {
    const { link, options } = this;
    const records = { length: batch.length, at: (index: number) => options.render(batch[index] as Message) };
    const sending = { signal, progress, hasAlternative: false };
    let shortfall = await link.send(records, sending);
    if (shortfall?.sent === 0 && shortfall.cause instanceof Unanswered && options.order === "auto") {
      this.swapOrder();
      shortfall = await link.send(records, sending);
      if (shortfall?.cause instanceof Unanswered) this.swapOrder();
    }
    return shortfall ? failedFrom(shortfall.sent, batch, targetError(link.endpoint, shortfall.cause)) : {};
  }

  close(): Promise<void> {
    return this.link.close();
  }

  private swapOrder(): void {
    this.order = this.order === "big-endian" ? "little-endian" : "big-endian";
  }
}
