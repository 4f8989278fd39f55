/**
 * The server's side of one connection: undecided -> handshake -> protected, or undecided -> plain.
 * The first four bytes decide for good, so a bad token is never read as text.
 */
import { asBytes, type Bytes, bytesOf, EMPTY, toBuffer } from "../../message/bytes.js";
import { describeError } from "../../support/errors.js";
import { MAX_TIMER_MS } from "../../support/timing.js";
import { GssError, SecurityContext } from "../../system/gssapi.js";
import {
  type ByteOrder,
  byteOrderOf,
  LENGTH_BYTES,
  MAX_HANDSHAKE_TOKEN_BYTES,
  TokenReader,
  withLength,
} from "../../transport/gss/tokens.js";
import { explainRefusal } from "../../transport/listen/admission.js";
import type { Connection, StreamProtocol } from "../../transport/listen/protocol.js";
import type { Refusal } from "../../transport/listen/senders.js";

export interface GssSessionOptions {
  readonly service: string;
  readonly maxTokenBytes: number;
  /** 0 for no limit. */
  readonly tokenSeconds: number;
  readonly permitsPlain: boolean;
  /** Which list of $AllowedSender applies is known only once the sender has begun. */
  refusalOf(address: string, list: "GSS" | "TCP"): Promise<Refusal | undefined>;
}

type State =
  | { readonly name: "undecided" | "plain" | "refused" }
  | { readonly name: "handshake" | "protected"; readonly order: ByteOrder; readonly tokens: TokenReader };

export class GssSession implements StreamProtocol {
  private state: State = { name: "undecided" };
  private context: SecurityContext | undefined = undefined;
  /** What has come and is not looked at yet. */
  private unread = EMPTY;
  /** The check of the sender, or the step of the handshake, that is under way. No bytes are looked at meanwhile. */
  private pending: Promise<void> | undefined = undefined;
  private deadline: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly connection: Connection,
    /** Gets the syslog stream. */
    readonly inner: StreamProtocol,
    /** A reload may replace the options. */
    public options: GssSessionOptions,
  ) {
    // A plain sender may connect long before it has something to say.
    if (options.permitsPlain) void this.refuseIfOnNoList();
    else this.startDeadline();
  }

  get heldBytes(): number {
    return this.unread.length + ("tokens" in this.state ? this.state.tokens.heldBytes : 0) + this.inner.heldBytes;
  }

  receive(chunk: Buffer): void {
    if (this.state.name === "plain" && !this.pending) this.inner.receive(chunk);
    else if (this.state.name !== "refused") this.unread = asBytes(this.unread + bytesOf(chunk));
    this.advance();
  }

  async end(): Promise<void> {
    if (this.state.name === "undecided" && this.options.permitsPlain && /^[^\0]+$/.test(this.unread)) this.decide();
    while (this.pending) await this.pending;
    this.stopDeadline();
    if (this.state.name === "protected" && this.state.tokens.heldBytes > 0) {
      this.connection.report("unfinished-token", "it ended within a token, whose messages are lost");
    }
    this.context?.close();
    await this.inner.end();
  }

  private advance(): void {
    const { state, unread } = this;
    if (this.pending) return;
    if (state.name === "undecided") {
      if (unread.length >= LENGTH_BYTES) this.decide();
      return;
    }
    this.unread = EMPTY;
    if (state.name === "plain" && unread !== "") this.inner.receive(toBuffer(unread));
    if (!("tokens" in state)) return;
    state.tokens.push(unread);
    if (state.name === "handshake") this.shakeHands(state.tokens, state.order);
    else this.unwrap(state.tokens);
  }

  /**
   * Refuses a sender that neither $AllowedSender list permits. It could otherwise hold a connection for ever, by
   * sending fewer than the four bytes that decide which list applies.
   */
  private async refuseIfOnNoList(): Promise<void> {
    const { fromIp } = this.connection.origin;
    const [gss, tcp] = await Promise.all([
      this.options.refusalOf(fromIp, "GSS"),
      this.options.refusalOf(fromIp, "TCP"),
    ]);
    if (gss && tcp && this.state.name === "undecided") this.refuse(gss, explainRefusal(gss));
  }

  private decide(): void {
    const order = byteOrderOf(this.unread);
    if (!order && !this.options.permitsPlain) {
      this.refuse("plain-tcp", "it does not speak GSS-API, and permitPlainTcp is off");
      return;
    }
    this.state = order ? { name: "handshake", order, tokens: new TokenReader(order) } : { name: "plain" };
    this.waitFor(async () => {
      const refusal = await this.options.refusalOf(this.connection.origin.fromIp, order ? "GSS" : "TCP");
      if (refusal) this.refuse(refusal, explainRefusal(refusal));
    });
  }

  private shakeHands(tokens: TokenReader, order: ByteOrder): void {
    const reply = (token: Bytes): void => {
      const { socket } = this.connection;
      if (token !== "" && socket.writable) socket.write(withLength(toBuffer(token), order));
    };
    let token: Bytes | undefined;
    try {
      token = tokens.next(MAX_HANDSHAKE_TOKEN_BYTES);
    } catch (error) {
      this.refuse("bad-token", describeError(error));
      return;
    }
    if (token === undefined) {
      this.startDeadline();
      return;
    }
    this.waitFor(async () => {
      try {
        this.context ??= new SecurityContext(this.options.service);
        const step = await this.context.accept(token);
        reply(step.token);
        if (step.isDone) this.state = { name: "protected", order, tokens };
      } catch (error) {
        if (error instanceof GssError) reply(error.token);
        this.refuse("authentication", `it could not be authenticated: ${describeError(error)}`);
      }
    });
  }

  /** What came before a bad token is kept. */
  private unwrap(tokens: TokenReader): void {
    const pieces: Buffer[] = [];
    try {
      const { maxTokenBytes } = this.options;
      for (let token = tokens.next(maxTokenBytes); token !== undefined; token = tokens.next(maxTokenBytes)) {
        pieces.push((this.context as SecurityContext).unwrap(token));
      }
      if (pieces.length > 0) this.stopDeadline();
      if (tokens.heldBytes > 0) this.startDeadline();
    } catch (error) {
      this.refuse("bad-token", `it sent a bad token: ${describeError(error)}`);
    }
    if (pieces.length > 0) this.inner.receive(Buffer.concat(pieces));
  }

  /** The work must not reject. */
  private waitFor(work: () => Promise<void>): void {
    this.stopDeadline();
    this.pending = work().then(() => {
      this.pending = undefined;
      this.connection.attempt(() => this.advance());
    });
    this.connection.holdUntil(this.pending);
  }

  private refuse(reason: string, detail: string): void {
    this.state = { name: "refused" };
    this.unread = EMPTY;
    this.stopDeadline();
    // The refusal is reported here, as the sender may have closed the connection while it was being checked.
    this.connection.report(reason, detail);
    this.connection.finish();
  }

  private startDeadline(): void {
    const seconds = this.options.tokenSeconds;
    if (this.deadline || seconds === 0) return;
    const check = (): void => {
      if (this.deadline !== deadline) return;
      if (this.connection.isBusy) deadline.refresh();
      else this.refuse("timeout", `it sent no whole token within ${seconds} s`);
    };
    // What has come while the event loop was held up is read first.
    const deadline = setTimeout(() => setImmediate(check), Math.min(seconds * 1000, MAX_TIMER_MS)).unref();
    this.deadline = deadline;
  }

  private stopDeadline(): void {
    clearTimeout(this.deadline);
    this.deadline = undefined;
  }
}
