/**
 * One accepted connection: opening (sender check, TLS) -> reading -> ending (last messages, last replies) -> closed.
 * No byte reaches the protocol before the peer has passed every check. Whatever the protocol or the rules throw ends
 * this connection only.
 */
import type { Duplex, Writable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Message, Origin } from "../../message/message.js";
import type { Receipt } from "../../message/receipt.js";
import type { InputContext } from "../../module/input.js";
import { describeError } from "../../support/errors.js";
import { MAX_TIMER_MS, monotonicMs } from "../../support/timing.js";
import { TLS_RECORD_BYTES, Wire } from "../tls/wire.js";
import { type ChunkSink, ConnectionReader, MAX_READ_BYTES } from "./connection-reader.js";
import type { Connection, StreamProtocol } from "./protocol.js";
import type { Sender } from "./senders.js";
import type { Holder } from "./session-budget.js";
import type { AcceptedSocket } from "./sockets.js";

/** How long a peer gets to read our last bytes and close. */
const LINGER_MS = 1000;
const TLS_CLIENT_HELLO = /^\x16\x03[\0-\x04]..\x01/s;

/** What a session needs of its listener. */
export interface SessionHost {
  readonly context: InputContext;
  readonly maxReadBytes: number;
  submit(session: StreamSession, messages: Message[], receipt: Receipt | undefined): void;
  whenClear(session: StreamSession): Promise<void>;
  didRead(session: StreamSession, bytes: number): void;
  didClose(session: StreamSession): void;
}

export class StreamSession<Host extends SessionHost = SessionHost> implements Connection, Holder, ChunkSink {
  readonly openedAtMs = monotonicMs();
  readonly reader: ConnectionReader;
  /** Only with TLS. */
  readonly wire: Wire | undefined;
  protocol: StreamProtocol | undefined = undefined;
  lastReadBytes = 0;
  private state: "opening" | "reading" | "ending" | "closed" = "opening";
  /** The TLS socket, once there is one. */
  private secure: Duplex | undefined = undefined;
  /** Made when first needed, as most connections are only read. */
  private plainOutput: Writable | undefined = undefined;
  private isDestroyed = false;
  /** Until the first read of a plain connection. */
  private checksForTls: boolean;
  private hasFailed = false;
  private idleTimer: NodeJS.Timeout | undefined = undefined;
  private lingerTimer: NodeJS.Timeout | undefined = undefined;
  private ended: Promise<void> | undefined = undefined;

  /** A reload may change the sender and the host. */
  constructor(
    readonly accepted: AcceptedSocket,
    public sender: Sender,
    readonly peer: string,
    encrypted: boolean,
    public host: Host,
  ) {
    this.checksForTls = !encrypted;
    this.reader = new ConnectionReader(accepted, this);
    this.wire = encrypted ? new Wire(this) : undefined;
  }

  get socket(): Writable {
    return this.secure ?? this.output;
  }

  /** What goes here is not encrypted. */
  get output(): Writable {
    this.plainOutput ??= this.accepted
      .openOutput()
      .on("error", (error) => this.outputDidBreak(error))
      .on("finish", () => this.destroyIfBothEnded());
    return this.plainOutput;
  }

  get origin(): Origin {
    return this.sender.originAt(this.accepted.peerPort);
  }

  get heldBytes(): number {
    return this.state === "reading" ? (this.protocol?.heldBytes ?? 0) : 0;
  }

  get maxReadBytes(): number {
    // A read can also complete a TLS record that the read before it began, so room is left for one.
    return Math.min(this.host.maxReadBytes, MAX_READ_BYTES - (this.wire ? TLS_RECORD_BYTES : 0));
  }

  get isOpening(): boolean {
    return this.state === "opening";
  }

  get isBusy(): boolean {
    return (this.state === "opening" || this.state === "reading") && this.reader.isBehind;
  }

  /** `secure` is the TLS socket on the wire, if there is one. */
  begin(protocol: StreamProtocol, secure: Duplex | undefined): void {
    this.state = "reading";
    this.protocol = protocol;
    if (!secure) return;
    this.wire?.onPlainText(secure, (chunk) => this.read(chunk));
    this.secure = secure
      .on("end", () => this.finish())
      .on("error", (error) => this.didBreak(error))
      .on("close", () => this.destroy())
      .resume();
    if (secure.readableEnded) this.finish();
  }

  /** 0 for never. */
  closeWhenIdleFor(seconds: number): void {
    clearTimeout(this.idleTimer);
    const check = (): void => {
      if (this.reader.isBehind) this.idleTimer?.refresh();
      else this.abort("idle", `silent for ${seconds} s`);
    };
    this.idleTimer = seconds > 0 ? setTimeout(check, Math.min(seconds * 1000, MAX_TIMER_MS)).unref() : undefined;
  }

