/**
 * The client's side of one RELP connection. It keeps the window full, and reports each record as it is acknowledged.
 * After any failure it is dead: the caller makes a new one, and sends what was not reported.
 */
import type { Socket } from "node:net";
import { type Bytes, bytesOf } from "../../message/bytes.js";
import { MAX_TIMER_MS } from "../../support/timing.js";
import {
  formatFrame,
  formatOffers,
  MAX_TXNR,
  parseOffers,
  RelpError,
  RelpReader,
  type RelpSink,
} from "../../transport/relp/frames.js";

const MAX_REPLY_BYTES = 4096;
const MAX_REPLY_SHOWN = 200;

/** Some commands of one kind, on their way. */
interface Exchange {
  readonly command: string;
  readonly records: readonly string[];
  /** Throws if the reply is a refusal. */
  readonly replied: (index: number, reply: Bytes) => void;
  readonly resolve: () => void;
  readonly reject: (cause: unknown) => void;
  sent: number;
}

function expectSuccess(reply: Bytes): void {
  if (!reply.startsWith("200")) throw new RelpError(`it answered ${JSON.stringify(reply.slice(0, MAX_REPLY_SHOWN))}`);
}

export class RelpClient implements RelpSink {
  private readonly reader = new RelpReader(MAX_REPLY_BYTES, this);
  /** From transaction number to the place of its record. */
  private readonly unanswered = new Map<number, number>();
  private exchange: Exchange | undefined = undefined;
  private txnr = 0;
  private failure: unknown = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly socket: Socket,
    private readonly windowSize: number,
    /** How long the server may stay silent while a command is unanswered; 0 for ever. */
    private readonly timeoutSeconds: number,
  ) {
    socket.on("data", (chunk: Buffer) => this.receive(chunk));
    socket.on("error", (error) => this.fail(error));
    socket.on("end", () => this.fail(new Error("it closed the connection")));
    socket.on("close", () => this.fail(new Error("it closed the connection")));
  }

  get isAlive(): boolean {
    return this.failure === undefined;
  }

  get unansweredCount(): number {
    return this.unanswered.size;
  }

  open(signal: AbortSignal): Promise<void> {
    return this.run("open", [formatOffers("0")], signal, (_, reply) => {
      expectSuccess(reply);
      const commands = parseOffers(reply).get("commands") ?? "";
      if (!commands.split(",").includes("syslog")) throw new RelpError("it does not offer the syslog command");
    });
  }

  /** Resolves when all are acknowledged. */
  send(records: readonly Bytes[], signal: AbortSignal, acknowledged: (index: number) => void): Promise<void> {
    return this.run("syslog", records, signal, (index, reply) => {
      expectSuccess(reply);
      acknowledged(index);
    });
  }

  /** Nothing is at stake any more, so it cannot fail. */
  async close(signal: AbortSignal): Promise<void> {
    if (!this.exchange) await this.run("close", [""], signal, () => undefined).catch(() => undefined);
    this.fail(new Error("the connection is closed"));
  }

  frame(txnr: number, command: string, data: Bytes): void {
    if (command === "serverclose") throw new RelpError("it ended the session");
    // Any other frame numbered 0 is a hint, which may be ignored.
    if (txnr === 0) return;
    const index = this.unanswered.get(txnr);
    if (command !== "rsp" || index === undefined) throw new RelpError(`it sent an unexpected "${txnr} ${command}"`);
    this.unanswered.delete(txnr);
    this.exchange?.replied(index, data);
  }

  private async run(
    command: string,
    records: readonly string[],
    signal: AbortSignal,
    replied: Exchange["replied"],
  ): Promise<void> {
    const giveUp = (): void => this.fail(signal.reason);
    const timeOut = (): void => this.fail(new Error(`no answer within ${this.timeoutSeconds} s`));
    if (signal.aborted) giveUp();
    if (!this.isAlive) throw this.failure;
    signal.addEventListener("abort", giveUp);
    if (this.timeoutSeconds > 0) this.timer = setTimeout(timeOut, Math.min(this.timeoutSeconds * 1000, MAX_TIMER_MS));
    try {
      await new Promise<void>((resolve, reject) => {
        this.exchange = { command, records, replied, resolve, reject, sent: 0 };
        this.advance(this.exchange);
      });
    } finally {
      this.exchange = undefined;
      clearTimeout(this.timer);
      this.timer = undefined;
      signal.removeEventListener("abort", giveUp);
    }
  }

  private advance(exchange: Exchange): void {
    const { unanswered } = this;
    const { command, records } = exchange;
    let text = "";
    while (exchange.sent < records.length && unanswered.size < this.windowSize) {
      this.txnr = (this.txnr % MAX_TXNR) + 1;
      unanswered.set(this.txnr, exchange.sent);
      text += formatFrame(this.txnr, command, records[exchange.sent++]);
    }
    if (text !== "") this.socket.write(text, "latin1");
    if (unanswered.size === 0) exchange.resolve();
  }

  private receive(chunk: Buffer): void {
    const before = this.unanswered.size;
    try {
      this.reader.push(bytesOf(chunk));
    } catch (error) {
      this.fail(error);
      return;
    }
    if (this.unanswered.size < before) this.timer?.refresh();
    if (this.exchange) this.advance(this.exchange);
  }

  private fail(cause: unknown): void {
    this.failure ??= cause;
    this.socket.destroy();
    this.exchange?.reject(this.failure);
  }
}