  holdUntil(work: Promise<unknown>): void {
    this.reader.hold();
    const release = (): void => this.reader.release();
    work.then(release, release);
  }

  submit(messages: Message[], receipt?: Receipt): void {
    this.host.submit(this, messages, receipt);
  }

  whenClear(): Promise<void> {
    return this.host.whenClear(this);
  }

  receive(chunk: Buffer): void {
    const { wire } = this;
    if (wire) this.attempt(() => wire.feed(chunk));
    else this.read(chunk);
  }

  peerEnded(): void {
    if (this.wire) this.wire.push(null);
    else this.finish();
    this.destroyIfBothEnded();
  }

  didBreak(error: Error): void {
    if (this.state === "reading") this.host.context.log.debug(`${this.peer}: ${describeError(error)}`);
    this.destroy();
  }

  attempt(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.fail(error);
    }
  }

  evict(): void {
    this.abort("memory", "unfinished messages hold too much memory, so its own was cut short");
  }

  abort(reason: string, detail: string): void {
    if (this.state !== "reading" || this.ended) return;
    this.report(reason, detail);
    this.finish();
  }

  /** For an input that can wait no longer. What is left unread is reported. */
  readLast(): void {
    const isRead = this.state === "reading" ? this.reader.readLast() : !this.isBusy;
    if (!isRead) this.report("unread", "the input had to stop, and may not have read all that was sent");
  }

  /** Resolves once all that was received is submitted. */
  finish(): Promise<void> {
    this.ended ??= this.end();
    return this.ended;
  }

  /** Closes the connection at once. What was received is still submitted. */
  destroy(): void {
    if (this.isDestroyed) return;
    this.isDestroyed = true;
    this.reader.stop();
    this.accepted.close();
    void this.didClose();
  }

  report(reason: string, detail: string): void {
    const { account } = this.host.context;
    account.count(`sessions.aborted.${reason}`);
    account.notice(`aborted ${reason}`, `closed the connection from ${this.peer}: ${detail}`);
  }

  /** The protocol is in no known state, so it gets no more bytes, and its last replies are not waited for. */
  fail(error: unknown): void {
    if (!this.hasFailed) this.report("error", `its messages could not be handled: ${describeError(error)}`);
    this.hasFailed = true;
    this.destroy();
  }

  private async end(): Promise<void> {
    const { protocol, reader } = this;
    if (!protocol) {
      this.state = "ending";
      return this.destroy();
    }
    // The protocol may be the caller, in the middle of a chunk.
    await undefined;
    // TLS may have decrypted some records before the protocol began. Reading them emits them.
    if (this.secure?.readableLength) this.secure.read();
    this.state = "ending";
    try {
      await protocol.end();
    } catch (error) {
      this.fail(error);
    }
    // What still comes is discarded: closing with unread bytes would reset the connection and lose the replies.
    reader.ignoreHolds();
    Promise.resolve()
      .then(() => protocol.farewell?.())
      .then(() => this.hangUp())
      .catch((error: unknown) => this.fail(error));
  }

  private hangUp(): void {
    if (this.isDestroyed) return;
    // TLS owes the peer a close_notify (RFC 5425, section 4.4).
    if (this.reader.isDone && !this.plainOutput && !this.wire) return void this.destroy();
    this.lingerTimer = setTimeout(() => this.destroy(), LINGER_MS);
    this.socket.end();
  }

  /** What the peer sent before can still be read, unless it waits for replies, and so will send it again. */
  private outputDidBreak(error: Error): void {
    if (this.reader.isDone || this.protocol?.farewell) this.didBreak(error);
  }

  private destroyIfBothEnded(): void {
    if (this.reader.isDone && (this.plainOutput?.writableFinished || this.plainOutput?.errored)) this.destroy();
  }

  private async didClose(): Promise<void> {
    // The caller may be in the middle of a chunk. With TLS, that may hold the end of the handshake as well as messages.
    await (this.wire && nextTurn());
    await this.finish();
    this.state = "closed";
    clearTimeout(this.idleTimer);
    clearTimeout(this.lingerTimer);
    this.wire?.destroy();
    this.host.didClose(this);
  }

  private read(chunk: Buffer): void {
    if (this.state !== "reading" || this.hasFailed) return;
    if (this.checksForTls) {
      this.checksForTls = false;
      if (TLS_CLIENT_HELLO.test(chunk.toString("latin1", 0, 6))) {
        this.abort("tls-on-plain-port", "it speaks TLS, but this input is not set up for TLS");
        this.state = "ending";
        return;
      }
    }
    this.idleTimer?.refresh();
    this.lastReadBytes = chunk.length;
    try {
      this.sender.update();
      if (!this.sender.refusal) this.protocol?.receive(chunk);
      else this.abort(this.sender.refusal, "its name has turned out to be forbidden");
      this.host.didRead(this, chunk.length);
    } catch (error) {
      this.fail(error);
    }
  }
}
